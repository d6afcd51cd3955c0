"""Faults of real plants' logs, in invented tables that are made from known flows."""

import datetime

import numpy as np
import pytest

import casequal
from casequal import InputError

FLOWS = (30 + 12 * np.sin(np.arange(72) / 3.8) + np.resize([0, 2.1, -1.3, 0.7, -2], 72)).round(1)
HEADER = "Time,Flow (m3/h)"


def stamps(count=72, first="2026-06-15", minutes=60, form="%Y-%m-%d %H:%M"):
    zero, step = datetime.datetime.fromisoformat(first), datetime.timedelta(minutes=minutes)
    return [(zero + i * step).strftime(form) for i in range(count)]


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def changed(values, changes):
    return [changes.get(row, value) for row, value in enumerate(values)]


@pytest.mark.parametrize(
    "faults",
    [
        {9: 65535},
        {9: 999.9},
        {71: "3.4028235E+38"},
        {9: 3120, 40: 29000},
        {9: 31000, 10: 45000},
        dict.fromkeys(range(20, 50), 8888),
        dict.fromkeys(range(3, 72, 7), 5000),
        {9: "(12)"},
    ],
)
def test_a_reading_that_cannot_be_water_is_asked_about(advised, flows, faults):
    held = list(FLOWS)
    for row in faults:
        held[row] = held[row - 1]
    scenario, refusal = advised(table(HEADER, stamps(), changed(FLOWS, faults)))
    assert f"cell B{min(faults) + 2}" in refusal
    assert flows(scenario, 72) == held


@pytest.mark.parametrize(
    "true",
    [
        changed(FLOWS, dict(enumerate([60, 200, 700, 1100, 900, 400, 150], 30))),
        changed(FLOWS / 100, {8: 40, 9: 41, 32: 42, 33: 38, 56: 39}),
        changed([0.2] * 72, {8: 40}),
        changed([0] * 72, {8: 400, 32: 420}),
    ],
    ids=["storm", "dumps", "a designer's day", "idle"],
)
def test_true_peaks_are_water(imported, flows, true):
    assert flows(imported(table(HEADER, stamps(), true)).scenario, 72) == pytest.approx(true)


def test_a_lone_peak_is_pointed_at_and_can_be_vouched_for(imported, flows):
    assert "row 11 stands far" in str(imported(table(HEADER, stamps(), changed(FLOWS, {9: 400}))))
    text = table(HEADER, stamps(), changed(FLOWS, {9: 4000}))
    assert flows(imported(text, keep_peaks=True).scenario, 72)[9] == 4000


@pytest.mark.parametrize(
    ("first", "shown", "lost"),
    [
        (0, 0, range(20, 50)),
        (0, 0, range(24, 40)),
        (0, 0, [3]),
        (300, 0, range(3, 70, 4)),
        (0, 65535, range(30, 45)),
        (5000, 1, range(20, 40)),
    ],
)
def test_a_meter_that_was_offline_counts_its_water_once(imported, flows, first, shown, lost):
    count = first + np.append(0, FLOWS.round().cumsum())
    online = np.delete(np.arange(73), lost)
    text = table("Time,Meter reading (m3)", stamps(73), changed(count, dict.fromkeys(lost, shown)))
    spread = np.diff(np.interp(range(73), online, count[online]))
    assert flows(imported(text).scenario, 72) == pytest.approx(spread)


@pytest.mark.parametrize("heading", ["Min", "h", "T", "Hours", "Duration (h)", "HRT (h)"])
@pytest.mark.parametrize(("minutes", "form"), [(1440, "%Y-%m-%d"), (60, "%Y-%m-%d %H:%M")])
def test_numbers_headed_like_a_time_do_not_move_the_rows(advised, flows, heading, minutes, form):
    times = stamps(minutes=minutes, form=form)
    scenario, _ = advised(table(f"Date,{heading},Flow (m3/h)", times, FLOWS[::-1] // 3, FLOWS))
    assert (scenario.cycle, flows(scenario, 72)) == (72 * minutes / 60, list(FLOWS))


@pytest.mark.parametrize("form", ["{0}-{2}", "{0} – {2}", "{0} to {1}", "{0}-{3}:59"])
def test_hours_after_a_date_are_periods(imported, flows, form):
    times = stamps(73)
    cells = [form.format(a, b, b[11:], a[11:13]) for a, b in zip(times, times[1:], strict=False)]
    scenario = imported(table(HEADER, cells, FLOWS)).scenario
    assert (scenario.cycle, flows(scenario, 72)) == (72, list(FLOWS))


def test_a_steady_offset_is_no_period(imported, flows):
    text = table(HEADER, [f"{time}-09:00" for time in stamps()], FLOWS)
    assert flows(imported(text).scenario, 72) == list(FLOWS)


@pytest.mark.parametrize(
    "headings",
    [
        "Drain start,Duration (min)",
        "Dump time,Drain time (min)",
        "Start time,Time (min)",
        "Drain at,Minutes",
        "Time,Minutes",
    ],
)
def test_a_start_and_a_length_make_batches(advised, headings):
    text = f"Source,{headings},Volume (m3)\nJet,06:00,30,8\nJet,07:00,30,8\nJet,08:00,15,8\n"
    read = [(b.start, b.end, b.flow) for b in advised(text)[0].sources["Jet"].batches]
    assert read == [(6, 6.5, 16), (7, 7.5, 16), (8, 8.25, 32)]


@pytest.mark.parametrize("other", ["Hour", "Elapsed (min)"])
def test_the_same_time_in_another_form_is_no_length(imported, flows, other):
    times = stamps(12, minutes=30, form="%H:%M")
    text = table(f"Time,{other},Volume (m3)", times, np.arange(12) // 2, FLOWS[6:18])
    assert flows(imported(text).scenario, 12) == list(2 * FLOWS[6:18])


@pytest.mark.parametrize("order", ["as logged", "newest first"])
@pytest.mark.parametrize("an_hour", [1, 4])
def test_the_hour_that_autumn_repeats_keeps_its_water(advised, flows, an_hour, order):
    times = stamps(12 * an_hour, "2026-10-25", 60 // an_hour)
    times = times[: 3 * an_hour] + times[2 * an_hour :]
    true, way = list(FLOWS[: len(times)]), 1 if order == "as logged" else -1
    scenario, refusal = advised(table(HEADER, times[::way], true[::way]))
    assert "if the clock was put back" in refusal
    assert (scenario.cycle, flows(scenario, len(times))) == (13, true)


@pytest.mark.parametrize(
    ("headings", "asked"),
    [
        ("Flow (m3/h),BOD (mg/L),Dig1 VFA (mg/L)", False),
        ("Flow (m3/h),BOD (mg/L),Lagoon 2 TSS (mg/L)", False),
        ("Raw flow (m3/h),Raw BOD (mg/L),Final BOD (mg/L)", False),
        ("Influent,,Pond\nTime,Flow (m3/h),BOD (mg/L),TSS (mg/L)", True),
        ("Influent flow (m3/h),Influent BOD (mg/L),Centrate NH4 (mg/L)", True),
    ],
)
def test_another_streams_samples_get_no_limit(advised, headings, asked):
    header = ("," if "\n" in headings else "Time,") + headings
    scenario, refusal = advised(table(header, stamps(), FLOWS, [300] * 72, 20 * FLOWS.round()))
    assert (scenario.pollutants, refusal is not None) == (("BOD",), asked)


def test_a_name_of_several_words_is_kept_with_a_warning(imported):
    read = imported(table(f"{HEADER},COD (mg/L),Soluble COD (mg/L)", stamps(), *[FLOWS] * 3))
    assert read.scenario.pollutants == ("COD", "Soluble COD")
    assert "if not, --ignore 4" in str(read)


ROWS = table("", stamps(), FLOWS)[1:].splitlines(keepends=True)
EARLY, LATE = "".join(ROWS[:30]), "".join(ROWS[30:])
LAYOUTS = {
    "settings": f"{HEADER}\nResolution,0.01\n,4\nCalibrated,2025-01-01\n{EARLY}{LATE}",
    "many settings": f"{HEADER}\n" + "Alarm,5\n" * 80 + EARLY + LATE,
    "settings above clock times": table(f"{HEADER}\nDigits,4", stamps(form="%H:%M"), FLOWS),
    "comments": f'# a 6" pipe,"x"\n#,"y\n{HEADER}\n{EARLY}# battery, 12.4\n// restart,1\n{LATE}',
    "many comments": "# a; b\n" * 300 + f"{HEADER}\n{EARLY}{LATE}",
    "more channels": f"{HEADER}\n{EARLY}" + LATE.replace("\n", ",1.5,7\n"),
    "a longer header": f"{HEADER}\n{EARLY}{HEADER},Level (m)\n" + LATE.replace("\n", ",0.4\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_a_logger_adds_is_passed_over(advised, flows, layout):
    scenario, _ = advised(LAYOUTS[layout])
    assert (scenario.cycle, flows(scenario, 72)) == (72, list(FLOWS))


def test_a_second_header_that_moves_the_flow_is_refused(imported):
    late = LATE.replace(",", ",0.4,")
    with pytest.raises(InputError, match="cell A32"):
        imported(f"{HEADER}\n{EARLY}Time,Level (m),Flow (m3/h)\n{late}")


def test_a_number_in_brackets_is_negative(batches):
    read = batches('Start,End,Flow,Alkalinity,COD\n0,12,5,(1100),1.5\n12,24,5,"(1,200.5)",2\n')
    assert [quality["alkalinity"] for *_, quality in read["inflow"]] == [-1100, -1200.5]


def test_a_dated_log_keeps_its_calendar(imported, tmp_path):
    read = imported(table(HEADER, stamps(first="2026-01-30 06:00"), FLOWS), since="2026-01-31")
    read.save(tmp_path / "s.toml")
    assert casequal.load(tmp_path / "s.toml").clock(25.5) == "2026-02-01 01:30"
    assert imported(table(HEADER, stamps(), FLOWS), fold=True).scenario.start_date is None


def test_the_account_and_the_picture_show_what_was_read(imported, tmp_path):
    read = imported(table(f"{HEADER},COD (mg/L)", stamps(3), [10, 40, 20], [100, 200, 300]))
    for part in (
        "from 2026-06-15 00:00 to 2026-06-15 03:00",
        "as a rule for 60 min",
        "inflow: 70 m3 in 3 batches, at most 40 m3/h (at 2026-06-15 01:00)",
    ):
        assert part in str(read)
    flow, cod = (axes.lines[0].get_ydata() for axes in read.plot(tmp_path / "read.png").axes)
    assert (list(flow[::2]), list(cod[::2])) == ([10, 40, 20], [100, 200, 300])
    assert (tmp_path / "read.png").read_bytes().startswith(b"\x89PNG")
