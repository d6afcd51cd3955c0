import pytest
from feedback_plants import batch

import casequal as cq

NIGHT = {"start": "22:00", "end": "06:00", "every": "1 d", "flow": {"max": 0}}
DIRECT = cq.FeedbackDesign("inline", {}, {"A": ({"O": 1},)}, (), None)
AT_SIX = [{"start_date": "2026-03-02T06:00:00"}, {"start_time": "06:00"}]


def plant(start, end, window=NIGHT, cycle=48, **calendar):
    sink = {"flow": {"max": 10}, "windows": [window]}
    sources = {"A": {"batches": [batch(start, end, 5)]}}
    return cq.Scenario(cycle=cycle, sources=sources, sinks={"O": sink}, **calendar)


@pytest.mark.parametrize("calendar", AT_SIX)
@pytest.mark.parametrize(
    "window",
    [
        NIGHT,
        NIGHT | {"start": 22, "end": 6},
        {"start": "22:00", "end": "30:00", "flow": {"max": 0}},
    ],
)
def test_a_ban_at_night_is_at_night_whenever_the_cycle_begins(calendar, window):
    assert not cq.check(plant(17, 18, window, **calendar), DIRECT).holds  # 23:00 to midnight
    assert cq.check(plant(1, 2, window, **calendar), DIRECT).holds  # 07:00 to 08:00


@pytest.mark.parametrize(
    ("written", "elapsed"),
    [
        (("23:00", "24:00"), (17, 18)),
        (("26:30", 22), (20.5, 22)),
        (("04:00", "08:00"), (46, 2)),
        (("00:00", "48:00"), (0, 48)),
        (("17 h", "18 h"), (17, 18)),
    ],
)
def test_a_batch_reads_the_same_clock(written, elapsed):
    scenario = plant(*written, **AT_SIX[0])
    (read,) = scenario.sources["A"].batches
    assert (read.start, read.end) == elapsed
    assert cq.Scenario(**scenario.to_dict()) == scenario


def test_a_record_of_any_length_takes_a_daily_window():
    scenario = plant(1, 2, cycle=41, **AT_SIX[0])
    assert scenario.intervals[-3:] == ((16, 24), (24, 40), (40, 41))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": "04:00", "cycle": 41, **AT_SIX[0]}, "batches.0.start.*before time 0.*26:00"),
        (AT_SIX[0] | AT_SIX[1], "start_time: the start_date has a time already"),
        ({"start_time": 24}, "start_time: .*below 24"),
        ({"start_date": "9999-12-31"}, "start_date: .*year from 1000 to 9000"),
        ({"cycle": 1e12, "window": {"start": 1, "end": 9, "flow": {}}}, "cycle: .*1,000,000 h"),
        ({"start": 2 - 1e-9}, r"batches.0.end \(batch 1\): .*below the limit"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(changes, message):
    with pytest.raises(cq.InputError, match=message):
        plant(**{"start": 1, "end": 2, **changes})


@pytest.mark.parametrize("day", ["", "2026-03-02 "])
def test_a_log_brings_its_clock_to_the_permit(tmp_path, day):
    rows = [f"{day}{hour:02}:00,{5 * (hour == 22)}" for hour in range(8, 24)]
    rows += [f"{day.replace('02 ', '03 ')}{hour:02}:00,0" for hour in range(8)]
    (tmp_path / "log.csv").write_text("\n".join(["time,flow (m3/h)", *rows]))
    permit = 'sinks.O = {flow = {}, windows = [{start = "22:00", end = "06:00", every = 24, flow = {max = 0}}]}'  # noqa: E501
    (tmp_path / "plant.toml").write_text(f'sources.A.table = "log.csv"\n{permit}')
    assert not cq.check(tmp_path / "plant.toml", DIRECT).holds
    cq.import_table(tmp_path / "log.csv").save(tmp_path / "imported.toml")
    assert cq.load(tmp_path / "imported.toml").clock.first_hour == 8
