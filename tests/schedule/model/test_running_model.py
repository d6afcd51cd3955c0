"""The formulation of a running plant, solved whole by Ipopt or Bonmin against closed forms."""

import casadi as ca
import numpy as np
import pytest
from plants import batch, pulse, scenario, square_wave, square_wave_volume
from running_plants import IN_LINE, hauling, swinging_ph, swinging_ph_cost
from scipy.optimize import brentq, minimize_scalar

import casequal as cq

SCHEMES = [("collocation", 4), ("legendre-2", 6), ("rk4", 6), ("euler", 150)]


def solved(plant, solver="ipopt", **settings):
    """The result, and the solver's own objective."""
    model = cq.build_model(plant, **settings)
    options = {"ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}}
    if solver == "bonmin":
        options = {"discrete": model.discrete, "bonmin": {"bound_relax_factor": 0}}
    solve = ca.nlpsol("s", solver, model.nlp, options | {"print_time": False})
    bounds = model.bounds
    if solver == "ipopt":  # it would build a fraction of a dosing stage
        bounds["lbx"][[name.startswith("neutralizes") for name in model.names]] = 1
    answer = solve(x0=model.start, **bounds)
    return model.result(answer["x"]), float(answer["f"])


def test_only_what_the_sewer_cannot_take_is_hauled():
    result, objective = solved(hauling())
    kept = 10 * 300 / 8500  # m3/h of R
    hourly = 40 * (1 - kept) + 0.1 * (2 + 9 * kept)
    assert result.status == "verified"
    assert (result.cost, objective) == pytest.approx([87600 * hourly] * 2, rel=1e-5)
    assert result.verification.costs.unavoidable == pytest.approx(87600 * 0.1 * 11)


@pytest.mark.parametrize(("scheme", "subintervals"), SCHEMES)
def test_reagent_is_traded_against_tank_size(scheme, subintervals):
    best = minimize_scalar(swinging_ph_cost, bounds=(10, 1000))
    result, objective = solved(swinging_ph(), scheme=scheme, subintervals=subintervals)
    assert result.status == "verified" and result.design.neutralizes == ("O",)
    assert result.cost == pytest.approx(best.fun, rel=3e-3)
    assert objective == pytest.approx(best.fun, rel=0.02)


@pytest.mark.parametrize(("price", "built"), [(1.0, ("O",)), (1e6, ())])
def test_a_binary_decides_whether_a_stage_pays(price, built):
    plant = swinging_ph(price, reagent=0.002).replace({"sinks.O.quality.pH": {"min": 3, "max": 11}})
    result, objective = solved(plant, "bonmin", subintervals=3)
    assert result.design.neutralizes == built
    assert objective == pytest.approx(result.cost, rel=0.02)


@pytest.mark.parametrize(("scheme", "subintervals"), SCHEMES)
@pytest.mark.parametrize("start", [0, 1, "any"])
def test_a_daily_mass_sizes_the_tank_by_the_closed_form(start, scheme, subintervals):
    def mass(volume):
        lag, peak = volume / 10, 1 + np.tanh(25 / volume)
        begin = lag * np.log(peak) if start == "any" else start
        return 10 - 2 * begin - 2 * lag * (peak * np.exp(-begin / lag) - 1)

    ceiling = 6.5
    daily = {"period": 5, "start": start, "mass": {"C": {"max": ceiling}}}
    plant = square_wave(100, pipes=IN_LINE).replace({"sinks.O.daily": daily})
    result, _ = solved(plant, scheme=scheme, subintervals=subintervals)
    size = brentq(lambda volume: mass(volume) - ceiling, 5, 500)
    assert result.design.tanks["T"].size == pytest.approx(size, rel=0.02)
    assert result.verification.worst_excess < 3e-3


def test_a_daily_volume_over_any_hours_needs_more_storage_than_from_midnight():
    sink = {"flow": {}, "daily": {"volume": {"max": 20}}}
    plant = scenario({"S": [batch(20, 28, 5)]}, {"O": sink}, cycle=48)
    assert cq.solve(plant).cost == pytest.approx(0, abs=0.01)
    result, _ = solved(plant.replace({"sinks.O.daily.start": "any"}))
    assert result.status == "verified" and result.cost >= 20**0.6 * (1 - 1e-4)


@pytest.mark.parametrize(
    ("monthly", "hauled"),
    [
        ({"volume": {"max": 30}}, 40),
        ({"mass": {"C": {"max": 5}}}, 20 / 3),
        ({"quality": {"C": {"max": 140}}}, 10 - 20 / 3),
    ],
)
def test_a_monthly_average_decides_what_is_hauled(monthly, hauled):
    """Of three days, the sewer is shut on the last. The second has a strong batch of 10 m3."""
    sources = {"S": [batch(0, 8, 10, C=100), batch(24, 34, 1, C=100)]}
    sources["R"] = [batch(24, 34, 1, C=300)]
    sewer = {"flow": {}, "monthly": monthly}
    sinks = {"O": sewer, "Tanker": {"flow": {}, "charge": {"volume": 1}}}
    forbidden = [["S", "Tanker"]] * ("volume" not in monthly)
    result, _ = solved(scenario(sources, sinks, (), cycle=72, pipes={"forbidden": forbidden}))
    assert result.cost == pytest.approx(hauled * 87600 / 72, rel=0.02)
    assert result.verification.worst_excess < 1e-3


def test_a_limit_on_a_tanks_own_water_sizes_it():
    plant = square_wave(100, pipes=IN_LINE).replace({"tanks.T.quality.C.max": 120})
    result, _ = solved(plant, subintervals=3)
    assert result.status == "verified"
    assert result.design.tanks["T"].size == pytest.approx(square_wave_volume(20), rel=1e-4)


def test_freeboard_is_part_of_the_size_and_valves_of_the_price():
    plant = pulse({"T": {"freeboard": 0.2}}, low=0, cost={"per_valve": 3})
    result, objective = solved(plant, "bonmin")
    assert result.status == "verified" and result.valves == 0
    assert result.design.tanks["T"].size == pytest.approx(40, rel=1e-5)
    assert objective == pytest.approx(40**0.6, rel=0.01)


def test_sources_that_stay_apart_get_a_tank_each():
    sources = {"A": [batch(0, 2, 10)], "B": [batch(0, 2, 10)]}
    pipes = {"forbidden": [["A", "O"], ["B", "O"], ["A", "U"]], "apart": [["A", "B"]]}
    plant = scenario(sources, {"O": {"flow": {"max": 4}}}, ("T", "U"), pipes=pipes)
    result, _ = solved(plant, "bonmin")
    assert result.status == "verified"
    assert sum(tank.size for tank in result.design.tanks.values()) == pytest.approx(32, rel=1e-4)
    assert min(tank.size for tank in result.design.tanks.values()) > 11.9
