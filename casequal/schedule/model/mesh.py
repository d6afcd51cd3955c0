"""The mesh: the elements along which a scheme steps. It holds every control time."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import InputError
from casequal.plant.arrays import interval_of


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements, each within one control interval."""

    times: Floats  # [interval + 1] the control grid
    edges: Floats  # [element + 1]

    @classmethod
    def coarsest(cls, times: Floats) -> "Mesh":
        return cls(times, times)

    @classmethod
    def uniform(cls, times: Floats, splits: int, subintervals: int | tuple[int, ...]) -> "Mesh":
        """Equation 7: M_i equal steps between two batch edges, cut again where flows change."""
        batch_edges = times[::splits]
        intervals = len(batch_edges) - 1
        if isinstance(subintervals, tuple) and len(subintervals) != intervals:
            raise InputError(
                f"subintervals: {len(subintervals)} counts were given, but the cycle has "
                f"{intervals} intervals; give one count, or one for each"
            )
        counts = np.broadcast_to(subintervals, intervals)
        owner = np.repeat(np.arange(intervals), counts)
        rank = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
        steps = np.diff(batch_edges) / counts
        return cls.coarsest(times).cut(batch_edges[owner] + rank * steps[owner])

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def interval(self) -> Indices:
        """The control interval of each element."""
        return interval_of(self.times, self.edges)

    def cut(self, at: Floats) -> "Mesh":
        """A finer mesh, with edges at these times unless one is there already."""
        at = np.unique(at)
        after = np.clip(np.searchsorted(self.edges, at), 1, len(self))
        gap = np.minimum(at - self.edges[after - 1], self.edges[after] - at)
        return Mesh(self.times, np.union1d(self.edges, at[gap > 1e-12 * self.times[-1]]))

    def node_times(self, nodes: tuple[float, ...]) -> Floats:
        """The time of each of a scheme's nodes: [element, node]."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * np.array(nodes)

    def node_shares(self, nodes: tuple[float, ...]) -> Floats:
        """How far through its control interval each node lies: [element, node]."""
        owner = self.interval
        offsets = self.node_times(nodes) - self.times[owner, None]
        return np.clip(offsets / np.diff(self.times)[owner, None], 0.0, 1.0)
