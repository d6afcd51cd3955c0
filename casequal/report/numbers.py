"""Numbers as people read them."""

import numpy as np

from casequal.design.costs import money
from casequal.report.sheets import Cell, bare


class Money(float):
    """A table's cell that reads as a sum of money, and is exported as a number."""


def number(value: float, digits: int = 4) -> str:
    """This many significant digits, but a whole part is never rounded."""
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}g}"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
    return f"{float(text):,}".removesuffix(".0")


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Money):
        return money(cell)
    value = bare(cell)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else value if isinstance(value, str) else number(value)
