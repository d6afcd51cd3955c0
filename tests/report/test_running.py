"""Running costs, dosing and the risks of a control law, on plants with closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import casequal
from casequal import FeedbackDesign, Pump

ANNUITY = sum(1.05**-year for year in range(1, 11))


@pytest.fixture(scope="module")
def acid_works():
    """240 m3 a day of a strong acid, 500 mg/L as CaCO3, are charged for and neutralized."""
    quality = {"COD": 1000, "alkalinity": -500, "inorganic_carbon": 0}
    sink = {"flow": {"max": 12}, "quality": {"pH": {"min": 6.5, "max": 9}}}
    sink["charge"] = {"volume": 0.5, "mass": {"COD": 0.1}}
    sink["neutralization"] = {"price": 20_000, "acid": 0.2, "caustic": 0.4}
    return casequal.Scenario(
        cycle=24,
        cost={"coefficient": 100, "exponent": 1, "interest": 0.05, "currency": "EUR"},
        tanks={"T": {"freeboard": 0.2}},
        sources={"E": {"batches": [{"start": 0, "end": 12, "flow": 20, "quality": quality}]}},
        sinks={"O": sink},
    )


@pytest.fixture(scope="module", params=["schedule", "inline"])
def dosed(request, acid_works):
    """A steady 10 m3/h from a tank of 200 m3, by either policy."""
    if request.param == "inline":
        pumps = (Pump("T", "O", 10, 10),)
        law = FeedbackDesign("inline", {"T": 200}, {"E": ({"T": 1.0},)}, pumps, None, ("O",))
        return replayed(acid_works, law)
    flows = {("E", "T"): [20.0, 0.0], ("T", "O"): [10.0, 10.0]}
    pipes = tuple(casequal.Pipe(*ends, np.array(flow)) for ends, flow in flows.items())
    tanks = {"T": casequal.SizedTank(200.0, 10.0)}
    design = casequal.Design(np.array([0.0, 12, 24]), tanks, pipes, np.nan, ("O",))
    verdict = casequal.check(acid_works, design)
    case = casequal.Case(acid_works, replace(design, cost=verdict.costs.total), verdict)
    return casequal.Result(casequal.Status.VERIFIED, (case,), None, casequal.Options())


def replayed(scenario, law):
    verdict = casequal.check(scenario, law)
    status = casequal.Status("verified" if verdict.holds else "unverified")
    options, law = casequal.Options(operation=law.operation), replace(law, cost=verdict.costs.total)
    return casequal.FeedbackResult(status, law.operation, scenario, options, law, verdict)


def test_the_workbook_itemizes_capital_running_costs_and_reagents(dosed, tmp_path):
    dosed.save(tmp_path / "a.h5")
    casequal.export(tmp_path / "a.h5", tmp_path / "a.xlsx")
    book = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    water = 240 * 365
    yearly = {"O water": 0.5 * water, "O COD": 0.1 * water, "O caustic": 0.4 * 0.5 * water}
    yearly["Running"] = sum(yearly.values())
    assert book["Cost"]["a year, EUR"].dropna().to_dict() == pytest.approx(yearly, rel=2e-3)
    costs = book["Cost"]["cost, EUR"]
    assert [costs["T"], costs["O"], costs["Capital"]] == pytest.approx([20_000, 20_000, 40_000])
    assert costs["Total"] == pytest.approx(40_000 + ANNUITY * yearly["Running"], rel=2e-3)
    caustic = book["Reagents"].set_index("reagent").loc["caustic"]
    litres = 0.5 * water * 40 / 50 / (0.5 * 1.525)
    assert [caustic["L a year"], caustic["peak, kg/h"]] == pytest.approx([litres, 5], rel=5e-3)
    assert book["Equipment"]["duty"]["N-1"].startswith("2.5 m3: 15 min")


def test_one_size_is_priced_drawn_and_built(dosed, parse, tmp_path):
    casequal.write_report(dosed, tmp_path / "a.html")
    page = parse((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert {"new tank of 200 m3", "200 m³", "pH dosing", "DP-2"} <= set(page.texts)
    sheet = {row[0]: row[2] for row in page.rows if row[1] == "m3" and len(row) == 4}
    assert [sheet["Volume to the rim"], sheet["Water volume"]] == ["200", "160"]


def test_a_log_lists_each_spill_with_its_date_and_draws_those_days():
    """A steady 10 m3/h, with 5 h of 30 m3/h on two days. The pump gives 20, so 50 m3 gather."""
    storms = (*range(100, 105), *range(400, 405))
    readings = [{"start": h, "end": h + 1, "flow": 30 if h in storms else 10} for h in range(720)]
    log = casequal.Scenario(
        cycle=720,
        start_date="2025-03-01T00:00",
        tanks={"T": {}},
        sources={"E": {"batches": readings}},
        sinks={"O": {"flow": {"max": 20}}},
    )
    law = FeedbackDesign("inline", {"T": 30}, {"E": ({"T": 1.0},)}, (Pump("T", "O", 20, 20),), None)
    result = replayed(log, replace(law, routes={"E": law.routes["E"] * 720}))
    events = result.to_frame("events")
    assert events["From"].tolist() == ["2025-03-05 07:00", "2025-03-17 19:00"]
    assert events["worst"].tolist() == pytest.approx([20, 20], rel=1e-3)
    assert all(start in result.summary() for start in events["From"])
    labels = {it.get_text() for axes in result.plot().axes for it in axes.get_xticklabels()}
    assert {"2025-03-05", "2025-03-18"} <= labels and "2025-03-10" not in labels
