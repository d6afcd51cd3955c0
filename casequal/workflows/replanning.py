"""A new schedule on hardware that stands: its flow policy, or what has to be added."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from casequal.core.files import PathLike
from casequal.io.designs import DesignSource
from casequal.io.scenarios import as_scenario
from casequal.parallel.pool import keep_warm
from casequal.plant.costs import money
from casequal.plant.design import Design
from casequal.results.options import Options
from casequal.results.presented import Summarized
from casequal.results.result import Case, Result, Status, Stop
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import hardware_of, plant_of
from casequal.schedule.bounds.infeasibility import why_infeasible
from casequal.verify.limits import TOLERANCE
from casequal.verify.verdict import verify
from casequal.workflows.given_design import extension_notes, require_schedule, schedules_of
from casequal.workflows.solving import solve
from casequal.workflows.standing_hardware import Ends, Hardware

SAME_COST = 2e-3  # share of the price that one pipe fewer is worth


class Part(StrEnum):
    """What can be added."""

    PIPE = "pipe"
    LARGER_TANK = "larger tank"
    NEW_TANK = "new tank"
    DOSING = "dosing stage"

    __repr__ = str.__repr__


@dataclass(frozen=True)
class Addition:
    """Something to build. Added volume is priced as a new tank of that volume."""

    kind: Part
    name: str
    volume: float  # m3 added
    cost: float


@dataclass(frozen=True, repr=False)
class Replan(Summarized):
    """A flow policy for a new schedule, with what it needs beyond the hardware that stands."""

    result: Result  # all the hardware, old and new, and the cost of it all
    as_built: Status  # of the hardware alone: verified, not_found, or infeasible if proven
    additions: tuple[Addition, ...] = ()

    @property
    def status(self) -> Status:
        """That of its `result`."""
        return self.result.status

    @property
    def added_cost(self) -> float | None:
        """The price of the additions, which are the cheapest found."""
        return sum((a.cost for a in self.additions), 0.0) if self.result.design else None

    def __repr__(self) -> str:
        name, count = self.result.scenario.name, len(self.additions)
        return f"<Replan of {name}: {self.status}, {count} additions>"


@dataclass(frozen=True)
class _Retrofit:
    """One way to serve the schedule."""

    free: tuple[str, ...]  # the tanks that were left to be sized, and the sinks that may dose
    found: Result
    design: Design  # with all the hardware
    added: tuple[Ends, ...]
    additions: tuple[Addition, ...]

    @property
    def cost(self) -> float:
        return sum(addition.cost for addition in self.additions)

    @property
    def tank_cost(self) -> float:
        return sum(addition.cost for addition in self.additions if addition.kind != Part.PIPE)

    @property
    def score(self) -> tuple[float, int]:
        """Smaller is better: the additions and the running costs, and then the fewest pipes."""
        costs = self.found.verification and self.found.verification.costs
        running = costs.present_value if costs else 0.0
        return self.cost * (1 + SAME_COST * len(self.added)) + running, len(self.added)


class _Planner:
    """Puts each question to `solve`, all within one time limit."""

    def __init__(self, hardware: Hardware, options: Options, tell: Callable[[str], None]) -> None:
        self.hardware, self.options, self.tell = hardware, options, tell
        self.began, self.cut_short = time.monotonic(), False

    def solve(self, problem: Scenario, start: Design, effort: float, share: float) -> Result:
        left = self.began + self.options.time_limit - time.monotonic()
        seconds = max(share * left, 1e-3)
        found = solve(problem, self.options, start=start, effort=effort, time_limit=seconds)
        self.cut_short |= found.stopped_by == Stop.TIME_LIMIT
        return found

    def way(self, free: tuple[str, ...], found: Result) -> _Retrofit | None:
        if found.status != Status.VERIFIED or found.design is None:
            return None
        hardware, plant = self.hardware, hardware_of(self.hardware.scenario, ())
        design = hardware.completed(found.design)
        added = tuple(ends for ends in design.pipe_volumes if ends not in hardware.pipes)
        additions = []
        for name, tank in design.tanks.items():
            volume = tank.size - hardware.sizes.get(name, 0.0)
            if volume or name not in hardware.sizes:
                kind = Part.LARGER_TANK if name in hardware.sizes else Part.NEW_TANK
                cost = plant.per_tank + float(plant.tank_cost(volume))
                additions.append(Addition(kind, name, volume, cost))
        with_outlet = {origin for origin, _ in hardware.pipes}
        for origin, target in added:
            prices = plant.price_with_valve if origin in with_outlet else plant.pipe_price
            price = prices[plant.origins.index(origin), plant.targets.index(target)]
            additions.append(Addition(Part.PIPE, f"{origin} -> {target}", 0.0, float(price)))
            with_outlet.add(origin)
        for sink, price in zip(plant.sinks, plant.dosing_price.tolist(), strict=True):
            if sink in design.neutralizes and sink not in hardware.stages:
                additions.append(Addition(Part.DOSING, sink, 0.0, price))
        return _Retrofit(free, found, design, added, tuple(additions))

    def attempt(
        self,
        free: tuple[str, ...],
        added: Collection[Ends],
        start: Design,
        effort: float = 0.0,
        min_volume: float = 0.0,
    ) -> _Retrofit | None:
        """Size the `free` tanks, choosing among the `added` pipes within the branch limits."""
        while time.monotonic() < self.began + self.options.time_limit:
            problem = self.hardware.problem(free, added, min_volume)
            way = self.way(free, self.solve(problem, start, effort, 0.3))
            # An idle pipe still takes up a branch, which the solve does not know.
            if way is None or not (crowding := self.hardware.crowding(way.added)):
                return way
            least = min(crowding, key=way.design.pipe_volumes.__getitem__)
            added = [ends for ends in added if ends != least]
        self.cut_short = True
        return None

    def cheapest_addition(self) -> _Retrofit | None:
        hardware, effort = self.hardware, self.options.effort
        rules = hardware.scenario.tanks
        growable = tuple(name for name in hardware.sizes if rules[name].size is None)
        spare = tuple(name for name in rules if name not in hardware.sizes)
        stages = hardware.spare_stages
        choices = [(), *((name,) for name in growable + stages), spare]
        choices += [growable] * (len(growable) > 1)
        ways: list[_Retrofit] = []
        for free in choices:
            self.tell(f"trying to add to {', '.join(free)}" if free else "trying further pipes")
            pipes = hardware.possible_pipes(free)
            tried = [self.attempt(free, (), hardware.design)] if free and free != spare else []
            tried += [self.attempt(free, pipes, hardware.design, effort / 2)] if pipes else []
            ways += filter(None, tried)
            if any(way.cost == 0 for way in ways):
                break
        if not ways and growable + stages:
            every = growable + spare + stages
            way = self.attempt(every, hardware.possible_pipes(every), hardware.design, effort)
            ways += [way] if way else []
        best = min(ways, key=lambda way: way.score, default=None)
        for way in sorted(ways, key=lambda way: way.tank_cost):
            if best and (way is best or way.tank_cost < best.cost * (1 - SAME_COST)):
                best = min(best, self.pruned(way), key=lambda way: way.score)
        return best

    def pruned(self, way: _Retrofit) -> _Retrofit:
        """Do without each added pipe whose loss costs nothing, the smallest first."""
        for ends in sorted(way.added, key=way.design.pipe_volumes.__getitem__):
            if ends in way.added:
                self.tell(f"trying without {' -> '.join(ends)}")
                fewer = self.attempt(way.free, [e for e in way.added if e != ends], way.design)
                way = fewer if fewer and fewer.score < way.score else way
        return way

    def short(self, way: _Retrofit) -> list[Ends]:
        """The pipes that carry less than the scenario's min_volume."""
        least = self.hardware.scenario.pipes.min_volume * (1 - TOLERANCE)
        return [ends for ends, volume in way.design.pipe_volumes.items() if volume < least]

    def with_min_volume(self, way: _Retrofit) -> _Retrofit:
        """Meet min_volume at any price in added pipes, and in built ones if that is free."""
        if not (short := self.short(way)):
            return way
        least = self.hardware.scenario.pipes.min_volume
        strict = self.attempt(way.free, way.added, way.design, min_volume=least)
        due = any(ends in way.added for ends in short)
        return strict if strict and (due or strict.cost <= way.cost * (1 + TOLERANCE)) else way


def replan(
    design: DesignSource,
    scenario: Scenario | PathLike,
    *,
    extend: bool = True,
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> Replan:
    """Plan a new schedule's flows on a design's hardware, adding to that only if it must.

    Args:
        design: What is built: a result, a design, or the path of an archive or a JSON design.
        scenario: The new schedule and limits, with the design's names for tanks and sinks.
        extend: If no policy is found, look for the cheapest addition that gives one: further
            pipes, a larger tank, a further tank or a dosing stage.
        progress: Called now and then with a line that says how the work stands.
        settings: Those of `solve`. The time limit is for all the solves together.

    Raises:
        InputError: The design does not fit the scenario, or a setting cannot be used.
    """
    options, scenario = Options.parse(settings, "options"), as_scenario(scenario)
    require_schedule(options, "replan")
    hardware = Hardware.of(schedules_of(design, scenario)[0], scenario)
    planner = _Planner(hardware, options, progress or (lambda _line: None))
    with keep_warm():
        planner.tell("trying the hardware as it stands")
        as_built = hardware.problem((), (), 0.0)
        alone = planner.solve(as_built, hardware.design, 0.0, 0.3 if extend else 0.9)
        status = Status.NOT_FOUND if alone.status == Status.UNVERIFIED else alone.status
        way, proof = planner.way((), alone), None
        if way is None and extend:
            planner.hardware = hardware.with_spare_tank()
            anything = replace(plant_of([planner.hardware.scenario]), min_volume=0.0)
            proof = why_infeasible(anything.with_dosing(anything.may_dose), 0, math.inf)
            way = None if proof else planner.cheapest_addition()
        way = way and planner.with_min_volume(way)

    if way is not None:
        result = _result(planner, way)
    elif proof:
        result = Result(Status.INFEASIBLE, (Case(scenario),), None, options, (f"{proof}.",))
    else:
        overall = Status.NOT_FOUND if extend else status
        result = Result(overall, (Case(scenario),), None, options, alone.notes)
    result = replace(
        result,
        notes=result.notes + extension_notes(design),
        versions=alone.versions,
        stopped_by=Stop.TIME_LIMIT if planner.cut_short else Stop.SEARCH,
        timings={"total": time.monotonic() - planner.began},
    )
    return Replan(result, status, way.additions if way else ())


def _result(planner: _Planner, way: _Retrofit) -> Result:
    """The policy on all the hardware, verified once more under the user's own rules."""
    scenario, notes = planner.hardware.scenario, []
    if way.additions:
        parts = (
            f"{a.kind} {a.name}" + f" (+{a.volume:.4g} m3)" * bool(a.volume) for a in way.additions
        )
        price = money(way.cost, scenario.cost.currency)
        notes.append(f"Added to the hardware, for {price}: {', '.join(parts)}.")
    if short := planner.short(way):
        names = (" -> ".join(ends) + " (new)" * (ends in way.added) for ends in short)
        notes.append(f"pipes.min_volume is waived, since these carry less: {', '.join(names)}.")
        scenario = scenario.replace({"pipes.min_volume": 0.0})
    verdict = verify(scenario, way.design)
    notes += verdict.warnings
    status = Status.VERIFIED if verdict.holds else Status.UNVERIFIED
    case = Case(scenario, way.design, verdict)
    return Result(status, (case,), None, planner.options, tuple(notes), log=way.found.log)
