"""The open model: the discretized MINLP for any CasADi solver, and a user's own additions."""

import math
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.algebraic import NamedProblem, identifiers, write_problem
from casequal.io.scenarios import as_scenario
from casequal.plant.arrays import Plant, pipe_volumes
from casequal.plant.design import Design
from casequal.plant.extension import Extension, Of
from casequal.results.options import Options
from casequal.results.result import Case, Result, Status
from casequal.scenario.cautions import cautions
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import control_times, plant_of
from casequal.schedule.model.minlp import Minlp, Penalties, check_size, grid_of
from casequal.schedule.model.network import BINARY
from casequal.schedule.model.symbols import Symbols, check_name
from casequal.schedule.search.candidate import Candidate, tidied
from casequal.schedule.search.starts import fresh_start
from casequal.schemes import Scheme
from casequal.verify.pricing import priced_design
from casequal.verify.verdict import verify

IDLE = 1e-5  # share of a typical volume, or of a binary, that is only a solver's rounding
_CASADI = Path(ca.__file__).parent


class Model(Symbols):
    """A scenario's model. `extend` receives one, and `build_model` returns one.

    To add to it, write CasADi expressions in these, and pass them to `subject_to`, `add_cost`,
    `integral` and `react`:

        size[tank], built[origin, target], variable(name)
            Constant: m3, 1 or 0, and a decision of your own.
        flow[origin, target], inflow[target], volume[tank], quality[unit, pollutant], time
            The value at any moment: m3/h, m3, mg/L and h.
        flow[origin, target, number]
            The flow in one of `intervals`, which holds the start and end of each.

    `parameter` gives a number of your own that a study can vary.

    To solve it yourself, use `nlp`, `start`, `bounds` and `discrete`, or `write` it for another
    solver. Give the solution to `design` or `result`.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        times: Floats | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(
            scenario, control_times(scenario, options.control_splits) if times is None else times
        )
        self._options = options
        self._cached: _Discretized | None = None
        self._given_parameters = parameters or {}
        self._default_parameters: dict[str, float] = {}

    def parameter(self, name: str, default: float) -> float:
        """Return a number of your own: its default, or a study's value for `parameters.NAME`."""
        check_name(name, "parameter")
        if not (isinstance(default, Real) and math.isfinite(default)):
            raise InputError(f"parameter {name}: its default is {default!r:.60}; give a number")
        if self._default_parameters.setdefault(name, float(default)) != default:
            raise InputError(f"parameter {name}: has two defaults; give it one, or use two names")
        given = self._given_parameters
        return float(given.get(name, given.get("*", default)))

    @property
    def nlp(self) -> dict[str, ca.SX]:
        """x, f and g, for `casadi.nlpsol`. f is the cost, smoothed a little near size zero."""
        return dict(self._discretized.nlp)

    @property
    def start(self) -> Floats:
        """A point whose water and pollutants balance."""
        return self._discretized.start

    @property
    def bounds(self) -> dict[str, Floats]:
        """lbx, ubx, lbg and ubg."""
        columns, rows = self._discretized.problem.columns, self._discretized.problem.rows
        lower, upper = (self._discretized.to_user * ends for ends in (columns.lower, columns.upper))
        return {"lbx": lower, "ubx": upper, "lbg": rows.lower.copy(), "ubg": rows.upper.copy()}

    @property
    def discrete(self) -> list[bool]:
        """Which entries of x are binary."""
        return self._discretized.problem.discrete()

    @property
    def names(self) -> list[str]:
        """The name of each entry of x, such as "flow[E1, T1, 3]" for the fourth interval."""
        return [entry.name() for entry in self._discretized.nlp["x"].elements()]

    @property
    def scale(self) -> Floats:
        """x times this is in the scenario's units."""
        return self._discretized.problem.columns.scale / self._discretized.to_user

    def write(self, path: PathLike) -> list[str]:
        """Write the model for another solver, such as BARON or SCIP. This needs Pyomo.

        The file has the variables of `nlp`, with their binaries, bounds and start, and the exact
        cost in place of the smoothed one.

        Args:
            path: A name that ends in ".gms" for GAMS, or in ".nl" for AMPL's format. The latter
                gets a ".col" and a ".row" file beside it, with the names.

        Returns:
            The name in the file of each entry of x: `names`, as far as the format can spell them.

        Raises:
            InputError: The path cannot be used, or `extend` uses a function such as `if_else`.
        """
        exact = _Discretized(self._discretized.minlp.plant, self._options, self, exact=True)
        rows = exact.problem.rows.labels()
        problem = NamedProblem(exact.nlp, self.bounds, self.start, self.discrete, self.names, rows)
        return write_problem(problem, path)

    def design(self, x: Any) -> Design:
        """The design at a point, with every pipe that carries water there, for `check` to judge.

        `x` is a vector in the order of `names`, or a mapping from the names of a written model.
        """
        minlp, point = self._discretized.minlp, np.array(self._in_order(x), float).ravel()
        if point.shape != self.start.shape or not np.isfinite(point).all():
            raise InputError(f"x: give {len(self.start)} finite numbers, as a solver returns them")
        point = point / self._discretized.to_user
        plant, plan = minlp.plant.with_dosing(minlp.dosed.at(point) > IDLE), minlp.read(point)
        carrying = pipe_volumes(plant, plan.flows)[0] > IDLE * minlp.network.scales.pipe_volume
        if not carrying.any():
            raise InputError("x: no pipe carries water at this point; the solver found no design")
        return priced_design(plant, tidied(plant, replace(plan, built=carrying)))

    def result(self, x: Any) -> Result:
        """The design at a point, judged in continuous time, to plot, report and save."""
        design, extension = self.design(x), self._extension()
        verification = verify(self.scenario, design, (), extension)
        mesh = tuple(self._discretized.minlp.grid.meshes[0].edges.tolist())
        return Result(
            status=Status.VERIFIED if verification.holds else Status.UNVERIFIED,
            cases=(Case(self.scenario, design, verification, mesh=mesh),),
            lower_bound=None,
            options=self._options,
            notes=(*verification.warnings, *cautions(self.scenario)),
            extended=extension is not None,
            added_cost=verification.added_cost,
            variables=design.variables,
        )

    def __repr__(self) -> str:
        return f"<Model of {self.scenario.name}, by {self._options.scheme}>"

    def _in_order(self, x: Any) -> Any:
        if not isinstance(x, Mapping):
            return x
        values = []
        for name, spelt in zip(self.names, identifiers(self.names), strict=True):
            if name not in x and spelt not in x:
                raise InputError(f"x: has no value for {name!r}; give one for each of model.names")
            values.append(x[name] if name in x else x[spelt])
        return values

    @property
    def _discretized(self) -> "_Discretized":
        extension = self._extension()
        if self._cached is None or self._cached.minlp.plant.extension != extension:
            plant = plant_of([self.scenario], self._options.control_splits, extension)
            self._cached = _Discretized(plant, self._options, self)
        return self._cached


class _Discretized:
    """The whole superstructure's MINLP. Its x holds the symbols that are constant."""

    def __init__(
        self, plant: Plant, options: Options, symbols: Symbols, exact: bool = False
    ) -> None:
        """With `exact`, the cost is not smoothed near size zero."""
        grid = grid_of(plant, options.scheme, options.subintervals, options.control_splits)
        check_size(plant, grid, symbols.scenario.name)
        rng = np.random.default_rng(options.seed)
        self._first: Candidate = fresh_start(plant, rng, options.seed, math.inf)
        penalties = Penalties(smoothing=0.0) if exact else Penalties()
        self.minlp = Minlp(plant, grid, plant.allowed * BINARY, penalties, choose_dosing=True)
        self.problem, self._symbols = self.minlp.problem, symbols
        self.to_user = np.ones(len(self.problem.columns))  # from the solver's x to the user's
        for stated in (self.minlp.network.size, self.minlp.own):
            self.to_user[stated.index[stated.present]] = stated.scale[stated.present]

    @property
    def start(self) -> Floats:
        return self.to_user * self.minlp.vector(self._first.plan, self._first.histories)

    @cached_property
    def nlp(self) -> dict[str, ca.SX]:
        x = ca.vertcat(*self._entries())
        cost, rows = self.problem.functions["nlp"].expand()(x / self.to_user, [])
        cost = cost * self.minlp.network.scales.cost + self.minlp.plant.fixed_charges
        return {"x": x, "f": cost, "g": rows}

    def _entries(self) -> list[ca.SX]:
        plant, network, columns = self.minlp.plant, self.minlp.network, self.problem.columns
        (water,), (quality,) = network.waters, self.minlp.qualities
        entries: dict[int, ca.SX] = {}
        for name, column in zip(plant.tanks, network.size.index, strict=True):
            entries[column] = self._symbols.size[name]
        for name, column in zip(self._symbols._variables, self.minlp.own.index, strict=True):
            entries[column] = self._symbols._symbol(Of.VARIABLE, name)
        for a, b in np.argwhere(network.built.present):
            pipe = plant.origins[a], plant.targets[b]
            entries[network.built.index[a, b]] = self._symbols.built[pipe]
        for label, index, numbered, axes in (
            ("in_use", network.in_use.index, 0, [plant.tanks]),
            ("neutralizes", self.minlp.dosed.index, 0, [plant.sinks]),
            ("flow", water.flow.index, 1, [plant.origins, plant.targets]),
            ("volume", water.volume.index, 1, [plant.tanks]),
            ("quality", quality.quality.index[:, 1:], 2, [plant.tanks, quality.case.pollutants]),
        ):
            for place in np.argwhere(index >= 0).tolist():
                names = [axis[at] for axis, at in zip(axes, place[numbered:], strict=True)]
                inside = ", ".join(map(str, names + place[:numbered]))
                entries[index[tuple(place)]] = ca.SX.sym(f"{label}[{inside}]")
        return [
            entries[at] if at in entries else ca.SX.sym(label)
            for at, label in enumerate(columns.labels())
        ]


Extend = Callable[[Model], object] | Extension


def build_model(
    scenario: Scenario | PathLike,
    *,
    scheme: Scheme | str = "collocation",
    subintervals: int | tuple[int, ...] | list[int] | None = None,
    control_splits: int = 1,
    seed: int = 0,
    extend: Callable[[Model], object] | None = None,
) -> Model:
    """The discretized MINLP of the whole superstructure, ready for any CasADi solver.

    The settings are those of `solve`, but the mesh is never refined: without `subintervals` it has
    one element for each interval. With seed 0 the start has one tank for each sink, and other
    seeds give random ones.
    """
    settings = {"scheme": scheme, "subintervals": subintervals, "control_splits": control_splits}
    model = Model(as_scenario(scenario), Options.parse(settings | {"seed": seed}, "options"))
    if extend is not None:
        _apply(extend, model)
    _ = model.discrete  # so that bad settings are refused here
    return model


def extension_of(
    scenario: Scenario,
    extend: Extend | None,
    times: Floats | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Extension | None:
    """What a function adds to this scenario's model. It is called once, in this process.

    `times` are those at which flows may change: by default the batches' edges.
    """
    if extend is None or isinstance(extend, Extension):
        return extend
    return _apply(extend, Model(scenario, Options(), times, parameters))._extension()


def parameters_of(scenario: Scenario, extend: Extend | None, times: Floats) -> dict[str, float]:
    """Return the default of each `model.parameter` that a function asks for."""
    if extend is None or isinstance(extend, Extension):
        return {}
    return _apply(extend, Model(scenario, Options(), times))._default_parameters


def _apply(extend: Callable[[Model], object], model: Model) -> Model:
    if not callable(extend):
        raise InputError(f"extend: {extend!r:.60} cannot be used; give a function of the model")
    try:
        extend(model)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        outside = [it for it in frames if not Path(it.filename).is_relative_to(_CASADI)]
        if outside[-1] is frames[-1]:
            raise
        raise InputError(
            f"extend: {outside[-1].filename}, line {outside[-1].lineno}: CasADi cannot do this "
            "with a symbol, which has no value yet. Give relations one by one to subject_to, and "
            "in place of if, max and abs write casadi.if_else, casadi.fmax and casadi.fabs"
        ) from error
    return model
