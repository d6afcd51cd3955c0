"""The symbolic parts of the model: the tank ODE under a scheme, and a tank's cost."""

from functools import lru_cache

import casadi as ca

from casequal.plant.dynamics import tank_ode
from casequal.schedule.model.assembly import Kernel
from casequal.schemes import Stencil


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
def cost_kernel(exponent: float) -> Kernel:
    """Equation 35, shifted a little so that its slope at size zero is finite."""
    size, shift = ca.SX.sym("size"), ca.SX.sym("shift")
    return Kernel("cost", size, shift, (size + shift) ** exponent - shift**exponent)
