"""Telling the user how far a study has come."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from casequal.workflows.studies.rounds import Rounds

OnProgress = Callable[[int, int], None]  # points that have a status, and all points


@contextmanager
def reporting(progress: bool | OnProgress, rounds: Rounds) -> Iterator[Callable[[int], None]]:
    """Yield the function to call after each solve, with its work. It tells a callback or a bar."""
    if callable(progress):

        def tell(_work: int) -> None:
            progress(len(rounds.current), len(rounds.plan.ids))

        tell(0)
        yield tell
    elif progress:
        with _bar(rounds) as advance:
            yield advance
    else:
        yield lambda _work: None


@contextmanager
def _bar(rounds: Rounds) -> Iterator[Callable[[int], None]]:
    """The bar counts work and not points, since the searches come first and take the longest."""
    from rich import progress as bars
    from rich.console import Console

    plan, expected = rounds.plan, rounds.work_left()
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("gone, about"),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
    )

    def words() -> str:
        return f"{plan.scenario.name}: {len(rounds.current)}/{len(plan.ids)} points"

    console = Console(stderr=True)
    with bars.Progress(
        *columns, console=console, transient=True, speed_estimate_period=math.inf
    ) as display:
        bar = display.add_task(words(), total=max(expected, 1))

        def advance(work: int) -> None:
            # Further rounds of sharing cannot be foreseen, so the bar stays short of its end.
            total = max(expected, display.tasks[0].completed + work + 1)
            display.update(bar, advance=work, total=total, description=words())

        yield advance
