"""How to read a table, where the file itself leaves it open."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from casequal.core.validation import Checked
from casequal.scenario.schema import Duration


def _as_text(value: Any) -> Any:
    """Numbers and dates are welcome where the command line would give text."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value) if type(value) in (int, float) else value


Text = Annotated[str, BeforeValidator(_as_text)]


class TableOptions(Checked):
    """The keys of a scenario's `table`, and the reading options of `import_table`."""

    cycle: Duration | None = None
    sheet: Text | None = None
    encoding: str | None = None
    header_row: Annotated[int, Field(strict=True, ge=0)] | None = None
    columns: dict[str, Text] = Field(default_factory=dict)
    units: dict[Text, str] = Field(default_factory=dict)
    ignore: tuple[Text, ...] = ()
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    since: Text | None = None
    until: Text | None = None
    step: Duration | None = None
    fold: Annotated[bool, Field(strict=True)] = False
    gaps: Literal["hold", "zero"] | None = None
    bad: Literal["hold", "zero"] | None = None
    repeats: Literal["first", "last"] | None = None
