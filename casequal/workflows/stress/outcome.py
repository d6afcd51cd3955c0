"""How a sample ends when its flows are planned anew."""

from enum import StrEnum


class Outcome(StrEnum):
    HANDLED = "handled"  # a verified policy was found
    NOT_FOUND = "not_found"  # none was, and nothing is proven
    INFEASIBLE = "infeasible"  # proven, for this hardware
    HOPELESS = "hopeless"  # proven, for any hardware

    __repr__ = str.__repr__
