import subprocess
import sys
from pathlib import Path

import pytest

import casequal
from casequal import InputError
from casequal.io.tables import sheet

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "food-plant.csv"


def run(*arguments):
    command = [sys.executable, "-m", "casequal", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)


def test_the_example_is_the_papers_table_1():
    scenario = casequal.import_table(EXAMPLE, cycle=20, flow_band=0.05, tanks=3).scenario
    assert list(scenario.sources.values()) == list(casequal.load("example2").sources.values())
    assert list(scenario.tanks) == ["T1", "T2", "T3"]
    sink = scenario.sinks["O1"]
    assert (sink.flow.min, sink.flow.max) == pytest.approx((0.95 * 214 / 20, 1.05 * 214 / 20))
    assert sink.quality["COD"].max == pytest.approx(1.1 * 478_600 / 214)


def test_awkward_names_survive_the_file(imported, tmp_path):
    names = ['"say ""a"" \\ #1"', "T1", "O1", "=<b>é.水", '"two\nlines"']
    rows = "".join(f"{name},0,1,5,7\n" for name in names)
    table = imported("source,start,end,flow,Oil & grease (mg/L)\n" + rows)
    table.save(tmp_path / "out.toml")
    scenario = casequal.load(tmp_path / "out.toml")
    assert scenario == table.scenario
    assert list(scenario.sources) == ['say "a" \\ #1', "T1", "O1", "=<b>é.水", "two lines"]
    assert scenario.pollutants == ("Oil & grease",)


def test_the_table_is_never_overwritten(imported, tmp_path):
    table = imported(text := "start,end,flow\n0,1,5\n")
    (tmp_path / "link.toml").symlink_to(tmp_path / "table.csv")
    with pytest.raises(InputError, match="is the table itself"):
        table.save(tmp_path / "link.toml")
    assert (tmp_path / "table.csv").read_text() == text


@pytest.mark.parametrize(
    ("content", "limit"),
    [("1,1\n" * (sheet.MAX_ROWS + 1), "rows"), ("1," * (sheet.MAX_COLUMNS + 1), "columns")],
    ids=["rows", "columns"],
)
def test_size_limits(imported, content, limit):
    with pytest.raises(InputError, match=f"more than the limit of .* {limit}"):
        imported(content)


def test_the_command_prints_its_reading_and_writes_the_scenario(tmp_path):
    done = run("import", EXAMPLE, "-o", tmp_path / "s.toml", "--cycle", 20, "--unit", "SS=g/L")
    assert done.returncode == 0, done.stderr
    assert "SS, in g/L" in done.stdout
    assert "214 m3" in done.stdout and "2,236.4 mg/L" in done.stdout
    assert casequal.load(tmp_path / "s.toml").sources["Frozen"].batches[0].quality["SS"] == 20_000


def test_the_command_writes_nothing_on_bad_input(tmp_path):
    done = run("import", EXAMPLE, "-o", tmp_path / "s.toml", "--column", "flow")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_init_writes_a_scenario_once(tmp_path):
    path = tmp_path / "plant.toml"
    assert run("init", path).returncode == 0
    assert list(casequal.load(path).sources) == ["process", "cleaning"]
    path.write_text("mine")
    assert (run("init", path).returncode, path.read_text()) == (2, "mine")


def test_an_imported_table_solves_to_its_mass_curve(imported):
    table = imported("hour,flow (m3/h)\n0,10\n1,20\n2,30\n3,40\n", flow_band=0)
    result = casequal.solve(table.scenario, workers=1)
    # Against the mean of 25 m3/h, the first two hours fall short by 15 and 5 m3.
    assert result.status == "verified"
    assert result.cost == pytest.approx(20**0.6, rel=1e-6)


def test_an_edited_scenario_is_kept_beside_the_new_one(imported, tmp_path):
    path, table = tmp_path / "plant.toml", imported("hour,flow\n0,10\n1,20\n")
    assert imported("hour,flow\n0,1\n1,2\n").save(path) is None
    assert table.save(path) is None  # what an import wrote may go
    fresh = path.read_bytes()
    edits = [
        fresh.replace(b"max = 16.5", b"max = 17"),
        fresh + b"[cost\n",
        "[sinks.mine]\n".encode("utf-16"),
    ]
    for number, edit in enumerate(edits, 1):
        path.write_bytes(edit)
        assert table.save(path) == tmp_path / f"plant.edited-{number}.toml"
        assert path.read_bytes() == fresh
    assert [kept.read_bytes() for kept in sorted(tmp_path.glob("*.edited-*"))] == edits


@pytest.mark.parametrize(
    "content", [b"\x89HDF\r\n\x1a\n\0\ncycle = 1", b'{"cycle": 1}', b"a,b\n1,2\n", b"[project]\n"]
)
def test_another_kind_of_file_is_not_replaced(imported, tmp_path, content):
    (path := tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="is not a scenario"):
        imported("hour,flow\n0,10\n1,20\n").save(path)
    assert path.read_bytes() == content


def test_the_command_says_where_the_edited_scenario_is(tmp_path):
    (path := tmp_path / "s.toml").write_text("cycle = 3\n")
    done = run("import", EXAMPLE, "-o", path, "--cycle", 20)
    assert f"kept as {tmp_path / 's.edited-1.toml'}" in done.stdout


def test_a_linked_table_gives_the_pollutants_that_a_sink_limits(tmp_path):
    (tmp_path / "t.csv").write_text("hour,flow,Benzene,Wind\n0,1,5,3\n1,2,7,4\n")
    text = 'table = "t.csv"\n[tanks.T]\n[sinks.O]\nflow = {max = 9}\nquality.Benzene = {max = 6.5}'
    (tmp_path / "s.toml").write_text(text)
    assert casequal.load(tmp_path / "s.toml").pollutants == ("Benzene",)
