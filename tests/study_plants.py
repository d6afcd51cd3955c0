"""Closed forms for the plants that the tests of studies use."""

import math


def mixed_tank_cost(ceiling):
    """A stirred tank damps the square wave to 100 tanh(5 / size) mg/L about its mean."""
    return (5 / math.atanh((ceiling - 200) / 100)) ** 0.6


def euler_tank_cost(ceiling, subintervals):
    """Under Euler the wave is damped to 100 (1 - d) / (1 + d), with d = (1 - 10 / M size)^M."""
    swing = (ceiling - 200) / 100
    kept = ((1 - swing) / (1 + swing)) ** (1 / subintervals)
    return (10 / subintervals / (1 - kept)) ** 0.6
