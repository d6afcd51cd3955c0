"""A CasADi problem as a file for other solvers: AMPL's .nl, or GAMS. Pyomo writes both."""

import operator
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_writable, no_temporary_space, replacing

LONGEST_NAME = 55  # GAMS takes 63 letters, and a number may follow

Operations = Mapping[int, Callable[..., Any]]  # by CasADi's code for each

ARITHMETIC: Operations = {
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_POW: operator.pow,
    ca.OP_NEG: operator.neg,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_SQ: lambda a: a * a,
    ca.OP_SQRT: lambda a: a**0.5,
    ca.OP_FABS: abs,
    ca.OP_FMAX: lambda a, b: (a + b + abs(a - b)) / 2,
    ca.OP_FMIN: lambda a, b: (a + b - abs(a - b)) / 2,
}
_FUNCTIONS = ("exp", "log", "sin", "cos", "tan", "atan", "tanh")  # named alike in both libraries


@dataclass(frozen=True)
class NamedProblem:
    """A MINLP in the form of `casadi.nlpsol`, with a name for each variable and each row."""

    nlp: Mapping[str, ca.SX]
    bounds: Mapping[str, Floats]
    start: Floats
    discrete: Sequence[bool]
    variable_names: Sequence[str]
    row_names: Sequence[str]


def write_problem(problem: NamedProblem, path: PathLike) -> list[str]:
    """Write a .gms file, or a .nl with its .col and .row. Return the variables' names there."""
    target = Path(path)
    if (suffix := target.suffix.lower()) not in (".nl", ".gms"):
        raise InputError(f"{path}: is not a model's name; end it with .nl or .gms")
    suffixes = (target.suffix, ".col", ".row") if suffix == ".nl" else (target.suffix,)
    for each in suffixes:
        check_writable(target.with_suffix(each))
    names = identifiers(["cost", *problem.variable_names, *problem.row_names])
    variables, rows = names[1 : 1 + len(problem.start)], names[1 + len(problem.start) :]
    model = _pyomo_model(problem, variables, rows)
    try:
        with tempfile.TemporaryDirectory() as folder:
            # Variables that no row holds are written too, so that a solution has them all.
            every = {"export_nonlinear_variables": _unused(problem, model, variables)}
            options = {"symbolic_solver_labels": True} | (every if suffix == ".nl" else {})
            model.write(str(Path(folder, f"model{suffix}")), io_options=options)
            texts = {it: Path(folder, f"model{it.lower()}").read_text("utf-8") for it in suffixes}
    except OSError as error:
        raise no_temporary_space(error) from None
    if suffix == ".nl":  # its lists of names are free text, so they get ours in full
        full = dict(zip(names[1:], [*problem.variable_names, *problem.row_names], strict=True))
        for each in (".col", ".row"):
            texts[each] = "".join(f"{full.get(name, name)}\n" for name in texts[each].split())
    with ExitStack() as files:
        for each, text in texts.items():
            files.enter_context(replacing(target.with_suffix(each))).write_text(text, "utf-8")
    return list(problem.variable_names) if suffix == ".nl" else variables


def identifiers(names: Sequence[str]) -> list[str]:
    """Return the names in ASCII letters, digits and underscores, distinct in any case."""
    seen, spelt = Counter[str](), []
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:LONGEST_NAME]
        seen[plain.lower()] += 1
        repeats = seen[plain.lower()]
        spelt.append(plain if repeats == 1 else f"{plain}__{repeats}")
    return spelt


def replay(function: ca.Function, inputs: Sequence[Any], operations: Operations) -> list[list[Any]]:
    """Evaluate a CasADi function of one vector on another library's expressions."""
    work: dict[int, Any] = {}
    outputs = [[0.0] * function.nnz_out(index) for index in range(function.n_out())]
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        reads, writes = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_CONST:
            work[writes[0]] = function.instruction_constant(step)
        elif operation == ca.OP_INPUT:
            work[writes[0]] = inputs[reads[1]]
        elif operation == ca.OP_OUTPUT:
            outputs[writes[0]][writes[1]] = work[reads[0]]
        elif operation in operations:
            work[writes[0]] = operations[operation](*(work[index] for index in reads))
        else:
            codes = {code: name for name, code in vars(ca).items() if name.startswith("OP_")}
            raise InputError(
                f"extend: uses CasADi's {codes[operation]}, which cannot be exported; state it "
                f"with arithmetic, fabs, fmax, fmin, {', '.join(_FUNCTIONS)}"
            )
    return outputs


def _pyomo_model(problem: NamedProblem, variables: Sequence[str], rows: Sequence[str]) -> Any:
    try:
        import pyomo.environ as pyomo
    except ImportError:
        raise InputError(
            "write: Pyomo is not installed; install it with pip install pyomo"
        ) from None

    model, bounds, columns = pyomo.ConcreteModel("casequal"), problem.bounds, []
    for at, name in enumerate(variables):
        column = pyomo.Var(
            domain=pyomo.Binary if problem.discrete[at] else pyomo.Reals,
            bounds=(_finite(bounds["lbx"][at]), _finite(bounds["ubx"][at])),
        )
        model.add_component(name, column)
        column.set_value(float(problem.start[at]), skip_validation=True)  # binaries start relaxed
        columns.append(column)
    functions = {getattr(ca, f"OP_{name.upper()}"): getattr(pyomo, name) for name in _FUNCTIONS}
    nlp = problem.nlp
    whole = ca.Function("nlp", [nlp["x"]], [ca.densify(nlp["f"]), ca.densify(nlp["g"])])
    (cost,), values = replay(whole, columns, {**ARITHMETIC, **functions})
    model.cost = pyomo.Objective(expr=cost)
    for name, value, low, high in zip(rows, values, bounds["lbg"], bounds["ubg"], strict=True):
        if isinstance(value, float) and low <= value <= high:
            continue  # it holds whatever the variables are
        value = value + 0 * columns[0] if isinstance(value, float) else value
        relation = value == low if low == high else (_finite(low), value, _finite(high))
        model.add_component(name, pyomo.Constraint(expr=relation))
    return model


def _unused(problem: NamedProblem, model: Any, variables: Sequence[str]) -> list[Any]:
    nlp = problem.nlp
    used = ca.which_depends(ca.vertcat(nlp["f"], nlp["g"]), nlp["x"], 1, False)
    return [model.component(name) for name, it in zip(variables, used, strict=True) if not it]


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
