"""Doubts about a table, gathered into one refusal with the options that would settle them.

A doubt's first choice is tried, and the table is read on to the next doubt. So each option that
the refusal offers has been followed to the end, and it comes with the water that it gives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from casequal.core.errors import InputError
from casequal.io.tables.batches import Inflows
from casequal.io.tables.options import TableOptions, as_flags

MAX_DOUBTS = 60


@dataclass(frozen=True)
class Choice:
    options: dict[str, Any]
    effect: str = ""  # follows the flags in a sentence


class Doubt(InputError):
    """A fault that an option can settle. The likeliest choice comes first."""

    def __init__(self, problem: str | InputError, *choices: Choice, otherwise: str = "") -> None:
        super().__init__(str(problem))
        self.choices, self.otherwise = choices, otherwise


class Unsettled(InputError):
    """The refusal. `listed` words its doubts, and `options` would read the table."""

    listed: str
    options: TableOptions


# Its second argument says whether a doubt about a column that nobody named is raised.
Reader = Callable[[TableOptions, bool], Inflows]


def without_doubt(read: Reader, options: TableOptions) -> Inflows:
    """The table as these options read it, or one refusal that lists every doubt."""
    strict = not options.names_water
    doubts, settled, outcome = _follow(lambda trial: read(trial, strict), options)
    if not doubts:
        if isinstance(outcome, InputError):
            raise outcome
        return outcome
    lines = []
    for place, doubt in enumerate(doubts):
        offers = [_offer(doubt.choices[0], outcome)]
        for choice in doubt.choices[1:]:
            trial = options
            for earlier in doubts[:place]:
                trial = trial.with_more(earlier.choices[0].options)
            other = _follow(lambda t: read(t, strict), trial.with_more(choice.options))[2]
            if isinstance(other, Inflows) or isinstance(outcome, InputError):
                offers.append(_offer(choice, other))
        lines.append(f"{doubt}; give {', or '.join(filter(None, [*offers, doubt.otherwise]))}")
    if isinstance(outcome, InputError):
        raise InputError("\n".join([*lines, str(outcome)]))
    listed = "\n".join(lines)
    flags = as_flags(settled.stated())
    refusal = Unsettled(f"{listed}\nThese options take the first choice of each: {flags}")
    refusal.listed, refusal.options = listed, settled
    raise refusal


def _follow(
    read: Callable[[TableOptions], Inflows], options: TableOptions
) -> tuple[list[Doubt], TableOptions, Inflows | InputError]:
    """Take each doubt's first choice, until the table is read or a fault has no option."""
    doubts: list[Doubt] = []
    while True:
        try:
            return doubts, options, read(options)
        except Doubt as doubt:
            further = options.with_more(doubt.choices[0].options)
            if further == options or len(doubts) == MAX_DOUBTS:
                return doubts, options, InputError(f"{doubt}; correct the table there")
            doubts.append(doubt.with_traceback(None))  # whose frames hold whole columns
            options = further
        except InputError as error:
            return doubts, options, error.with_traceback(None)


def _offer(choice: Choice, outcome: Inflows | InputError) -> str:
    offer = f"{as_flags(choice.options)} {choice.effect}".strip()
    if isinstance(outcome, InputError):
        return offer
    return f"{offer} ({amount(outcome.volume)} m3 in {outcome.cycle:.6g} h)"


def amount(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if value >= 1000 else f"{value:.5g}"
