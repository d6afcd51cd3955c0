"""The symbols in which a user states constraints, costs and reactions of their own."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError, suggest
from casequal.plant.chemistry import has_mass
from casequal.plant.extension import (
    CONSTANT,
    GIVEN_TO_RATES,
    Constraint,
    Extension,
    Formula,
    Of,
    Reaction,
    Symbol,
    Variable,
)
from casequal.scenario.fields import printable
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import batch_edges, case_of, hardware_of
from casequal.schedule.model.scales import Scales

DRY = 1e-9  # share of the smallest source's flow that keeps a dry sink's quality finite


class UnknownName(InputError, KeyError):
    __str__ = InputError.__str__


class Named(Mapping[Any, ca.SX]):
    """Expressions by name, made on first use."""

    def __init__(self, label: str, keys: Iterable[Any], make: Callable[..., ca.SX]) -> None:
        self._label, self._keys, self._make = label, dict.fromkeys(keys), make

    def __getitem__(self, key: Any) -> ca.SX:
        if not _is_name(key) or key not in self._keys:
            known = [_spelt(each) for each in self._keys]
            raise UnknownName(
                f"model.{self._label}[{key!r}]: there is none; {suggest(_spelt(key), known)}"
            )
        return self._make(*key) if isinstance(key, tuple) else self._make(key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Flows(Named):
    """A pipe's flow at any moment or, with a number after its ends, in one interval."""

    def __init__(self, pipes: Iterable[Any], symbol: Callable[..., ca.SX], times: Floats) -> None:
        super().__init__(Of.FLOW, pipes, lambda *ends: symbol(Of.FLOW, *ends))
        self._symbol, self._middles = symbol, ((times[:-1] + times[1:]) / 2).tolist()

    def __getitem__(self, key: Any) -> ca.SX:
        if not (isinstance(key, tuple) and len(key) == 3):
            return super().__getitem__(key)
        super().__getitem__(key[:2])  # which refuses an unknown pipe
        count = len(self._middles)
        if not (isinstance(key[2], Integral) and -count <= int(key[2]) < count):
            raise UnknownName(
                f"model.flow[{key!r}]: there is no such interval; give a whole number from 0 to "
                f"{count - 1}, or -1 for the last"
            )
        # By its time, the symbol means the same on every mesh.
        return self._symbol(Of.FLOW_AT, *key[:2], repr(self._middles[key[2]]))


def _is_name(key: Any) -> bool:
    return all(isinstance(part, str) for part in (key if isinstance(key, tuple) else [key]))


def _spelt(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


class Symbols:
    """A scenario's unknowns as CasADi symbols, in its units, and what is stated about them."""

    def __init__(self, scenario: Scenario, times: Floats) -> None:
        """`times` are those at which flows may change."""
        self.scenario = scenario
        self.intervals = tuple(pairwise(times.tolist()))
        self._case = case = case_of(scenario, batch_edges(scenario), scenario.pollutants)
        self._plant = plant = hardware_of(scenario, (case,))
        self._usual_volume = Scales.of(plant).volume
        self._symbols: dict[Symbol, ca.SX] = {}
        self._constraints: list[Constraint] = []
        self._variables: dict[str, Variable] = {}
        self._integrands: list[ca.SX] = []
        self._costs: list[ca.SX] = []
        self._rates: dict[tuple[str, str], ca.SX] = {}

        def named(of: Of, keys: Iterable[Any]) -> Named:
            return Named(of, keys, lambda *names: self._symbol(of, *names))

        pipes = [(plant.origins[a], plant.targets[b]) for a, b in np.argwhere(plant.allowed)]
        units = (*plant.sources, *plant.targets)
        self.size, self.volume = named(Of.SIZE, plant.tanks), named(Of.VOLUME, plant.tanks)
        self.built, self.flow = named(Of.BUILT, pipes), Flows(pipes, self._symbol, times)
        self.inflow = Named("inflow", plant.targets, self._inflow)
        self.quality = Named(
            "quality", ((u, k) for u in units for k in case.pollutants), self._quality
        )
        self.time = self._symbol(Of.TIME)

    def variable(
        self, name: str, lower: float = -np.inf, upper: float = np.inf, start: float | None = None
    ) -> ca.SX:
        """A continuous decision of your own, constant through the cycle.

        Its value comes back in `result.variables`. The search begins at `start`: by default
        halfway between the bounds if both are finite, and else as near to 0 as they allow.
        """
        check_name(name, "variable")
        if name in self._variables:
            raise InputError(f"variable: {name!r} exists already; give each its own name")
        for key, value in (("lower", lower), ("upper", upper), ("start", start)):
            if not (isinstance(value, Real) or (key == "start" and value is None)):
                raise InputError(
                    f"variable {name}: {key} is {value!r:.60}; give a number, and state any "
                    "other bound with subject_to"
                )
        if start is None:
            bounded = np.isfinite(lower) and np.isfinite(upper)
            start = (lower + upper) / 2 if bounded else min(max(0.0, lower), upper)
        if not (lower <= start <= upper and np.isfinite(start)):
            raise InputError(
                f"variable {name}: lower {lower:g}, start {start:g} and upper {upper:g} are out "
                "of order; give a finite start between the bounds"
            )
        scale = max(abs(it) for it in (lower, upper, start) if np.isfinite(it)) or 1.0
        self._variables[name] = Variable(name, *map(float, (lower, upper, start, scale)))
        return self._symbol(Of.VARIABLE, name)

    def subject_to(self, *relations: Any, name: str | None = None) -> None:
        """Require relations, such as `size["T1"] <= 45`. One that varies holds at every moment.

        With a `name`, `result.shadow_prices["constraints.NAME"]` is the slope of the cost on the
        side that is a plain number or, if neither is, on an amount added to the greater side.
        Relations that share a name share one price: that of moving them all together.
        """
        if name is not None:
            check_name(name, "subject_to")
        for given in relations:
            if isinstance(given, list | tuple | Iterator):
                self.subject_to(*given, name=name)
                continue
            if not isinstance(given, ca.SX):
                raise InputError(_no_relation(given))
            for relation in given.elements():
                if relation.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
                    raise InputError(_no_relation(relation))
                self._require(relation, name or str(relation)[:200], priced=name is not None)

    def add_cost(self, cost: Any) -> None:
        """Add to the cost an expression in sizes, `built`, variables and integrals."""
        cost = _scalar(cost, "add_cost")
        if not self._formula(cost).within(CONSTANT):
            raise InputError(
                "add_cost: this varies through the cycle; give its model.integral(...) instead"
            )
        self._costs.append(cost)

    def integral(self, rate: Any) -> ca.SX:
        """The integral of an expression over one cycle, in its own unit times h."""
        rate = _scalar(rate, "integral")
        if any(symbol.of is Of.INTEGRAL for symbol in self._formula(rate).symbols):
            raise InputError("integral: this holds another integral; take that one outside")
        self._integrands.append(rate)
        return self._symbol(Of.INTEGRAL, str(len(self._integrands) - 1))

    def react(self, tank: str, pollutant: str, rate: Any) -> None:
        """Add a term to dc/dt in a tank, in mg/L each h: negative for a loss.

        The rate may use that tank's own `quality`, of any pollutants, and any `volume`, `size`,
        `variable` and `time`.
        """
        if tank not in self._plant.tanks:
            raise InputError(f"react: {tank!r} is no tank; {suggest(str(tank), self._plant.tanks)}")
        if pollutant not in self._case.pollutants:
            known = suggest(str(pollutant), filter(has_mass, self._case.pollutants))
            raise InputError(f"react: {pollutant!r} is not stated by every batch; {known}")
        rate = _scalar(rate, "react")
        for of, names in self._formula(rate).symbols:
            if of not in GIVEN_TO_RATES and (of, names[:1]) != (Of.QUALITY, (tank,)):
                raise InputError(
                    f"react: a rate in {tank} may use only model.quality[{tank!r}, ...], volume, "
                    f"size, time and variables; take out {self._symbol(of, *names)}"
                )
        self._rates[tank, pollutant] = self._rates.get((tank, pollutant), 0) + rate

    def _extension(self) -> Extension | None:
        if not (self._constraints or self._costs or self._rates or self._variables):
            return None
        cost = sum(self._costs)
        return Extension(
            constraints=tuple(self._constraints),
            integrands=tuple(map(self._formula, self._integrands)),
            integral_scales=tuple(
                self._case.cycle * (self._magnitude(it) or 1.0) for it in self._integrands
            ),
            cost=self._formula(cost) if self._costs else None,
            cost_scale=self._magnitude(cost) if self._costs else 0.0,
            reactions=tuple(
                Reaction(*key, self._formula(rate)) for key, rate in self._rates.items()
            ),
            variables=tuple(self._variables.values()),
        )

    def _symbol(self, of: Of, *names: str) -> ca.SX:
        symbol = Symbol(of, names)
        if symbol not in self._symbols:
            self._symbols[symbol] = ca.SX.sym(f"{of}[{', '.join(names)}]" if names else str(of))
        return self._symbols[symbol]

    def _inflow(self, target: str) -> ca.SX:
        return sum((self.flow[pipe] for pipe in self.flow if pipe[1] == target), ca.SX(0))

    def _quality(self, unit: str, pollutant: str) -> ca.SX:
        if unit not in self._plant.sinks:
            return self._symbol(
                Of.QUALITY if unit in self._plant.tanks else Of.SUPPLY, unit, pollutant
            )
        load = sum(self.flow[a, b] * self._quality(a, pollutant) for a, b in self.flow if b == unit)
        return load / (self._inflow(unit) + DRY * self._case.least_flow)  # equation 20

    def _require(self, relation: ca.SX, name: str, priced: bool) -> None:
        left, right = relation.dep(0), relation.dep(1)
        _check_numbers(relation, "subject_to")
        for side in (left, right):
            if side.op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
                raise InputError(f"subject_to: {name} chains two relations; give them one by one")
        stated = [abs(float(side)) for side in (left, right) if side.is_constant()]
        # A variable's bounds may be far wider than its value, so it sets a tolerance only alone.
        own = ca.vertcat(ca.SX(0, 1), *(self._symbol(Of.VARIABLE, it) for it in self._variables))
        rest = ca.substitute([left, right], [own], [0 * own])
        scale = max(stated, default=0.0) or max(map(self._magnitude, rest))
        scale = scale or max(map(self._magnitude, (left, right))) or 1.0
        by_bound = 0.0
        if priced:
            by_bound = (1 if left.is_constant() else -1) / scale
        for sign in (1, -1) if relation.op() == ca.OP_EQ else (1,):
            excess = self._formula(sign * (left - right) / scale)
            self._constraints.append(Constraint(name, excess, sign * by_bound))
        self._rescale_variables(excess)

    def _rescale_variables(self, excess: Formula) -> None:
        """Give each variable the magnitude at which it matters in a constraint."""
        slopes = np.abs(excess.at(self._typical)[1].ravel())
        for (of, names), slope in zip(excess.symbols, slopes.tolist(), strict=True):
            if of is Of.VARIABLE and 0 < slope < np.inf:
                variable = self._variables[names[0]]
                scale = min(1 / slope, max(abs(variable.lower), abs(variable.upper))) or 1.0
                self._variables[variable.name] = replace(variable, scale=scale)

    def _formula(self, expression: ca.SX) -> Formula:
        used = {symbol.element_hash() for symbol in ca.symvar(expression)}
        symbols = {key: it for key, it in self._symbols.items() if it.element_hash() in used}
        if len(symbols) < len(used):
            raise InputError(
                f"{str(expression)[:200]}: holds a symbol that is not this model's; use only its "
                "size, built, flow, inflow, volume, quality, time, integral and variable"
            )
        inputs = ca.vertcat(ca.SX(0, 1), *symbols.values())
        outputs = [ca.densify(expression), ca.densify(ca.gradient(expression, inputs))]
        return Formula(tuple(symbols), ca.Function("formula", [inputs], outputs).serialize())

    def _magnitude(self, expression: ca.SX) -> float:
        """The size of its terms, with every symbol at a typical value."""
        formula = self._formula(expression)
        value, gradient = formula.at(self._typical)
        terms = np.append(value, gradient.ravel() * [self._typical(it) for it in formula.symbols])
        return float(np.abs(terms[np.isfinite(terms)]).max(initial=0.0))

    def _typical(self, symbol: Symbol) -> float:
        (of, names), case = symbol, self._case
        if of in (Of.QUALITY, Of.SUPPLY):
            return case.quality_scale[case.pollutants.index(names[1])]
        if of is Of.INTEGRAL:
            return case.cycle * self._magnitude(self._integrands[int(names[0])])
        if of is Of.VARIABLE:
            return self._variables[names[0]].scale
        if of in (Of.FLOW, Of.FLOW_AT):
            return case.mean_flow
        return {Of.BUILT: 1.0, Of.TIME: case.cycle / 3}.get(of, self._usual_volume)


def check_name(name: Any, place: str) -> None:
    if not isinstance(name, str):
        raise InputError(f"{place}: the name {name!r:.60} is not text; put it in quotes")
    try:
        printable(name)
    except ValueError as fault:
        raise InputError(f"{place}: {fault}") from None


def _check_numbers(expression: ca.SX, place: str) -> None:
    steps = ca.Function("steps", ca.symvar(expression), [expression])
    constants = (n for n in range(steps.n_instructions()) if steps.instruction_id(n) == ca.OP_CONST)
    if not all(np.isfinite(steps.instruction_constant(n)) for n in constants):
        raise InputError(
            f"{place}: {expression!s:.80} holds a number that is not finite; correct it. Python's "
            "math and float make one of a symbol, so write casadi.exp and the like"
        )


def _scalar(expression: Any, place: str) -> ca.SX:
    if not isinstance(expression, ca.SX | float | int) or ca.SX(expression).numel() != 1:
        raise InputError(
            f"{place}: {expression!r:.80} is not one expression in the model's symbols"
        )
    _check_numbers(ca.SX(expression), place)
    return ca.SX(expression)


def _no_relation(given: Any) -> str:
    return (
        f"subject_to: {given!r:.80} is no relation between the model's symbols; write one with "
        '<=, >= or ==, such as model.size["T1"] <= 45'
    )
