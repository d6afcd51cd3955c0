from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import batch, pulse, scenario
from scipy.optimize import linprog

import casequal as cq

hourly_flows = st.lists(st.integers(0, 40), min_size=2, max_size=14).filter(any)


def hourly(flows, band):
    mean = float(np.mean(flows))
    batches = [batch(hour, hour + 1, flow) for hour, flow in enumerate(flows)]
    sink = {"flow": {"min": mean * (1 - band), "max": mean * (1 + band)}}
    return scenario({"S": batches}, {"O": sink}, cycle=len(flows))


def least_tank_by_linprog(flows, band):
    """Columns: the outflows, the first volume and the size."""
    count, mean = len(flows), np.mean(flows)
    volumes = np.hstack([-np.tri(count), np.ones((count, 1)), np.zeros((count, 1))])
    size, inflow = np.eye(count + 2)[-1], np.cumsum(flows)
    return linprog(
        size,
        A_ub=np.vstack([-volumes, volumes - size]),
        b_ub=np.append(inflow, -inflow),
        A_eq=[[1] * count + [0, 0]],
        b_eq=[sum(flows)],
        bounds=[(mean * (1 - band), mean * (1 + band))] * count + [(0, None)] * 2,
    ).fun


@settings(max_examples=60)
@given(hourly_flows, st.sampled_from([0.0, 0.05, 0.3, 1.0]))
def test_the_size_matches_an_independent_linear_program(flows, band):
    result = cq.solve(hourly(flows, band), workers=1)
    assert result.status == "verified" and result.optimal
    size = sum(tank.size for tank in result.design.tanks.values())
    assert size == pytest.approx(least_tank_by_linprog(flows, band), abs=1e-6)


def test_the_textbook_day_needs_the_mass_curves_volume():
    result = cq.solve("municipal-day")
    inflow = np.array([b.flow for b in result.scenario.sources["sewer"].batches])
    assert result.design.tanks["basin"].size == pytest.approx(np.ptp(np.cumsum(inflow - 1105.5)))
    profile = result.verification.profile
    assert profile.time[profile.tank_volume.argmin()] == 8
    assert profile.pollutants == ("BOD",)


def test_the_stand_ins_for_example_1():
    exact, band = (cq.solve(f"example1-standin-{kind}") for kind in ("exact", "band"))
    assert exact.design.tanks["T1"].size == pytest.approx(58.75)
    assert band.design.tanks["T1"].size < 58.75 and band.optimal


@pytest.mark.parametrize(
    ("tanks", "sizes", "cost"),
    [
        ({"T": {}, "U": {}}, [32], 32**0.6),
        ({"T": {"min_volume": 5}, "U": {"min_volume": 3}}, [35], 35**0.6),
        ({"T": {"max_size": 20}, "U": {"max_size": 25}}, [7, 25], 7**0.6 + 25**0.6),
        ({"T": {"size": 30, "min_volume": 4}, "U": {"min_volume": 1}}, [7, 30], 7**0.6),
        ({"T": {"size": 50}, "U": {"min_volume": 9}}, [50], 0),
    ],
)
def test_heels_caps_and_existing_tanks(tanks, sizes, cost):
    result = cq.solve(pulse(tanks), workers=1)
    assert result.status == "verified" and result.optimal
    assert sorted(tank.size for tank in result.design.tanks.values()) == pytest.approx(sizes)
    assert result.cost == pytest.approx(cost)


def test_a_bypass_is_built_only_when_max_flow_needs_it():
    assert len(cq.solve(pulse(cost={"per_pipe": 1})).design.pipes) == 2
    result = cq.solve(pulse(cost={"per_pipe": 1}, pipes={"max_flow": 17}), workers=1)
    assert result.cost == pytest.approx(32**0.6 + 3) and result.optimal


def test_no_tank_is_built_where_none_is_needed():
    result = cq.solve(pulse({"T": {"min_volume": 5}}, low=0, high=20))
    assert (result.status, result.cost, result.design.tanks) == ("verified", 0, {})


def test_a_limit_that_misses_the_mean_by_rounding_still_solves():
    assert cq.solve(pulse(low=4.0002, high=4.0002)).status == "verified"


def test_cases_on_one_tank_need_the_largest_mass_curve():
    later = pulse().replace({"name": "slow", "sources.S.batches.0": batch(3, 8, 8)})
    result = cq.solve(later, also=[pulse()])
    assert result.design.tanks["T"].size == pytest.approx(32)
    assert [case.governs for case in result.cases] == [False, True]
    assert [case.cost_alone for case in result.cases] == pytest.approx([20**0.6, 32**0.6])


def cheapest_by_enumeration(inflows, lows, highs, daily, prices, heel, per_tank):
    """Try each set of pipes around one tank, with an LP for its size. Hours are of unit length."""
    (sources, hours), sinks = inflows.shape, len(lows)
    pipes, best = list(prices), np.inf

    def through(end, name):
        return np.kron([pipe[end] == name for pipe in pipes], np.eye(hours))

    level = np.tri(hours) @ (through(1, "T") - through(0, "T"))
    received = np.vstack([through(1, f"O{sink}") for sink in range(sinks)])
    days = np.kron(np.eye(2 * sinks), np.ones(hours // 2)) @ received
    sent = np.vstack([*(through(0, f"S{source}") for source in range(sources)), level[-1]])
    blocks = [(received, 0, 0), (-received, 0, 0), (days, 0, 0), (-level, -1, 0), (level, 1, -1)]
    rows = np.vstack([np.c_[a, np.tile(rest, (len(a), 1))] for a, *rest in blocks])
    most = np.concatenate([highs, -lows, daily.repeat(2), [-heel] * hours, [0] * hours], axis=None)
    for built in product((0, 1), repeat=len(pipes)):
        ranges = [(0, None if flag else 0) for flag in built for _ in range(hours)]
        balances = np.c_[sent, np.zeros((len(sent), 2))], np.append(inflows, 0)
        found = linprog(np.eye(rows.shape[1])[-1], rows, most, *balances, ranges + [(0, None)] * 2)
        if found.success:
            used = any(flag and "T" in pipe for flag, pipe in zip(built, pipes, strict=True))
            best = min(best, np.dot(built, [*prices.values()]) + used * (per_tank + found.fun**0.6))
    return best


@pytest.mark.parametrize("seed", range(6))
def test_windows_daily_volumes_and_prices_match_an_enumeration(seed):
    rng, (sources, sinks) = np.random.default_rng(seed), [(2, 1), (1, 2)][seed % 2]
    inflows = rng.integers(1, 20, (sources, 8)).astype(float)
    share = inflows.sum() / 8 / sinks
    lows, highs = np.full((sinks, 8), 0.2 * share), np.full((sinks, 8), 1.8 * share)
    daily, tables = rng.uniform(4.05, 4.4, sinks) * share, {}
    for sink in range(sinks):
        start, throttle = int(rng.integers(6)), rng.choice([0, 0.5]) * share
        lows[sink, start : start + 2], highs[sink, start : start + 2] = 0, throttle
        tables[f"O{sink}"] = {
            "flow": {"min": 0.2 * share, "max": 1.8 * share},
            "windows": [{"start": start, "end": start + 2, "flow": {"max": throttle}}],
            "daily": {"period": 4, "start": 0, "volume": {"max": daily[sink]}},
        }
    batches = {
        f"S{source}": [batch(hour, hour + 1, flow) for hour, flow in enumerate(flows)]
        for source, flows in enumerate(inflows)
    }
    pairs = [(a, b) for a in (*batches, "T") for b in ("T", *tables) if a != b]
    prices = {pair: float(rng.choice([0, 0.2, 3])) for pair in pairs}
    own = [{"from": a, "to": b, "price": price} for (a, b), price in prices.items()]
    tanks, cost = {"T": {"min_volume": 2}}, {"per_tank": 5}
    result = cq.solve(scenario(batches, tables, tanks, 8, cost=cost, pipes={"prices": own}))
    least = cheapest_by_enumeration(inflows, lows, highs, daily, prices, 2, 5)
    if least == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.cost == pytest.approx(least) and result.optimal and not result.notes


def test_a_choice_of_network_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("casequal.schedule.search.linear.MAX_FLOWS", 5)
    assert cq.solve(pulse()).optimal
    with pytest.raises(cq.InputError, match="has 6 flows, above the limit of 5"):
        cq.solve(pulse(pipes={"max_flow": 17}))
