"""Every kind of limit, and prices, on a week whose figures can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import casequal
from casequal.results.result import Case, Result


@pytest.fixture(scope="module")
def week():
    """On Thursday from 22:30, 24 m3 come in 1 h. A tank lets them out through Friday at 1 m3/h."""
    water = {"COD": 2000, "temperature": 30, "pH": 7.5, "alkalinity": 200}
    scenario = casequal.Scenario(
        name="week",
        cycle=168,
        cost={"coefficient": 1e5, "exponent": 1, "per_tank": 500, "per_pump": 70, "currency": "$"},
        pipes={"prices": [{"from": "E", "to": "T", "price": 3}]},
        tanks={"T": {}},
        sources={"E": {"batches": [{"start": 94.5, "end": 95.5, "flow": 24, "quality": water}]}},
        sinks={
            "O": {
                "flow": {"max": 2},
                "windows": [{"start": 94.5, "end": 95.5, "flow": {"max": 0}}],
                "quality": {"pH": {"min": 6, "max": 9}, "temperature": {"max": 40}},
                "daily": {"volume": {"max": 30}, "mass": {"COD": {"max": 50}}},
            }
        },
    )
    times = np.union1d(np.arange(0, 169, 24), [94.5, 95.5])
    starts = times[:-1]
    pipes = (
        casequal.Pipe("E", "T", 24.0 * (starts == 94.5)),
        casequal.Pipe("T", "O", 1.0 * (starts == 96)),
    )
    design = casequal.Design(times, {"T": casequal.SizedTank(25, 1)}, pipes, 2_500_573)
    case = Case(scenario, design, casequal.check(scenario, design))
    plain = replace(design, pipes=pipes[:1], cost=2 * design.cost)
    return Result("verified", (case,), 2e6, casequal.Options(), baseline=plain)


def judged(result, changes):
    scenario = result.scenario.replace(changes)
    case = Case(scenario, result.design, casequal.check(scenario, result.design))
    return replace(result, status="unverified", cases=(case,))


@pytest.fixture
def report(tmp_path, parse):
    def written(result, **options):
        casequal.write_report(result, tmp_path / "a.html", **options)
        return parse((tmp_path / "a.html").read_text(encoding="utf-8").replace("\u00a0", " "))

    return written


def test_the_report_opens_with_the_cost_and_the_permit(week, report):
    page = report(week)
    assert page.rows[1:5] == [
        ["T", "new tank of 25 m3, including a fixed 500", "2,500,500"],
        ["E → T", "pipe, at its own price", "3"],
        ["T → O", "pipe and pump", "70"],
        ["Total", "", "2,500,573"],
    ]
    assert [[row[1], row[2], row[4]] for row in page.rows[6:14]] == [
        ["flow at most 2 m3/h, outside the windows", "1 m3/h", "50%"],
        ["flow at most 0 m3/h, Thu 22:30 to Thu 23:30", "0 m3/h", "0"],
        ["pH at least 6", "7.5", "1.5"],
        ["pH at most 9", "7.5", "1.5"],
        ["temperature at most 40 °C", "30 °C", "10 °C"],
        ["daily volume at most 30 m3", "24 m3", "20%"],
        ["the same, over the worst 24 h", "24 m3", "20%"],
        ["daily COD mass at most 50 kg", "48 kg", "4%"],
    ]
    assert ["Thu", "0 (100%)", "0 (100%)"] in page.rows
    assert ["Fri", "24 (20%)", "48 (4%)"] in page.rows
    assert ["Thu 22:30", "Thu 23:30", "24.00", ""] in page.rows
    assert "94.5" not in page.text and "e+0" not in page.text


def test_us_units_reach_temperatures_masses_and_breaches(week, report):
    page = report(judged(week, {"sinks.O.daily.mass.COD.max": "100 lb"}), units="us")
    assert ["temperature at most 104 °F", "86 °F"] in [row[1:3] for row in page.rows]
    assert "18 °F" in page.texts and "°C" not in page.text.replace("at 25 °C", "")
    assert "COD mass is 105.822 lb on Fri, above its ceiling of 100 lb" in page.text


def test_the_summary_gives_money_the_saving_and_what_is_assumed(week):
    text = week.summary()
    for words in (
        "Cost 2,500,573 $, the best found; lower bound 2,000,000 $ (gap 20.0%) for the limits as",
        "costs 5,001,146 $. This design saves 2,500,573 $ (50%), with 1 more pipe and 2 more flow",
        "assumes identical cycles",
    ):
        assert words in text
    assert "extended" not in text and "e+0" not in text + repr(week)
    own = replace(week, extended=True, added_cost=427.0)
    assert "Its own terms add 427.00 $" in own.summary()
    assert own.to_frame("cost").iloc[-1, -1] == own.cost == 2_501_000


def test_neither_ph_nor_temperature_is_a_concentration_or_a_load(week):
    columns = [it for it in week.to_frame("profiles") if "pH" in it or "temperature" in it]
    assert sorted(columns) == ["O pH", "O temperature, °C", "T pH", "T temperature, °C"]
    assert week.to_frame("peaks")["Quantity"].tolist() == ["flow", "COD", "COD load"]
    assert week.to_xarray().unit.sel(pollutant=["pH", "temperature"]).values.tolist() == ["", "°C"]


def test_exported_compliance_has_each_day(week):
    table = week.to_frame("compliance").set_index(["limit", "when"])
    days = table.loc["daily COD mass at most 50 kg"]
    assert days["reached"].tolist() == pytest.approx([0, 0, 0, 0, 48, 0, 0], abs=1e-6)
    assert days["margin"]["Fri"] == pytest.approx(2)
    limits = week.to_frame("limits").set_index("quantity")
    assert limits["mean"]["flow, outside the windows"] == pytest.approx(24 / 167)
    assert limits["highest"]["flow, Thu 22:30 to Thu 23:30"] == 0


def test_windows_and_days_are_drawn(week):
    panels = {axes.get_title("left"): axes for axes in casequal.plot(week, what="sinks").axes}
    window = panels["O: flow, m³/h"].lines[-1]
    assert 24 * window.get_xdata() == pytest.approx([94.5, 95.5]) and not window.get_ydata().any()
    assert panels["O: daily volume, m³"].patches[4].get_height() == pytest.approx(24)
    assert np.nanmean(panels["O: pH"].lines[0].get_ydata()) == pytest.approx(7.5, abs=1e-4)


def test_an_archive_without_compliance_is_read_off_its_profile(unverified):
    case = unverified.cases[0]
    old = replace(case, verification=replace(case.verification, compliance=()))
    read, stored = (
        it.to_frame("compliance") for it in (replace(unverified, cases=(old,)), unverified)
    )
    assert read["reached"].tolist() == pytest.approx(stored["reached"].tolist(), rel=1e-4)
    assert read["holds"].tolist() == stored["holds"].tolist() == [True, True, False, True]


def test_a_stress_test_takes_the_scenarios_variation(week, parse):
    varying = judged(week, {"variation.strength": 0.2})
    test = casequal.stress(varying, samples=40, replans=0)
    assert test.variation.strength == 0.2 and test.table.shape[0] == 40
    shown = parse(test._repr_html_())
    assert {"O pH", "O temperature, °C", "window"} <= set(shown.texts)
    assert shown.rows[1][0] == "sinks.O.daily.mass.COD.max"
