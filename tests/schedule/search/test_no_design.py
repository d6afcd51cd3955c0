import re

import pytest
from plants import batch, pulse, scenario, square_wave, two_lines

import casequal as cq


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"sinks.O.quality.C.max": 500},
            "O's C ceiling of 500 mg/L is below the cycle's mean of 544",
        ),
        ({"sinks.O.flow.min": 10.5}, "O's flow floor of 10.5 m3/h is above the cycle's mean of 10"),
        (
            {"sinks.O.load.C.max": 5},
            "O's C load ceiling of 5 kg/h is below the cycle's mean of 5.44",
        ),
        ({"pipes.max_flow": 6}, "B sends 14 m3/h, but the 2 pipes that it may have carry 12"),
        ({"pipes.min_volume": 50}, "A sends 48 m3 a cycle, less than the 50"),
        ({"pipes.forbidden": [["A", "T"], ["A", "O"]]}, "A sends water, but no pipe may join it"),
        ({"tanks.T.max_size": 5}, "but the tanks allowed hold 5 m3"),
        ({"tanks": {}}, "the scenario has no tanks"),
        ({"tanks.T.max_outlets": 0}, "No network meets the sinks' flow limits"),
    ],
)
def test_infeasibility_is_proven_with_its_reason(changes, reason):
    result = cq.solve(two_lines().replace(changes), effort=0.1)
    assert (result.status, result.design, result.cost) == ("infeasible", None, None)
    assert reason in result.notes[0] and reason in result.summary()


def test_limits_that_conflict_only_together_are_named():
    sources = {"A": [batch(0, 10, 8, C=900)], "B": [batch(0, 10, 2, C=100)]}
    sinks = {
        "strong": {"flow": {"min": 1, "max": 20}, "quality": {"C": {"min": 500}}},
        "weak": {"flow": {"min": 5, "max": 20}, "quality": {"C": {"max": 200}}},
    }
    (note,) = cq.solve(scenario(sources, sinks)).notes
    assert "weak's flow floor of 5 m3/h, weak's C ceiling of 200 mg/L." in note


def test_a_flow_only_case_is_proven_infeasible_by_its_rules():
    result = cq.solve(pulse(pipes={"forbidden": [["T", "O"]]}), workers=1)
    assert result.status == "infeasible"


def test_without_a_proof_the_limits_to_move_are_given_and_they_suffice():
    case = square_wave(10, tanks={"T": {"max_size": 100}})
    result = cq.solve(case)
    assert result.status == "not_found" and result.lower_bound > 0
    moves, tank = result.notes
    assert moves.startswith("Not a proof") and "one more tank would do" in tank
    needed = re.findall(r"C (floor|ceiling) from \S+ to (\S+)", moves)
    ends = {"floor": "min", "ceiling": "max"}
    moved = case.replace({f"sinks.O.quality.C.{ends[end]}": float(to) for end, to in needed})
    assert cq.solve(moved).status == "verified"
