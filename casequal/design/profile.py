"""The state of the tanks and sinks through one cycle."""

from dataclasses import dataclass

from casequal.core.arrays import ByValue, Floats


@dataclass(frozen=True, eq=False)
class Profile(ByValue):
    """The state through one cycle. A time at which flows switch appears twice."""

    time: Floats  # [point] h
    tanks: tuple[str, ...]
    sinks: tuple[str, ...]
    pollutants: tuple[str, ...]
    tank_volume: Floats  # [point, tank] m3
    tank_quality: Floats  # [point, tank, pollutant] mg/L
    sink_flow: Floats  # [point, sink] m3/h
    sink_quality: Floats  # [point, sink, pollutant] mg/L, NaN while nothing flows
