"""The ideal that `casequal design` compares with: a control law's layout, run by a timetable."""

import numpy as np

from casequal.control.result import FeedbackResult
from casequal.plant.design import Design, Pipe, SizedTank
from casequal.scenario.timeline import plant_of


def as_a_schedule(result: FeedbackResult) -> Design:
    """Return a start for the search: the law's tanks and pipes, each pipe with its own water.

    Pumps run steadily, and each source is shared alike all the time, so the start need not hold.
    """
    assert result.design is not None
    plant, volumes = plant_of([result.scenario]), result.cases[0].pipe_volumes
    (case,) = plant.cases
    pipes = []
    for (origin, target), volume in volumes.items():
        pattern = np.ones(len(case.lengths))
        if origin in plant.sources:
            pattern = case.generated[:, plant.sources.index(origin)]
        pipes.append(Pipe(origin, target, volume * pattern / (pattern @ case.lengths or 1.0)))
    tanks = {name: SizedTank(size, size / 2) for name, size in result.design.sizes.items()}
    return Design(case.times, tanks, tuple(pipes), 0.0, result.design.neutralizes)
