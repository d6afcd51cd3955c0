"""Moved to scenario.variation and scenario.sampling."""

from casequal.scenario.sampling import (
    MAX_SAMPLES,
    Draws,
    batches_of,
    check_drawable,
    draw,
    sampled,
)
from casequal.scenario.variation import Fraction, Spread, Variation

__all__ = [
    "MAX_SAMPLES",
    "Draws",
    "Fraction",
    "Spread",
    "Variation",
    "batches_of",
    "check_drawable",
    "draw",
    "sampled",
]
