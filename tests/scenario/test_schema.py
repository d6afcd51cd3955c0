import pytest

from casequal import InputError, Scenario, load
from casequal.scenario import schema
from casequal.scenario.timeline import control_times

BATCH = ("sources", "E1", "batches", 0)
EXAMPLE = load("example2")


def changed(place, value):
    node = data = EXAMPLE.to_dict()
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = value
    return Scenario.parse(data, "plant.toml")


def many(count, value):
    return {f"n{index}": value for index in range(count + 1)}


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("cylce",), 20, "cylce: unknown key; did you mean 'cycle'"),
        (("tanks", "T1", "colour"), 1, "tanks.T1.colour: unknown key; use one of: min_volume"),
        (("sinks", "O1", "flow", "min"), 99, "sinks.O1.flow: min 99 is above max 11.24"),
        (("tanks", "T1"), {"min_volume": 5, "size": 4}, "tanks.T1: min_volume 5 is above size 4"),
        ((*BATCH, "flow"), -1, r"batches.0.flow \(batch 1\): -1 is too small"),
        ((*BATCH, "flow"), float("nan"), "batches.0.flow.*nan"),
        ((*BATCH, "flow"), True, "batches.0.flow.*not a number"),
        (("cycle",), float("inf"), "cycle: inf"),
        (("cycle",), 0, "cycle: 0 is too small"),
        (("cost", "exponent"), 1.5, "cost.exponent: 1.5 is above the limit"),
        ((*BATCH, "end"), 21, "batches.0.end.*outside the cycle of 20 h"),
        ((*BATCH, "end"), 0.5, "batches.0.end.*no length"),
        ((*BATCH, "quality"), {"cod": 1}, r"limits COD.*\(it states cod\)"),
        (("tanks", "E1"), {}, "tanks.E1: is also a name in sources"),
        (("tanks", "a\nb"), {}, "control character"),
        (("pipes", "forbidden"), [["E1", "T3"]], "'T3' is not a tank or sink"),
        (("sources",), {"E1": {"batches": []}}, "no batch has any flow"),
        (("sinks",), {}, "sinks: has 0 entries"),
        (("tanks",), many(schema.MAX_TANKS, {}), "tanks: .*limit of 20"),
        (("sinks",), many(schema.MAX_SINKS, {"flow": {}}), "sinks: .*limit of 30"),
        (("sources",), many(schema.MAX_SOURCES, {"batches": []}), "sources: .*limit of 200"),
        ((*BATCH, "quality"), many(schema.MAX_POLLUTANTS, 1) | {"COD": 1}, "than 50 pollutants"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_fault(place, value, message):
    with pytest.raises(InputError, match=f"(?s)^plant.toml: .*{message}"):
        changed(place, value)


def test_the_limit_on_batches_counts_all_sources(monkeypatch):
    monkeypatch.setattr(schema, "MAX_BATCHES", 9)
    with pytest.raises(InputError, match="sources: more than .* batches"):
        changed(("cycle",), 20)


def test_too_many_flows_are_refused():
    with pytest.raises(InputError, match="above the limit of 20,000,000"):
        control_times(EXAMPLE, 10**6)


def test_dotted_paths_change_a_copy():
    copy = EXAMPLE.replace({"sources.E2.batches.1.flow": 3, "sinks.O1.quality.SS.max": 50})
    assert (copy.sources["E2"].batches[1].flow, copy.sinks["O1"].quality["SS"].max) == (3, 50)
    assert load("example2") == EXAMPLE


def test_a_name_may_hold_dots():
    copy = changed(("tanks", "T1.b"), {}).replace({"tanks.T1.b.size": 4})
    assert (copy.tanks["T1.b"].size, copy.tanks["T1"].size) == (4, None)


@pytest.mark.parametrize(
    ("path", "message"),
    [("sinks.O1.flwo.max", "no 'flwo' in sinks.O1; did you mean 'flow'"), ("cycle", "outside")],
)
def test_a_changed_copy_is_checked(path, message):
    with pytest.raises(InputError, match=message):
        EXAMPLE.replace({path: 1})
