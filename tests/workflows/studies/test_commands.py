import csv
import sys
from dataclasses import replace

import pytest

import casequal
from casequal.cli import main
from casequal.cli.studying import parse_values
from casequal.report import paper
from casequal.results.result import Stop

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
    assert "flow ceiling, m³/h" in (tmp_path / "s.svg").read_text(encoding="utf-8")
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
    monkeypatch.setattr("casequal.report.paper.EULER_SEEDS", 1)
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
    assert "Euler model, M = 1 (breaks a limit)" in figures[5].read_text(encoding="utf-8")


def test_reproduce_marks_what_the_time_limit_cut_short(run, tmp_path, monkeypatch):
    def hurried(*arguments, solve=paper.solve, **settings):
        return replace(solve(*arguments, **settings), stopped_by=Stop.TIME_LIMIT)

    monkeypatch.setattr(paper, "solve", hurried)
    monkeypatch.setattr(
        paper, "EXAMPLES", {"example2": replace(paper.EXAMPLES["example2"], stand_in=True)}
    )
    monkeypatch.setattr(paper, "FIGURES", {7: paper.FIGURES[7]})
    code, printed = run("reproduce -o paper --format svg --effort 0 --workers 1 --no-title")
    assert code == 0 and "Draw no conclusion" in printed
    assert rows_of(tmp_path / "paper/table.csv")[1]["status"] == "verified, cut short"
    picture = (tmp_path / "paper/fig07.svg").read_text(encoding="utf-8")
    assert "cut short" in picture and "Figure 7" not in picture


def test_indices_of_any_response_go_to_csv(run, tmp_path):
    line = f"sensitivity pulse.toml --range {CEILING}=3,4 --samples 2 -o s.h5 --workers 1"
    assert run(f"{line} --response total_size --indices i.csv --plot s.svg --what sigma")[0] == 0
    (row,) = rows_of(tmp_path / "i.csv")
    assert (row["key"], row["response"], float(row["mu"])) == (
        CEILING,
        "total_size",
        pytest.approx(-2),
    )
    assert "trajectories are few" in row["caution"]
    assert run("show s.h5 --response pipes_built --indices i.csv --plot s.svg")[0] == 0
    assert float(rows_of(tmp_path / "i.csv")[0]["mu"]) == 0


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
        ("sweep pulse.toml --vary tanks=1 -o s.h5 --what heatmap", "needs two keys"),
        ("sweep pulse.toml --vary seed=1 -o s.h5 --response size", "no numeric column"),
        ("sensitivity pulse.toml --range flow_factor=1,2 --response sise.T1", "'size.T1'"),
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
