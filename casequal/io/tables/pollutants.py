"""Which columns give pollutants, and of which source."""

import re
from dataclasses import replace

from casequal.core.errors import InputError
from casequal.core.units import parse_unit
from casequal.design.chemistry import TEMPERATURE, has_mass
from casequal.io.tables import vocabulary as known
from casequal.io.tables.doubts import Choice, Doubt
from casequal.io.tables.meaning import POLLUTANT, Use, own_name
from casequal.io.tables.sheet import Column, Findings
from casequal.io.tables.streams import place_of


def owner_of(column: Column, sources: list[str]) -> str | None:
    """The longest source's name that a heading, or the one above it, holds."""
    text = f" {' '.join(known.words(column.name))} "
    held = [s for s in sources if s and f" {' '.join(known.words(s))} " in text]
    return max(
        held, key=len, default=column.group if column.group in filter(None, sources) else None
    )


def pollutant_uses(
    found: list[Use], water: list[Use], flows: dict[int, str], strict: bool, findings: Findings
) -> list[Use]:
    """Each source's pollutants. `flows` has the name of every column of water, used or not."""
    sources = [use.source for use in water]
    aliases = {flows.get(u.column.number, own_name(u.column)): u.source for u in water}
    aliases |= {source: source for source in sources}
    unused = [name for name in flows.values() if name and name not in aliases]
    places = {place_of(use.column.name, f"{use.source} {use.column.name}") for use in water}
    uses: dict[tuple[str, str], Use] = {}
    for use in (use for use in found if use.asked):
        prefixes = [s for s in sources if s and use.name.startswith(f"{s}.")]
        owner = max(prefixes, key=len, default=None)
        name = use.name.removeprefix(f"{owner}.") if owner else use.name
        if owner is None and len(sources) > 1:
            owner = aliases.get(owner_of(use.column, list(aliases)) or "")
            name = _less_owner(replace(use.column, name=name), owner)
            if not owner:
                raise InputError(
                    f"{use.column.origin}: {use.column.label} does not say which source it belongs "
                    f"to; give --column '{sources[0]}.{name}={use.column.number}'"
                )
        uses[owner or sources[0], name] = replace(use, name=name)
    only_plain = bool(uses) and water[0].asked
    # Beside "COD east" of the one source, "COD west" is measured at another place.
    owned = [
        use.column for use in found if len(sources) == 1 and owner_of(use.column, list(aliases))
    ]
    tagged = {
        word for column in owned for word in known.words(column.name) if known.is_pollutant(word)
    }
    unowned, rivals = [], []
    for use in (use for use in found if not use.asked):
        column = use.column
        owner = owner_of(column, [*aliases, *unused])
        rest = _less_owner(column, owner)
        name = known.quantity_name(rest, column.unit) or known.pollutant_name(rest)
        place = place_of("", column.name)
        if owner in unused:
            findings.leave_out(column, "its flow is not used")
        elif not owner and (known.is_elsewhere(rest) or place in {"outflow", "return"} - places):
            findings.leave_out(column, "it seems to be measured elsewhere", warn=True)
        elif not owner and tagged & set(known.words(rest)) and not known.is_pollutant(name):
            findings.leave_out(column, "its heading does not name the source", warn=True)
        elif name == TEMPERATURE and not known.is_of_water(rest):
            findings.leave_out(column, "it may not be the water's (--column would use it)")
        elif only_plain and not known.is_pollutant(name):
            findings.leave_out(column, "it is not among the columns named")
        elif owner is None and len(sources) > 1:
            unowned.append((column, name))
        elif (key := (aliases[owner] if owner else sources[0], name)) not in uses:
            uses[key] = replace(use, name=name)
        else:
            first, second = sorted((uses[key], replace(use, name=name)), key=_preference)
            rivals += [(first, second)] * (_preference(first) == _preference(second))
            findings.leave_out(second.column, f"column {first.column.number} gives {name}")
            uses[key] = first
    for column, _ in unowned:
        findings.leave_out(column, "its heading names no source", warn=True)
    if strict and (asked := [column for column, name in unowned if has_mass(name)]):
        raise Doubt(
            f"{asked[0].origin}: {', '.join(column.label for column in asked[:30])}: "
            "the heading does not say which source it belongs to",
            Choice({"ignore": tuple(str(column.number) for column in asked)}),
            otherwise=f"name each like --column '{sources[0]}.NAME={asked[0].number}'",
        )
    for first, second in rivals:
        problem = f"{first.column.label} and {second.column.label} could both be the {first.name}"
        if strict and has_mass(first.name):
            ignored = (Choice({"ignore": (str(u.column.number),)}) for u in (second, first))
            raise Doubt(f"{first.column.origin}: {problem}", *ignored)
        findings.warnings.append(f"{problem}; the first is used.")
    return [replace(use, role=POLLUTANT, source=source) for (source, _), use in uses.items()]


def _less_owner(column: Column, owner: str | None) -> str:
    name = column.name
    if owner:
        pattern = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", owner)))
        name = re.sub(rf"(?i)(?<![^\W_]){pattern}(?![^\W_])", "", name, count=1)
    name = known.without(name, known.AMOUNT) or known.without(name, frozenset())
    return name or f"column {column.number}"


def _preference(use: Use) -> tuple[bool, bool]:
    unit = parse_unit(use.column.unit or "")
    return not use.asked, unit is not None and unit.kind != "concentration"
