"""The templates that the search for a control law tried, and why each lost."""

from casequal.control.result import FeedbackResult
from casequal.report.costs import priced
from casequal.report.numbers import Money
from casequal.report.page import Page
from casequal.report.sheets import Cell, Table
from casequal.results.result import BaseResult

MOST_IN_A_TERMINAL = 12


def templates_table(result: FeedbackResult) -> Table:
    """Return a row for each template on each choice of tanks, the winner first."""
    rows: list[list[Cell]] = []
    for tried in result.templates:
        cost = None if tried.cost is None else Money(float(f"{tried.cost:.3g}"))
        rows.append([tried.template.capitalize(), tried.tanks, cost, tried.breaks])
    header = ["Template", "tanks", priced("about", result.scenario), "could not hold"]
    return Table("Templates tried", header, rows)


def add_templates(page: Page, result: BaseResult, in_full: bool) -> None:
    """Add the table. A summary has it only to explain an idle tank, or the lack of a design."""
    if not (isinstance(result, FeedbackResult) and result.templates):
        return
    tanks, used = result.scenario.tanks, result.cases[0].sizes
    is_idle = any(tank.size is not None and name not in used for name, tank in tanks.items())
    if in_full or is_idle or result.design is None:
        page.table(templates_table(result), most=1000 if in_full else MOST_IN_A_TERMINAL)
        page.note(
            "Each template is shown at its best routes, with its main tank last. The costs are "
            "estimates from samples, and those far behind were tuned only briefly."
        )
