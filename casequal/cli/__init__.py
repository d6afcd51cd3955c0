"""The command line: it parses, calls the public API and prints."""

import sys
from typing import Annotated

import typer

import casequal
from casequal.cli import importing, reporting, showing, solving, stressing, studying
from casequal.errors import CasequalError

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    help="Design the cheapest buffer tanks, pipes and flow policy for batch wastewater.",
)
app.command()(solving.solve)
app.command()(solving.check)
app.command()(showing.show)
app.command()(reporting.report)
app.command()(reporting.export)
app.command()(showing.compare)
app.command()(studying.sweep)
app.command()(studying.discretization)
app.command()(studying.sensitivity)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"casequal {casequal.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


app.command("import")(importing.import_)
app.command("init")(importing.init)
app.command()(stressing.stress)
app.command()(stressing.robust)
app.command()(stressing.replan)


def main() -> None:
    """Run a command. Bad input ends in one message and exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="casequal")
    except CasequalError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
