"""Plug in a discretization of your own: here, the trapezoidal rule."""

import casequal


class Trapezoid:
    name = "trapezoid"
    nodes = (0.0, 1.0)  # where in an element the concentration is known, and the limits hold

    def residuals(self, mass, rate, step):
        """`mass` is v * c at each node, and `rate` is the tank ODE's right-hand side there."""
        return [mass[1] - mass[0] - step * (rate[0] + rate[1]) / 2]


scenario = casequal.load("example2").replace({"tanks": {"T1": {}}})
for scheme in (Trapezoid(), casequal.Collocation()):
    result = casequal.solve(scenario, scheme=scheme)
    elements = len(result.cases[0].mesh) - 1
    print(f"{scheme.name}: {result.status}, cost {result.cost:.3f}, on {elements} elements")
