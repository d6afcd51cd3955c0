"""How a result shows itself in Jupyter."""

from casequal.report import tables
from casequal.report.network import network_figure
from casequal.report.page import Page
from casequal.report.series import chosen_case
from casequal.report.units import Units
from casequal.report.verdict import add_verdict, title_of
from casequal.results.result import Result


def notebook_html(result: Result) -> str:
    """The verdict, the network, the limits and what drives the cost."""
    page, case, units = Page(title_of(result)), chosen_case(result, None), Units()
    add_verdict(page, result, units)
    if case.design is not None:
        if len(result.cases) > 1:
            page.heading(f"In {case.scenario.name}", 3)
        page.figure(network_figure(case, units))
        page.table(tables.limits_table(case, units), most=30)
        page.table(tables.drivers_table(case, units), most=5)
    return page.fragment()
