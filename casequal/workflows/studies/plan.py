"""The question that a study asks: a scenario, its options, and the points to solve."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import islice, product
from typing import Any

from casequal.core.errors import InputError, suggest
from casequal.plant.extension import Extension
from casequal.results.options import Options
from casequal.scenario.schema import Scenario, stored_scenario
from casequal.scenario.timeline import control_times
from casequal.schemes import stencil_of
from casequal.workflows.modelling import Extend, extension_of, parameters_of
from casequal.workflows.studies.derived import with_derived
from casequal.workflows.studies.keys import PARAMETER, applied, check_key, is_option, is_parameter

MAX_POINTS = 100_000
SEARCH_EVERY = 20
# These are no part of the question. A row that the time limit cut short is solved again.
_NO_PART = {"name", "workers", "time_limit"}

Vary = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]


class StudyKind(StrEnum):
    """Which function made a study."""

    SWEEP = "sweep"
    DISCRETIZATION = "discretization"
    MORRIS = "morris"
    SOBOL = "sobol"

    __repr__ = str.__repr__


@dataclass(frozen=True)
class StudyPlan:
    """Everything that decides a study's results, as plain data."""

    kind: StudyKind
    scenario: Scenario
    options: Options
    keys: tuple[str, ...]
    values: tuple[tuple[Any, ...], ...]  # [point, key]
    warm_start: bool = True
    search_every: int = SEARCH_EVERY
    schemes: dict[str, Any] = field(default_factory=dict)  # those given as objects, by name
    details: dict[str, Any] = field(default_factory=dict)  # what the kind of study adds

    def point(self, index: int) -> dict[str, Any]:
        """The keys' values, ready for `applied`."""
        point = dict(zip(self.keys, self.values[index], strict=True))
        if "scheme" in point:
            point["scheme"] = self.schemes.get(point["scheme"], point["scheme"])
        return point

    def first_rows(self) -> list[int]:
        """Return, for each row of a discretization study, the first with its scheme and mesh."""
        first: dict[str, int] = {}
        return [first.setdefault(repr(row[:2]), at) for at, row in enumerate(self.values)]

    @property
    def extended(self) -> bool:
        return "extensions" in self.details

    def common(self, exclude_defaults: bool = False) -> dict[str, Any]:
        """What all points share. Two studies may be one only if they agree on it."""
        shared: dict[str, Any] = {}
        for part in (self.scenario, self.options):
            shared |= part.model_dump(
                mode="json", exclude=_NO_PART, exclude_defaults=exclude_defaults
            )
        return shared | {
            "scheme": _scheme_identity(asdict(self.options.scheme)),
            "the order of the tanks": list(self.scenario.tanks),
            "warm_start": self.warm_start,
            "search_every": self.search_every,
        }

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """For each point, a digest of all that decides its result."""
        # Without defaults, so that a key which a later release adds leaves the digests alone.
        common, ids = digest(self.common(exclude_defaults=True)), []
        for index in range(len(self.values)):
            point = {k: _whole(value) for k, value in self.point(index).items()}
            if isinstance(point.get("scheme"), dict):
                point["scheme"] = _scheme_identity(point["scheme"])
            extension = self.details.get("extensions", [])[index : index + 1]
            ids.append(digest([common, point, *extension]))
        return tuple(ids)

    def to_dict(self) -> dict[str, Any]:
        data = {name: getattr(self, name) for name in self.__dataclass_fields__}
        options = self.options.model_dump(mode="json")
        return json.loads(
            json.dumps(data | {"scenario": self.scenario.to_dict(), "options": options})
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any], origin: str) -> "StudyPlan":
        try:
            parsed: dict[str, Any] = {
                "kind": StudyKind(data["kind"]),
                "scenario": stored_scenario(data["scenario"], origin),
                "options": Options.parse(data["options"], origin),
                "keys": tuple(data["keys"]),
                "values": tuple(map(tuple, data["values"])),
            }
            return cls(**data | parsed)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{origin}: is damaged ({error}); restore it from a copy") from None


def plan_of(
    kind: StudyKind,
    scenario: Scenario,
    vary: Vary,
    options: Options,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
) -> StudyPlan:
    """Check a grid or a list of points, before anything is solved. Repeats are dropped."""
    if type(search_every) is not int or search_every < 1:
        raise InputError(f"search_every: {search_every!r} cannot be used; give 1 or more")
    keys, given = _grid(vary) if isinstance(vary, Mapping) else _listed(vary)
    if not keys or not given or not all(isinstance(key, str) for key in keys):
        raise InputError("vary: there is nothing to solve; give a key as text, and its values")
    schemes: dict[str, Any] = {}
    rows = [tuple(_plain(*pair, schemes) for pair in zip(keys, row, strict=True)) for row in given]
    if "scheme" in keys:
        rows = _spelt_alike(rows, keys.index("scheme"), schemes)
    values = tuple({json.dumps([_whole(v) for v in row]): row for row in rows}.values())
    plan = StudyPlan(kind, scenario, options, keys, values, bool(warm_start), search_every, schemes)
    _check(plan)
    return plan


def extensions_of(plan: StudyPlan, extend: Extend) -> list[Extension | None]:
    """What a function adds at each point. It runs here, once for each scenario and control grid."""
    by_model: dict[str, Extension | None] = {}
    alike: dict[Extension | None, Extension | None] = {}  # equal ones share their memory
    extensions = []
    for index, values in enumerate(plan.values):
        point = plan.point(index)
        point = {key: point[key] for key in point if key == "control_splits" or not is_option(key)}
        if (name := repr(point)) not in by_model:
            try:
                extension = _extension_at(plan, point, extend)
            except InputError as error:
                raise InputError(f"at {label(plan.keys, values)}: {error}") from None
            by_model[name] = alike.setdefault(extension, extension)
        extensions.append(by_model[name])
    return extensions


def _extension_at(plan: StudyPlan, point: dict[str, Any], extend: Extend) -> Extension | None:
    try:
        scenario, options = applied(plan.scenario, plan.options, point)
        times = control_times(scenario, options.control_splits)
    except InputError:
        return None  # the point fails later, with this cause
    own = {key.removeprefix(PARAMETER): it for key, it in point.items() if is_parameter(key)}
    return extension_of(scenario, extend, times, own)


def parameter_defaults(plan: StudyPlan, extend: Extend | None) -> dict[str, float | None]:
    """Return the default of each key that is a `model.parameter`, and refuse an unknown one."""
    keys = [key for key in plan.keys if is_parameter(key)]
    known: dict[str, float] = {}
    for point in (0, len(plan.values) - 1) if keys else ():
        with suppress(InputError):  # the point fails later, with this cause
            scenario, options = applied(plan.scenario, plan.options, plan.point(point))
            known |= parameters_of(
                scenario, extend, control_times(scenario, options.control_splits)
            )
    defaults: dict[str, float | None] = {PARAMETER + name: it for name, it in known.items()}
    if known:
        defaults[f"{PARAMETER}*"] = min(known.values()) if len(set(known.values())) == 1 else None
    for key in (key for key in keys if key not in defaults):
        mend = suggest(key, defaults) if known else "ask for it there by model.parameter"
        raise InputError(f"{key}: is no parameter of the function that `extend` gives; {mend}")
    return {key: defaults[key] for key in keys}


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]


def conflict(stored: StudyPlan, asked: StudyPlan) -> str | None:
    """Why the stored study cannot go on as the one asked for."""
    if stored.kind != asked.kind:
        return f"it is a {stored.kind} study"
    if change := _first_change(stored.common(), asked.common(), ""):
        return change
    if set(stored.keys) != set(asked.keys):
        return f"it varies {', '.join(stored.keys)}"
    wanted = set(asked.ids)
    for point, values in zip(stored.ids, stored.values, strict=True):
        if point not in wanted:
            if values in asked.values and (stored.extended or asked.extended):
                return "`extend` has changed"
            return f"its point {label(stored.keys, values)} is no longer asked for"
    return None


def label(keys: Sequence[str], values: Sequence[Any]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in zip(keys, values, strict=True))


def scheme_label(name: str) -> str:
    """What to call a scheme for which the user gave no name."""
    return "collocation" if name == Options().scheme.name else name


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(shown, value))}]"
    return "none" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _grid(vary: Mapping[str, Iterable[Any]]) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    axes = []
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: {values!r} is not a list of values; write it in [ ]")
        axes.append(list(islice(values, MAX_POINTS + 1)))
    check_count(math.prod(map(len, axes)))
    return tuple(vary), list(product(*axes))


def _listed(vary: Any) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    vary = vary.to_dict("records") if hasattr(vary, "columns") else vary  # a DataFrame
    points = list(islice(vary, MAX_POINTS + 1)) if isinstance(vary, Iterable) else [vary]
    check_count(len(points))
    for number, point in enumerate(points):
        if not isinstance(point, Mapping):
            raise InputError(
                "vary: give a grid as {key: [values]}, or points as [{key: value}, ...]"
            )
        if point.keys() != points[0].keys():
            raise InputError(f"vary: points 0 and {number} have other keys; give all the same keys")
    keys = tuple(points[0]) if points else ()
    return keys, [tuple(point[key] for key in keys) for point in points]


def check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"a study may have at most {MAX_POINTS:,} points; ask for fewer")


def _plain(key: str, value: Any, schemes: dict[str, Any]) -> Any:
    """A value as JSON holds it. A scheme object goes into `schemes`, and leaves its name."""
    if key == "scheme" and not isinstance(value, str):
        stencil = json.loads(json.dumps(asdict(stencil_of(value))))
        if schemes.setdefault(stencil["name"], stencil) != stencil:
            raise InputError(f"scheme: two schemes are named {stencil['name']!r}; rename one")
        return stencil["name"]
    try:
        return json.loads(json.dumps(value, default=lambda v: v.tolist(), allow_nan=False))
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{key}: {value!r} cannot be used; give a finite number or text") from None


def _spelt_alike(
    rows: list[tuple[Any, ...]], column: int, schemes: dict[str, Any]
) -> list[tuple[Any, ...]]:
    """A scheme with several names, as "collocation" is "radau-3", keeps the first one given."""
    first: dict[str, str] = {}
    names = {
        name: first.setdefault(
            _scheme_identity(schemes.get(name) or asdict(stencil_of(name))), name
        )
        for name in dict.fromkeys(row[column] for row in rows)
    }
    return [(*row[:column], names[row[column]], *row[column + 1 :]) for row in rows]


def _check(plan: StudyPlan) -> None:
    scenario = plan.scenario
    columns: dict[str, dict[str, Any]] = {key: {} for key in plan.keys}
    for index in range(len(plan.values)):
        for key, value in plan.point(index).items():
            columns[key][repr(value)] = value
    if "tanks" in columns:  # other keys may name the tanks that it adds
        variants = (with_derived(scenario, "tanks", count) for count in columns["tanks"].values())
        scenario = max([scenario, *variants], key=lambda variant: len(variant.tanks))
    for key, values in columns.items():
        check_key(scenario, plan.options, key, list(values.values()))
    faults: list[InputError] = []
    for index in range(len(plan.values)):
        try:
            applied(plan.scenario, plan.options, plan.point(index))
            return
        except InputError as error:
            faults = faults or [error]
    raise faults[0]


def _whole(value: Any) -> Any:
    """2400.0 and 2400 are one value."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _scheme_identity(stencil: dict[str, Any]) -> str:
    """Rounded, since last digits differ between machines. Older archives have no flag unset."""
    stencil = {name: value for name, value in stencil.items() if value is not False}
    rounded = json.loads(json.dumps(stencil), parse_float=lambda text: round(float(text), 9) + 0.0)
    return f"{stencil['name']} #{digest(rounded)[:6]}"


def _first_change(old: Any, new: Any, path: str) -> str | None:
    if old == new:
        return None
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        changes = (_first_change(old.get(k), new.get(k), f"{path}.{k}") for k in old | new)
        return next(filter(None, changes), None)
    if isinstance(old, dict | list) or isinstance(new, dict | list):
        return f"{path[1:]} has changed"
    was, now = ("not set" if value is None else value for value in (old, new))
    return f"{path[1:]} was {was} and is now {now}"
