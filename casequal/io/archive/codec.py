"""Any frozen dataclass as HDF5 datasets, by the annotations of its fields.

A field lies under its own name. Numbers, text and arrays are datasets, and a record is a group.
A list or a dict of flat records has a column for each field, and other records are numbered
from 0. Whatever else is JSON. A missing number is NaN, and any other None is left out.

A field that an archive lacks gets its default, so a new field needs no code here and earlier
archives still open. `lay_out` states units, and the paths that differ from these rules.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cache
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from casequal.core.validation import Checked
from casequal.io.archive.hdf5 import get, get_json, get_names, get_text, has, member, put, put_text

if TYPE_CHECKING:
    from h5py import Group

Record = TypeVar("Record")
Writer = Callable[["Group", Any], None]  # takes the record's group, and the whole record


@dataclass(frozen=True)
class Stored:
    """How one field is stored, where that differs from the usual way."""

    units: str = ""
    axes: str = ""
    path: str = ""  # in place of the field's name
    as_json: bool = False
    keys: tuple[str, ...] = ()  # of a dict: the name of each column of its keys
    values: str = "value"  # and of the column of its values
    raised: tuple[str, ...] = ()  # of a record: the fields that lie beside it, and not within it
    read: Callable[["Group"], Any] | None = None  # from the record's group
    written: bool = True  # False if `derived` writes it


JSON = Stored(as_json=True)

_LAYOUTS: dict[type, dict[str, Stored]] = {}
_DERIVED: dict[type, Writer] = {}
_DOCUMENTS: dict[type, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {}


def lay_out(kind: type, derived: Writer | None = None, /, **stored: Stored) -> None:
    """Say how a record's fields are stored. `derived` writes whatever lies beside them."""
    _LAYOUTS[kind] = stored
    if derived:
        _DERIVED[kind] = derived


def as_document(kind: type, to_data: Callable[[Any], Any], from_data: Callable[[Any], Any]) -> None:
    """Store a type in a JSON format of its own."""
    _DOCUMENTS[kind] = to_data, from_data


def write(group: "Group", record: Any) -> None:
    """Fill a group, which may be a whole file or part of a larger archive."""
    _write_record(group, "", record)


def read(group: "Group", kind: type[Record]) -> Record:
    """The record that `write` put in a group."""
    return _read_record(group, "", kind)


@dataclass(frozen=True)
class _Field:
    name: str
    kind: Any  # its annotation, without None
    optional: bool  # whether it may be None
    has_default: bool
    stored: Stored

    @property
    def path(self) -> str:
        return self.stored.path or self.name


@cache
def _fields_of(record: type) -> tuple[_Field, ...]:
    hints, found = get_type_hints(record), []
    for field in (field for field in fields(record) if field.init):
        has_default = (field.default, field.default_factory) != (MISSING, MISSING)
        stored = _LAYOUTS.get(record, {}).get(field.name, Stored())
        found.append(_Field(field.name, *_without_none(hints[field.name]), has_default, stored))
    return tuple(found)


def _without_none(hint: Any) -> tuple[Any, bool]:
    if get_origin(hint) in (Union, UnionType):
        kinds = [kind for kind in get_args(hint) if kind is not NoneType]
        if len(kinds) == 1:
            return kinds[0], True
    return hint, False


def _is_text(kind: Any) -> bool:
    return get_origin(kind) is Literal or (isinstance(kind, type) and issubclass(kind, str))


def _is_array(kind: Any) -> bool:
    return np.ndarray in (kind, get_origin(kind))


def _is_record(kind: Any) -> bool:
    return is_dataclass(kind) and kind not in _DOCUMENTS


def _is_row(kind: Any) -> bool:
    """Whether it is a fixed count of numbers, such as a range."""
    return get_origin(kind) is tuple and set(get_args(kind)) == {float}


def _fills_a_column(kind: Any, optional: bool) -> bool:
    plain = kind in (int, bool) or _is_text(kind) or _is_row(kind)
    return kind is float or (plain and not optional)


def _is_flat(record: type) -> bool:
    """Whether each field can be a column. An array can if its layout names its axes."""
    return all(
        _fills_a_column(field.kind, field.optional) or (_is_array(field.kind) and field.stored.axes)
        for field in _fields_of(record)
    )


def _holds_arrays(kind: Any) -> bool:
    parts = [field.kind for field in _fields_of(kind)] if _is_record(kind) else get_args(kind)
    return _is_array(kind) or any(map(_holds_arrays, parts))


def _item_of(kind: Any) -> Any:
    """What a tuple[X, ...] holds; None for any other annotation."""
    parts = get_args(kind)
    return parts[0] if get_origin(kind) is tuple and parts[1:] == (...,) else None


def _key_columns(kind: Any, stored: Stored) -> tuple[str, ...]:
    """A dict has names for keys, or the two ends of a pipe. Anything else has no such columns."""
    key: Any = get_args(kind)[0] if get_origin(kind) is dict else None
    return stored.keys or {str: ("name",), tuple[str, str]: ("from", "to")}.get(key, ())


def _place(folder: str, field: _Field, raised: Sequence[str]) -> str:
    parent = folder.rpartition("/")[0] if field.name in raised else folder
    return f"{parent}/{field.path}".lstrip("/")


def _write_record(group: "Group", folder: str, record: Any, raised: Sequence[str] = ()) -> None:
    for field in _fields_of(record.__class__):
        value = getattr(record, field.name)
        if field.stored.written and (value is not None or field.kind is float):
            _write_value(group, _place(folder, field, raised), value, field.kind, field.stored)
    if derived := _DERIVED.get(type(record)):
        derived(_own_group(group, folder, raised), record)


def _own_group(group: "Group", folder: str, raised: Sequence[str]) -> "Group":
    path = folder.rpartition("/")[0] if raised else folder
    return member(group, path) if path else group


def _write_value(group: "Group", path: str, value: Any, kind: Any, stored: Stored) -> None:
    if stored.as_json:
        _write_json(group, path, value)
    elif _is_text(kind):
        put_text(group, path, value)
    elif kind in (float, int, bool) or _is_array(kind) or _is_row(kind):
        put(group, path, np.nan if value is None else value, stored.units, stored.axes)
    elif _is_record(kind):
        _write_record(group, path, value, stored.raised)
    elif item := _item_of(kind):
        _write_items(group, path, value, *_without_none(item), stored)
    elif columns := _key_columns(kind, stored):
        keys = [key if isinstance(key, tuple) else (key,) for key in value]
        item, optional = _without_none(get_args(kind)[1])
        stored = replace(stored, axes=stored.axes or _rows_of(item))
        for at, column in enumerate(columns):
            put_text(group, f"{path}/{column}", [key[at] for key in keys], _first(stored.axes))
        place = _values_path(path, item, stored)
        _write_items(group, place, list(value.values()), item, optional, stored)
    else:
        _write_json(group, path, value)


def _rows_of(item: Any) -> str:
    """Return the axis along which a list of such items is stored: as a field names it, if any."""
    stated = [field.stored.axes for field in _fields_of(item)] if _is_record(item) else []
    return _first(next(filter(None, stated), "row"))


def _first(axes: str) -> str:
    return axes.partition(",")[0]


def _values_path(path: str, item: Any, stored: Stored) -> str:
    """Flat records have their columns beside those of the dict's keys."""
    return path if _is_record(item) and _is_flat(item) else f"{path}/{stored.values}"


def _write_items(
    group: "Group", path: str, items: Sequence[Any], kind: Any, optional: bool, stored: Stored
) -> None:
    if _is_text(kind) and not optional:
        put_text(group, path, items, stored.axes)
    elif _fills_a_column(kind, optional) or _is_array(kind):
        values = np.array(items, kind if kind in (int, bool) else float)
        put(group, path, values, stored.units, stored.axes)
    elif _is_record(kind) and _is_flat(kind):
        for field in _fields_of(kind):
            column = [getattr(item, field.name) for item in items]
            place = f"{path}/{field.path}"
            own = replace(field.stored, axes=field.stored.axes or _rows_of(kind))
            _write_items(group, place, column, field.kind, field.optional, own)
    elif _is_record(kind) and _holds_arrays(kind):
        group.create_group(path)
        for index, item in enumerate(items):
            _write_record(group, f"{path}/{index}", item)
    else:
        _write_json(group, path, items)


def _write_json(group: "Group", path: str, value: Any) -> None:
    put_text(group, path, json.dumps(value, ensure_ascii=False, default=_as_data))


def _as_data(value: Any) -> Any:
    if type(value) in _DOCUMENTS:
        return _DOCUMENTS[type(value)][0](value)
    if isinstance(value, Checked):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value.tolist()


def _read_record(group: "Group", folder: str, kind: Any, raised: Sequence[str] = ()) -> Any:
    values = {}
    for field in _fields_of(kind):
        path = _place(folder, field, raised)
        if field.stored.read:
            values[field.name] = field.stored.read(_own_group(group, folder, raised))
        elif _is_stored(group, path, field) or not (field.optional or field.has_default):
            values[field.name] = _read_value(group, path, field.kind, field.optional, field.stored)
        elif not field.has_default:
            values[field.name] = None
    return kind(**values)


def _is_stored(group: "Group", path: str, field: _Field) -> bool:
    if raised := field.stored.raised:
        first = next(inner for inner in _fields_of(field.kind) if inner.name == raised[0])
        path = _place(path, first, raised)
    return has(group, path)


def _read_value(group: "Group", path: str, kind: Any, optional: bool, stored: Stored) -> Any:
    if stored.as_json:
        return _read_json(group, path, kind)
    if _is_text(kind):
        return _validator(kind)(get_text(group, path))
    if _is_array(kind):
        return get(group, path)
    if kind in (float, int, bool) or _is_row(kind):
        return _number(get(group, path).tolist(), kind, optional)
    if _is_record(kind):
        return _read_record(group, path, kind, stored.raised)
    if item := _item_of(kind):
        return _read_items(group, path, *_without_none(item))
    if columns := _key_columns(kind, stored):
        names = [get_names(group, f"{path}/{column}") for column in columns]
        keys = names[0] if len(names) == 1 else zip(*names, strict=True)
        item, optional = _without_none(get_args(kind)[1])
        values = _read_items(group, _values_path(path, item, stored), item, optional)
        return dict(zip(keys, values, strict=True))
    return _read_json(group, path, kind)


def _number(value: Any, kind: Any, optional: bool) -> Any:
    if _is_row(kind):
        return tuple(value)
    return None if optional and np.isnan(value) else kind(value)


def _read_items(group: "Group", path: str, kind: Any, optional: bool) -> tuple[Any, ...]:
    """Records are read in the form that the file has, since a new field may change that."""
    if _is_text(kind) and not optional:
        return tuple(map(_validator(kind), get_names(group, path)))
    if _is_array(kind):
        return tuple(get(group, path))
    if _fills_a_column(kind, optional):
        return tuple(_number(value, kind, optional) for value in get(group, path).tolist())
    if not _is_record(kind) or hasattr(member(group, path), "dtype"):
        return tuple(_read_json(group, path, list[kind | None if optional else kind]))  # type: ignore[misc]
    if has(group, f"{path}/0"):
        count = len(member(group, path))
        return tuple(_read_record(group, f"{path}/{index}", kind) for index in range(count))
    columns = {
        field.name: _read_items(group, f"{path}/{field.path}", field.kind, field.optional)
        for field in _fields_of(kind)
        if has(group, f"{path}/{field.path}")
    }
    rows = zip(*columns.values(), strict=True)
    return tuple(kind(**dict(zip(columns, row, strict=True))) for row in rows)


def _read_json(group: "Group", path: str, kind: Any) -> Any:
    data = get_json(group, path)
    if kind in _DOCUMENTS:
        return _DOCUMENTS[kind][1](data)
    if isinstance(kind, type) and issubclass(kind, Checked):
        return kind.parse(data, path)
    return _validator(kind)(data)


@cache
def _validator(kind: Any) -> Callable[[Any], Any]:
    return TypeAdapter(kind).validate_python
