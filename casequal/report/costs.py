"""A design's cost, item by item, and what it saves."""

from casequal.design.costs import CostItem, cost_items, money
from casequal.design.limits import TOLERANCE
from casequal.report.numbers import Money, number
from casequal.report.sheets import Table
from casequal.report.units import Units
from casequal.results.result import Result, Status
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import hardware_of


def priced(label: str, scenario: Scenario) -> str:
    """A heading with the currency, if there is one."""
    return f"{label}, {scenario.cost.currency}" if scenario.cost.currency else label


def items_of(result: Result) -> tuple[CostItem, ...]:
    """The tanks and then the pipes, in the design's order."""
    assert result.design is not None
    return cost_items(hardware_of(result.scenario, ()), result.design)


def tanks_table(result: Result, units: Units) -> Table:
    assert result.design is not None
    rows = []
    for (name, tank), item in zip(result.design.tanks.items(), items_of(result), strict=False):
        volumes = units.volume(tank.size), units.volume(tank.initial_volume)
        rows.append([name, _tank_kind(result, name), *volumes, Money(item.cost)])
    header = ["Tank", "kind", f"size, {units.volume}", f"at time 0, {units.volume}"]
    return Table("Tanks", [*header, priced("cost", result.scenario)], rows)


def cost_table(result: Result, units: Units) -> Table:
    """Each tank and pipe, and the total. Where no pipe has a price, the pipes share one row."""
    design, scenario = result.design, result.scenario
    assert design is not None
    items, rows = items_of(result), []
    for (name, tank), item in zip(design.tanks.items(), items, strict=False):
        size = f" tank of {units.volume.text(tank.size)}" * bool(tank.size)
        fixed = f", including a fixed {money(item.fixed)}" * bool(item.fixed)
        rows.append([name, _tank_kind(result, name) + size + fixed, Money(item.cost)])
    pipes = items[len(design.tanks) :]
    own = {(entry.origin, entry.target) for entry in scenario.pipes.prices}
    if not any(item.cost for item in pipes):
        rows.append(["Pipes", f"{len(pipes)}, at no cost", Money(0)])
    else:
        for ends, item in zip(design.pipe_volumes, pipes, strict=True):
            kind = "pipe and pump" if ends[0] in design.tanks else "pipe"
            if ends in own:
                kind = f"{kind}, at its own price" if item.cost else f"existing {kind}"
            rows.append([" → ".join(ends), kind, Money(item.cost)])
    if result.added_cost:
        rows.append(["Own terms", "added to the model from Python", Money(result.added_cost)])
    header = ["Item", "what", priced("cost", scenario)]
    return Table(
        "Cost",
        header,
        [*rows, ["Total", "", Money(design.cost + result.added_cost)]],
        totalled=True,
    )


def saving_words(result: Result) -> str:
    """What a verified design saves against the plainest network, and what it takes for that."""
    design, plain, currency = result.design, result.baseline, result.scenario.cost.currency
    if design is None or plain is None or result.status != Status.VERIFIED or result.added_cost:
        return ""  # the plainest network is priced without the user's own cost terms
    more = {
        "pipe": len(design.pipes) - len(plain.pipes),
        "flow change": design.switches - plain.switches,
    }
    rival = "The plainest network, with one in-line tank for each sink,"
    return f"{against(rival, plain.cost, design.cost, currency, more)} a cycle."


def against(
    rival: str, theirs: float, ours: float, currency: str | None, more: dict[str, int]
) -> str:
    """What a design saves against another, and how many more of each thing it takes."""
    saving = theirs - ours
    if abs(saving) <= TOLERANCE * theirs:
        gain = "costs the same"
    elif saving < 0:
        gain = f"costs {money(-saving, currency)} more"
    else:
        gain = f"saves {money(saving, currency)} ({number(100 * saving / theirs, 3)}%)"
    takes = " and ".join(_more(count, thing) for thing, count in more.items())
    return f"{rival} costs {money(theirs, currency)}. This design {gain}, with {takes}"


def _more(count: int, thing: str) -> str:
    if not count:
        return f"as many {thing}s"
    return f"{abs(count):,} {'more' if count > 0 else 'fewer'} {thing}{'s' * (abs(count) > 1)}"


def _tank_kind(result: Result, name: str) -> str:
    assert result.design is not None
    if result.scenario.tanks[name].size is not None:
        return "existing"
    return "new" if result.design.tanks[name].size else "junction"
