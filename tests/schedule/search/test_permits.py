"""Solves whose answers can be worked out by hand, for each kind of limit and of price."""

import pytest
from plants import batch, pulse, scenario

import casequal as cq
from casequal.plant.costs import money

QUICK = {"effort": 0.3, "workers": 1}


def one_wet_day(**daily):
    """240 m3 and 120 kg on the first of two days, and clean water on the second."""
    sources = {"S": [batch(0, 24, 10, C=500)], "R": [batch(24, 48, 10, C=0)]}
    return scenario(sources, {"O": {"flow": {}, "daily": daily}}, cycle=48)


def only_size(result):
    assert result.status == "verified"
    (tank,) = result.design.tanks.values()
    return tank.size


@pytest.mark.parametrize("scheme", ["collocation", "legendre-2", "euler"])
def test_a_daily_mass_holds_back_just_the_excess(scheme):
    result = cq.solve(one_wet_day(mass={"C": {"max": 90}}), scheme=scheme, **QUICK)
    assert only_size(result) == pytest.approx(60, rel=5e-3)
    slope = 0.6 * result.cost / 60
    assert result.shadow_prices["sinks.O.daily.mass.C.max"] == pytest.approx(-2 * slope, rel=0.02)
    assert result.shadow_prices["sources.S.batches.0.quality.C"] == pytest.approx(
        0.36 * slope, rel=0.02
    )
    assert result.lower_bound == pytest.approx(60**0.6, rel=1e-3)


def test_a_daily_mean_keeps_clean_water_for_the_strong_day():
    plant = one_wet_day(quality={"C": {"max": 400}}).replace({"pipes.forbidden": [["S", "T"]]})
    result = cq.solve(plant, **QUICK)
    assert only_size(result) == pytest.approx(60, rel=1e-3)


def acid_dump(flow):
    """With no carbon, a floor of pH 7 asks for no more acid than there is caustic."""
    caustic = [batch(0, 10, 10, alkalinity=100, inorganic_carbon=0)]
    acid = [batch(0, 1, flow, alkalinity=-1000, inorganic_carbon=0)]
    return scenario({"A": acid, "B": caustic}, {"O": {"flow": {}, "quality": {"pH": {"min": 3}}}})


def test_acid_is_held_and_bled_back():
    plant = acid_dump(5).replace({"ionic_strength": 0})
    result = cq.solve(plant, **QUICK)
    bleed = 10 * (100 + 50.04) / (1000 - 50.04)  # which brings the blend to 1 meq/L of acid
    assert only_size(result) == pytest.approx(5 - bleed, rel=1e-3)
    path, step = "sinks.O.quality.pH.min", 0.01
    costs = [cq.solve(plant.replace({path: 3 + s}), **QUICK).cost for s in (step, -step)]
    assert result.shadow_prices[path] == pytest.approx((costs[0] - costs[1]) / 2 / step, rel=0.02)


def test_a_cycle_that_is_too_acid_is_told_its_caustic():
    plant = acid_dump(20).replace({"sinks.O.quality.pH.min": 7})
    result = cq.solve(plant)
    assert result.status == "infeasible"
    assert "10.48 L of 50% caustic soda" in result.notes[0]  # 10 kg as CaCO3


def test_a_hot_batch_is_bled_into_the_cold():
    sources = {"H": [batch(0, 1, 10, temperature=80)], "C": [batch(0, 10, 10, temperature=20)]}
    plant = scenario(sources, {"O": {"flow": {}, "quality": {"temperature": {"max": "86 °F"}}}})
    assert only_size(cq.solve(plant, **QUICK)) == pytest.approx(8, rel=1e-3)


def test_a_shut_window_with_a_pollutant_stores_what_comes_then():
    sink = {
        "flow": {},
        "quality": {"C": {"max": 90}},
        "windows": [{"start": 2, "end": 5, "flow": {"max": 0}}],
    }
    plant = scenario({"S": [batch(0, 10, 4, C=50)]}, {"O": sink})
    result = cq.solve(plant, **QUICK)
    assert only_size(result) == pytest.approx(12, rel=1e-4)
    assert result.shadow_prices["sinks.O.windows.0.flow.max"] == pytest.approx(
        -3 * 0.6 * 12**-0.4, rel=0.01
    )


def test_each_price_is_an_item_of_the_cost():
    cost = {"coefficient": 1000, "per_pipe": 50, "per_pump": 70, "per_tank": 300, "currency": "EUR"}
    plant = pulse(cost=cost, pipes={"prices": [{"from": "S", "to": "T", "price": 0}]})
    result = cq.solve(plant, workers=1)
    items = {item.name: item.cost for item in result.verification.costs.capital_items}
    assert items == pytest.approx({"T": 8300, "S -> T": 0, "T -> O": 120})
    assert result.cost == pytest.approx(8420)
    assert [money(326620.4, "EUR"), money(14.77812), money(1.23e-5)] == [
        "326,620 EUR",
        "14.778",
        "0.0000123",
    ]


@pytest.mark.parametrize("works", [1.0, 1e3, 1e5])
def test_a_drum_gets_the_same_tank_and_price_beside_any_works(works):
    sources = {"W": [batch(0, 10, works, C=0)], "D": [batch(1, 2, 0.01, C=50 * works)]}
    result = cq.solve(
        scenario(sources, {"O": {"flow": {}, "quality": {"C": {"max": 0.1}}}}), **QUICK
    )
    bleed = 0.1 * works / (50 * works - 0.1)
    assert only_size(result) == pytest.approx(0.01 - bleed, rel=1e-3)
    slope = -0.6 * result.cost / (0.01 - bleed) * bleed / 0.1
    assert result.shadow_prices["sinks.O.quality.C.max"] == pytest.approx(slope, rel=0.01)
