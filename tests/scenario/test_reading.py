import pytest

from casequal import InputError, Scenario, load
from casequal.core import files
from casequal.io.scenarios import bundled, input_files

SINK = "[sinks.O]\nflow = {max = 9}\n"
TEXT = f"""cycle = 24  # m³
[sources."Färberei #2"]
batches = [{{start = 1, end = 2, flow = "48 m³/d"}}]
{SINK}"""
TABLE = "source,start (h),end (h),flow (L/s)\nA,1,2,5\nB,22,3,1\n"


@pytest.fixture
def loaded(tmp_path):
    def run(content):
        (tmp_path / "t.csv").write_text(TABLE)
        path = tmp_path / "plant.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_on_windows(loaded, encoding):
    scenario = loaded(TEXT.replace("\n", "\r\n").encode(encoding))
    assert (scenario.name, scenario.sources["Färberei #2"].batches[0].flow) == ("plant", 2)


def test_comments_may_be_in_any_code_page(loaded):
    assert loaded("# 工場\n".encode("cp932") + TEXT.encode()) == loaded(TEXT)


def test_a_name_in_an_unclear_code_page_is_refused(loaded):
    with pytest.raises(InputError, match="line 2.*save it as UTF-8"):
        loaded(TEXT.replace("Färberei", "工場").replace("³", "3").encode("cp932"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + SINK, "give each name and key once"),
        ("cycle = 1 d", "line 1.*in quotes"),
        ("cycle = 1,5", "decimal point"),
        ("name = “a”", "curly quotes"),
        ('table = "C:\\data\\x.csv"', "single quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_broken_toml_gets_a_mend(loaded, text, message):
    with pytest.raises(InputError, match=f"plant.toml: .*{message}"):
        loaded(text)


def test_a_file_past_the_limit_is_refused(loaded, monkeypatch):
    monkeypatch.setattr(files, "MAX_TEXT_BYTES", 20)
    with pytest.raises(InputError, match="larger than the limit"):
        loaded(TEXT)


def test_bundled_scenarios_load_by_name():
    assert {"example2", "example3"} <= {load(name).name for name in bundled()}
    with pytest.raises(InputError, match="did you mean .*'example2'"):
        load("exampel2")
    with pytest.raises(InputError, match="cannot be read"):
        load("missing.toml")


def test_a_scenario_holds_the_data_of_the_table_that_it_points_at(loaded, tmp_path):
    scenario = loaded(f'cycle = 24\ntable = "t.csv"\nsources.B.max_outlets = 1\n{SINK}')
    (tmp_path / "t.csv").unlink()
    assert Scenario.parse(scenario.to_dict(), "archive").to_dict()["sources"] == {
        "A": {"batches": [{"start": 1, "end": 2, "flow": 18, "quality": {}}]},
        "B": {"batches": [{"start": 22, "end": 3, "flow": 3.6, "quality": {}}], "max_outlets": 1},
    }


def test_the_tables_count_as_inputs(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('table = "a.csv"\nsources.B.table.file = "data/b.csv"', encoding="utf-16")
    assert input_files(path) == [path, tmp_path / "a.csv", tmp_path / "data" / "b.csv"]


def test_one_source_may_point_at_a_table_with_options(loaded):
    pointer = 'sources.A.table = {file = "t.csv", units = {flow = "m3/h"}}'
    scenario = loaded(f"cycle = 24\n{pointer}\n{SINK}")
    assert [(name, s.batches[0].flow) for name, s in scenario.sources.items()] == [("A", 5)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('table = "gone.csv"', "gone.csv: cannot be read"),
        ("table = 3", "names no file"),
        ('table = {file = "t.csv", shet = 1}', "did you mean 'sheet'"),
        ('table = "t.csv"\nsources.A.batches = []', "sources.A: its batches are given twice"),
        ('table = "t.csv"\nsources.a.max_outlets = 1', "no such source; did you mean 'A'"),
        ('sources.C.table = "t.csv"', "sources.C: the table has no such source"),
        (
            'sources.A.table = "t.csv"\nsources.B.table = {file = "t.csv", since = 1}',
            "cover different periods",
        ),
    ],
)
def test_a_bad_pointer_is_named(loaded, line, message):
    with pytest.raises(InputError, match=f"plant.toml: .*{message}"):
        loaded(f"cycle = 24\n{line}\n{SINK}")


@pytest.mark.parametrize("data", [{"table": "t.csv"}, {"sources": {"A": {"table": "t.csv"}}}])
def test_plain_data_never_causes_a_file_to_be_read(data):
    with pytest.raises(InputError, match="table: unknown key"):
        Scenario.parse({"cycle": 24, **data}, "archive")
