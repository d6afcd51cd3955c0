"""The symbols in which a user states constraints, costs and reactions of their own."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.errors import InputError, suggest
from casequal.design.chemistry import has_mass
from casequal.design.extension import CONSTANT, Constraint, Extension, Formula, Of, Reaction, Symbol
from casequal.model.scales import Scales
from casequal.scenario.schema import Scenario, batch_edges
from casequal.scenario.timeline import case_of, hardware_of

DRY = 1e-9  # share of the smallest source's flow that keeps a dry sink's quality finite


class UnknownName(InputError, KeyError):
    __str__ = InputError.__str__


class Named(Mapping[Any, ca.SX]):
    """Expressions by name, made on first use."""

    def __init__(self, label: str, keys: Iterable[Any], make: Callable[..., ca.SX]) -> None:
        self._label, self._keys, self._make = label, dict.fromkeys(keys), make

    def __getitem__(self, key: Any) -> ca.SX:
        if key not in self._keys:
            known = [_spelt(each) for each in self._keys]
            raise UnknownName(
                f"model.{self._label}[{key!r}]: there is none; {suggest(_spelt(key), known)}"
            )
        return self._make(*key) if isinstance(key, tuple) else self._make(key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def _spelt(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


class Symbols:
    """A scenario's unknowns as CasADi symbols, in its units, and what is stated about them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._case = case = case_of(scenario, batch_edges(scenario), scenario.pollutants)
        self._plant = plant = hardware_of(scenario, (case,))
        self._symbols: dict[Symbol, ca.SX] = {}
        self._constraints: list[Constraint] = []
        self._integrands: list[ca.SX] = []
        self._costs: list[ca.SX] = []
        self._rates: dict[tuple[str, str], ca.SX] = {}

        def named(of: Of, keys: Iterable[Any]) -> Named:
            return Named(of, keys, lambda *names: self._symbol(of, *names))

        pipes = [(plant.origins[a], plant.targets[b]) for a, b in np.argwhere(plant.allowed)]
        units = (*plant.sources, *plant.targets)
        self.size, self.volume = named(Of.SIZE, plant.tanks), named(Of.VOLUME, plant.tanks)
        self.built, self.flow = named(Of.BUILT, pipes), named(Of.FLOW, pipes)
        self.inflow = Named("inflow", plant.targets, self._inflow)
        self.quality = Named(
            "quality", ((u, k) for u in units for k in case.pollutants), self._quality
        )
        self.time = self._symbol(Of.TIME)

    def subject_to(self, *relations: Any, name: str | None = None) -> None:
        """Require relations, such as `size["T1"] <= 45`. One that varies holds at every moment."""
        for given in relations:
            if isinstance(given, list | tuple | Iterator):
                self.subject_to(*given, name=name)
                continue
            if not isinstance(given, ca.SX):
                raise InputError(_no_relation(given))
            for relation in given.elements():
                if relation.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
                    raise InputError(_no_relation(relation))
                self._require(relation, name or str(relation)[:200])

    def add_cost(self, cost: Any) -> None:
        """Add to the cost an expression in sizes, `built` and integrals."""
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

        The rate may depend on that tank's own `quality`, of any pollutants.
        """
        if tank not in self._plant.tanks:
            raise InputError(f"react: {tank!r} is no tank; {suggest(str(tank), self._plant.tanks)}")
        if pollutant not in self._case.pollutants:
            known = suggest(str(pollutant), filter(has_mass, self._case.pollutants))
            raise InputError(f"react: {pollutant!r} is not stated by every batch; {known}")
        rate = _scalar(rate, "react")
        if any(
            (of, names[:1]) != (Of.QUALITY, (tank,)) for of, names in self._formula(rate).symbols
        ):
            raise InputError(f"react: a rate in {tank} may use only model.quality[{tank!r}, ...]")
        self._rates[tank, pollutant] = self._rates.get((tank, pollutant), 0) + rate

    def _extension(self) -> Extension | None:
        if not (self._constraints or self._costs or self._rates):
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

    def _require(self, relation: ca.SX, name: str) -> None:
        left, right = relation.dep(0), relation.dep(1)
        for side in (left, right):
            if side.op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
                raise InputError(f"subject_to: {name} chains two relations; give them one by one")
        stated = [abs(float(side)) for side in (left, right) if side.is_constant()]
        scale = max(stated, default=0.0) or max(map(self._magnitude, (left, right))) or 1.0
        if not np.isfinite(scale):
            raise InputError(f"subject_to: {name} holds a number that is not finite; correct it")
        for sign in (1, -1) if relation.op() == ca.OP_EQ else (1,):
            self._constraints.append(Constraint(name, self._formula(sign * (left - right) / scale)))

    def _formula(self, expression: ca.SX) -> Formula:
        used = {symbol.element_hash() for symbol in ca.symvar(expression)}
        symbols = {key: it for key, it in self._symbols.items() if it.element_hash() in used}
        if len(symbols) < len(used):
            raise InputError(
                f"{str(expression)[:200]}: holds a symbol that is not this model's; use only its "
                "size, built, flow, inflow, volume, quality, time and integral"
            )
        inputs = ca.vertcat(ca.SX(0, 1), *symbols.values())
        outputs = [ca.densify(expression), ca.densify(ca.gradient(expression, inputs))]
        return Formula(tuple(symbols), ca.Function("formula", [inputs], outputs).serialize())

    def _magnitude(self, expression: ca.SX) -> float:
        """The size of its terms, with every symbol at a typical value."""
        formula, case = self._formula(expression), self._case
        volume = Scales.of(self._plant).volume

        def typical(symbol: Symbol) -> float:
            if symbol.of in (Of.QUALITY, Of.SUPPLY):
                return case.quality_scale[case.pollutants.index(symbol.names[1])]
            if symbol.of is Of.INTEGRAL:
                return case.cycle * self._magnitude(self._integrands[int(symbol.names[0])])
            return {Of.BUILT: 1.0, Of.FLOW: case.mean_flow, Of.TIME: case.cycle / 3}.get(
                symbol.of, volume
            )

        value, gradient = formula.at(typical)
        terms = np.append(value, gradient.ravel() * [typical(it) for it in formula.symbols])
        return float(np.abs(terms[np.isfinite(terms)]).max(initial=0.0))


def _scalar(expression: Any, place: str) -> ca.SX:
    if not isinstance(expression, ca.SX | float | int) or ca.SX(expression).numel() != 1:
        raise InputError(
            f"{place}: {expression!r:.80} is not one expression in the model's symbols"
        )
    return ca.SX(expression)


def _no_relation(given: Any) -> str:
    return (
        f"subject_to: {given!r:.80} is no relation between the model's symbols; write one with "
        '<=, >= or ==, such as model.size["T1"] <= 45'
    )
