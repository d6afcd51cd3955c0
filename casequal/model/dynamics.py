"""The symbolic parts of the model: the tank ODE, its discretization, the blend and the cost."""

from functools import lru_cache

import casadi as ca

from casequal.model.assembly import Kernel
from casequal.schemes import Stencil


@lru_cache(maxsize=64)
def tank_ode(sources: int, tanks: int, sinks: int) -> ca.Function:
    """d(v c)/dt for one pollutant in every well-mixed tank: what flows in, less what flows out."""
    flow = ca.SX.sym("flow", tanks + sinks, sources + tanks)  # [target, origin]
    source_quality = ca.SX.sym("source_quality", sources)
    tank_quality = ca.SX.sym("tank_quality", tanks)
    flow = _without_loops(flow, sources, tanks)
    load_in = ca.mtimes(flow[:tanks, :], ca.vertcat(source_quality, tank_quality))  # equation 18
    flow_out = ca.sum1(flow[:, sources:]).T  # equation 16
    return ca.Function(
        "tank_ode", [flow, source_quality, tank_quality], [load_in - flow_out * tank_quality]
    )


def _without_loops(flow: ca.SX, sources: int, tanks: int) -> ca.SX:
    """No tank feeds itself."""
    for tank in range(tanks):
        flow[tank, sources + tank] = ca.SX(1, 1)
    return flow


@lru_cache(maxsize=64)
def element_kernel(stencil: Stencil, sources: int, tanks: int, sinks: int) -> Kernel:
    """The scheme applied to the ODE, for one pollutant over one element of the mesh.

    Variables: flows [origin, target], volumes at both ends of the interval, quality [node, tank].
    Data: the sources' quality, the step, and each node's share of the interval.
    """
    nodes = len(stencil.nodes)
    flow = ca.SX.sym("flow", tanks + sinks, sources + tanks)
    begin, end = ca.SX.sym("begin", tanks), ca.SX.sym("end", tanks)
    quality = ca.SX.sym("quality", tanks, nodes)
    source_quality, step = ca.SX.sym("source_quality", sources), ca.SX.sym("step")
    share = ca.SX.sym("share", nodes)

    ode = tank_ode(sources, tanks, sinks)
    piped = ca.project(flow, ode.sparsity_in(0))
    volume = [begin + share[j] * (end - begin) for j in range(nodes)]  # equation 8
    mass = [volume[j] * quality[:, j] for j in range(nodes)]
    rate = [ode(piped, source_quality, quality[:, j]) for j in range(nodes)]
    return Kernel(
        "element",
        ca.vertcat(ca.vec(flow), begin, end, ca.vec(quality)),
        ca.vertcat(source_quality, step, share),
        ca.vertcat(*stencil.residuals(mass, rate, step)),
    )


@lru_cache(maxsize=64)
def blend_kernel(sources: int, tanks: int) -> Kernel:
    """Equation 20 as weight * (load - level * flow) at a sink, which holds at zero flow too.

    Variables: the flows into the sink, and the tanks' quality.
    Data: the sources' quality, the level and the weight.
    """
    flow, tank_quality = ca.SX.sym("flow", sources + tanks), ca.SX.sym("tank_quality", tanks)
    source_quality = ca.SX.sym("source_quality", sources)
    level, weight = ca.SX.sym("level"), ca.SX.sym("weight")
    return Kernel(
        "blend",
        ca.vertcat(flow, tank_quality),
        ca.vertcat(source_quality, level, weight),
        weight * ca.dot(flow, ca.vertcat(source_quality, tank_quality) - level),
    )


@lru_cache(maxsize=64)
def cost_kernel(exponent: float) -> Kernel:
    """Equation 35, shifted a little so that its slope at size zero is finite."""
    size, shift, weight = ca.SX.sym("size"), ca.SX.sym("shift"), ca.SX.sym("weight")
    cost = weight * ((size + shift) ** exponent - shift**exponent)
    return Kernel("cost", size, ca.vertcat(shift, weight), cost)
