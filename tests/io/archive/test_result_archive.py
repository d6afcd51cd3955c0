import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from plants import batch, pulse, scenario, two_lines

import casequal as cq

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def archive(tmp_path, two_lines_result):
    two_lines_result.save(tmp_path / "result.h5")
    return tmp_path / "result.h5"


def test_loading_gives_an_equal_result_that_solves_again(archive, two_lines_result):
    loaded = cq.load_result(archive)
    assert loaded == two_lines_result
    assert cq.solve(loaded.scenario, loaded.options).design == loaded.design


AWKWARD = scenario(
    {"a/b": [batch(0, 2, 20, **{"µ/.": 3})], ".": []},
    {"=<i>$水": {"flow": {"min": 4, "max": 4}}},
    ["../tank"],
    name="x" * 200,
)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (AWKWARD, {}),
        (pulse(low=5, high=6), {}),
        (pulse((), low=0, high=50), {}),
        (pulse(), {"also": [pulse(low=3, high=5)]}),
        (two_lines(), {"scheme": "euler", "subintervals": [1, 2] * 4, "effort": 0}),
    ],
    ids=["awkward names", "infeasible", "no tanks", "two cases", "unverified"],
)
def test_every_kind_of_result_survives(tmp_path, case, settings):
    result = cq.solve(case, **settings)
    result.save(tmp_path / "new folder" / "result.h5")
    assert cq.load_result(tmp_path / "new folder" / "result.h5") == result


def test_plain_h5py_reads_the_documented_layout(archive, two_lines_result):
    with h5py.File(archive) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("casequal-result", 3)
        assert file["status"].asstr()[()] == "verified"
        case = file["cases/0"]
        assert list(case["tanks/name"].asstr()) == ["T"]
        assert case["tanks/size"][0] ** 0.6 == pytest.approx(file["cost"][()])
        assert case["pipes/flow"].attrs["units"] == "m3/h"
        from_a = case["pipes/flow"][case["pipes/from"].asstr()[:] == "A"]
        assert from_a.sum(axis=0) @ np.diff(case["times"]) == pytest.approx(48)
        assert json.loads(case["scenario"][()])["cycle"] == 10
        for profile in ("simulated", "discretized"):
            assert case[f"{profile}/sink_quality"][:].max() == pytest.approx(620, rel=1e-3)
        assert "casadi" in json.loads(file["versions"][()])


def test_format_version_1_still_opens():
    result = cq.load_result(FIXTURES / "result-v1.h5")
    assert [case.scenario.name for case in result.cases] == ["usual", "strong"]
    assert result.status == "verified" and result.options.scheme.name == "radau-3"
    assert result.cost == pytest.approx(result.design.tanks["T"].size ** 0.6)
    assert all(cq.check(case.scenario, result).holds for case in result.cases)
    assert result.shadow_prices and result.cases[0].discretized and "usual" in result.summary()


def test_format_version_3_keeps_its_dosing_and_running_costs():
    result = cq.load_result(FIXTURES / "result-v3.h5")
    costs, water = result.verification.costs, 240 * 365
    assert result.design.neutralizes == ("O",) and result.cost == pytest.approx(costs.total)
    assert costs.yearly == pytest.approx(0.5 * water + 0.4 * 0.5 * water)


def test_a_newer_archive_is_neither_read_nor_replaced(archive, two_lines_result):
    with h5py.File(archive, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(cq.InputError, match="format version 4.*upgrade casequal"):
        cq.load_result(archive)
    with pytest.raises(cq.InputError, match="left as it is"):
        two_lines_result.save(archive)


def test_damage_is_refused_or_harmless(archive, two_lines_result):
    whole, rng, refused = archive.read_bytes(), np.random.default_rng(0), 0
    for trial in range(80):
        damaged = bytearray(whole[: len(whole) // 2] if trial == 0 else whole)
        damaged[rng.integers(len(damaged))] ^= 0x55
        archive.write_bytes(damaged)
        try:
            assert cq.load_result(archive) == two_lines_result
        except cq.InputError as error:
            assert "result.h5" in str(error)
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("foreign", ["text", "hdf5"])
def test_a_foreign_file_is_never_overwritten(tmp_path, two_lines_result, foreign):
    path = tmp_path / "mine.h5"
    path.write_text("my notes")
    if foreign == "hdf5":
        h5py.File(path, "w").close()
    before = path.read_bytes()
    with pytest.raises(cq.InputError, match="not a casequal result archive"):
        two_lines_result.save(path)
    assert path.read_bytes() == before


def test_a_failed_write_keeps_the_old_archive(archive, two_lines_result, monkeypatch):
    def full_disk(_):
        raise OSError(28, "full")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(cq.InputError, match="No space left"):
        cq.solve(pulse()).save(archive)
    assert cq.load_result(archive) == two_lines_result
    assert list(archive.parent.iterdir()) == [archive]


def test_an_archive_with_a_linearly_blended_ph_opens_but_is_not_solved_again(tmp_path):
    result = cq.load_result(FIXTURES / "result-v1-linear-ph.h5")
    profile = result.verification.profile
    assert profile.sink_quality[0, 0, profile.pollutants.index("pH")] == 7
    assert result.scenario.sinks["O"].load["temperature"].max == 1
    cq.write_report(result, tmp_path / "report.html")
    with pytest.raises(cq.InputError, match="temperature has no mass"):
        cq.solve(result.scenario)


def test_version_2_opens_whole():
    result = cq.load_result(FIXTURES / "result-v2.h5")
    assert result.extended and result.added_cost == pytest.approx(0.6, rel=1e-3)
    assert result.cost == pytest.approx(60**0.6 + 0.1 + 0.6, rel=1e-3)
    (daily,) = result.verification.compliance
    assert daily.values == pytest.approx((90, 30), rel=1e-3)
    assert cq.check(result.scenario, result.baseline).holds
