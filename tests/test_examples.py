"""All that is in examples/ runs, with less effort and fewer samples."""

import ast
import json
import re
import runpy
import shutil
import sys
from functools import partial
from pathlib import Path

import h5py
import pytest

import casequal

ROOT = Path(__file__).parents[1]
SHRUNK = {
    "solve": {"effort": 0, "workers": 1},
    "sweep": {"effort": 0, "workers": 1},
    "discretization_study": {"effort": 0, "workers": 1, "warm_start": False},
    "stress": {"samples": 20, "replans": 1, "workers": 1},
    "robust_design": {"samples": 1, "rounds": 1, "workers": 1},
}
# Any script that is not named here only has to run and to print something.
EXPECTED = {
    "bad_day.py": ([], r"THE NOMINAL DESIGN.*of 20 samples.*target of 95%.*THE ROBUST DESIGN"),
    "extending.py": ([], r"With the reaction it holds: True.*Without, it holds: False"),
    "own_scheme.py": ([], r"trapezoid: verified.*radau-3: verified"),
    "sensitivity.py": (["--trajectories", "2", "--effort", "0"], r"by -0\.034.*on 2 trajectories"),
}
PAIR = {"explore_subintervals.py", "read_archive.py"}  # one reads what the other writes


@pytest.fixture(autouse=True)
def shrunk(monkeypatch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for name, less in SHRUNK.items():

        def cheaper(*arguments, whole=getattr(casequal, name), less=less, **settings):  # noqa: B008
            # One attempt finds no design within the extending example's own constraints.
            effort = {"effort": 0.5} if "extend" in settings else {}
            return whole(*arguments, **settings | less | effort)

        monkeypatch.setattr(casequal, name, cheaper)


@pytest.fixture
def run(monkeypatch, capsys):
    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(f"examples/{name}", run_name="__main__")
        return capsys.readouterr().out

    return run_script


@pytest.mark.parametrize("name", sorted({path.name for path in ROOT.glob("examples/*.py")} - PAIR))
def test_a_script_runs(run, name):
    arguments, pattern = EXPECTED.get(name, ([], r"\w"))
    assert re.search(pattern, run(name, *arguments), re.DOTALL)


def test_the_notebook_runs_and_ships_with_its_pictures(monkeypatch):
    monkeypatch.setattr(casequal, "morris", partial(casequal.morris, effort=0, workers=1))
    cells = json.loads(Path("examples/study.ipynb").read_text(encoding="utf-8"))["cells"]
    names, pictures = {}, 0
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        source = "".join(cell["source"]).replace("trajectories=10", "trajectories=2")
        source = source.replace("[1, 2, 4, 8]", "[4, 8]").replace(', "collocation"]', "]")
        *statements, last = ast.parse(source).body
        exec(compile(ast.Module(statements, []), "study.ipynb", "exec"), names)
        if isinstance(last, ast.Expr):  # a notebook shows its value
            shown = eval(ast.unparse(last), names)
            if any("image/png" in output.get("data", ()) for output in cell["outputs"]):
                pictures += shown._repr_png_().startswith(b"\x89PNG")
        else:
            exec(ast.unparse(last), names)
    finest = names["study"].table.query("subintervals == 8")
    assert list(finest.order[:2]) == pytest.approx([1, 4], abs=0.3)
    assert pictures == 6 and names["result"].status == "verified"


def test_the_cheapest_design_read_from_a_study_is_one_that_holds(run):
    # A stirred tank of 5 / artanh(0.3) m3 damps this wave to its limit.
    Path("wave.toml").write_text(
        """
        cycle = 4
        tanks.T1 = {}
        pipes.forbidden = [["E1", "O1"]]
        sources.E1.batches = [
          {start = 0, end = 2, flow = 5, quality = {COD = 100}},
          {start = 2, end = 4, flow = 5, quality = {COD = 300}},
        ]
        sinks.O1 = {flow = {min = 5, max = 5}, quality = {COD = {max = 230}}}
        """
    )
    assert "euler" in run("explore_subintervals.py", "wave.toml", "--counts", "2")
    with h5py.File("results/subintervals.h5", "r+") as file:
        file["summary/status"][0], file["summary/cost"][0] = b"failed", 0.1
    printed = run("read_archive.py")
    assert "collocation\t2\tverified\t5.30" in printed and "point 1" in printed
    assert "T1 holds 16.15" in printed
