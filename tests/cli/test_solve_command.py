import json
import subprocess
import sys

import pytest
import tomli_w
from plants import pulse, square_wave

import casequal as cq
from casequal.cli import solving


@pytest.fixture
def run(tmp_path):
    def command(*words, case=None):
        if case is not None:
            (tmp_path / "plant.toml").write_text(tomli_w.dumps(case.to_dict()))
        arguments = [sys.executable, "-m", "casequal", *words]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    return command


def test_solve_check_and_show_agree(run, tmp_path):
    outputs = ["-o", "out/r.h5", "--json", "d.json", "--plot", "out/p.png"]
    solved = run("solve", "plant.toml", *outputs, case=square_wave())
    assert (solved.returncode, solved.stderr) == (0, "")
    design = json.loads((tmp_path / "d.json").read_text())
    assert design["status"] == "verified" and design["times"] == [0, 5, 10]
    assert design["cost"] == pytest.approx(design["tanks"]["T"]["size"] ** 0.6)
    assert (tmp_path / "out/p.png").read_bytes().startswith(b"\x89PNG")
    assert solved.stdout.startswith(run("show", "out/r.h5").stdout)
    assert run("check", "plant.toml", "d.json").returncode == 0
    tighter = run("check", "plant.toml", "out/r.h5", case=square_wave(10))
    assert tighter.returncode == 1 and "above its ceiling of 110" in tighter.stdout


def test_the_solver_is_chosen_set_and_watched(run):
    flags = ["--solver", "ipopt", "--solver-option", "print_level=5", "--log", "--effort", "0"]
    solved = run("solve", "plant.toml", *flags, case=square_wave())
    assert solved.returncode == 0 and "Number of Iterations" in solved.stderr
    assert "Number of Iterations" not in solved.stdout


def test_a_file_that_fails_does_not_lose_the_others(tmp_path, monkeypatch):
    def full(_result, path):
        raise cq.InputError(f"{path}: the disk is full")

    monkeypatch.setattr(cq.Result, "save", full)
    monkeypatch.setattr(solving, "finish_undisturbed", lambda: None)  # it would ignore Ctrl-C
    (plant := tmp_path / "plant.toml").write_text(tomli_w.dumps(pulse().to_dict()))
    with pytest.raises(cq.InputError, match="disk is full"):
        solving.solve(str(plant), output=tmp_path / "r.h5", json=tmp_path / "d.json")
    assert json.loads((tmp_path / "d.json").read_text())["status"] == "verified"


@pytest.mark.parametrize(
    ("case", "flags", "status", "code"),
    [
        (pulse(low=5, high=6), [], "infeasible", 3),
        (square_wave(), ["--scheme", "radau-1", "--subintervals", "2,2"], "unverified", 1),
        (square_wave(), ["--time-limit", "0.001"], "not_found", 1),
    ],
)
def test_exit_codes(run, tmp_path, case, flags, status, code):
    assert run("solve", "plant.toml", "--json", "d.json", *flags, case=case).returncode == code
    assert json.loads((tmp_path / "d.json").read_text())["status"] == status


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "exampel2"], "did you mean 'example2'"),
        (["solve", "plant.toml", "--subintervals", "two"], "--subintervals"),
        (["solve", "plant.toml", "--solver-option", "tol"], "write NAME=VALUE"),
        (["solve", "plant.toml", "--json", "plant.toml"], "named twice"),
        (["solve", "plant.toml", "--json", "d.json", "--plot", "p.doc"], "p.doc"),
        (["solve", "example2", "-o", "plant.toml"], "not a casequal result archive"),
        (["solve", "example2", "--json", "plant.toml"], "plant.toml: exists"),
        (["solve", "plant.toml", "-o", "."], "not an ordinary file"),
        (["show", "plant.toml"], "not a casequal archive"),
        (["check", "plant.toml", "plant.toml"], "is not JSON"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, words, message):
    failed = run(*words, case=pulse())
    assert failed.returncode == 2 and message in failed.stderr
    assert len(failed.stderr.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["plant.toml"]
    assert (tmp_path / "plant.toml").read_text().startswith("name = ")


def test_solving_loads_no_heavy_library():
    script = (
        "import sys, casequal.cli, casequal.workflows.solving;"
        "print(*{'pandas', 'scipy', 'matplotlib', 'pint', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
