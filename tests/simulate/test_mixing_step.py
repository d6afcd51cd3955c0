"""The fast stepper has the tank ODE in its own form. Here it is held to the symbolic one."""

import casadi as ca
import numba
import numpy as np
import pytest

from casequal.plant.dynamics import tank_ode
from casequal.simulate.records import PUMP, UNIT, Network, Rules, Work
from casequal.simulate.stepper import _mix

TANKS, POLLUTANTS = 3, 2
PIPES = [(a, b) for a in range(TANKS) for b in range(TANKS) if a != b]


@numba.njit
def mix(net, rules, work, hours, leaving, after):
    _mix(net, rules, work, hours, leaving, after)


def random_tanks(seed, decays):
    """Tanks that are all fed, drained and joined both ways: flows in m3/h, as [to, from]."""
    rng = np.random.default_rng(seed)
    return {
        "volume": rng.uniform(5, 50, TANKS),
        "quality": rng.uniform(10, 900, (TANKS, POLLUTANTS)),
        "fed": rng.uniform(0, 8, TANKS),
        "feed_quality": rng.uniform(10, 900, (TANKS, POLLUTANTS)),
        "between": rng.uniform(0, 5, (TANKS, TANKS)) * (1 - np.eye(TANKS)),
        "drained": rng.uniform(0, 8, TANKS),
        "decay": rng.uniform(0, 0.3, (TANKS, POLLUTANTS)) * decays,
    }


def by_the_stepper(hours, volume, quality, fed, feed_quality, between, drained, decay):
    units, pumps = np.zeros(TANKS, UNIT), np.zeros(len(PIPES), PUMP)
    units["drawn"] = drained + between.sum(axis=0)
    units["gain"] = fed + between.sum(axis=1) - units["drawn"]
    pumps["origin"], pumps["target"] = np.transpose(PIPES)
    pumps["rate"] = between[pumps["target"], pumps["origin"]]
    net = Network(units, pumps, *[0] * (len(Network._fields) - 2))
    rules = Rules(*[0] * len(Rules._fields))._replace(decay=np.pad(decay, ((0, 0), (1, 0))))
    work = Work(*[0] * len(Work._fields))._replace(
        state=np.column_stack([volume, quality]),
        direct=np.column_stack([fed, fed[:, None] * feed_quality]),
        matrix=np.zeros((TANKS, TANKS)),
        vectors=np.zeros((5, TANKS)),
    )
    leaving, after = np.zeros((2, TANKS, 1 + POLLUTANTS))
    mix(net, rules, work, hours, leaving, after)
    return after[:, 1:]


def by_casadi(hours, volume, quality, fed, feed_quality, between, drained, decay):
    inflow, outflow = np.hstack([np.diag(fed), between]), drained + between.sum(axis=0)
    v, mass = ca.SX.sym("v", TANKS), ca.SX.sym("mass", TANKS)
    ends = []
    for k in range(POLLUTANTS):
        c = mass / v
        origins = ca.vertcat(feed_quality[:, k], c)
        rate = tank_ode(ca.DM(inflow), ca.DM(outflow), origins, c, -ca.DM(decay[:, k]) * mass)
        ode = {"x": ca.vertcat(v, mass), "ode": ca.vertcat(inflow.sum(axis=1) - outflow, rate)}
        step = ca.integrator("step", "cvodes", ode, 0, hours, {"abstol": 1e-12, "reltol": 1e-12})
        end = step(x0=np.append(volume, volume * quality[:, k]))["xf"].full().ravel()
        ends.append(end[TANKS:] / end[:TANKS])
    return np.transpose(ends)


@pytest.mark.parametrize("decays", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_follows_the_symbolic_ode_to_second_order(seed, decays):
    tanks = random_tanks(seed, decays)
    long, short = (
        np.abs(by_the_stepper(hours, **tanks) - by_casadi(hours, **tanks)).max()
        for hours in (0.04, 0.02)
    )
    change = np.abs(by_casadi(0.02, **tanks) - tanks["quality"]).max()
    assert short < 1e-3 * change
    assert long / short == pytest.approx(2**3, rel=0.1)  # the error of one step
