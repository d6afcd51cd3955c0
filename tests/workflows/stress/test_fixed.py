import numpy as np
import pytest

import casequal
from casequal import Design, Pipe, SizedTank, Variation
from casequal.plant.arrays import tank_volumes
from casequal.scenario.sampling import Draws
from casequal.scenario.timeline import plant_of
from casequal.schedule.search.candidate import balanced
from casequal.workflows.stress.keeping import keep_settings

WILD = Variation(timing=1.5, flow=0.4, strength=0.3, missed=0.15, doubled=0.15)
ORIGINS, TARGETS = ("E1", "E2", "T1", "T2", "T3"), ("T1", "T2", "T3", "O1", "O2")


def network(seed, heel=0.0, margin=0.0, sparse=False):
    """A random policy on three tanks that feed each other, each run exactly empty and exactly full.

    The limits lie where the verifier finds the extremes, moved inward by `margin`.
    """
    rng = np.random.default_rng(seed)

    def source(*spans):
        strengths = rng.uniform(50, 900, (len(spans), 2))
        return {
            "batches": [
                {"start": a, "end": b, "flow": rng.uniform(3, 12), "quality": {"A": c, "B": d}}
                for (a, b), (c, d) in zip(spans, strengths.tolist(), strict=True)
            ]
        }

    scenario = casequal.Scenario(
        cycle=10,
        tanks={name: {"min_volume": heel} for name in TARGETS[:3]},
        sources={"E1": source((1, 3), (5, 6)), "E2": source((2, 4), (9, 0.5))},
        sinks={name: {"flow": {}, "quality": {"A": {}, "B": {}}} for name in TARGETS[3:]},
    )
    plant = plant_of([scenario])
    case = plant.cases[0]
    rough = rng.uniform(0.1, 1, (len(case.lengths), 5, 5)) ** 3
    rough[:, :, :3] *= rng.random(rough[:, :, :3].shape) > 0.6 * sparse
    flows = balanced(case, rough, plant.allowed)
    volumes = tank_volumes(case.lengths, flows, np.zeros(3))
    sizes, initial = heel + np.ptp(volumes, axis=0), heel - volumes.min(axis=0)
    design = Design(
        case.times,
        {name: SizedTank(sizes[t], initial[t]) for t, name in enumerate(plant.tanks)},
        tuple(Pipe(ORIGINS[a], TARGETS[b], flows[:, a, b]) for a, b in np.argwhere(plant.allowed)),
        plant.cost(sizes, plant.allowed),
    )
    profile, data = casequal.check(scenario, design).profile, scenario.to_dict()

    def band(values):
        return {"min": values.min() * (1 + margin), "max": values.max() * (1 - margin)}

    for o, sink in enumerate(data["sinks"].values()):
        flow, quality = profile.sink_flow[:, o], profile.sink_quality[:, o]
        sink["flow"], sink["load"] = band(flow), {"A": band(flow * quality[:, 0] / 1000)}
        sink["quality"] = {"A": band(quality[:, 0]), "B": band(quality[:, 1])}
    return casequal.Scenario(**data), design


def run(scenario, design, variation, samples):
    return casequal.stress(design, variation, scenario=scenario, samples=samples, replans=0)


@pytest.mark.parametrize("seed", range(4, 10))
def test_without_variation_it_agrees_with_the_verifier(seed):
    heel, sparse = (0.0, 1e-4, 0.5)[seed % 3], seed % 2
    scenario, design = network(seed, heel, 0.9e-4, sparse)
    assert casequal.check(scenario, design).holds
    fixed = run(scenario, design, {}, 2).fixed
    assert fixed.failure.count == 0
    assert fixed.balance[:, -1] == pytest.approx(fixed.balance[:, 0], rel=3e-4, abs=1e-6)

    too_tight = run(*network(seed, heel, 2e-3, sparse), {}, 1)
    assert too_tight.fixed.excess == pytest.approx(np.full((1, 16), 2e-3), rel=0.25)
    assert "does not hold" in too_tight.notes[0]


def test_solved_designs_hold_without_variation(pulse_result, blend_result):
    for result in (pulse_result, blend_result):
        assert casequal.stress(result, {}, samples=3, replans=0).fixed.failure.count == 0


@pytest.mark.parametrize("heel", [0.0, 0.5])
def test_water_and_mass_are_conserved(heel):
    test = run(*network(1, heel), WILD, 40)
    start, generated, delivered, spilled, end = test.fixed.balance.transpose(1, 0, 2)
    assert (spilled > 0).all(axis=1).sum() > 10
    assert delivered + spilled + end == pytest.approx(start + generated, rel=1e-7)
    assert spilled[:, 0] == pytest.approx(test.fixed.overflow.sum(axis=1), abs=1e-3)
    for index in range(40):
        batches = [b for source in test.sample(index).sources.values() for b in source.batches]
        sent = sum(
            (b.end - b.start) % 10 * b.flow * np.array([1e3, *b.quality.values()]) for b in batches
        )
        assert generated[index] == pytest.approx(sent / 1e3)


def small_steps(nominal, design, sample, step=1e-3):
    """The documented rule, marched by brute force: the balance, and each sink's highest load."""
    planned = np.zeros((len(design.times) - 1, 5, 5))
    for pipe in design.pipes:
        planned[:, ORIGINS.index(pipe.origin), TARGETS.index(pipe.target)] = pipe.flow
    size, volume = np.array([[t.size, t.initial_volume] for t in design.tanks.values()]).T
    quality = casequal.check(nominal, design).profile.tank_quality[0, :, 0]
    heel, begins, ends = nominal.tanks["T1"].min_volume, design.times[:-1], design.times[1:]
    delivered, spilled, highest = np.zeros(2), np.zeros(2), np.zeros(2)
    for time in np.arange(step / 2, 10, step):
        away = np.minimum((begins - time) % 10, (time - ends) % 10)
        away[now := np.searchsorted(ends, time)] = 0
        flows, strength = planned[now].copy(), np.append([0.0, 0.0], quality)
        for e, source in enumerate(sample.sources.values()):
            on = [b for b in source.batches if (time - b.start) % 10 < (b.end - b.start) % 10]
            sent = sum(b.flow for b in on)
            split = planned[np.where(planned[:, e].any(axis=1), away, np.inf).argmin(), e]
            flows[e] = sent * split / split.sum()
            strength[e] = sum(b.flow * b.quality["A"] for b in on) / (sent or 1)
        flows[2:] *= ((volume - heel) / step / flows[2:].sum(axis=1)).clip(0, 1)[:, None]
        inflow, load, out = flows.sum(axis=0), strength @ flows, flows[2:].sum(axis=1)
        mass = volume * quality + step * (load[:3] - out * quality)
        volume = volume + step * (inflow[:3] - out)
        quality, over = mass / volume, (volume - size).clip(0)
        volume -= over
        spilled += over.sum(), over @ quality / 1e3
        delivered += step * inflow[3:].sum(), step * load[3:].sum() / 1e3
        highest = np.maximum(highest, load[3:] / 1e3)
    return np.array([delivered, spilled, [volume.sum(), volume @ quality / 1e3]]), highest


def test_against_brute_force():
    scenario, design = network(4, heel=1.0)
    ceilings = {f"sinks.{sink}.load.A": {"max": 0.1} for sink in scenario.sinks}
    scenario = scenario.replace(ceilings)
    test = casequal.stress(design, WILD, scenario=scenario, samples=3, replans=0, seed=1)
    assert test.fixed.overflow.any() and (test.draws.copies != 1).any()
    columns = [test.fixed.limits.index(f"{path}.max") for path in ceilings]
    for index in range(3):  # none of these has a peak too brief for the small steps to see
        balance, highest = small_steps(scenario, design, test.sample(index))
        assert test.fixed.balance[index, 2:, :2] == pytest.approx(balance, rel=2e-3, abs=0.02)
        assert 0.1 * (1 + test.fixed.excess[index, columns]) == pytest.approx(highest, rel=3e-3)


def steady_pump(through_junction):
    """The pulse through a tank of 24 m3 that pumps 4 m3/h: empty at 2 h and full at 6 h."""
    inflow, pipes = np.array([0.0, 10.0, 0.0]), [Pipe("T1", "O1", np.full(3, 4.0))]
    tanks = {"T1": SizedTank(24.0, 8.0)}
    if through_junction:
        tanks["J"] = SizedTank(0.0, 0.0)
    stops = ["E1", *["J"] * through_junction, "T1"]
    pipes += [Pipe(a, b, inflow) for a, b in zip(stops, stops[1:], strict=False)]
    return Design(np.array([0.0, 2.0, 6.0, 10.0]), tanks, tuple(pipes), np.nan)


@pytest.mark.parametrize("through_junction", [False, True])
@pytest.mark.parametrize(
    ("shift", "flow", "copies", "delivered", "spilled", "runs_dry"),
    [
        (1.0, 1.0, 1, 36, 0, True),  # dry from 2 to 3 h
        (-1.0, 1.0, 1, 40, 4, False),  # finds 4 m3 still in the tank
        (0.0, 1.2, 1, 40, 8, False),
        (0.0, 0.3, 1, 20, 0, True),  # the pump passes on the 3 m3/h that it gets
        (0.0, 1.0, 0, 8, 0, True),
        (0.0, 1.0, 2, 40, 24, False),  # spills 6 m3/h from 6 to 10 h
        (-3.0, 1.0, 1, 40, 2, False),  # runs from 0 to 3 h, and again from 9 h
    ],
)
def test_closed_forms(pulse, through_junction, shift, flow, copies, delivered, spilled, runs_dry):
    scenario = casequal.Scenario(**pulse.to_dict() | {"tanks": {"T1": {}, "J": {}}})
    draws = Draws(*(np.array([[value]]) for value in (shift, flow, 1.0, copies)))
    fixed = keep_settings(scenario, steady_pump(through_junction), draws)
    assert fixed.balance[0, 2:4, 0] == pytest.approx([delivered, spilled], abs=1e-6)
    assert fixed.overflow[0, 0] == pytest.approx(spilled)
    assert fixed.excess[0].tolist() == pytest.approx([float(runs_dry), 0], abs=1e-6)


def test_probability_of_an_overflow(pulse):
    """With 2 m3 to spare, 40 m3 overflow once they are 5% larger: a quarter of ±10%."""
    design = steady_pump(False)
    design.tanks["T1"] = SizedTank(26.0, 8.0)
    test = run(pulse.replace({"pipes.max_flow": 10.8}), design, {"flow": 0.1}, 2000)
    factor = test.draws.flow[:, 0]
    assert test.fixed.overflow[:, 0] == pytest.approx((40 * factor - 42).clip(0), abs=1e-4)
    for share, truth in (
        (test.fixed.overflows["T1"], 0.25),
        (test.fixed.breaches["pipes.max_flow"], 0.1),
    ):
        assert share.interval[0] < truth < share.interval[1]

    envelope = test.fixed.envelope
    at = np.searchsorted(envelope.time, 4.0)
    expected = (10 * np.percentile(factor, [0, 5, 50, 95, 100]) - 4) * (envelope.time[at] - 2)
    assert envelope.series[-1].label == "T1 volume"
    assert envelope.percentiles[:, at, -1] == pytest.approx(expected, rel=1e-3)


def test_a_plant_without_tanks(blend):
    scenario = blend.replace({"sinks.O1": {"flow": {}, "quality": {"COD": {"max": 300}}}})
    flows = np.eye(5)[[1, 3]] * 10
    pipes = (Pipe("E1", "O1", flows[0]), Pipe("E2", "O1", flows[1]))
    design = Design(np.array([0.0, 1, 3, 6, 8, 10]), {}, pipes, 0.0)
    test = run(scenario, design, {"strength": 0.2}, 200)
    assert test.fixed.excess[:, 0] == pytest.approx(
        (test.draws.strength[:, 1] - 1).clip(0), abs=2e-4
    )
    assert [(b.source, b.worst_when) for b in test.fixed_blame] == [("E2", "strong")]


def test_chunks_do_not_change_the_answer(monkeypatch):
    whole = run(*network(2), WILD, 5).fixed
    monkeypatch.setattr("casequal.workflows.stress.keeping.CHUNK_SEGMENTS", 100)
    parts = run(*network(2), WILD, 5).fixed
    assert parts.excess == pytest.approx(whole.excess, abs=1e-4)
    assert parts.balance == pytest.approx(whole.balance, abs=1e-6)
