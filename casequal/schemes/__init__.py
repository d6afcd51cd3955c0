"""Ways to discretize the tank ODE over one element of a mesh."""

from casequal.core.errors import InputError, suggest
from casequal.schemes.collocation import Collocation
from casequal.schemes.euler import Euler
from casequal.schemes.protocol import Scheme, Stencil
from casequal.schemes.runge_kutta import TABLEAUS, RungeKutta

__all__ = ["Collocation", "Euler", "RungeKutta", "Scheme", "Stencil", "stencil_of"]


def stencil_of(scheme: Scheme | Stencil | str) -> Stencil:
    """The coefficients of a scheme, given as an object or by a name such as "legendre-2"."""
    if isinstance(scheme, Stencil):
        return scheme
    return Stencil.of(_named(scheme) if isinstance(scheme, str) else scheme)


def _named(name: str) -> Scheme:
    family, _, degree = name.lower().partition("-")
    if name.lower() == "euler":
        return Euler()
    if name.lower() in TABLEAUS:
        return RungeKutta(*TABLEAUS[name.lower()], name=name.lower())
    if family in ("collocation", "radau", "legendre") and (degree.isdecimal() or not degree):
        return Collocation(int(degree or 3), "legendre" if family == "legendre" else "radau")
    known = ["collocation", "euler", *TABLEAUS, "radau", "legendre", "radau-2", "legendre-2"]
    raise InputError(f"scheme: {name!r} is not known; {suggest(name, known)}")
