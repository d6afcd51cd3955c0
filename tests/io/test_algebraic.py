"""The exported model, as SCIP reads it."""

import re

import casadi as ca
import numpy as np
import pyscipopt
import pytest
from plants import square_wave, square_wave_volume, two_lines

import casequal as cq
from casequal.io.algebraic import identifiers

WAVE = square_wave(20, pipes={"forbidden": [["S", "O"]]})


def read(model, path):
    """SCIP's model of the file, and its variables by name."""
    model.write(path)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    return scip, {variable.name: variable for variable in scip.getVars()}


def solution(scip, variables):
    scip.setParam("limits/nodes", 200)
    scip.optimize()
    return {name: scip.getVal(variable) for name, variable in variables.items()}


@pytest.mark.parametrize("scheme", ["euler", "collocation"])
def test_at_our_design_of_example_2_scip_finds_our_cost_and_no_broken_row(scheme, tmp_path):
    settings = {"scheme": scheme, "subintervals": 2}
    ours = cq.solve("example2", effort=0, **settings)
    model = cq.build_model("example2", **settings)
    scip, variables = read(model, tmp_path / "m.nl")
    assert scip.getNBinVars() == sum(model.discrete) > 0

    design, nodes, stated = ours.design, ours.cases[0].discretized, {}
    for pipe in design.pipes:
        ends = f"{pipe.origin}, {pipe.target}"
        stated[f"built[{ends}]"] = 1
        stated |= {f"flow[{ends}, {i}]": flow for i, flow in enumerate(pipe.flow)}
    for t, tank in enumerate(nodes.tanks):
        stated[f"size[{tank}]"] = design.tanks[tank].size
        volumes = np.interp(design.times, nodes.time, nodes.tank_volume[:, t])
        stated |= {f"volume[{tank}, {i}]": volume for i, volume in enumerate(volumes)}
        by_element = nodes.tank_quality[:, t, 0].reshape(32, -1)[:, 1:]
        stated |= {f"quality[{tank}, COD, {e}, {n}]": c for (e, n), c in np.ndenumerate(by_element)}
    scales = dict(zip(model.names, model.scale, strict=True))
    values = {name: stated.get(name, 0) / scale for name, scale in scales.items()}
    point = scip.createSol()
    for name, value in values.items():
        scip.setSolVal(point, variables[name], value)
    scip.setSolVal(point, variables["nlobjvar"], ours.cost * (1 + 1e-9))  # SCIP's own, for the cost
    scip.setParam("numerics/feastol", 1e-5)
    assert scip.checkSol(point, original=True)
    scip.setSolVal(point, variables["nlobjvar"], ours.cost * (1 - 1e-5))
    assert not scip.checkSol(point, printreason=False, original=True)
    assert model.result(values).status == ours.status


def test_scips_own_optimum_comes_back_and_is_verified(tmp_path):
    def own_terms(model):
        model.subject_to(ca.fmax(model.size["T"], 1) <= ca.exp(6))
        model.add_cost(2 * model.built["S", "T"])

    model = cq.build_model(WAVE, subintervals=2, extend=own_terms)
    scip, variables = read(model, tmp_path / "m.nl")
    result = model.result(solution(scip, variables))
    assert result.status == "verified" and result.cost == pytest.approx(scip.getObjVal(), 1e-5)
    assert result.cost == pytest.approx(square_wave_volume(20) ** 0.6 + 2, 1e-3)


def test_gams_gets_binaries_the_exact_cost_and_names_that_it_can_spell(tmp_path):
    model = cq.build_model(two_lines(["a b", "A_B", "池"]), scheme="euler", subintervals=2)
    names = model.write(tmp_path / "m.gms")
    text = (tmp_path / "m.gms").read_text(encoding="ascii")
    assert len({name.lower() for name in names}) == len(model.names)
    binaries = re.search(r"BINARY VARIABLES(.*?);", text, re.DOTALL)[1].split()
    assert set(binaries) == {name for name, it in zip(names, model.discrete, strict=True) if it}
    exponent = re.search(r"\*size_a_b \*\* ([\d.]+)", text)[1]  # with no shift beside the size
    assert float(exponent) == 0.6 and "USING minlp minimizing" in text
    assert model.design(dict(zip(names, model.start, strict=True))) == model.design(model.start)


def test_identifiers_stay_distinct():
    assert identifiers(["f[a b]", "F[A, B]", "f[a_b, 2]"]) == ["f_a_b", "F_A_B__2", "f_a_b_2"]


def test_what_cannot_be_written_is_refused_and_leaves_no_file(tmp_path):
    def stepped(model):
        model.add_cost(ca.if_else(model.size["T"] > 9, 1, 0))

    with pytest.raises(cq.InputError, match="cannot be exported"):
        cq.build_model(WAVE, extend=stepped).write(tmp_path / "m.nl")
    with pytest.raises(cq.InputError, match="end it with .nl or .gms"):
        cq.build_model(WAVE).write(tmp_path / "m.lp")
    with pytest.raises(cq.InputError, match=r"no value for 'size\[T\]'"):
        cq.build_model(WAVE).design({})
    assert not list(tmp_path.iterdir())
