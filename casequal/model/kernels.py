"""The symbolic parts of the model: the tank ODE under a scheme, a tank's cost, a user's terms."""

from functools import lru_cache

import casadi as ca

from casequal.design.dynamics import tank_ode
from casequal.design.extension import Formula, Of
from casequal.model.assembly import Kernel
from casequal.schemes import Stencil

GIVEN = (Of.SUPPLY, Of.TIME)  # the symbols that are data


@lru_cache(maxsize=64)
def element_kernel(stencil: Stencil, counts: tuple[int, int, int]) -> Kernel:
    """The scheme applied to the ODE, for one pollutant over one element of the mesh.

    Variables: flows [origin, target], volumes at both ends of the interval, quality [node, tank].
    Data: the sources' quality, the tanks' decay, the step, and each node's share of the interval.
    """
    (sources, tanks, sinks), nodes = counts, len(stencil.nodes)
    flow = ca.SX.sym("flow", tanks + sinks, sources + tanks)  # [target, origin]
    begin, end, decay = (ca.SX.sym(name, tanks) for name in ("begin", "end", "decay"))
    quality = [ca.SX.sym("quality", tanks) for _ in range(nodes)]
    source_quality = ca.SX.sym("source_quality", sources)
    step, share = ca.SX.sym("step"), ca.SX.sym("share", nodes)

    piped = ca.SX(flow)
    for tank in range(tanks):
        piped[tank, sources + tank] = ca.SX(1, 1)  # no tank feeds itself
    inflow, outflow = piped[:tanks, :], ca.sum1(piped[:, sources:]).T  # equations 16 and 17
    mass, rate = [], []
    for node, c in enumerate(quality):
        volume = begin + share[node] * (end - begin)  # equation 8
        reacted = -decay * volume * c
        mass.append(volume * c)
        rate.append(tank_ode(inflow, outflow, ca.vertcat(source_quality, c), c, reacted))
    return Kernel(
        "element",
        ca.vertcat(ca.vec(flow), begin, end, *quality),
        ca.vertcat(source_quality, decay, step, share),
        ca.vertcat(*stencil.residuals(mass, rate, step)),
    )


@lru_cache(maxsize=64)
def reaction_kernel(stencil: Stencil, rate: Formula) -> Kernel:
    """What a user's reaction adds to an element's residuals, which are linear in the ODE's terms.

    Variables: the volume at both ends of the interval, and the qualities [node, symbol].
    Data: the step, each node's share of the interval, and the qualities' `rate_floor`.
    """
    nodes = len(stencil.nodes)
    begin, end, step = map(ca.SX.sym, ("begin", "end", "step"))
    quality, share = ca.SX.sym("quality", len(rate.symbols), nodes), ca.SX.sym("share", nodes)
    floor, reacted = ca.SX.sym("floor", len(rate.symbols)), []
    for node in range(nodes):
        above = ca.fmax(quality[:, node], floor)
        value, gradient = rate.function(above)
        volume = begin + share[node] * (end - begin)
        reacted.append(volume * (value + ca.dot(gradient, quality[:, node] - above)))
    residuals = stencil.residuals([0.0] * nodes, reacted, step)
    variables = ca.vertcat(begin, end, ca.vec(quality))
    return Kernel("reaction", variables, ca.vertcat(step, share, floor), ca.vertcat(*residuals))


@lru_cache(maxsize=1024)
def formula_kernel(formula: Formula) -> Kernel:
    """A user's formula at one point. Data: the point's share of its interval, and what is GIVEN."""
    variables, data, inputs = [ca.SX(0, 1)], [ca.SX.sym("share")], [ca.SX(0, 1)]
    for symbol in formula.symbols:
        inputs.append(value := ca.SX.sym(str(symbol.of)))
        (data if symbol.of in GIVEN else variables).append(value)
        if symbol.of is Of.VOLUME:
            variables.append(end := ca.SX.sym("end"))
            inputs[-1] = value + data[0] * (end - value)  # equation 8
    output = formula.function(ca.vertcat(*inputs))[0]
    return Kernel("formula", ca.vertcat(*variables), ca.vertcat(*data), output)


@lru_cache(maxsize=64)
def cost_kernel(exponent: float) -> Kernel:
    """Equation 35, shifted a little so that its slope at size zero is finite."""
    size, shift = ca.SX.sym("size"), ca.SX.sym("shift")
    return Kernel("cost", size, shift, (size + shift) ** exponent - shift**exponent)
