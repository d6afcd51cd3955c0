import runpy
import sys
from pathlib import Path

import pytest
import tomli_w

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run_script(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run_script


def test_exploring_subintervals_and_reading_the_archive(run, wave, tmp_path):
    (tmp_path / "wave.toml").write_text(tomli_w.dumps(wave.to_dict()))
    assert "euler" in run("explore_subintervals.py", "wave.toml", "--counts", "2", "--effort", "0")
    printed = run("read_archive.py")
    # 5 / artanh(0.3) m3 damps the wave to its limit.
    assert "collocation\t2\tverified\t5.30" in printed and "T1 holds 16.15" in printed


def test_sensitivity(run, tmp_path):
    printed = run("sensitivity.py", "--trajectories", "2", "--effort", "0")
    assert "changes the cost by -0.034" in printed and "rest on 2 trajectories" in printed
    assert len(list(tmp_path.glob("results/*.png"))) == 2
