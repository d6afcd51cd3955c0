from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import casequal
from casequal.report.layout import lay_out

SOURCES = [f"Production line {n}" for n in range(12)]
TANKS = ["Acid tank", "Main basin", "T3", "T4"]
SINKS = ["Anaerobic reactor", "DAF", "Sewer"]


def random_pipes(seed, each):
    """Pipes from each source and tank, loops between tanks included."""
    rng = np.random.default_rng(seed)
    return {
        (origin, str(target)): rng.uniform(1, 500)
        for origin in SOURCES + TANKS
        for target in rng.choice(TANKS + SINKS, each, replace=False)
        if origin != target
    }


@pytest.mark.parametrize("each", [1, 3, 7])
def test_units_never_overlap_and_pipes_join_their_ends_around_other_units(each):
    for seed in range(15):
        pipes = random_pipes(seed, each)
        layout = lay_out(SOURCES, TANKS, SINKS, pipes, dict.fromkeys(SOURCES + TANKS + SINKS, 0.3))

        def units_at(column, height, boxes=layout.boxes):
            here = {name: box for name, box in boxes.items() if box.column == column}
            return [name for name, box in here.items() if abs(height - box.middle) < box.height / 2]

        for a, b in combinations(layout.boxes.values(), 2):
            assert a.column != b.column or abs(a.middle - b.middle) > (a.height + b.height) / 2
        assert set(layout.routes) == set(pipes)
        for ends, route in layout.routes.items():
            left = units_at(route.column, route.heights[0][0])
            right = units_at(route.column + len(route.heights), route.heights[-1][1])
            assert (*left, *right) == (ends[::-1] if route.backward else ends)
            for column, (before, after) in enumerate(pairwise(route.heights), route.column + 1):
                assert before[1] == after[0] and not units_at(column, after[0])
        ports = [route.heights[0][0] for route in layout.routes.values() if route.column == 0]
        assert all(abs(exit - port) > 0.09 for exit in layout.headers.values() for port in ports)
        assert len(set(layout.headers.values())) == len(layout.headers)


@pytest.mark.parametrize("each", [1, 3])
def test_no_labels_collide_at_twelve_sources(by_hand, each):
    pipes = random_pipes(0, each)
    scenario = casequal.Scenario(
        cycle=1,
        tanks={name: {} for name in TANKS},
        sources={name: {"batches": [{"start": 0, "end": 1, "flow": 1}]} for name in SOURCES},
        sinks={name: {"flow": {"max": 5}} for name in SINKS},
    )
    flows = {ends: [volume] for ends, volume in pipes.items()}
    result = by_hand(scenario, dict.fromkeys(TANKS, (100, 10)), [0, 1], flows)
    figure = casequal.plot(result, what="network", units="us")
    FigureCanvasAgg(figure).draw()
    texts = figure.axes[0].texts
    assert len(texts) == len(SOURCES) + 2 * len(TANKS) + len(SINKS) + len(pipes)
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
