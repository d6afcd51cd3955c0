"""The ways in which a record shows itself. report/views.py says what each kind then shows."""

from typing import TYPE_CHECKING

from casequal import outward
from casequal.core.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Summarized:
    """A record that prints its summary, and shows it with figures in a notebook."""

    def summary(self) -> str:
        """The findings as plain text."""
        return outward.summarize(self)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return outward.notebook_html(self)


class Presented(Summarized):
    """A record that also has one figure and one table."""

    def plot(
        self, path: PathLike | None = None, *, units: str = "si", title: bool = True
    ) -> "Figure":
        """The figure, in "si" or "us" units. With a path, it is also saved as PNG, SVG or PDF.

        `title=False` leaves the title out, unless it is a warning.
        """
        return outward.draw(self, path, units, title)

    def save_csv(self, path: PathLike) -> None:
        """Write the table, as CSV or xlsx."""
        outward.save_rows(self, path)
