import numpy as np
import pytest
from plants import batch, scenario

import casequal as cq

# What a mole adds: alkalinity in equivalents, and moles of each element.
REAGENTS = {
    "HCl": (-1, {"Cl": 1}),
    "NaOH": (1, {"Na": 1}),
    "NaHCO3": (1, {"Na": 1, "C": 1}),
    "CO2": (0, {"C": 1}),
    "H3PO4": (-1, {"P": 1}),
    "NH4HCO3": (1, {"N": 1, "C": 1}),
}
MG_PER_MMOL = {
    "inorganic_carbon": ("C", 12.011),
    "phosphate": ("P", 30.974),
    "ammonia": ("N", 14.007),
}


def steady(flow, pH_temperature=None, **quality):
    return batch(0, 10, flow, **quality) | {"pH_temperature": pH_temperature}


def blend_ph(waters, **rest):
    """The pH that `check` reports for steady waters (flow, quality) that meet at a sink."""
    sources = {f"S{n}": [steady(flow, **quality)] for n, (flow, quality) in enumerate(waters)}
    plant = scenario(sources, {"O": {"flow": {}}}, (), **rest)
    pipes = (cq.Pipe(name, "O", np.array([own[0]["flow"]])) for name, own in sources.items())
    profile = cq.check(plant, cq.Design(np.array([0, 10.0]), {}, tuple(pipes), 0.0)).profile
    return profile.sink_quality[0, 0, profile.pollutants.index("pH")]


def water(reagent, millimolar):
    alkalinity, elements = REAGENTS[reagent]
    totals = {name: elements.get(e, 0) * mg * millimolar for name, (e, mg) in MG_PER_MMOL.items()}
    return {"alkalinity": 50.04 * alkalinity * millimolar, **totals}


def test_the_ph_of_random_blends_agrees_with_phreeqc():
    phreeqc = pytest.importorskip("phreeqpython").PhreeqPython(database="phreeqc.dat")
    rng, errors, seen = np.random.default_rng(0), [], []
    for _ in range(80):
        parts = [(r, rng.uniform(1, 5), rng.uniform(2, 30)) for r in rng.choice(list(REAGENTS), 3)]
        totals = dict.fromkeys(["Na", "Cl", "C", "P", "N"], 0.0)
        for reagent, flow, strength in parts:
            for element, moles in REAGENTS[reagent][1].items():
                totals[element] += moles * strength * flow / sum(part[1] for part in parts)
        totals["C(4)"], totals["N(-3)"] = totals.pop("C"), totals.pop("N")
        expected = phreeqc.add_solution({"units": "mmol/kgw", "pH": "7 charge", **totals}).pH
        found = blend_ph([(flow, water(reagent, strength)) for reagent, flow, strength in parts])
        errors.append(abs(found - expected))
        seen.append(expected)
    assert max(errors) < 0.1
    assert min(seen) < 2.3 and max(seen) > 11.7


def test_with_no_ions_half_neutralized_bicarbonate_is_at_its_pka():
    waters = [(1, water("HCl", 10)), (4, water("NaHCO3", 5))]
    assert blend_ph(waters, ionic_strength=0) == pytest.approx(6.352, abs=1e-3)


@pytest.mark.parametrize(
    "stated",
    [
        {"pH": 7.2, "alkalinity": 180},
        {"pH": 2.0},
        {"pH": 11.5, "inorganic_carbon": 40},
        {"pH": 9.0, "Alkalinity": 900, "ammonia": 100, "phosphate": 30},
        {"pH": 5.0, "alkalinity": 10},
    ],
)
def test_a_stated_ph_comes_back(stated):
    assert blend_ph([(1, stated)]) == pytest.approx(stated["pH"], abs=1e-6)


def test_unbuffered_acid_and_water_do_not_meet_halfway():
    assert blend_ph([(1, {"pH": 2}), (9, {"pH": 7})]) == pytest.approx(3.0, abs=1e-3)


@pytest.mark.parametrize("celsius", [5, 50, 85])
@pytest.mark.parametrize(
    ("totals", "stated"),
    [
        ({"Na": 24}, {}),
        ({"Na": 24, "C(4)": 5}, {"alkalinity": 24 * 50.04}),
        ({"Na": 16, "N(-3)": 20, "Cl": 20}, {"ammonia": 20 * 14.007}),
        ({"Na": 30, "P": 10}, {"phosphate": 10 * 30.974}),
    ],
)
def test_a_ph_read_hot_or_cold_blends_as_in_phreeqc(celsius, totals, stated):
    phreeqc = pytest.importorskip("phreeqpython").PhreeqPython(database="phreeqc.dat")

    def ph(millimolar, temperature):
        solution = {"units": "mmol/kgw", "pH": "7 charge", "temp": temperature}
        return phreeqc.add_solution(solution | millimolar).pH

    blend = {element: amount / 2 for element, amount in totals.items()}
    blend["Cl"] = blend.get("Cl", 0) + 2
    read = stated | {"pH": ph(totals, celsius), "pH_temperature": celsius}
    found = blend_ph([(1, read), (1, {"alkalinity": -4 * 50.04, "inorganic_carbon": 0})])
    assert found == pytest.approx(ph(blend, 25), abs=0.12)


AMMONIUM = {"Na": 5, "N(-3)": 10, "Cl": 10}, 5
PHOSPHORIC = {"Na": 15, "P": 10}, 5


@pytest.mark.parametrize(
    ("name", "amount", "water"),
    [
        *((name, 140.07, AMMONIUM) for name in ("NH4-N", "nh3_n", "N-NH₄", "Ammonium")),
        *((name, 180.39, AMMONIUM) for name in ("NH4", "Ammonia (as NH4)")),
        ("ammonia", "180.39 mg/L as NH4", AMMONIUM),
        ("NH3-N", "0.17031 g NH3/L", AMMONIUM),
        ("ammonia", "140.07 mg/L as NH4-N", AMMONIUM),
        *((name, 309.74, PHOSPHORIC) for name in ("PO4-P", "Orthophosphate")),
        ("phosphate_as_PO4", "949.71 mg/L as PO4", PHOSPHORIC),
        ("phosphate", "949.71 mg/L as PO4", PHOSPHORIC),
    ],
)
def test_a_buffer_counts_under_any_name_and_as_any_compound(name, amount, water):
    phreeqc = pytest.importorskip("phreeqpython").PhreeqPython(database="phreeqc.dat")
    millimolar, alkalinity = water
    expected = phreeqc.add_solution({"units": "mmol/kgw", "pH": "7 charge", **millimolar}).pH
    stated = {"alkalinity": 50.04 * alkalinity, "inorganic_carbon": 0, name: amount}
    assert blend_ph([(1, stated)]) == pytest.approx(expected, abs=0.03)


def test_sources_may_name_one_buffer_differently():
    base = {"alkalinity": 250, "inorganic_carbon": 0}
    mixed = blend_ph([(1, base | {"NH4": 180.39}), (1, base | {"NH4-N": 140.07})])
    assert mixed == pytest.approx(blend_ph([(1, base | {"ammonia": 140.07})]), abs=1e-6)


def test_limits_are_converted_like_the_batches():
    load, mean = {"max": "9.4971 kg/h as PO4"}, {"max": "94.971 mg PO4/L"}
    sink = cq.Sink(flow={}, load={"phosphate": load}, quality={"phosphate": mean})
    found = sink.load["phosphate"].max, sink.quality["phosphate"].max
    assert found == pytest.approx((3.0974, 30.974))


@pytest.mark.parametrize("written", [0, 2])
@pytest.mark.parametrize("ph", [2.0, 4.0, 4.4])
def test_the_alkalinity_that_a_laboratory_writes_for_an_acid_is_no_buffer(ph, written):
    caustic = (1, {"pH": 12.2, "alkalinity": 900})
    found = blend_ph([(1, {"pH": ph, "alkalinity": written}), caustic])
    assert found == pytest.approx(blend_ph([(1, {"pH": ph}), caustic]), abs=1e-6)
    assert found > 11


@pytest.mark.parametrize(
    ("name", "amount", "element"),
    [("NH4", "140.07 mg/L as N", "ammonia"), ("PO4", "140.07 mg/L as P", "phosphate")],
)
def test_a_buffer_named_by_its_formula_may_be_given_as_its_element(name, amount, element):
    base = {"alkalinity": 250, "inorganic_carbon": 0}
    assert blend_ph([(1, base | {name: amount})]) == pytest.approx(
        blend_ph([(1, base | {element: 140.07})]), abs=1e-4
    )
