"""Pydantic models that refuse bad input with one clear message."""

import reprlib
from collections.abc import Sequence, Sized
from functools import cache
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler, ValidationError, model_validator

from casequal.core.errors import InputError, shortened, suggest

_MENDS = {
    "missing": "is missing; add it",
    "finite_number": "{value} is not a finite number; give a real value",
    "greater_than": "{value} is too small; give a number above {gt:g}",
    "greater_than_equal": "{value} is too small; give {ge:g} or more",
    "less_than": "{value} is too large; give a number below {lt:g}",
    "less_than_equal": "{value} is above the limit; give {le:g} or less",
    "float_type": "{value} is not a number; give a number",
    "int_type": "{value} is not a whole number; give one",
    "string_type": "{value} is not text; put it in quotes",
    "too_long": "has {actual_length} entries, above the limit of {max_length}; use fewer",
    "too_short": "has {actual_length} entries; give at least {min_length}",
    "model_type": "{value} is not a table; write it as {{ key = value }}",
    "dict_type": "{value} is not a table; write it as {{ key = value }}",
    "list_type": "{value} is not a list; write it in [ ]",
    "tuple_type": "{value} is not a list; write it in [ ]",
    "literal_error": "{value} is not known; use {expected}",
}


class Misplaced(ValueError):
    """A fault at a place below the model whose validator found it."""

    def __init__(self, place: Sequence[str | int], message: str) -> None:
        super().__init__(message)
        self.place = tuple(place)


def dotted(place: Sequence[str | int]) -> str:
    """A place as a dotted path, such as sources.E1.batches.0.flow."""
    return ".".join(shortened(str(part)) for part in place)


def _explain(error: ValidationError) -> str:
    first = error.errors(include_url=False)[0]
    context = first.get("ctx", {})
    cause = context.get("error")
    place = [part for part in (*first["loc"], *getattr(cause, "place", ())) if part != "[key]"]
    if first["type"] == "too_long" and isinstance(first["input"], Sized):
        context["actual_length"] = len(first["input"])  # pydantic stops counting at the limit
    if cause is not None:
        message = str(cause)
    elif first["type"] in _MENDS:
        message = _MENDS[first["type"]].format(value=reprlib.repr(first["input"]), **context)
    else:
        message = f"{reprlib.repr(first['input'])} cannot be used: {first['msg'].lower()}"
    where = dotted(place)
    if "batches" in place[:-1] and isinstance(index := place[place.index("batches") + 1], int):
        where += f" (batch {index + 1})"
    return f"{where}: {message}" if where else message


def _fail_fast(schema: Any) -> None:
    """Only the first fault is told, so no list or table is searched for a million more."""
    if isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "dict"):
            schema["fail_fast"] = True
        schema = [part for key, part in schema.items() if key not in ("default", "metadata")]
    if isinstance(schema, list):
        for part in schema:
            _fail_fast(part)


@cache
def _keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _OwnErrors
else:

    class _OwnErrors(type(BaseModel)):
        # Nested validation skips __call__, so only the outermost model words the error.
        def __call__(cls, /, *positional, **fields):
            if positional:
                raise InputError(f"{cls.__name__} takes keywords: {', '.join(cls.model_fields)}")
            return cls.parse(fields, cls.__name__)


class Checked(BaseModel, metaclass=_OwnErrors):
    """An immutable record that raises InputError for unknown keys and bad values."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, data: Any, origin: str, context: Any = None) -> Self:
        """Validate plain data. `origin` names where it came from, in messages."""
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as error:
            raise InputError(f"{origin}: {_explain(error)}") from None

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        schema = handler(source)
        _fail_fast(handler.resolve_ref_schema(schema))
        return schema

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = _keys_of(cls)
            for key in data:
                if key not in known:
                    raise Misplaced([key], f"unknown key; {suggest(str(key), known)}")
        return data
