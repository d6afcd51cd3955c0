"""What a solve says when it fails, and what it accepts as a start."""

import json
import sys
import time

import pytest
from plants import square_wave, two_lines

import casequal as cq


def test_solvers_that_cannot_start_are_not_a_search_that_found_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
    with pytest.raises(cq.SolverError, match="nothing was searched.*No such file"):
        cq.solve(square_wave(10, tanks={"T": {"max_size": 100}}))
    plain = cq.solve(two_lines())
    assert plain.status == "verified" and plain.design == plain.baseline
    assert "solver calls failed" in plain.notes[0]


def test_a_search_that_ran_out_of_time_says_so_first():
    paused = []

    def use_up_the_time(state):
        if state.attempts and not paused:
            paused.append(time.sleep(max(0.0, 0.7 * 8 - state.seconds)))

    too_small = square_wave(10, tanks={"T": {"max_size": 100}})
    result = cq.solve(too_small, time_limit=8, effort=100, workers=1, progress=use_up_the_time)
    assert (result.status, result.stopped_by) == ("not_found", "time_limit")
    assert result.notes[0].endswith("Allow more time.")


def test_a_json_design_serves_as_a_start(two_lines_result, tmp_path):
    two_lines_result.save_json(tmp_path / "d.json")
    result = cq.solve(two_lines_result.scenario, start=tmp_path / "d.json", effort=0, workers=1)
    assert result.status == "verified" and result.cost <= two_lines_result.cost * (1 + 1e-6)
    assert result.statistics["attempts"] == 0


@pytest.mark.parametrize(
    ("times", "fault"), [([0, 5, 10], "pipes.0.flow: has 1 values"), ([3, 1], "times: they must")]
)
def test_a_malformed_start_is_refused(tmp_path, times, fault):
    design = {"times": times, "pipes": [{"from": "A", "to": "O", "flow": [1]}]}
    (tmp_path / "d.json").write_text(json.dumps(design))
    with pytest.raises(cq.InputError, match=f"d.json: {fault}"):
        cq.solve(two_lines(), start=tmp_path / "d.json")
