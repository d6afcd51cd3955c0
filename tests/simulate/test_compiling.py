"""The simulator under a Numba that is switched off, or whose private interface has changed."""

import json
import os
import subprocess
import sys

import numba.core.caching
import numba.core.cpu
import pytest
from feedback_plants import batch, in_line, plant

import casequal
from casequal.simulate import compiling, numba_internals
from casequal.simulate.numba_internals import CheckedFiles


@pytest.mark.parametrize("keep", [0, 30, -1])
def test_damaged_machine_code_is_not_loaded(tmp_path, keep):
    cache = CheckedFiles(tmp_path, "step")
    (stale := tmp_path / "step-of-other-sources.nbc").touch()
    cache.save("key", b"code" * 20)
    assert (cache.load("key"), cache.load("other"), stale.exists()) == (b"code" * 20, None, False)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:keep])
    assert cache.load("key") is None
    CheckedFiles(tmp_path / "no such folder", "step").save("key", b"code")


def doubled(number):
    return 2 * number


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def test_the_installed_numba_fits_and_the_second_compilation_is_read_from_disk(cache_folder):
    assert compiling.compiled(doubled)(2.0) == 4
    again = compiling.compiled(doubled)
    assert again(3.0) == 6 and sum(again.stats.cache_hits.values()) == 1
    assert numba_internals.known_options(_nrt=False, no_such_option=True) == {"_nrt": False}


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(numba.core.caching, "FunctionCache"),
        lambda patch: patch.setattr(numba.core.caching.FunctionCache, "_index_key", None),
        lambda patch: patch.setattr(numba.core.caching.FunctionCache, "__init__", lambda *_: None),
    ],
    ids=["no class", "other calls", "other attributes"],
)
def test_a_cache_that_does_not_fit_is_left_out(change, cache_folder, monkeypatch):
    change(monkeypatch)
    assert compiling.compiled(doubled)(2.0) == 4
    assert not list(cache_folder.rglob("*.nb?"))


def test_plain_python_gives_the_verdict_of_the_compiled_code(tmp_path):
    scenario = plant(sources={"Rinse": {"batches": [batch(0, 3, 16, COD=800)]}})
    design = in_line(scenario, 100, 2.0, 0.2)
    (tmp_path / "plant.json").write_text(scenario.model_dump_json())
    (tmp_path / "law.json").write_text(json.dumps(design.to_dict()))
    script = (
        "import casequal, json\n"
        "scenario = casequal.Scenario(**json.load(open('plant.json')))\n"
        "verdict = casequal.check(scenario, 'law.json')\n"
        "print(verdict.holds, verdict.profile.tank_volume.max())"
    )
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    holds, peak = run.stdout.split()
    expected = casequal.check(scenario, design)
    assert holds == str(expected.holds)
    assert float(peak) == pytest.approx(expected.profile.tank_volume.max(), rel=1e-6)
