import pytest
from plants import batch, scenario

import casequal as cq

AS_NO3, AS_NH4, AS_PO4 = 62.004 / 14.007, 18.039 / 14.007, 94.971 / 30.974


def plant(name, sent, allowed, **rest):
    sink = {"flow": {}, "quality": {name: {"max": allowed}}}
    return scenario({"S": [batch(0, 10, 1, **{name: sent})]}, {"O": sink}, (), **rest)


def share_of_limit(plant):
    ((name, sent),) = next(iter(plant.sources.values())).batches[0].quality.items()
    return sent / next(iter(plant.sinks.values())).quality[name].max


@pytest.mark.parametrize(
    ("name", "sent", "allowed", "share"),
    [
        ("nitrate", "30 mg/L as N", "50 mg/L as NO3", 0.6 * AS_NO3),
        ("nitrate", "30 mg NO3/L", "10 mg/L as NO3-N", 3 / AS_NO3),
        ("nitrate", "30 mg/L as NO3", 50, 0.6),
        ("nitrite", "46.005 mg/L as NO2", "14.007 mg N/L", 1),
        ("NO3-N", "30 mg/L as NO3", 10, 3 / AS_NO3),
        ("nitrate as NO3", "30 mg/L as N", 50, 0.6 * AS_NO3),
        ("NH4", "30 mg/L as N", "30 mg/L as NH4", AS_NH4),
        ("TP", "3 mg/L as P", "3 mg/L as PO4", AS_PO4),
    ],
)
def test_a_limit_and_its_batches_come_to_one_form(name, sent, allowed, share):
    found = plant(name, sent, allowed)
    assert share_of_limit(found) == pytest.approx(share)
    assert cq.Scenario(**found.to_dict()) == found


def test_the_form_is_kept_for_later_changes_and_for_parts_built_alone():
    changed = plant("nitrate", "30 mg/L as N", 99).replace(
        {"sinks.O.quality.nitrate.max": "50 mg/L as NO3"}
    )
    assert share_of_limit(changed) == pytest.approx(0.6 * AS_NO3)
    sent = cq.Batch(start=0, end=1, flow=1, quality={"nitrate": "30 mg/L as N"})
    sink = cq.Sink(flow={}, quality={"nitrate": {"max": "50 mg/L as NO3"}})
    built = cq.Scenario(cycle=1, sources={"S": cq.Source(batches=[sent])}, sinks={"O": sink})
    assert share_of_limit(built) == pytest.approx(0.6 * AS_NO3)


@pytest.mark.parametrize(
    ("arguments", "rest", "message"),
    [
        (("NH4", "30 mg/L as N", 40), {}, "quality.NH4.max: could be measured as NH4 or as N"),
        (("nitrate", "3 mg/L as N", "5 mg/L as P"), {}, "cannot be had from P"),
        (("phosphate", "3 mg/L as N", 5), {}, "cannot be had from N"),
        (("NO3-N", 3, 5), {"measured_as": {"NO3-N": "NO3"}}, "its name says as N"),
        (("nitrate", 3, 5), {"measured_as": {"nitrate": "Q"}}, "use one of N, "),
    ],
)
def test_a_form_in_doubt_is_refused(arguments, rest, message):
    with pytest.raises(cq.InputError, match=message):
        plant(*arguments, **rest)


@pytest.mark.parametrize(
    "table",
    [
        "time (h),flow (m3/h),nitrate\n0,1,62.004 mg/L as NO3\n1,1,14.007 mg/L as N",
        "time (h),flow (m3/h),nitrate,unit\n0,1,62.004,mg/L as NO3\n1,1,14.007,mg/L as N",
        "time (h),flow (m3/h),nitrate (mg/L as NO3)\n0,1,62.004\n1,1,14.007 mg/L as N",
    ],
)
def test_a_table_comes_to_one_form_and_says_which(tmp_path, table):
    (tmp_path / "log.csv").write_text(table)
    cq.import_table(tmp_path / "log.csv").save(tmp_path / "imported.toml")
    imported = cq.load(tmp_path / "imported.toml")
    (source,) = imported.sources.values()
    ((name, form),) = imported.measured_as.items()
    expected = {"N": 14.007, "NO3": 62.004}[form]
    assert [it.quality[name] for it in source.batches] == pytest.approx(
        [expected] * len(source.batches)
    )
    limit = 'sinks.O = {flow = {}, quality.nitrate.max = "7.0035 mg/L as N"}'
    (tmp_path / "linked.toml").write_text(f'table = "log.csv"\n{limit}')
    assert share_of_limit(cq.load(tmp_path / "linked.toml")) == pytest.approx(2)
