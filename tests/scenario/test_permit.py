import pytest
import tomli_w
from plants import batch, scenario

import casequal as cq
from casequal.scenario.cautions import cautions

SHUT = {"max": 0}


def week(sink=None, quality=None, **rest):
    quality = {"COD": 500} if quality is None else quality
    sources = {"S": [batch(1, 9, 10, **quality)]}
    return scenario(sources, {"O": {"flow": {"max": 20}, **(sink or {})}}, **{"cycle": 168, **rest})


def window(start, end, **rest):
    return {"start": start, "end": end, "flow": SHUT, **rest}


def test_days_and_repeating_windows_cut_the_cycle():
    plant = week(
        {"daily": {"volume": {"max": 90}}, "windows": [window("22:00", "06:00", every="1 d")]}
    )
    edges = {start for start, _ in plant.intervals}
    assert edges == {1, 9} | {24 * day + hour for day in range(7) for hour in (0, 6, 22)}
    assert plant.intervals[-1] == (166, 168)


def test_units_and_round_trips():
    sink = {
        "quality": {"temperature": {"max": "110 °F"}},
        "daily": {
            "period": "12 h",
            "mass": {"COD": {"max": "100 lb"}},
            "volume": {"max": "9000 L"},
        },
    }
    prices = {"prices": [{"from": "S", "to": "O", "price": 0}]}
    plant = week(
        sink, {"COD": "1 g/L", "temperature": "41 °F", "alkalinity": "-2 g/L"}, pipes=prices
    )
    assert plant.sinks["O"].quality["temperature"].max == pytest.approx(43.3333, abs=1e-4)
    assert plant.sinks["O"].daily.mass["COD"].max == pytest.approx(45.359237)
    assert plant.sources["S"].batches[0].quality == {
        "COD": 1000,
        "temperature": 5,
        "alkalinity": -2000,
    }
    assert cq.Scenario(**plant.to_dict()) == plant
    changed = week().replace({"sinks.O.daily.mass.COD.max": 7, "tanks.T.decay.COD": 0.1})
    assert (changed.sinks["O"].daily.mass["COD"].max, changed.tanks["T"].decay) == (7, {"COD": 0.1})


def test_a_scenario_without_the_newer_keys_is_written_without_them():
    written = week().to_dict()
    assert set(written) == {"name", "cycle", "cost", "pipes", "tanks", "sources", "sinks"}
    assert set(written["cost"]) == {"coefficient", "exponent", "per_pipe"}
    assert written["tanks"] == {"T": {"min_volume": 0}}


def test_a_weekly_cycle_names_its_times():
    assert week().clock(94.5) == "Thu 22:30"
    assert week(first_day="Sat").clock(48) == "Mon 00:00"
    assert week(cycle=336).clock(170) == "week 2 Mon 02:00"
    assert week(cycle=100).clock(94.5) == "94.5 h"


PH = {"quality": {"pH": {"min": 6, "max": 9}}}


def prices(*pairs):
    return {"prices": [{"from": a, "to": b, "price": 1} for a, b in pairs]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sink": {"daily": {}}, "cycle": 20}, "O.daily.period: .*no whole number.*divides"),
        (
            {"sink": {"windows": [window(1, 5), window(4, 8)]}},
            "windows.1: overlaps windows.0 at 4 h",
        ),
        ({"sink": {"windows": [window(22, 6, every=24), window(28, 40)]}}, "overlaps.* at 28 h"),
        ({"sink": {"windows": [window(1, 30, every=24)]}}, "windows.0.end: 30 h is beyond"),
        ({"sink": {"windows": [window(3, 3)]}}, "no length"),
        ({"sink": {"windows": [window(0, 1e-6, every=1e-5)]}}, "more than 10,000"),
        ({"quality": {"pH": 15}}, r"quality.pH \(batch 1\): 15 is no pH"),
        ({"quality": {"pH": -1}}, "a pH from 0 to 14"),
        ({"sink": {"quality": {"pH": {"max": 15}}}, "quality": {"pH": 7}}, "pH.max: 15 is no pH"),
        ({"sink": PH, "quality": {"pH": 7, "alkalinity": -250}}, "contradicts.*at least"),
        ({"sink": PH, "quality": {"pH": 2, "alkalinity": 30}}, "contradicts.*about -55"),
        (
            {"sink": PH, "quality": {"pH": 9, "alkalinity": 50, "inorganic_carbon": 50}},
            "contradicts",
        ),
        ({"sink": PH, "quality": {"alkalinity": 50}}, "limits pH, but this batch does not"),
        ({"sink": {"load": {"temperature": {"max": 1}}}, "quality": {"temperature": 9}}, "no mass"),
        ({"quality": {"temperature": "9 mg/L"}}, "not a temperature"),
        ({"quality": {"COD": -1}}, "COD .*too small"),
        ({"pipes": prices("SX")}, "prices.0: 'X' is not a tank or sink"),
        ({"pipes": prices("SO", "SO")}, "prices.1: S -> O has a price already"),
        ({"tanks": {"T": {"decay": {"CoD2": 1}}}}, "decay.CoD2: .*did you mean 'COD'"),
        ({"variation": {"reliability": 1}}, "variation.reliability"),
    ],
)
def test_a_bad_permit_gets_its_place_and_its_mend(changes, message):
    with pytest.raises(cq.InputError, match=message):
        week(**changes)


@pytest.mark.parametrize(
    ("load", "noted"), [("900 kg/d", True), ("9 lb per day", True), ("9 kg/h", False), (9, False)]
)
def test_a_load_written_per_day_points_to_daily_mass(load, noted):
    plant = week({"load": {"COD": {"max": load}}})
    assert any("daily.mass.COD" in note for note in cautions(plant)) == noted
    assert plant == cq.Scenario(**plant.to_dict())


def test_a_ph_states_its_assumptions_and_warns_of_missing_alkalinity():
    assumed, bare = cautions(week(PH, {"pH": 3}))
    assert "closed carbonate system" in assumed and "no alkalinity in S" in bare
    (assumed,) = cautions(week(PH, {"pH": 7, "alkalinity": 100}))
    assert "ionic strength of 0.002 mol/L" in assumed  # 2 mM of sodium bicarbonate
    assert "contradicts" in cautions(week(None, {"pH": 7, "alkalinity": -100}))[1]


STAGE = {"price": 1000, "acid": 0.2, "caustic": 0.5}
ACID = {"pH": 3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sink": {"charge": {"volume": -1}}}, "O.charge.volume: .*0 or more"),
        ({"sink": {"charge": {"mass": {"BOD": 1}}}}, "charges for or limits BOD.*spelling"),
        ({"sink": {"charge": {"mass": {"pH": 1}}}, "quality": ACID}, "mass.pH: .*remove it"),
        ({"sink": {"neutralization": STAGE}}, "O.neutralization: .*give sinks.O.quality.pH"),
        (
            {"sink": PH | {"neutralization": STAGE | {"acid": -1}}, "quality": ACID},
            "neutralization.acid: .*0 or more",
        ),
        (
            {"sink": PH | {"neutralization": STAGE | {"margin": 1.5}}, "quality": ACID},
            "neutralization.margin: .*give a margin below 1.5",
        ),
        (
            {"sink": PH | {"neutralization": STAGE, "load": {"alkalinity": {}}}, "quality": ACID},
            "load.alkalinity: would change with the reagent",
        ),
        ({"sink": {"daily": {"start": "noon"}}}, 'daily.start: .*"08:00", or "any"'),
        ({"sink": {"daily": {"start": 24}}}, "daily.start: .*below 24"),
        ({"sink": {"monthly": PH}, "quality": ACID}, "monthly.quality.pH: .*as quality.pH"),
        ({"pipes": {"apart": [["S", "SS"]]}}, "pipes.apart.0: 'SS' is not a source; .*'S'"),
        ({"pipes": {"apart": [["S", "S"]]}}, "pipes.apart.0: .*name two sources"),
        ({"tanks": {"T": {"freeboard": 1}}}, "T.freeboard: .*share below 1"),
        ({"tanks": {"T": {"freeboard": 0.5, "size": 9, "min_volume": 5}}}, "T.freeboard: .*lower"),
        ({"tanks": {"T": {"quality": {"pH": {"max": 15}}}}, "quality": ACID}, "pH.max: 15 is no"),
        ({"tanks": {"T": {"freeboard": "0.5 m"}}}, 'T.freeboard: .*0.1 or "10%"'),
        ({"cost": {"interest": 7}}, "cost.interest: .*0.1 for 10%"),
    ],
)
def test_a_bad_running_plant_gets_its_place_and_its_mend(changes, message):
    with pytest.raises(cq.InputError, match=message):
        week(**changes)


def test_a_running_plant_survives_its_file(tmp_path):
    sink = PH | {
        "daily": {"start": "any", "mass": {"COD": {"max": 90}}},
        "monthly": {"quality": {"COD": {"max": 600}}},
        "charge": {"volume": 0.4, "mass": {"COD": 0.1}},
        "neutralization": STAGE | {"margin": 0, "retention": "20 min"},
        "shutoff": True,
    }
    plant = scenario(
        {name: [batch(1, 9, 10, COD=500, pH=3, temperature=60)] for name in "AB"},
        {"O": {"flow": {}} | sink, "Tanker": {"flow": {}, "daily": {"start": "08:00"}}},
        {"T": {"freeboard": 0.1, "quality": {"temperature": {"max": 50}}}},
        cycle=48,
        cost={"per_valve": 3, "years": 15, "interest": "7%"},
        pipes={"apart": [["A", "B"]], "turndown": 0.1},
    )
    (tmp_path / "plant.toml").write_text(tomli_w.dumps(plant.to_dict()))
    assert cq.load(tmp_path / "plant.toml") == plant
    assert plant.cost.interest == 0.07
    charged = plant.replace({"sinks.Tanker.charge.mass.COD": 2})
    assert charged.sinks["Tanker"].charge.mass == {"COD": 2}
