"""Results and studies side by side."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.archive.hdf5 import kind_of
from casequal.io.archive.solves import Solved, load_result
from casequal.results.presented import Presented
from casequal.schemes import stencil_of
from casequal.workflows.studies.loading import load_study
from casequal.workflows.studies.plan import scheme_label
from casequal.workflows.studies.points import record_of
from casequal.workflows.studies.study import Row, Study, frame_of, measures

if TYPE_CHECKING:
    from pandas import DataFrame

Comparable = Solved | Study | PathLike
_SETTINGS = ("operation", "scheme", "subintervals", "control_splits", "seed", "effort", "method")


class Comparison(Presented):
    """One row for each result, and for each point of a study."""

    def __init__(self, named: Mapping[str, Solved | Study]) -> None:
        studies = [item for item in named.values() if isinstance(item, Study)]
        self.varied = list(dict.fromkeys(key for study in studies for key in study.keys))
        shared = [key for key in self.varied if all(key in study.keys for study in studies)]
        self.along = shared[-1] if shared and len(studies) == len(named) else None
        self.scenario = next(iter(named.values())).scenario  # the first, which words the keys
        currencies = {item.scenario.cost.currency for item in named.values()}
        self.currency = next(iter(currencies)) if len(currencies) == 1 else None
        settings = {name: _settings(item) for name, item in named.items()}
        differing = [k for k in _SETTINGS if len({repr(own[k]) for own in settings.values()}) > 1]
        self.keys = list(dict.fromkeys([*differing, *self.varied]))
        self.operations = "operation" in self.keys or any(
            item.options.operation != "schedule" for item in named.values()
        )
        self.rows: list[Row] = []
        for name, item in named.items():
            fixed = {key: value for key, value in settings[name].items() if key in self.keys}
            heading = {"archive": name, "scenario": item.scenario.name}
            if len(currencies) > 1:
                heading["scenario"] += f" ({item.scenario.cost.currency or 'no currency'})"
            self.rows += [heading | fixed | row for row in _rows(item, self.operations)]
        columns = (name for row in self.rows for name in row)
        self.columns = list(dict.fromkeys(["archive", "scenario", *self.keys, *columns]))

    @property
    def table(self) -> "DataFrame":
        """A study's columns, after `archive`, `scenario` and the options that differ."""
        return frame_of(self.rows)[self.columns]


def compare(archives: Iterable[Comparable] | Mapping[str, Comparable]) -> Comparison:
    """Tabulate results, studies or their archives. Give a mapping to name them yourself."""
    if isinstance(archives, str | os.PathLike | Solved | Study):
        archives = [archives]
    if not isinstance(archives, Mapping):
        archives = {
            str(item) if isinstance(item, str | os.PathLike) else f"#{number}": item
            for number, item in enumerate(archives, 1)
        }
    if not archives:
        raise InputError("there is nothing to compare; give at least one archive")
    return Comparison({str(name): _loaded(item) for name, item in archives.items()})


def _loaded(item: Comparable) -> Solved | Study:
    if isinstance(item, Solved | Study):
        return item
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"{item!r} cannot be compared; give a result, a study or an archive")
    return load_study(item) if kind_of(item) == "study" else load_result(item)


def _settings(item: Solved | Study) -> Row:
    named = {"scheme": scheme_label(item.options.scheme.name), "operation": item.options.operation}
    return item.options.model_dump(mode="json") | named


def _rows(item: Solved | Study, stressed: bool) -> list[Row]:
    if isinstance(item, Study):
        rows = item.rows()
        if "scheme" in item.keys:  # archives may spell one scheme in several ways
            for row in rows:
                own = row["scheme"] in item.plan.schemes
                row["scheme"] = scheme_label(
                    row["scheme"] if own else stencil_of(row["scheme"]).name
                )
        return rows
    record = record_of(item, stressed)
    return [measures(record.row, record.sizes, item.scenario.tanks) | {"release": record.release}]
