"""What all figures share: the house style, literal labels and saving.

Figures are made without pyplot, so the user's backend and open figures are left alone.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
WIDTH = 10.0  # inches: a report shows this at full size, and prints it at about 70%
# Okabe and Ito's colours, which most colour-blind readers tell apart.
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
INK, MUTED, FAINT, ALARM = "#1f2933", "#7b8794", "#e4e7eb", "#c0262d"
PALE = "#9cc7e4"  # fills an area

_OTHER_SCRIPTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "PingFang SC",
    "Hiragino Sans",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
    "Nirmala UI",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
)
# SVG keeps its labels as text, which the viewer sets in any script. The salt fixes its ids.
_SAVING: Any = {"svg.fonttype": "none", "svg.hashsalt": "casequal", "pdf.fonttype": 42}
_UNDATED: dict[str, Any] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plain(text: object, most: int = 60) -> str:
    """A user's text as a label: no mathematics, kept in legends, at most this long."""
    label = str(text)
    if len(label) > most:
        # Similar names tend to differ at their ends, so the middle goes.
        label = f"{label[: most - 1 - most // 3]}…{label[-(most // 3) :]}"
    return ("\u200b" if label.startswith("_") else "") + label.replace("$", r"\$")


def blank_figure(height: float, width: float = WIDTH) -> "Figure":
    """A figure without axes, sized in inches."""
    return _figure_class()(figsize=(width, height), layout="constrained", facecolor="white")


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.6, width: float = WIDTH, **sharing: Any
) -> tuple["Figure", list["Axes"]]:
    """A figure and its axes, row by row, in the house style. `sharing` is sharex or sharey."""
    figure = blank_figure(height, width)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    return figure, [styled(axes) for axes in grid.flat]


def styled(axes: "Axes") -> "Axes":
    """Give axes the house style."""
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(color=MUTED, labelcolor=INK, labelsize=9)
    axes.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    axes.grid(color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def letter_panels(panels: Sequence["Axes"]) -> None:
    """Put (a), (b) and so on before the titles of several panels, for a caption to refer to."""
    for letter, axes in zip(ascii_lowercase, panels if len(panels) > 1 else (), strict=False):
        axes.set_title(f"({letter}) {axes.get_title('left')}", loc="left", fontsize=10, color=INK)


def thinned(x: Floats, y: Floats, slices: int = 600) -> tuple[Floats, Floats]:
    """A long curve cut down to the lowest and highest point in each slice of a rising x."""
    if len(x) <= 5 * slices:
        return x, y
    slice_of = np.minimum((x - x[0]) / (x[-1] - x[0]) * slices, slices - 1).astype(int)
    firsts = np.flatnonzero(np.diff(slice_of, prepend=-1))
    lasts = np.append(firsts[1:], len(x)) - 1
    # NaN sorts last either way, so it survives only where it fills or borders a slice.
    lowest, highest = (np.lexsort((sign * y, slice_of))[firsts] for sign in (1, -1))
    keep = np.unique(np.concatenate([firsts, lowest, highest, lasts]))
    return x[keep], y[keep]


def check_figure_path(path: PathLike) -> None:
    """Refuse a path that a figure cannot be saved to, before any time is spent on it."""
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: is not a figure's name; end it with .png, .svg or .pdf")
    check_writable(path)


def render(figure: "Figure", kind: str, dpi: int = 130) -> bytes:
    """The figure as the content of a file of this kind."""
    import matplotlib

    content = io.BytesIO()
    with matplotlib.rc_context(_SAVING), _quiet():
        figure.savefig(content, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return content.getvalue()


def saved(figure: "Figure", path: PathLike | None, title: bool = True) -> "Figure":
    """The figure, once it is written as PNG, SVG or PDF if there is a path.

    Without `title`, it loses its title, unless that is a warning.
    """
    for text in () if title else figure.texts:
        if text.get_text() == figure.get_suptitle() and text.get_color() != ALARM:
            text.set_text("")
    if path is not None:
        check_figure_path(path)
        content = render(figure, Path(path).suffix[1:].lower())
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return figure


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def _figure_class() -> "type[Figure]":
    # Defined on first use, so that checking a path does not import matplotlib.
    from matplotlib.figure import Figure
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text

    installed = set(fontManager.get_font_names())
    families = ["sans-serif", *(name for name in _OTHER_SCRIPTS if name in installed)]

    class HouseFigure(Figure):
        def draw(self, renderer: Any) -> None:
            if len(families) > 1:
                for text in self.findobj(Text):
                    text.set_fontfamily(families)
            with _quiet():
                super().draw(renderer)

        def _repr_png_(self) -> bytes:
            """Jupyter shows the figure even if pyplot was never imported."""
            return render(self, "png", dpi=96)

    return HouseFigure
