"""Headings, paragraphs, tables and figures, shown as plain text or as self-contained HTML.

Everything given is text, and is escaped. The HTML has no scripts and fetches nothing.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_writable, replacing
from casequal.report.figures import render
from casequal.report.numbers import cell_text
from casequal.report.sheets import Cell, Table

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

Tone = Literal["good", "warning", "bad"]

MOST_COLUMNS = 10  # of numbers, across a printed page
# With its unit or its margin, if any. A column of such cells is set to the right.
_NUMBER = re.compile(r"((at \w+ |[\d,.]+ to )?[-+]?\d[\d,.e+-]*%?( \S{1,4}| \(.*\))?)?")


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
        self._add("heading", [text], text=text.removesuffix(":"), level=level)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", [text], text=text)

    def note(self, text: str) -> None:
        """Small print, such as how to read the table above."""
        self._add("note", [text], text=text)

    def bullets(self, lines: Iterable[str]) -> None:
        if listed := list(lines):
            self._add("bullets", listed)

    def verdict(self, headline: str, text: str, tone: Tone, plain: str | None = None) -> None:
        """A coloured box for what the reader must know first. `plain` words it for a terminal."""
        self._add("verdict", [plain or text], headline=headline, text=text, tone=tone)

    def facts(self, facts: Mapping[str, Cell], plain: Sequence[str] = ()) -> None:
        """A row of headline figures, each under its label. A terminal gets `plain` instead."""
        self._add("facts", plain, facts={label: cell_text(it) for label, it in facts.items()})

    def table(self, table: Table, most: int = 200) -> None:
        """A table under its title. Rows past `most` are left out, and the page says so."""
        if not len(table.rows):
            return
        rows = [[cell_text(cell) for cell in row] for row in table.rows[:most]]
        numeric = [all(map(_NUMBER.fullmatch, column)) for column in zip(*rows, strict=True)]
        lines = _aligned([list(table.header), *rows], numeric)
        self._add("table", lines, table=table, rows=rows, numeric=numeric)
        if len(rows) < len(table.rows):
            self.note(f"The first {len(rows)} of {len(table.rows):,} rows.")

    def figure(self, draw: Callable[[], "Figure"], caption: str = "") -> None:
        """A figure, which is drawn only if the page becomes HTML."""
        self._add("figure", (), svg=lambda: _inline_svg(draw()), caption=caption)

    def text(self) -> str:
        """The page for a terminal. Its first line is the title, and the subtitle or first block."""
        text, before = f"{self.title}: {self.subtitle}." if self.subtitle else "", ""
        for block in (block for block in self._blocks if block["lines"]):
            close = before == "heading" or block["kind"] in ("note", "facts")
            text += ("\n" if close else "\n\n") if text else f"{self.title}: "
            text, before = text + "\n".join(block["lines"]), block["kind"]
        return text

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

    def _add(self, kind: str, lines: Sequence[str], **content: Any) -> None:
        self._blocks.append({"kind": kind, "lines": lines, **content})

    def _render(self, template: str) -> str:
        return _templates().get_template(template).render(page=self, blocks=self._blocks)


def _aligned(rows: list[list[str]], numeric: list[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if right else str.ljust for right in numeric]
    columns = list(zip(pads, widths, strict=True))
    return [
        "  ".join(
            pad(text, width) for text, (pad, width) in zip(row, columns, strict=True)
        ).rstrip()
        for row in rows
    ]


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
