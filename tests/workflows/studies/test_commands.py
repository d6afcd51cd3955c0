import csv
import sys

import pytest

import casequal
from casequal.cli import main
from casequal.cli.studying import parse_values

CEILING = "sinks.O1.flow.max"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path, pulse_file):
    def run_command(line):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["casequal", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code, printed.out + printed.err

    return run_command


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_sweep_show_and_compare(run, tmp_path, pulse):
    line = f"sweep pulse.toml --vary {CEILING}=1,3:5:2 -o s.h5 --csv s.csv --plot s.svg --workers 1"
    assert run(line)[0] == 0
    rows = rows_of(tmp_path / "s.csv")
    assert [(r[CEILING], r["status"]) for r in rows[:2]] == [("1", "infeasible"), ("3", "verified")]
    assert rows[0]["cost"] == "" and float(rows[2]["cost"]) == pytest.approx(10**0.6)
    assert CEILING in (tmp_path / "s.svg").read_text()
    assert "3 points: 2 verified, 1 infeasible." in run("show s.h5")[1]
    assert "proven optimal" in run("show s.h5 --point 2 --tornado t.svg")[1]
    assert "choose one with --point" in run("show s.h5 --log")[1]

    casequal.solve(pulse, control_splits=2).save(tmp_path / "r.h5")
    assert run("compare s.h5 r.h5 --csv c.csv --plot c.svg")[0] == 0
    last = rows_of(tmp_path / "c.csv")[-1]
    assert (last["archive"], last["control_splits"]) == ("r.h5", "2")
    assert float(last["size.T1"]) == pytest.approx(12)


def test_reproduce_writes_the_table_the_archives_and_figures_2_to_15(run, tmp_path, monkeypatch):
    monkeypatch.setattr("casequal.report.paper.EULER_MESHES", (1,))
    code, printed = run("reproduce -o paper --format svg --effort 0 --workers 1")
    assert code == 0 and "must store 58.5 m3" in printed
    folder = tmp_path / "paper"
    figures = sorted(folder.glob("*.svg"))
    assert len(figures) == 14
    for number, path in enumerate(figures, 2):
        text = path.read_text(encoding="utf-8")
        assert f"Figure {number}. " in text and ("stand-in" in text) == (number <= 4)
    costs = {(row["case"], row["solve"]): row["cost"] for row in rows_of(folder / "table.csv")}
    assert costs["Example 3", "published"] == "32.58"
    euler = casequal.load_result(folder / "example2-euler-1.h5")
    assert float(costs["Example 2", "Euler, M = 1"]) == euler.cost
    assert euler.options.scheme.name == "euler"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep pulse.toml --vary tanks -o s.h5", "KEY=A,B"),
        ("sweep pulse.toml --vary tanks=1,,2 -o s.h5", "lacks a value"),
        ("sweep pulse.toml --vary tank=1 -o s.h5", "did you mean 'tanks'"),
        ("sweep pulse.toml --vary tanks=1 --vary tanks=2 -o s.h5", "given twice"),
        ("sweep pulse.toml --vary tanks=1 --vary seed=1,2 --zip -o s.h5", "unequal"),
        ("sweep pulse.toml --vary seed=0:1:1000000000 -o s.h5", "at most"),
        ("sweep pulse.toml --vary tanks=1 -o pulse.toml", "named twice"),
        ("sweep pulse.toml --vary tanks=1 -o s.h5 --plot s.doc", "png"),
        ("sweep pulse.toml --vary tanks=1 -o s.h5 --workers 0", "workers"),
        ("sensitivity pulse.toml --range limit_width=1 -o s.h5", "not a range"),
        ("discretization example2 --schemes eular -o s.h5", "did you mean 'euler'"),
        ("discretization example2 --what wrok -o s.h5", "overview, work or profiles"),
        ("reproduce -o pulse.toml", "is not a folder"),
        ("reproduce -o paper --format doc", "png, svg or pdf"),
        ("compare pulse.toml", "not a casequal archive"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, line, message):
    code, printed = run(line)
    assert code == 2 and message in printed
    assert [path.name for path in tmp_path.iterdir()] == ["pulse.toml"]


def test_values_may_be_lists_ranges_and_words():
    parsed = parse_values("key", "[1,2 3], auto,euler,12 L/s,0.1:0.3:3,2:6:3")
    assert parsed == [[1, 2, 3], None, "euler", "12 L/s", 0.1, 0.2, 0.3, 2, 4, 6]
