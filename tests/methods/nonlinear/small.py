"""Small nonlinear problems that are degenerate, infeasible, or known to trap a line search."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.environ import cos, exp, log, sin

R2 = math.sqrt(2)
INFEASIBLE = math.inf


class Small(NamedTuple):
    """`functions(x)` gives the objective and then the constraints. A bound may serve for all."""

    optimum: float
    start: Sequence[float]
    functions: Callable[[Any], Sequence[Any]]
    lower: Any = None
    upper: Any = None

    def model(self) -> pyo.ConcreteModel:
        model, n = pyo.ConcreteModel(), len(self.start)
        sides = [s if isinstance(s, tuple) else (s,) * n for s in (self.lower, self.upper)]
        model.x = pyo.Var(range(1, n + 1), bounds=lambda _, j: (sides[0][j - 1], sides[1][j - 1]))
        model.x.set_values(dict(enumerate(self.start, 1)), skip_validation=True)
        objective, *rows = self.functions(model.x)
        model.objective = pyo.Objective(expr=objective)
        model.row = pyo.Constraint(range(1, len(rows) + 1), rule=lambda _, i: rows[i - 1])
        return model


# fmt: off
PROBLEMS = {
    # Wächter and Biegler (2000): no line search on these steps reaches the feasible set.
    "trapped": Small(1, [-2, 3, 1], lambda x: [
        x[1], x[1] ** 2 - x[2] == 1, x[1] - x[3] == 0.5], (None, 0, 0)),
    # Maratos (1978): the full step raises both the objective and the violation.
    "maratos": Small(-1, [cos(0.1), sin(0.1)], lambda x: [
        2 * (x[1] ** 2 + x[2] ** 2 - 1) - x[1], x[1] ** 2 + x[2] ** 2 == 1]),
    "complementary": Small(1, [0.5, 0.2], lambda x: [
        (x[1] - 1) ** 2 + (x[2] - 1) ** 2, x[1] * x[2] <= 0], 0),
    "repeated row": Small(-R2, [1, 0.5], lambda x: [
        x[1] + x[2], x[1] ** 2 + x[2] ** 2 == 1, 2 * x[1] ** 2 + 2 * x[2] ** 2 == 2]),
    "leaves its domain": Small(1, [10], lambda x: [x[1] - log(x[1])]),
    "disjoint discs": Small(INFEASIBLE, [1, 1], lambda x: [
        x[1] + x[2], x[1] ** 2 + x[2] ** 2 <= 1, (x[1] - 3) ** 2 + x[2] ** 2 <= 1]),
    "negative square": Small(INFEASIBLE, [2, 1], lambda x: [x[2], x[1] ** 2 + x[2] ** 2 == -1]),
    "beyond its bounds": Small(INFEASIBLE, [1, 1], lambda x: [x[1], x[1] * x[2] >= 5], 0, 2),
    "parted curves": Small(INFEASIBLE, [3, -1], lambda x: [
        x[1] ** 2, x[2] >= exp(x[1]), x[2] <= x[1] - 1]),
}
# fmt: on
