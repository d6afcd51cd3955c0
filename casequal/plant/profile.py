"""The state of the tanks and sinks through one cycle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from casequal import outward
from casequal.core.arrays import ByValue, Floats

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset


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

    def to_frame(self, *, units: str = "si") -> "DataFrame":
        """A row for each point, and a column for each quantity of each tank and sink."""
        return outward.profile_frame(self, units)

    def to_xarray(self) -> "Dataset":
        """The arrays, labelled by time, tank, sink and pollutant."""
        return outward.profile_dataset(self)
