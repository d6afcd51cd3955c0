"""Running totals, made from known flows."""

import datetime

import numpy as np
import pytest

from casequal import InputError

DAY = np.array([6, 3, 0, 21, 60, 45, 36, 12])  # m3 in each 3 h
THREE_DAYS = np.concatenate([DAY, DAY // 3, 2 * DAY])
COUNTED = np.append(0, THREE_DAYS.cumsum())
BY_DAY = THREE_DAYS.reshape(3, 8).cumsum(axis=1).ravel()


def log(heading, readings, first=0, step=3):
    zero = datetime.datetime(2026, 6, 1) + datetime.timedelta(hours=first)
    rows = (f"{zero + datetime.timedelta(hours=step * i)},{r}" for i, r in enumerate(readings))
    return "\n".join([f"Time,{heading}", *rows])


def newest_first(text):
    heading, *rows = text.split("\n")
    return "\n".join([heading, *rows[::-1]])


READ = {
    "plain": log("Mittari (m3)", 73_000 + COUNTED),
    "from zero": log("Volume (m3)", COUNTED),
    "from zero, a step later": log("Cumulative volume (m3)", COUNTED[1:], first=3),
    "in litres": log("Zählerstand [l]", 1000 * (512 + COUNTED)),
    "newest first": newest_first(log("FQI-1 (m3)", 73_000 + COUNTED)),
    "rolling over": log("FQ (m3)", (99_800 + COUNTED) % 100_000),
    "rolling over at midnight": log("Meter reading (m3)", (9_815 + COUNTED) % 10_000),
    "rolling over 16 bits": log("Register (m3)", (65_400 + COUNTED) % 65_536),
    "rolling over 12 bits": log("Register (m3)", (4000 + COUNTED) % 4096),
    "reset at midnight": log("Volume today (m3)", BY_DAY, first=3),
    "reset, with the day before": log("Tagessumme Zähler (m3)", [500, *BY_DAY]),
    "reset at six": log("Daily total (m3)", BY_DAY, first=9),
    "reset, stamped at each step's start": log("Compteur (m3)", BY_DAY),
}
ASKED = {
    "reset, with no telling name": (log("Määrä (m3)", BY_DAY, first=3), ""),
    "named as a volume": (log("X", 73_000 + COUNTED), "--column volume=2 --unit volume=m3"),
    "named as a flow": (log("X", 73_000 + COUNTED), "--column flow=X --unit flow=m3/h"),
    "headed as a flow": (log("Flow (m3/h)", 73_000 + COUNTED), ""),
    "headed as a flow, with no unit": (log("Flow", COUNTED), ""),
}


@pytest.mark.parametrize("form", READ | ASKED)
def test_a_total_gives_the_flows_that_made_it(advised, flows, form):
    scenario, refusal = advised(*ASKED.get(form) or [READ[form]])
    assert (scenario.cycle, flows(scenario, 24)) == (72, pytest.approx(THREE_DAYS / 3))
    assert (refusal is not None) == (form in ASKED), refusal


@pytest.mark.parametrize("fault", ["", "Bad", 0, 9_999_999, None])
def test_a_lost_reading_loses_no_water(imported, flows, fault):
    rows = log("Total (m3)", 73_000 + COUNTED).split("\n")
    rows[6] = "" if fault is None else f"{rows[6].partition(',')[0]},{fault}"
    expected = THREE_DAYS / 3
    expected[4:6] = expected[4:6].mean()
    assert flows(imported("\n".join(rows)).scenario, 24) == pytest.approx(expected)


def test_an_idle_meter_may_count_back_a_little(imported, flows):
    readings = 73_000.0 + COUNTED
    readings[[3, 11, 19]] -= 0.1
    assert flows(imported(log("FQ (m3)", readings)).scenario, 24) == pytest.approx(THREE_DAYS / 3)


def test_daily_readings_of_a_weekly_total(imported, flows):
    daily = np.resize(DAY + 3, (3, 7))
    text = log("Week to date (m3)", daily.cumsum(axis=1).ravel(), step=24)
    assert flows(imported(text).scenario, 21) == pytest.approx(daily.ravel() / 24)


def test_a_total_that_is_reset_each_hour(advised, flows):
    text = log("Volume (m3)", BY_DAY, first=0.125, step=0.125)
    assert flows(advised(text)[0], 24) == pytest.approx(8 * THREE_DAYS)


def test_each_flow_counts_once_beside_its_rounded_total(imported, flows):
    east, west = THREE_DAYS / 3, THREE_DAYS[::-1] / 7
    meters = (np.append(0, 3 * flow.cumsum()).round(-1) + 9000 for flow in (east, west))
    rows = [",".join(map(str, row)) for row in zip(east, west, *meters, strict=False)]
    scenario = imported(log("FI1 (m3/h),FI2 (m3/h),FQ7 (m3),FQ8 (m3)", rows)).scenario
    assert flows(scenario, 24) == pytest.approx(east + west)


def test_pulses_of_a_small_volume(imported, flows):
    table = imported(log("Pulses", [300, 600]), columns={"volume": 2}, units={2: "0.025 m3"})
    assert flows(table.scenario, 2) == [2.5, 5]


def test_a_new_meter_is_a_doubt(imported):
    readings = np.where(np.arange(25) < 13, 73_000 + COUNTED, COUNTED - 150)
    with pytest.raises(InputError, match="water unknown.*--bad hold"):
        imported(log("Meter reading (m3)", readings))


def test_water_between_the_last_reading_and_a_reset_is_a_doubt(imported):
    readings = np.append(BY_DAY - THREE_DAYS, 0)
    with pytest.raises(InputError, match="water unknown.*--bad hold"):
        imported(log("Total today (m3)", readings))


def test_meters_of_two_sources(batches):
    wide = "hour,A counter (m3),B counter (m3)\n0,100,70\n1,101,73\n2,103,73\n"
    long = "hour,source,counter (m3)\n0,A,100\n0,B,70\n1,A,101\n1,B,73\n2,A,103\n2,B,73\n"
    expected = {"A": [(0, 1, 1, {}), (1, 2, 2, {})], "B": [(0, 1, 3, {})]}
    assert batches(wide) == batches(long) == expected


def test_periods_with_a_cumulative_volume(batches):
    text = "Period,Cumulative volume (m3)\n00-08,16\n08-16,80\n16-24,104\n"
    assert batches(text) == {"inflow": [(0, 8, 2, {}), (8, 16, 8, {}), (16, 24, 3, {})]}


def test_volumes_that_happen_to_rise_can_be_kept(imported, flows):
    text = log("Volume (m3)", rising := [3, 6, 15, 18, 30, 33, 48])
    with pytest.raises(InputError, match=r"--not-cumulative .*\(153 m3 in 21 h\)"):
        imported(text)
    assert flows(imported(text, not_cumulative=True).scenario, 7) == [v / 3 for v in rising]


def test_a_flow_that_creeps_up_is_first_taken_for_a_flow(advised, flows):
    rising = [100, 102, 104, 107, 109, 112, 112, 113]
    assert flows(advised(log("Flow (m3/h)", rising))[0], 8) == rising


def test_noisy_volumes_are_never_taken_for_totals(imported):
    random = np.random.default_rng(1)
    for size in (8, 12, 24, 48, 100) * 4:
        volumes = (np.resize(DAY, size) * random.uniform(0.5, 1.5, size)).round()
        (source,) = imported(log("Total volume (m3)", volumes)).scenario.sources.values()
        assert sum(3 * batch.flow for batch in source.batches) == pytest.approx(volumes.sum())
