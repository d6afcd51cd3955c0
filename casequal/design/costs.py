"""What the hardware costs, item by item, and how a sum of money is written."""

from dataclasses import dataclass

import numpy as np

from casequal.design.plant import Plant
from casequal.design.schedule import Design


@dataclass(frozen=True)
class CostItem:
    """One line of a design's cost."""

    kind: str  # tank or pipe
    name: str
    cost: float
    fixed: float = 0.0  # of a tank's cost, the part that does not depend on its size


def cost_items(plant: Plant, design: Design) -> tuple[CostItem, ...]:
    """The tanks and then the pipes. Their costs add up to the design's."""
    joined = {name for ends in design.pipe_volumes for name in ends}
    items = []
    for name, tank in design.tanks.items():
        new = not plant.existing[plant.tanks.index(name)]
        fixed = plant.per_tank * new * (name in joined)
        items.append(CostItem("tank", name, new * float(plant.tank_cost(tank.size)) + fixed, fixed))
    for origin, target in design.pipe_volumes:
        price = plant.pipe_price[plant.origins.index(origin), plant.targets.index(target)]
        items.append(CostItem("pipe", f"{origin} -> {target}", float(price)))
    return tuple(items)


def money(amount: float, currency: str | None = None, digits: int = 5) -> str:
    """Such as "320,324 EUR", or "14.778" for the paper's costs. Never with an exponent."""
    if abs(amount) >= 1000:
        figure = f"{amount:,.0f}"
    elif currency and abs(amount) >= 1:
        figure = f"{amount:.2f}"
    else:
        figure = np.format_float_positional(amount, digits, fractional=False, trim="-")
    return f"{figure} {currency}" if currency else figure
