"""Control laws that are easy to misjudge, and random ones against a plain simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from feedback_plants import batch, in_line, plant

import casequal as cq
from casequal import FeedbackDesign, Pump


def law(sizes, routes, *pumps):
    return FeedbackDesign("feedback", sizes, routes, pumps, None)


def test_a_tank_is_judged_on_its_own_water():
    sources = {"Works": {"batches": [batch(0, 8, 5000)]}, "Drum": {"batches": [batch(1, 2, 0.001)]}}
    scenario = plant(sources=sources, tanks={"T": {}}, sinks={"Out": {"flow": {}}})
    design = law({"T": 0.0004}, {"Works": ({"Out": 1},), "Drum": ({"T": 1},)})
    (breach,) = cq.check(scenario, design).breaches
    assert "spills 0.001 m3" in breach.message


def spike(limit, **changes):
    """A dump of 30 s passes two tanks that each hold 30 s of flow."""
    sources = {
        "Rinse": {"batches": [batch(0, 168, 12, Cu=0)]},
        "Dump": {"batches": [batch(50, 50 + 1 / 120, 1e-6, Cu=1.2e9)]},
    }
    tanks = {name: {"min_volume": 0.1} for name in "AB"}
    sinks = {"Out": {"flow": {}, "quality": {"Cu": {"max": limit}}}}
    routes = dict.fromkeys(sources, ({"A": 1},))
    design = law({"A": 0.1, "B": 0.1}, routes, Pump("A", "B", 20, 20), Pump("B", "Out", 20, 20))
    return cq.check(plant(cycle=168, sources=sources, tanks=tanks, sinks=sinks, **changes), design)


# When the dump ends, the tanks hold 1 - 1/e and 1 - 2/e of 100 mg/L. The second then rises further.
PEAK = 100 * (1 - 1 / math.e) * math.exp((math.e - 2) / (math.e - 1) - 1)


def test_a_short_peak_is_found():
    (breach,) = spike(0.999 * PEAK).breaches
    assert breach.value == pytest.approx(PEAK, rel=1e-5)
    assert spike(1.001 * PEAK).holds


def test_a_short_peak_is_found_in_varying_cycles():
    low, high = spike(1.04 * PEAK, variation={"strength": 0.2}).sample.interval
    assert low < 0.6 < high < low + 0.02


def test_a_slow_tank_is_judged_once_it_has_settled():
    # A doubled batch raises the mean from 100 to 109, but the tank holds 500 cycles' water.
    sources = {
        "Rinse": {"batches": [batch(0, 8, 10, COD=0)]},
        "Strong": {"batches": [batch(1, 2, 0.01, COD=800_000)]},
    }
    scenario = plant(
        sources=sources,
        tanks={"Main": {"min_volume": 40_000}},
        sinks={"Out": {"flow": {}, "quality": {"COD": {"max": 104}}}},
        variation={"sources": {"Strong": {"doubled": 0.09}}},
    )
    design = in_line(scenario, 40_100, 50, 0)
    test = cq.stress(design, scenario=scenario, samples=2000).verification
    assert not test.breaches
    assert test.sample.share < 0.01


def test_a_start_with_one_tank_full_and_another_empty_is_tried():
    # Each pump is held back by the other's level, so a full tank can keep itself full.
    sources = {name: {"batches": [batch(0, 8, 1)]} for name in ("One", "Two")}
    scenario = plant(sources=sources, tanks={"A": {}, "B": {}}, sinks={"Out": {"flow": {}}})
    pumps = (Pump(a, "Out", 0.5, 9, {a: 0.0, b: 0.01}) for a, b in ("AB", "BA"))
    design = law({"A": 100, "B": 100}, {"One": ({"A": 1},), "Two": ({"B": 1},)}, *pumps)
    assert {breach.unit for breach in cq.check(scenario, design).breaches} == {"A", "B"}


def test_water_that_goes_round_fast_spills_nothing():
    scenario = plant(sinks={"Out": {"flow": {}}}, tanks={"Main": {}, "Side": {}})
    routes = {"Rinse": ({"Main": 1},) * 2, "Strong": ({"Main": 1},)}
    pumps = (
        Pump("Main", "Side", 800, 800),
        Pump("Side", "Main", 900, 900),
        Pump("Main", "Out", 0, 20, {"Main": 0.3}, makeup=True),
    )
    assert cq.check(scenario, law({"Main": 60, "Side": 0.5}, routes, *pumps)).holds


def test_a_stress_test_of_a_schedule_keeps_its_acid():
    sources = {
        "Acid": {"batches": [batch(0, 8, 1, alkalinity=-100, inorganic_carbon=0)]},
        "Soda": {"batches": [batch(0, 8, 1, alkalinity=100, inorganic_carbon=0)]},
    }
    sinks = {"Out": {"flow": {}, "quality": {"pH": {"min": 6}}}}
    pipes = tuple(cq.Pipe(name, "Out", np.ones(1)) for name in sources)
    design = cq.Design(np.array([0.0, 8.0]), {}, pipes, 0.0)
    scenario = plant(sources=sources, sinks=sinks)
    test = cq.stress(design, {"strength": 0.3}, scenario=scenario, samples=400, replans=0)
    acid, soda = 100 * test.draws.strength.T
    assert (
        test.fixed.failed[abs(acid - soda) > 0.5].tolist()
        == (acid > soda)[abs(acid - soda) > 0.5].tolist()
    )


def random_plant(seed):
    """A large stream, and a small strong one that its own tank feeds into the first."""
    rng = np.random.default_rng(seed)
    large, apart = 10 ** rng.uniform(0, 3), 10 ** (6 * (seed % 4) / 3)
    spans = [np.sort(rng.choice(16, 2, replace=False)) / 2 for _ in range(3)]
    flows, strengths = (
        large * rng.uniform(0.5, 2, 3) / [1, 1, apart],
        rng.uniform(10, 900, 3) * [1, 1, apart],
    )
    batches = [
        batch(*map(float, (*at, flow)), COD=float(cod))
        for at, flow, cod in zip(spans, flows, strengths, strict=True)
    ]
    water = flows * np.ptp(spans, axis=1)
    tanks, sizes, pumps = {}, {}, []
    for name, target, m3 in (("Main", "Out", water.sum()), ("Side", "Main", water[2])):
        heel = m3 / 8 * 10 ** rng.uniform(-1, 3.4)  # from 6 minutes to 3 months of its flow
        gain = 10 ** rng.uniform(-1.3, 0.3)
        tanks[name], sizes[name] = {"min_volume": heel}, heel + m3 * rng.uniform(0.3, 3)
        base = m3 / 8 * rng.uniform(0, 0.9) - gain * heel
        pumps.append(Pump(name, target, base, m3 / 8 * rng.uniform(1.2, 5), {name: gain}))
    sources = {"Rinse": {"batches": batches[:2]}, "Strong": {"batches": batches[2:]}}
    routes = {"Rinse": ({"Main": 1},) * 2, "Strong": ({"Side": 1},)}
    return plant(sources=sources, tanks=tanks, sinks={"Out": {"flow": {}}}), law(
        sizes, routes, *pumps
    )


def plain_cycle(scenario, design, volume, quality, steps=16_000):
    """The highest COD that leaves, each tank's spill, and the share by which its COD has gained."""
    step, highest, spills, gained, received = 8 / steps, 0.0, [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
    for time in (step * (number + 0.5) for number in range(steps)):
        flow = load = 0.0
        for t, (name, source) in ((1, ("Side", "Strong")), (0, ("Main", "Rinse"))):
            for it in scenario.sources[source].batches:
                if it.start < time < it.end:
                    flow, load = flow + it.flow, load + it.flow * it.quality["COD"]
            pump, heel = design.pumps[t], scenario.tanks[name].min_volume
            out = min(max(pump.base + pump.per_volume[name] * volume[t], 0), pump.max)
            out = min(out, flow + (volume[t] - heel) / step)
            change, volume[t] = step * (load - flow * quality[t]), volume[t] + step * (flow - out)
            quality[t] += change / (volume[t] + step * out)
            spill = max(volume[t] - design.sizes[name], 0)
            volume[t], spills[t] = volume[t] - spill, spills[t] + spill
            gained[t] += step * (load - out * quality[t]) - spill * quality[t]
            received[t] += step * load
            flow, load = out, out * quality[t]
        highest = max(highest, quality[0])
    return highest, spills, np.divide(gained, received)


@pytest.mark.parametrize("seed", range(16))
def test_check_agrees_with_a_plain_simulation(seed):
    scenario, design = random_plant(seed)
    profile = cq.check(scenario, design).profile
    start = profile.tank_volume[0].tolist(), profile.tank_quality[0, :, 0].tolist()
    highest, spills, gained = plain_cycle(scenario, design, *start)
    assert gained == pytest.approx(0, abs=2e-3)  # so that start is the settled one
    spilling = {name for name, spill in zip(("Main", "Side"), spills, strict=True) if spill}
    for factor in (0.995, 1.005):
        verdict = cq.check(
            scenario.replace({"sinks.Out.quality.COD.max": factor * highest}), design
        )
        assert {breach.unit for breach in verdict.breaches} == spilling | (
            {"Out"} if factor < 1 else set()
        )


def test_a_tank_that_is_smaller_than_its_heel_is_a_breach():
    scenario = plant(sinks={"Out": {"flow": {}}})
    (breach,) = cq.check(scenario, in_line(scenario, 1.9, 50, 0)).breaches
    assert "Main has room for 1.9 m3, below its least volume of 2" in breach.message


@pytest.mark.parametrize(("least", "holds"), [(2.0, True), (1.99, False)])
def test_a_pump_keeps_its_turndown(least, holds):
    scenario = plant(sinks={"Out": {"flow": {}}}, pipes={"turndown": 0.25})
    design = in_line(scenario, 100, 8, 0)
    pump = Pump("Main", "Out", 8, 8, min=least, stop=2, start=9)
    assert cq.check(scenario, replace(design, pumps=(pump,))).holds == holds
