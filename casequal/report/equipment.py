"""The pumps, valves and instruments of a design, with the tags that every page uses for them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from casequal.plant.chemistry import PH, TEMPERATURE, role
from casequal.report.sheets import Table
from casequal.report.units import Units
from casequal.results.result import BaseCase, Ends

Place = str | Ends  # a source, a tank or a sink; or a pipe


class Device(StrEnum):
    PUMP = "Pump with flow control"
    CONTROL_VALVE = "Valve with flow control"
    VALVE = "On/off valve"
    STAGE = "Dosing stage"
    DOSING_PUMP = "Dosing pump"
    SHUTOFF = "Shutoff valve"
    LEVEL = "Level meter"
    FLOW = "Flow meter"
    PH = "pH meter"
    THERMOMETER = "Thermometer"
    SIGNAL = "Signal that tells which batch runs"


_LETTERS = {
    Device.PUMP: "P",
    Device.CONTROL_VALVE: "FV",
    Device.VALVE: "XV",
    Device.STAGE: "N",
    Device.DOSING_PUMP: "DP",
    Device.SHUTOFF: "XV",
    Device.LEVEL: "LT",
    Device.FLOW: "FT",
    Device.PH: "AT",
    Device.THERMOMETER: "TT",
    Device.SIGNAL: "YS",
}


@dataclass(frozen=True)
class Item:
    tag: str
    device: Device
    place: Place
    serves: str = ""  # the tag of the stage or the shutoff that it is part of
    duty: str = ""  # a dosing pump's reagent


@dataclass(frozen=True)
class Equipment:
    """What a policy asks of the hardware of one case, from which the items follow."""

    case: BaseCase
    flows: Mapping[Ends, tuple[float, float]]  # of each pump: the least and most m3/h as it runs
    splitting: Collection[str]  # sources that send one batch to several places at once
    metered: Collection[str] = ()  # units whose flow a loop needs
    signalled: Collection[str] = ()  # sources whose batches must be told apart
    returns: Mapping[str, str] = field(default_factory=dict)  # by sink with a shutoff, its tank

    @cached_property
    def items(self) -> list[Item]:
        """Tags are numbered in this order, for each kind."""
        items, counts = [], Counter[str]()

        def add(device: Device, place: Place, serves: str = "", duty: str = "") -> str:
            counts[letters := _LETTERS[device]] += 1
            items.append(Item(f"{letters}-{counts[letters]}", device, place, serves, duty))
            return items[-1].tag

        for ends, device in self._on_pipes():
            add(device, ends)
        for sink in self.case.design.neutralizes if self.case.design else ():
            stage = add(Device.STAGE, sink)
            add(Device.PH, sink, stage)
            for reagent, limit in self._reagents(sink):
                if limit is not None:
                    add(Device.DOSING_PUMP, sink, stage, reagent)
        for sink in self.returns:
            valve = add(Device.SHUTOFF, sink)
            for kind in map(role, self.case.scenario.sinks[sink].quality):
                if kind in (PH, TEMPERATURE):
                    add(Device.PH if kind == PH else Device.THERMOMETER, sink, valve)
        for tank in (name for name, size in self.case.sizes.items() if size):
            add(Device.LEVEL, tank)
        fed = {target for _, target in self.case.pipe_volumes} - set(self.case.sizes)
        scenario = self.case.scenario
        for name in (*scenario.sources, *scenario.tanks, *scenario.sinks):
            if name in fed or name in self.metered or name in self.splitting:
                add(Device.FLOW, name)
        for source in self.signalled:
            add(Device.SIGNAL, source)
        return items

    def tag(self, place: Place, *devices: Device) -> str:
        """That of the first item there, of one of these kinds if any is given; else nothing."""
        there = (item for item in self.items if item.place == place)
        return next((item.tag for item in there if not devices or item.device in devices), "")

    def _on_pipes(self) -> Iterator[tuple[Ends, Device]]:
        outlets = Counter(origin for origin, _ in self.case.pipe_volumes)
        for ends in self.case.pipe_volumes:
            if ends[0] not in self.case.scenario.sources:
                yield ends, Device.PUMP
            elif outlets[ends[0]] > 1:
                yield ends, Device.CONTROL_VALVE if ends[0] in self.splitting else Device.VALVE

    def _reagents(self, sink: str) -> list[tuple[str, float | None]]:
        """Each reagent, with the pH limit that calls for it."""
        limits = self.case.scenario.sinks[sink].quality
        window = next(ends for name, ends in limits.items() if role(name) == PH)
        return [("acid", window.max), ("caustic", window.min)]


def equipment_table(equipment: Equipment, units: Units) -> Table:
    """A row for each tag. Every pump has a standby of the same duty."""
    rows = []
    for item in equipment.items:
        count = 2 if item.device in (Device.PUMP, Device.DOSING_PUMP) else 1
        where = item.place if isinstance(item.place, str) else " → ".join(item.place)
        where = f"{item.serves}, before {where}" if item.serves else where
        duty = [_duty(equipment, item, units), "one duty, one standby" if count > 1 else ""]
        rows.append([item.tag, item.device, count, where, "; ".join(filter(None, duty))])
    return Table("Equipment", ["Tag", "Equipment", "count", "where", "duty"], rows)


def _duty(equipment: Equipment, item: Item, units: Units) -> str:
    verdict = equipment.case.verification
    stages = {it.sink: it for it in verdict.costs.stages} if verdict and verdict.costs else {}
    if not isinstance(item.place, str):
        if item.device != Device.PUMP:
            return ""
        least, most = map(units.flow.text, equipment.flows[item.place])
        return most if least == most else f"{least.removesuffix(f' {units.flow}')} to {most}"
    if item.device == Device.SHUTOFF:
        return f"returns the whole flow to {equipment.returns[item.place]}"
    if item.device == Device.STAGE and (stage := stages.get(item.place)):
        peak = units.flow.text(stage.volume / stage.retention, 3)
        size = units.volume.text(stage.volume, 3)
        return f"{size}: {60 * stage.retention:g} min at the highest flow seen, {peak}"
    if item.device == Device.DOSING_PUMP and (stage := stages.get(item.place)):
        reagent = next(it for it in stage.reagents if it.name == item.duty)
        if reagent.peak_litres_an_hour:
            return f"{reagent.product}, up to {units.reagent.text(reagent.peak_litres_an_hour)}/h"
        return f"{reagent.product}; optional, since it was never called for"
    return item.duty
