import csv
import json
import signal
import sys
from pathlib import Path

import h5py
import pytest
import tomli_w

import casequal
from casequal import InputError
from casequal.cli import main

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path, pulse, pulse_result):
    """Runs casequal in a folder that holds pulse.toml, pulse.h5 and pulse.json."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    Path("pulse.toml").write_text(tomli_w.dumps(pulse.to_dict()))
    pulse_result.save("pulse.h5")
    pulse_result.save_json("pulse.json")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["casequal", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_awkward_names_survive_archives_and_reports(pulse, threads, tmp_path):
    name, data = "<script>$a^$/=é", pulse.to_dict()
    data |= {"name": name, "tanks": {name: {}}, "sources": {name + "2": data["sources"]["E1"]}}
    scenario = casequal.Scenario(**data)
    study = casequal.robust_design(scenario, {"flow": 0.2}, samples=6, executor=threads)
    test = casequal.stress(study.nominal, {"flow": 0.2}, samples=50, replans=4, executor=threads)
    for found, load in ((test, casequal.load_stress), (study, casequal.load_robust_design)):
        path = tmp_path / f"{load.__name__}.h5"
        found.save(path)
        assert load(path) == found and load(path).summary() == found.summary()
        casequal.write_report(path, tmp_path / "report.html", units="us")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert "<svg" in page and "&lt;script&gt;" in page and "<script" not in page
    with h5py.File(tmp_path / "load_stress.h5") as file:
        stored = file["fixed/probability/value"][0].tolist()
    assert stored == [test.fixed.failure.value, *test.fixed.failure.interval]
    with pytest.raises(InputError, match="holds a robust, not a stress"):
        casequal.load_stress(path)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_archives_of_each_format_open(version):
    test = casequal.load_stress(FIXTURES / f"stress-{version}.h5")
    factor = test.draws.flow[:, 0]
    assert test.variation.flow == 0.2 and test.design.tanks["T1"].size == pytest.approx(20)
    assert (test.fixed.overflow[:, 0] > 0).tolist() == (factor > 1).tolist()
    assert test.replanned.failed.tolist() == (factor[:4] > 1).tolist()
    study = casequal.load_robust_design(FIXTURES / f"robust-{version}.h5")
    assert study.reached and study.curve[0][0] == pytest.approx(20**0.6)
    assert casequal.check(study.result.scenario, study.result).holds


def test_stress_command(command, pulse_result):
    flags = "--timing 30min --flow 10% --flow E1=0.2 --samples 20 --replans 0"
    code, text = command(f"stress pulse.h5 {flags} -o s.h5 --plot s.png")
    assert code == 0 and "T1 overflows" in text and Path("s.png").stat().st_size
    variation = {"timing": "30 min", "flow": 0.1}
    variation["sources"] = {"E1": variation | {"flow": 0.2}}
    expected = casequal.stress(pulse_result, variation, samples=20, replans=0)
    assert casequal.load_stress("s.h5") == expected
    assert command(f"stress pulse.toml pulse.json {flags}") == (0, expected.summary() + "\n")
    assert expected.summary() in command("show s.h5 --csv s.csv")[1]
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [float(row["overflow T1, m3"]) for row in rows] == expected.fixed.overflow[:, 0].tolist()


def test_robust_command(command):
    line = "robust pulse.toml --flow 20% --samples 6 --workers 1 -o r.h5 --result d.h5"
    assert command(f"{line} --rounds 1")[0] == 1
    code, text = command(f"{line} --json d.json")
    assert code == 0 and "95% is reached" in text
    assert command("check pulse.toml d.json")[0] == command("check pulse.toml d.h5")[0] == 0
    assert "95% is reached" in command("show r.h5 --csv r.csv")[1]


def test_replan_command(command, pulse):
    larger = pulse.replace({"sources.E1.batches.0.flow": 11})
    Path("new.toml").write_text(tomli_w.dumps(larger.to_dict()))
    assert command("replan new.toml pulse.json --no-extend")[0] == 3
    code, text = command("replan new.toml pulse.h5 --json new.json -o new.h5")
    assert code == 0 and "larger tank T1" in text
    assert json.loads(Path("new.json").read_text())["tanks"]["T1"]["size"] == pytest.approx(24)
    assert command("check new.toml new.json")[0] == command("show new.h5")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("stress pulse.h5", "no variation is given"),
        ("stress pulse.h5 --flow 10", "write a share as 0.1 or 10%"),
        ("stress pulse.h5 --timing soon", "timing"),
        ("stress pulse.h5 --flow 0.1 --flow 0.2", "give it once"),
        ("stress pulse.h5 --flow E7=0.1", "no such source"),
        ("stress pulse.json --flow 0.1", "both a scenario and its design"),
        ("stress pulse.h5 --flow 0.1 -o pulse.h5", "named twice"),
        ("stress pulse.toml pulse.json --flow 0.1 -o pulse.h5", "left as it is"),
        ("stress pulse.h5 --flow 0.1 --plot x.doc", "not a figure's name"),
        ("stress gone.h5 --flow 0.1", "no such file"),
        ("robust pulse.toml --flow 0.1 --target 95", "target: 95 is above 1"),
        ("replan pulse.toml pulse.json --json pulse.json", "named twice"),
        ("replan example2 pulse.toml", "is not JSON"),
    ],
)
def test_bad_input_writes_nothing(command, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, text = command(line)
    assert code == 2 and message in text and text.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
