"""A self-contained HTML page, built from headings, paragraphs, tables and figures.

Everything given is text, and is escaped. The page has no scripts and fetches nothing.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_writable, replacing
from casequal.report.figures import render
from casequal.report.sheets import Cell, Table, bare

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

Tone = Literal["good", "warning", "bad"]

MOST_COLUMNS = 10  # of numbers, across a printed page


def number(value: float, digits: int = 4) -> str:
    """A number for reading: this many significant digits, but a whole part is never rounded."""
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}g}"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
    return f"{float(text):,}".removesuffix(".0")


def cell_text(cell: Cell) -> str:
    value = bare(cell)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else value if isinstance(value, str) else number(value)


def column_groups(count: int, most: int = MOST_COLUMNS) -> list[slice]:
    """Even runs of at most this many."""
    parts = math.ceil(count / most)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def narrow(table: Table, keys: int, most: int = MOST_COLUMNS) -> Iterator[Table]:
    """A wide table as several that fit a page, each with the first `keys` columns."""
    for run in column_groups(len(table.header) - keys, most):
        rows = [[*row[:keys], *row[keys:][run]] for row in table.rows]
        yield Table(table.title, [*table.header[:keys], *table.header[keys:][run]], rows)


def check_page_path(path: PathLike) -> None:
    """Refuse a path that a page cannot be saved to, before any time is spent on it."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: is not a web page's name; end it with .html")
    check_writable(path)


class Page:
    """Blocks in reading order. Each method adds one."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str, level: Literal[2, 3] = 2) -> None:
        self._add("heading", text=text, level=level)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", text=text)

    def note(self, text: str) -> None:
        """Small print, such as how to read the table above."""
        self._add("note", text=text)

    def bullets(self, lines: Iterable[str]) -> None:
        if listed := list(lines):
            self._add("bullets", lines=listed)

    def verdict(self, headline: str, text: str, tone: Tone) -> None:
        """A coloured box for what the reader must know first."""
        self._add("verdict", headline=headline, text=text, tone=tone)

    def facts(self, facts: Mapping[str, Cell]) -> None:
        """A row of headline figures, each under its label."""
        self._add("facts", facts={label: cell_text(value) for label, value in facts.items()})

    def table(self, table: Table, most: int = 200) -> None:
        """A table under its title. Rows past `most` are left out, and the page says so."""
        if not len(table.rows):
            return
        rows = [[cell_text(cell) for cell in row] for row in table.rows[:most]]
        numeric = [
            all(re.fullmatch(r"([-+]?\d[\d,.e+-]*%?)?", text) for text in column)
            for column in zip(*rows, strict=True)
        ]
        self._add("table", table=table, rows=rows, numeric=numeric)

    def figure(self, figure: "Figure", caption: str = "") -> None:
        self._add("figure", svg=_inline_svg(figure), caption=caption)

    def html(self) -> str:
        """The whole document."""
        return self._render("page.html")

    def fragment(self) -> str:
        """The blocks with their style, to set inside another page such as a notebook."""
        return self._render("blocks.html")

    def save(self, path: PathLike) -> None:
        check_page_path(path)
        content = self.html().encode(errors="replace")
        with replacing(path) as scratch:
            scratch.write_bytes(content)

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})

    def _render(self, template: str) -> str:
        return _templates().get_template(template).render(page=self, blocks=self._blocks)


def _inline_svg(figure: "Figure") -> str:
    """Matplotlib escapes the labels, so these patterns meet only its own markup."""
    svg = render(figure, "svg").decode()
    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)  # they would repeat from figure to figure
    # A hundredth of a point is finer than any printer, and makes a long curve a third smaller.
    return re.sub(
        r'<path d="[^"]*"',
        lambda path: re.sub(r"(\.\d\d)\d+|\n", lambda match: match[1] or "", path[0]),
        svg,
    )


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("casequal.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
