"""A two-tank design replayed in EPA SWMM, whose own levels drive the pumps."""

from dataclasses import replace

import numpy as np
import pytest
from feedback_plants import plant, two_tanks

from casequal.control.verification import verify_feedback

pyswmm = pytest.importorskip("pyswmm")

CYCLES, STEP, AREA, RATING = 9, 5, 36_000.0, 20.0
HOUR = 3600  # SWMM takes our m3/h as m3/s, so its volumes are this many times ours

NETWORK = """
[OPTIONS]
FLOW_UNITS CMS
FLOW_ROUTING DYNWAVE
VARIABLE_STEP 0
START_DATE 01/01/2020
END_DATE 01/{last_day:02}/2020
ROUTING_STEP {step}
REPORT_STEP 12:00:00
[STORAGE]
Main 0 10 1 FUNCTIONAL 0 0 {area} 0 0
Side 0 10 0.3 FUNCTIONAL 0 0 {area} 0 0
[OUTFALLS]
Out 0 FREE NO
[PUMPS]
Makeup Main Out Flat ON 0 0
Dosing Side Main Flat ON {start} {stop}
[CURVES]
Flat PUMP4 0 {rating}
Flat 100 {rating}
[POLLUTANTS]
COD MG/L 0 0 0 0 NO * 0 0 1000
[INFLOWS]
{inflows}
[TIMESERIES]
{series}
"""


def arriving(scenario, design, node, hour):
    """The flow and the COD that the sources send straight to a node."""
    flow = load = 0.0
    for name, source in scenario.sources.items():
        for batch, shares in zip(source.batches, design.routes[name], strict=True):
            if (hour - batch.start) % 8 < (batch.end - batch.start) % 8:
                flow += batch.flow * shares.get(node, 0)
                load += batch.flow * shares.get(node, 0) * batch.quality["COD"]
    return flow, load / (flow or 1)


def model(scenario, design, stop=0, start=0):
    inflows, series = [], []
    for node in ("Main", "Side", "Out"):
        for column, kind in enumerate(("FLOW", "COD")):
            inflows.append(f"{node} {kind} {node}{kind} {'CONCEN' if column else 'FLOW'} 1 1")
            # SWMM interpolates, so a step takes two points.
            for edge in np.arange(0.5, 8 * CYCLES + 1, 0.5):
                value = arriving(scenario, design, node, edge - 0.25)[column]
                series += [f"{node}{kind} {edge + at:.6f} {value}" for at in (-0.5002, -0.0004)]
    text = {"inflows": "\n".join(inflows), "series": "\n".join(series).replace(" -0.0002", " 0.0")}
    text |= {"stop": stop * HOUR / AREA, "start": start * HOUR / AREA}
    return NETWORK.format(last_day=1 + CYCLES // 3, step=STEP, area=AREA, rating=RATING, **text)


def test_swmm_agrees_within_half_a_percent(tmp_path):
    scenario, design = plant(), two_tanks()
    (tmp_path / "plant.inp").write_text(model(scenario, design))
    seen = []
    with pyswmm.Simulation(str(tmp_path / "plant.inp")) as run:
        nodes, links = pyswmm.Nodes(run), pyswmm.Links(run)
        main, side, out = nodes["Main"], nodes["Side"], nodes["Out"]
        makeup, dosing = links["Makeup"], links["Dosing"]
        for count, _ in enumerate(run, start=1):
            hour, in_main, in_side = count * STEP / HOUR, main.volume / HOUR, side.volume / HOUR
            rinse = 12.0 * (0.5 <= hour % 8 < 3)
            dosing.target_setting = min(max(-0.2 + 0.12 * in_side + 0.06 * rinse, 0), 1.2) / RATING
            makeup.target_setting = (4 + 0.15 * in_main - 0.05 * in_side - 0.2 * rinse) / RATING
            if hour > 8 * (CYCLES - 1) and count % 360 == 180:  # between the batches' edges
                quality = [node.pollut_quality["COD"] for node in (main, side, out)]
                seen.append([hour % 8, in_main, in_side, out.total_inflow, *quality])
    hours, *theirs = np.transpose(seen)
    assert len(hours) == 16

    profile = verify_feedback(scenario, design).profile
    ours = [profile.tank_volume, profile.sink_flow, profile.tank_quality, profile.sink_quality]
    columns = np.hstack([values.reshape(len(profile.time), -1) for values in ours]).T
    for column, expected in zip(columns, theirs, strict=True):
        assert np.interp(hours, profile.time, column) == pytest.approx(expected, rel=5e-3)


def test_swmm_starts_and_stops_a_pump_as_we_do(tmp_path):
    """The side tank's pump is left to SWMM's own start and stop depths."""
    scenario, design = plant(), two_tanks()
    dosing = replace(design.pumps[1], base=RATING / 10, max=RATING / 10, stop=2.0, start=4.5)
    design = replace(design, pumps=(design.pumps[0], replace(dosing, per_volume={}, per_flow={})))
    text = model(scenario, design, dosing.stop, dosing.start).replace(
        "Main Flat ON", "Main Small ON"
    )
    curve = f"Small PUMP4 0 {dosing.max}\nSmall 100 {dosing.max}\n[POLLUTANTS]"
    (tmp_path / "plant.inp").write_text(text.replace("[POLLUTANTS]", curve))
    seen = []
    with pyswmm.Simulation(str(tmp_path / "plant.inp")) as run:
        nodes, makeup = pyswmm.Nodes(run), pyswmm.Links(run)["Makeup"]
        main, side, out = nodes["Main"], nodes["Side"], nodes["Out"]
        for count, _ in enumerate(run, start=1):
            hour, in_main, in_side = count * STEP / HOUR, main.volume / HOUR, side.volume / HOUR
            rinse = 12.0 * (0.5 <= hour % 8 < 3)
            makeup.target_setting = (4 + 0.15 * in_main - 0.05 * in_side - 0.2 * rinse) / RATING
            if hour > 8 * (CYCLES - 1) and count % 360 == 180:
                seen.append([hour % 8, in_main, in_side, out.pollut_quality["COD"]])
    hours, *theirs = np.transpose(seen)

    verdict = verify_feedback(scenario, design)
    assert verdict.pump_starts["Side", "Main"][0] == pytest.approx(1 / 8)
    profile = verdict.profile
    for column, expected in zip(
        (*profile.tank_volume.T, profile.sink_quality[:, 0, 0]), theirs, strict=True
    ):
        assert np.interp(hours, profile.time, column) == pytest.approx(expected, rel=1e-2)
