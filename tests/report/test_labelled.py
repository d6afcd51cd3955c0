import sys

import numpy as np
import pytest

import casequal
from casequal.report import views
from casequal.report.page import Page


def test_frames_hold_the_design_under_its_names(verified):
    design = verified.design
    assert design.to_frame()["E -> T, m3/h"].tolist() == [30, 30, 0]
    assert design.to_frame("tanks").to_numpy().tolist() == [["T", 100, 20]]
    assert design.to_frame("pipes")["m3 a cycle"].tolist() == [120, 120]
    assert verified.to_frame()["T at start, m3"].tolist() == pytest.approx([20, 60, 100])
    profile = verified.verification.profile.to_frame(units="us")
    assert profile["T volume, gal"].max() == pytest.approx(26417.2)
    assert profile.equals(verified.to_frame("profiles", units="us"))
    with pytest.raises(casequal.InputError, match="did you mean 'pipes'"):
        design.to_frame("pipe")


def test_a_dataset_is_indexed_by_name_and_balances(verified):
    data = verified.to_xarray()
    assert (data.attrs["status"], data.attrs["cost"]) == ("verified", verified.cost)
    assert data["size"].sel(tank="T") == 100 and data.tank_volume.units == "m3"
    assert data.tank_volume.sel(tank="T").interp(time=3) == pytest.approx(80)
    assert (data.pipe_flow * (data.end - data.start)).sel(pipe="T -> O").sum() == 120
    grams = (data.sink_flow * data.sink_quality).sel(sink="O", pollutant="COD").integrate("time")
    assert float(grams) == pytest.approx(24_000, rel=1e-3)
    assert (np.diff(data.time) > 0).all()


def test_a_design_without_tanks_or_pollutants_is_labelled_too(by_hand, long_series):
    scenario = long_series(3).scenario
    flow = [batch.flow for batch in scenario.sources["E"].batches]
    result = by_hand(scenario, {}, [0, 0.25, 0.5, 0.75], {("E", "O"): flow})
    assert result.to_xarray().sizes["tank"] == 0 and result.design.to_frame("tanks").empty


def test_what_is_missing_is_named(verified, no_design, monkeypatch):
    with pytest.raises(casequal.InputError, match="no design"):
        no_design("not_found").to_xarray()
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(casequal.CasequalError, match="pip install xarray"):
        verified.design.to_xarray()


def test_scenarios_and_designs_show_in_a_notebook(awkward, names, parse):
    for record in (awkward.scenario, awkward.design):
        shown = parse(views.notebook_html(record))
        assert {"svg", "table"} <= set(shown.tags) and not {"script", "b"} & set(shown.tags)
        assert names["source"] in [row[0] for row in shown.rows]


def test_a_new_kind_of_record_is_one_registration(tmp_path):
    class Survey:
        pass

    with pytest.raises(casequal.InputError, match="give a result"):
        casequal.write_report(Survey(), tmp_path / "a.html")
    views.register(Survey, views.View(lambda _: Page("a", "b"), lambda *_: Page("Long")))
    casequal.write_report(Survey(), tmp_path / "a.html")
    assert views.summarize(Survey()) == "a: b."
    assert "<h1>Long</h1>" in (tmp_path / "a.html").read_text()
