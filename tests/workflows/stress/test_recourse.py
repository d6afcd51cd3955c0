import numpy as np
import pytest

import casequal
from casequal.workflows.robust import designing
from casequal.workflows.stress.recourse import Replanned
from casequal.workflows.stress.stressing import CutShort


def mass_curve(factor):
    """The tank that the pulse needs when its flow is this many times the planned one."""
    return np.maximum(4 * (10 * factor - 5), 6 * 3)


def test_outcomes_match_the_mass_curve(pulse_result, threads):
    variation = {"flow": 0.4, "timing": 3}
    test = casequal.stress(pulse_result, variation, replans=40, executor=threads)
    factor = test.draws.flow[:40, 0]
    expected = np.where(mass_curve(factor) <= 20, "handled", "infeasible")
    expected[np.abs(factor - 1) > 0.25] = "hopeless"
    assert test.replanned.outcomes == tuple(expected)
    assert len(set(expected)) == 3


def test_without_variation_every_sample_is_handled(blend_result, threads):
    test = casequal.stress(blend_result, {}, samples=2, executor=threads)
    assert test.replanned.outcomes == ("handled", "handled")


def test_the_heel_of_an_unbuilt_tank_takes_no_room(blend, blend_result, threads):
    spare = blend.replace({"tanks": blend.to_dict()["tanks"] | {"T2": {"min_volume": 50}}})
    tests = [
        casequal.stress(blend_result, {"timing": 0.5}, scenario=case, samples=3, executor=threads)
        for case in (blend, spare)
    ]
    assert tests[0].replanned == tests[1].replanned and tests[0].replanned.handled.count


def test_running_out_of_time_proves_nothing(blend_result, threads):
    test = casequal.stress(
        blend_result, {"timing": 0.01}, samples=1, time_limit=1e-6, executor=threads
    )
    assert test.replanned.outcomes == ("not_found",) and "ran out of time on 1" in test.summary()


def test_a_cycle_without_water(pulse_result, threads):
    test = casequal.stress(pulse_result, {"missed": 1}, samples=1, executor=threads)
    assert test.replanned.outcomes == ("hopeless",)
    assert test.fixed.failure.count == 1


def test_quick_attempts_agree_with_whole_solves(blend_result, threads):
    variation = {"timing": 0.5, "flow": 0.1, "strength": 0.1}
    test = casequal.stress(blend_result, variation, samples=8, executor=threads)
    assert 0 < test.replanned.handled.count < 8
    for index in (test.replanned.failed.argmin(), test.replanned.failed.argmax()):
        plan = casequal.replan(blend_result, test.sample(index), extend=False, workers=1)
        assert (plan.status != "verified") == test.replanned.failed[index]


def test_worker_processes_give_the_same_answer(pulse_result, threads):
    tests = [
        casequal.stress(pulse_result, {"flow": 0.1}, samples=6, **where)
        for where in ({"executor": threads}, {"workers": 2})
    ]
    assert tests[0] == tests[1]


def test_dask_gives_the_same_answer(pulse_result, threads):
    distributed = pytest.importorskip("distributed")
    expected = casequal.stress(pulse_result, {"flow": 0.1}, samples=4, executor=threads)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        assert (
            casequal.stress(pulse_result, {"flow": 0.1}, samples=4, scheduler=address) == expected
        )


def test_robust_design_meets_its_target_in_truth(pulse, threads):
    study = casequal.robust_design(pulse, {"flow": 0.2}, target=0.9, samples=40, executor=threads)
    assert study.reached and study.result.status == "verified"
    assert study.curve[0][0] == pytest.approx(20**0.6) and study.curve[0][1].value < 0.7
    factors = [case.scenario.sources["E1"].batches[0].flow / 10 for case in study.result.cases]
    size = study.result.design.tanks["T1"].size
    assert size == pytest.approx(mass_curve(max(factors)))
    truth = np.mean(mass_curve(np.linspace(0.8, 1.2, 1001)) <= size)
    low, high = study.rounds[-1].reliability.interval
    assert 0.8 < truth < 1 and low < truth < high


def test_no_round_is_judged_on_a_sample_seen_before(pulse, threads, monkeypatch):
    judged, replan_samples = [], designing.replan_samples

    def spy(scenario, design, draws, *rest, **more):
        judged.extend(draws.flow.ravel().tolist())
        return replan_samples(scenario, design, draws, *rest, **more)

    monkeypatch.setattr(designing, "replan_samples", spy)
    study = casequal.robust_design(pulse, {"flow": 0.2}, target=1, samples=8, executor=threads)
    assert len(study.rounds) > 1 and len(set(judged)) == 8 * len(study.rounds)


def test_robust_design_with_quality(blend, blend_result, threads):
    variation = {"timing": 0.5, "strength": 0.1}
    study = casequal.robust_design(
        blend, variation, samples=6, rounds=2, start=blend_result, effort=0, executor=threads
    )
    (cheap, before), (dear, after) = study.curve
    assert dear > cheap and after.value > before.value
    assert all(casequal.check(case.scenario, study.result).holds for case in study.result.cases)


def test_a_target_out_of_reach_is_explained(pulse, threads):
    study = casequal.robust_design(pulse, {"missed": 0.5}, samples=10, executor=threads)
    assert not study.reached and "No hardware can handle" in study.notes[0]
    capped = pulse.replace({"tanks.T1.max_size": 20.01})
    study = casequal.robust_design(capped, {"flow": 0.2}, samples=10, executor=threads)
    assert not study.reached and "does not prove" in study.notes[0]
    study = casequal.robust_design(pulse.replace({"sinks.O1.flow.max": 3.5}), {"flow": 0.1})
    assert not study.reached and study.result.status == "infeasible" and not study.curve


def test_the_worst_are_chosen_but_for_half_the_allowance():
    outcomes = ("not_found", "infeasible", "hopeless", "not_found", *["handled"] * 16)
    need = np.array([5.0, 9.0, np.inf, 7.0, *[0.0] * 16])
    assert designing._worst(Replanned(outcomes), need, 0.95) == [1, 3, 0]
    assert designing._worst(Replanned(outcomes), need, 0.8) == [3, 0]


def test_an_interruption_keeps_the_finished_rounds(pulse, threads):
    def interrupt(line):
        if line.startswith("round 2"):
            raise KeyboardInterrupt

    with pytest.raises(CutShort) as stop:
        casequal.robust_design(
            pulse, {"flow": 0.2}, samples=6, executor=threads, progress=interrupt
        )
    assert len(stop.value.partial.rounds) == 1
