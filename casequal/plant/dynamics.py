"""The tank ODE. The model builds it from CasADi symbols, and the simulations from numbers."""

from typing import Any

import numpy as np

from casequal.core.arrays import Floats


def tank_ode(inflow: Any, outflow: Any, origin_quality: Any, quality: Any, reacted: Any) -> Any:
    """d(v c)/dt of well-mixed tanks: what flows in, less what flows out, plus what reacts.

    These are equations 11 and 18. `inflow` is [tank, origin], `outflow` [tank, 1] and
    `origin_quality` [origin, pollutant]. The others are [tank, pollutant]; `reacted` is v r(c).
    """
    return inflow @ origin_quality - outflow * quality + reacted


def mixing_terms(flows: Floats, source_quality: Floats) -> tuple[Floats, Floats]:
    """With flows [..., origin, target] fixed, v dc/dt = feed - exchange @ c + v r(c).

    Returns feed [..., tank, pollutant] and exchange [..., tank, tank].
    """
    sources = source_quality.shape[-2]
    tanks = flows.shape[-2] - sources
    inflow = np.swapaxes(flows[..., :tanks], -1, -2)
    # v dc/dt is d(v c)/dt - c dv/dt, which turns the outflow into the inflow.
    passing, unit = inflow.sum(axis=-1, keepdims=True), np.eye(tanks)
    feed = tank_ode(inflow[..., :sources], passing, source_quality, 0.0, 0.0)
    return feed, -tank_ode(inflow[..., sources:], passing, unit, unit, 0.0)
