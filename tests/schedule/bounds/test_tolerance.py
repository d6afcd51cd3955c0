"""A plant whose limits are what a simulated design achieves, typed to five digits, is feasible."""

from dataclasses import replace

import numpy as np
import pytest
from plants import batch, pulse, scenario

import casequal as cq
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.easing import Easing, tolerated
from casequal.schedule.bounds.examination import examine
from casequal.schedule.bounds.infeasibility import proof_against
from casequal.schedule.bounds.storage import storage_bound
from casequal.schedule.bounds.strongest import strongest_bound
from casequal.schedule.search.candidate import as_it_stands
from casequal.schedule.search.mass_curve import mass_curve_plans

TIMES = np.array([0.0, 5.0, 12.0, 17.0, 24.0])  # two periods of 12 h, and a window from 5 to 12
HOURS = np.diff(TIMES)


def typed(value, digits=5):
    return float(f"{value:.{digits}g}")


def random_sink(rng, pollutants):
    """Placeholders for some limits of every kind."""
    wide = {"min": 1e-3, "max": 13.0}
    sink = {"flow": wide}
    if rng.random() < 0.4:
        sink["windows"] = [{"start": 5, "end": 12, "flow": wide}]
    sink["daily"] = {"period": 12} | ({"volume": wide} if rng.random() < 0.5 else {})
    if pollutants:
        names = ("C", "pH", "temperature")
        sink["quality"] = {name: wide for name in names if name == "C" or rng.random() < 0.4}
        for table, key in ((sink, "load"), (sink["daily"], "mass"), (sink["daily"], "quality")):
            table[key] = {"C": wide} if rng.random() < 0.4 else {}
    return sink


def random_batch(rng, interval, flow):
    carbon = rng.uniform(20, 80)
    alkalinity = carbon * rng.uniform(2, 5) if rng.random() < 0.9 else -rng.uniform(1, 30)
    quality = {"C": rng.uniform(10, 900), "temperature": rng.uniform(10, 60)}
    quality |= {"alkalinity": alkalinity, "inorganic_carbon": carbon}
    return batch(*TIMES[interval : interval + 2], flow, **quality)


def running_prices(rng, case):
    """Changes that bring in charges, dosing, valves, monthly limits and days from any hour."""
    changes = {"cost.per_valve": rng.choice([0, 0.5]), "cost.years": 0.01}
    if rng.random() < 0.5:
        changes["pipes.apart"] = [["A", "B"]]
    dated = rng.random() < 0.4
    if dated:  # so that the first and the last day are cut short
        changes["start_date"] = "2024-01-31T07:00:00"
    for name, sink in case.sinks.items():
        charge = {"volume": rng.choice([0, 0.02]), "mass": {"C": rng.choice([0, 0.1])}}
        changes[f"sinks.{name}.charge"] = charge
        changes[f"sinks.{name}.daily.start"] = [0, "any"][rng.integers(2)]
        if rng.random() < 0.5:
            wide = {"min": 1e-3, "max": 13.0}
            changes[f"sinks.{name}.monthly"] = {"volume": wide, "mass": {"C": wide}}
        if "pH" in sink.quality and rng.random() < 0.8:
            changes[f"sinks.{name}.neutralization"] = {"price": 2, "acid": 0.3, "caustic": 0.5}
            changes[f"sinks.{name}.quality.pH"] = {"min": 8.5, "max": 10}
    return changes


def rounded_plant(seed, pollutants, decay=False, running=False):
    """Two trains, up to 1e7 apart, each with a tank and perhaps a bypass; and their design."""
    rng = np.random.default_rng(seed)
    sources, tanks, sinks, sized, pipes = {}, {}, {}, {}, []
    for name, scale in zip(
        "AB", 10.0 ** rng.choice([[1, 1], [3, 0], [4, -3], [-3, 3]]), strict=True
    ):
        sent = scale * rng.uniform(0.3, 1, 4) * (np.arange(4) != rng.integers(5))
        sources[name] = [random_batch(rng, at, flow) for at, flow in enumerate(sent) if flow]
        bypass = sent * rng.choice([0, 0.3])
        out = 1 + rng.choice([0, 0.3]) * rng.random(4)
        out *= HOURS @ (sent - bypass) / (HOURS @ out)
        level = np.cumsum(HOURS * (sent - bypass - out))
        heel = scale * rng.choice([0.0, 2.0])
        freeboard = rng.choice([0, 0.2]) if running else 0
        size = (np.ptp(level) + heel) / (1 - freeboard)
        sized[f"T{name}"] = cq.SizedTank(size, heel - level.min())
        cap = [{}, {"max_size": typed(size, 7)}, {"size": typed(size, 7)}][rng.integers(3)]
        tanks[f"T{name}"] = {"min_volume": heel, "decay": {"C": 0.1} if decay else {}} | cap
        tanks[f"T{name}"]["freeboard"] = freeboard
        sinks[f"O{name}"] = random_sink(rng, pollutants)
        flows = {(name, f"T{name}"): sent - bypass, (f"T{name}", f"O{name}"): out}
        flows[name, f"O{name}"] = bypass
        pipes += [cq.Pipe(*ends, flow) for ends, flow in flows.items() if flow.any()]
    design = cq.Design(TIMES, sized, tuple(pipes), 0.0)

    pairs = [(a, b) for a in (*sources, *tanks) for b in (*tanks, *sinks) if a != b]
    share = rng.choice([0, 0.5, 1])
    rules = {"forbidden": [[a, b] for a, b in pairs if a[-1] != b[-1] and rng.random() < share]}
    if rng.random() < 0.4:
        rules["max_flow"] = typed(max(pipe.flow.max() for pipe in pipes))
    if rng.random() < 0.4:
        rules["min_volume"] = typed(min(design.pipe_volumes.values()))
    prices = {key: rng.choice([0, 0.3]) for key in ("per_pipe", "per_tank", "per_pump")}
    case = scenario(sources, sinks, tanks, 24.0, pipes=rules, cost=prices)

    if running:
        case = case.replace(running_prices(rng, case))
        dosed = tuple(name for name, sink in case.sinks.items() if sink.neutralization)
        design = replace(design, neutralizes=dosed)

    changes, verdict = {}, cq.check(case, design)
    for found in verdict.compliance:
        _, sink, *_, quality, side = found.path.split(".")
        if not (quality == "pH" and sink in design.neutralizes):
            values = [value for value in found.values if value is not None]
            changes[found.path] = typed(max(values) if side == "max" else min(values))
    case = case.replace(changes)
    design = replace(design, cost=verdict.costs.total if running else cost_of(case, design))
    assert cq.check(case, design).holds
    return case, design


def cost_of(case, design, spare=0.0):
    """With each new tank larger by a share of the water that it receives."""
    prices, total = case.cost, 0.0
    for name, tank in design.tanks.items():
        size = tank.size + spare * design.pipe_volumes[name[-1], name]
        total += (prices.per_tank + size**0.6) * (case.tanks[name].size is None)
    pumps = sum(pipe.origin in design.tanks for pipe in design.pipes)
    return total + prices.per_pipe * len(design.pipes) + prices.per_pump * pumps


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_no_proof_and_no_bound_rules_out_a_verified_design(seed, running):
    case, design = rounded_plant(seed, pollutants=True, decay=seed % 5 == 0, running=running)
    plant = plant_of([case]).without_reactions()
    assert proof_against(plant, np.inf) is None
    found = storage_bound(tolerated(plant), np.inf)
    assert found.cost <= design.cost
    bound = strongest_bound(tolerated(plant), *found.storage, 2 * design.cost, 0.05, np.inf)
    assert bound <= design.cost * (1 + 1e-6)  # the charges are integrated numerically


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 6, 22, 40, 50, 90, 96])  # from 22 on, HiGHS errs
def test_a_rounded_flow_only_plant_is_solved_to_its_optimum(seed):
    case, design = rounded_plant(seed, pollutants=False)
    result = cq.solve(case, workers=1)
    assert result.status == "verified" and result.optimal
    assert result.lower_bound <= result.cost <= cost_of(case, design, spare=2e-4)


@pytest.mark.parametrize("seed", [2])
def test_a_rounded_plant_with_pollutants_is_never_infeasible(seed):
    case, design = rounded_plant(seed, pollutants=True)
    result = cq.solve(case, start=design, effort=0, workers=1)
    assert result.status == "verified"
    assert result.lower_bound <= min(result.cost, cost_of(case, design, spare=2e-4))


def two_trains(**quality):
    sources = {"A": [batch(0, 8, 10, C=100)], "B": [batch(0, 8, 20, C=300)]}
    sinks = {
        name: {"flow": {"min": flow, "max": flow}, "quality": quality}
        for name, flow in (("OA", 3.3333), ("OB", 6.6667))
    }
    crossing = [
        [a + one, b + other] for one, other in ("AB", "BA") for a in ("", "T") for b in "TO"
    ]
    return scenario(sources, sinks, ("TA", "TB"), 24.0, pipes={"forbidden": crossing})


@pytest.mark.parametrize("quality", [{}, {"C": {"max": 400}}])
def test_only_the_limits_that_need_it_are_eased(quality):
    result = cq.solve(two_trains(**quality), effort=0.1, workers=1)
    assert result.status == "verified" and result.gap < 0.25 * len(quality) + 1e-6
    assert result.cost == pytest.approx((160 / 3) ** 0.6 + (320 / 3) ** 0.6, rel=1e-4)
    assert "eased sinks.OA.flow.max, sinks.OB.flow.min by 1.1e-05" in result.notes[0]


@pytest.mark.parametrize(
    ("batches", "sink", "tanks"),
    [
        ([batch(0, 5, 11.3562), batch(5, 10, 5)], {"flow": {"max": 11.356}}, ("T",)),
        ([batch(0, 5, 11.3562), batch(5, 10, 5)], {"flow": {"max": 11.356}}, ()),
        *(
            (
                [batch(0, 5, 10, C=2000.1), batch(5, 10, 10, C=1000)],
                {"flow": {"max": 10}, "quality": {"C": {"max": 2000}}},
                tanks,
            )
            for tanks in ((), ("T",))
        ),
    ],
)
def test_no_tank_is_built_for_an_excess_within_the_tolerance(batches, sink, tanks):
    result = cq.solve(scenario({"S": batches}, {"O": sink}, tanks), effort=0.1, workers=1)
    assert (result.status, result.cost, result.lower_bound) == ("verified", 0, 0)


@pytest.mark.parametrize(
    "changes",
    [
        lambda off: {"sinks.O.flow": {"max": 4 * (1 - off)}},
        lambda off: {"sinks.O.daily": {"period": 10, "volume": {"max": 40 * (1 - off)}}},
        lambda off: {"pipes.min_volume": 40 * (1 + off)},
        lambda off: {"pipes.max_flow": 4 * (1 - off), "sources.S.batches.0": batch(0, 5, 8)},
        lambda off: {"tanks.T.max_size": 32 - 8 * off},
    ],
)
def test_the_verdict_turns_at_the_tolerance(changes):
    near, far = (plant_of([pulse(low=0).replace(changes(off))]) for off in (0.9e-4, 1.7e-4))
    within = examine(near, np.inf, thorough=True)
    assert within.proof is None and 0.9e-4 <= max(within.easing.shares.values()) < 1e-4
    assert examine(far, np.inf, thorough=True).proof


def test_on_an_eased_plant_a_design_holds_only_if_it_holds_as_written():
    plant = plant_of([pulse()])
    (plan,) = mass_curve_plans(plant)
    for off, holds in ((0.9e-4, True), (1.2e-4, False)):
        tighter = plant_of([pulse(low=0, high=4 * (1 - off))])
        assert as_it_stands(Easing.of_all(tighter, 0.7e-4)(tighter), plan).holds == holds
