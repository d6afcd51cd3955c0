"""The linear part of the model: flows, volumes, sizes and the choice of pipes."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.plant import OperatingCase, Plan, Plant, pipe_volumes, tank_volumes
from casequal.model.linear import ABSENT, Table, pick, place

# What is known of a pipe. A LOOSE one may carry water, free of min_volume and the branch limits.
CLOSED, LOOSE, BUILT, BINARY = range(4)


@dataclass(frozen=True)
class Scales:
    """Typical magnitudes, which bring every column and row to about 1."""

    flow: float
    volume: float
    cost: float

    @classmethod
    def of(cls, plant: Plant) -> "Scales":
        volume = max(_swing(case) for case in plant.cases)
        flow = max(case.mean_flow for case in plant.cases)
        return cls(flow, volume, plant.coefficient * volume**plant.exponent + plant.per_pipe)

    @property
    def time(self) -> float:
        return self.volume / self.flow


def _swing(case: OperatingCase) -> float:
    """The tank that would even out the flow, or failing that a typical interval's water."""
    surplus = np.cumsum((case.generated.sum(axis=1) - case.mean_flow) * case.lengths)
    return max(float(np.ptp(surplus)), case.volume / len(case.lengths))


@dataclass(frozen=True, eq=False)
class Water:
    """One case's columns and rows."""

    flow: Indices  # [interval, origin, target]
    volume: Indices  # [interval, tank] at the interval's start
    source_rows: Indices  # [interval, source]
    sink_rows: Indices  # [interval, sink]


class Network:
    """Adds equations 8 to 10, 13, 15 to 17, 19 and 21 to 33 to a table."""

    def __init__(
        self, table: Table, plant: Plant, pipes: Indices, carrier: Indices | None = None
    ) -> None:
        """`pipes` holds each pipe's state; `carrier` is the case that meets its min_volume.

        Without a carrier, further binaries choose that case.
        """
        self.table, self.plant, self.pipes = table, plant, pipes
        self.scales = Scales.of(plant)
        self.used = plant.tanks_on(pipes != CLOSED)
        self.possible = plant.pipes_among(self.used)
        certain = plant.tanks_on((pipes == LOOSE) | (pipes == BUILT))
        capacity = plant.capacity / self.scales.volume
        smallest = np.where(plant.existing, capacity, 0.0)
        self.size = table.columns.add("tank size", self.used, smallest, capacity)
        self.built = table.binaries("pipe is built", pipes == BINARY)
        self.in_use = table.binaries("tank is used", self.used & ~certain & (plant.heel > 0))
        self.waters = [self._add_water(case) for case in plant.cases]
        self.volume_rows = self._add_least_volumes(carrier)
        self._add_branch_limits()
        self._add_tank_choice()
        table.charge(self.built, plant.per_pipe / self.scales.cost)

    def _add_water(self, case: OperatingCase) -> Water:
        table, plant, scales = self.table, self.plant, self.scales
        sources, tanks, _ = plant.counts
        intervals = len(case.lengths)
        sending = np.hstack([case.generated > 0, np.ones((intervals, tanks), bool)])
        most = np.where(self.pipes == CLOSED, 0.0, plant.max_flow / scales.flow)
        flow = table.columns.add("flow", sending[:, :, None] & self.possible, 0.0, most)
        heel = np.where(self.in_use == ABSENT, plant.heel / scales.volume, 0.0)
        stored = np.tile(self.used, (intervals, 1))
        volume = table.columns.add("tank volume", stored, heel, np.inf)

        generated = case.generated / scales.flow
        source_rows = table.rows.add("source balance", generated > 0, generated, generated)
        table.put(source_rows[:, :, None], flow[:, :sources], 1.0)  # equation 15

        balance = table.rows.add("tank balance", stored, 0.0, 0.0)  # equations 8, 9, 16 and 17
        step = case.lengths[:, None, None] / scales.time
        table.put(balance, np.roll(volume, -1, axis=0), 1.0)  # rolling closes it: equation 13
        table.put(balance, volume, -1.0)
        table.put(balance[:, None, :], flow[:, :, :tanks], -step)
        table.put(balance[:, :, None], flow[:, sources:], step)

        room = table.rows.add("tank capacity", stored, -np.inf, 0.0)  # equation 10
        table.put(room, volume, 1.0)
        table.put(room, self.size, -1.0)

        low, high = case.flow_limits.T / scales.flow
        every = np.ones((intervals, len(low)), bool)
        sink_rows = table.rows.add("sink flow", every, np.where(low > 0, low, -np.inf), high)
        table.put(sink_rows[:, None, :], flow[:, :, tanks:], 1.0)  # equations 19 and 21

        chosen = (flow != ABSENT) & (self.built != ABSENT)
        shut = table.rows.add("flow needs a pipe", chosen, -np.inf, 0.0)  # equations 26 to 29
        table.put(shut, flow, 1.0)
        table.put(shut, self.built, -flow_ceilings(plant, case) / scales.flow)

        optional = stored & (self.in_use != ABSENT)
        keeps = table.rows.add("heel of a tank in use", optional, 0.0, np.inf)
        table.put(keeps, volume, 1.0)
        table.put(keeps, self.in_use, -plant.heel / scales.volume)
        return Water(flow, volume, source_rows, sink_rows)

    def _add_least_volumes(self, carrier: Indices | None) -> Indices:
        """Equations 22 to 25: [case, origin, target]. A pipe must meet them in one case."""
        table, cases = self.table, self.plant.cases
        least = self.plant.min_volume / self.scales.volume
        bound = np.tile((self.pipes >= BUILT) & (least > 0), (len(cases), 1, 1))
        if carrier is not None:
            bound &= carrier == np.arange(len(cases))[:, None, None]
        needed = np.where(self.pipes == BUILT, least, 0.0)
        if carrier is None and len(cases) > 1:
            rows = table.rows.add("pipe's least volume", bound, 0.0, np.inf)
            meets = table.binaries("case meets the least volume", bound)
            table.put(rows, meets, -least)
            some = table.rows.add("some case meets the least volume", bound[0], needed, np.inf)
            table.put(some, meets, least)
            table.put(some, self.built, -least)
        else:
            rows = table.rows.add("pipe's least volume", bound, needed, np.inf)
            table.put(rows, self.built, -least)
        for own, case, water in zip(rows, cases, self.waters, strict=True):
            table.put(own, water.flow, case.lengths[:, None, None] / self.scales.time)
        return rows

    def _add_branch_limits(self) -> None:
        """Equations 30 to 33."""
        for label, limits, pipes, built in (
            ("most outlets", self.plant.max_outlets, self.pipes, self.built),
            ("most inlets", self.plant.max_inlets, self.pipes.T, self.built.T),
        ):
            spare = limits - (pipes == BUILT).sum(axis=1)
            binding = (pipes == BINARY).sum(axis=1) > np.maximum(spare, 0)
            self.table.put(self.table.rows.add(label, binding, -np.inf, spare)[:, None], built, 1.0)

    def _add_tank_choice(self) -> None:
        sources, tanks, _ = self.plant.counts
        for built in (self.built[sources:], self.built[:, :tanks].T):
            both = (built != ABSENT) & (self.in_use != ABSENT)[:, None]
            rows = self.table.rows.add("pipe needs its tank", both, -np.inf, 0.0)
            self.table.put(rows, built, 1.0)
            self.table.put(rows, self.in_use[:, None], -1.0)

    def charge_volumes(self, prices: Floats) -> None:
        """Price the water that each pipe carries, as a share of all the water."""
        for case, water in zip(self.plant.cases, self.waters, strict=True):
            share = case.lengths * self.scales.flow / case.volume / len(self.waters)
            self.table.charge(water.flow, share[:, None, None] * prices)

    def charge_switches(self, price: float) -> list[tuple[Indices, Indices]]:
        """Price every rise of a pipe's flow. Returns the columns of the flows and the rises."""
        pairs = []
        for water in self.waters:
            flow = np.where(self.pipes == CLOSED, ABSENT, water.flow)
            rise = self.table.columns.add("rise in flow", flow != ABSENT, 0.0, np.inf)
            rows = self.table.rows.add("rise in flow", flow != ABSENT, 0.0, np.inf)
            self.table.put(rows, rise, 1.0)
            self.table.put(rows, flow, -1.0)
            self.table.put(rows, np.roll(flow, 1, axis=0), 1.0)
            self.table.charge(rise, price / len(self.waters))
            pairs.append((flow, rise))
        return pairs

    def write(self, x: Floats, plan: Plan) -> None:
        """Set the columns from a plan."""
        carried = pipe_volumes(self.plant, plan.flows).max(axis=0)
        place(x, self.size, plan.sizes / self.scales.volume)
        place(x, self.built, np.clip(carried / (self.plant.min_volume or 1e-9), 0.0, 1.0))
        place(x, self.in_use, 1.0)
        for case, water, flows, initial in zip(
            self.plant.cases, self.waters, plan.flows, plan.initial_volumes, strict=True
        ):
            volumes = tank_volumes(case.lengths, flows, initial)[:-1]
            place(x, water.flow, flows / self.scales.flow)
            place(x, water.volume, volumes / self.scales.volume)

    def read(self, x: Floats) -> Plan:
        """The plan in the columns, in the user's units."""
        built: Mask = (self.pipes == LOOSE) | (self.pipes == BUILT) | (pick(x, self.built) > 0.5)
        return Plan(
            sizes=pick(x, self.size) * self.scales.volume,
            built=built,
            flows=tuple(pick(x, water.flow).clip(0) * self.scales.flow for water in self.waters),
            initial_volumes=tuple(pick(x, w.volume[0]) * self.scales.volume for w in self.waters),
        )


def flow_ceilings(plant: Plant, case: OperatingCase) -> Floats:
    """The most that each pipe could usefully carry: [interval, origin, target]."""
    sources, tanks, _ = plant.counts
    # Unless max_flow says otherwise, a pipe may pass a whole cycle's water in one interval.
    ceiling = np.tile((case.volume / case.lengths)[:, None, None], (1, *plant.allowed.shape))
    if np.isfinite(plant.max_flow):
        ceiling[:] = plant.max_flow
    ceiling[:, :sources] = np.minimum(ceiling[:, :sources], case.generated[:, :, None])
    ceiling[:, :, tanks:] = np.minimum(ceiling[:, :, tanks:], case.flow_limits[:, 1])
    return ceiling
