"""Small stochastic programs for the tree tests, and answers that do not come from the package."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

import pyomo_cluster  # noqa: F401


def solve(tree, **options):
    """The optimal objective."""
    solver = pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(tree, options=options))
    return solver.solution.objective


def near(expected, tolerance=1e-6):
    return pytest.approx(expected, rel=tolerance, abs=tolerance)


def highs(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def highs_on_copies(models, probabilities, first_stage):
    """The optimum of a two-stage extensive form that is written out here."""
    whole = pyo.ConcreteModel()
    whole.ties, total = pyo.ConstraintList(), 0
    blocks = [model.clone() for model in models]
    for s, (block, p) in enumerate(zip(blocks, probabilities, strict=True)):
        whole.add_component(f"s{s}", block)
        objective = next(block.component_data_objects(pyo.Objective, active=True))
        objective.deactivate()
        total += float(p) * objective.expr
        for name in first_stage if s else ():
            for index, variable in block.component(name).items():
                whole.ties.add(variable == blocks[0].component(name)[index])
    whole.total = pyo.Objective(expr=total, sense=objective.sense)
    return highs(whole)


def with_suffixes(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def assert_kkt(models, probabilities, node_of, tolerance=1e-4):
    """The extensive form's optimality conditions, from each model's values and Suffixes.

    `node_of(s, variable)` is the same for all copies of a variable, and for nothing else.
    """
    gradient, values = defaultdict(float), {}
    for s, (model, p) in enumerate(zip(models, probabilities, strict=True)):
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        sign = 1 if objective.is_minimizing() else -1
        rows = model.component_data_objects(pyo.Constraint, active=True)
        ranges = [(row.body, row.lb, row.ub, model.dual[row]) for row in rows]
        free = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
        ranges += [(v, v.lb, v.ub, model.rc[v]) for v in free]
        for body, lower, upper, multiplier in ranges:
            value = pyo.value(body)
            assert lower is None or value >= lower - tolerance
            assert upper is None or value <= upper + tolerance
            if abs(multiplier) > tolerance:
                assert value == near(lower if sign * multiplier > 0 else upper, 10 * tolerance)
        for body, factor in [(objective.expr, p), *((each[0], -each[3]) for each in ranges)]:
            variables = list(identify_variables(body, include_fixed=False))
            slopes = differentiate(body, wrt_list=variables)
            for variable, slope in zip(variables, slopes, strict=True):
                key = node_of(s, variable), variable.name
                gradient[key] += factor * slope
                assert values.setdefault(key, variable.value) == variable.value
    assert np.abs(list(gradient.values())).max() < tolerance


def in_root(*names):
    return lambda s, variable: "root" if variable.parent_component().name in names else s


def plant(demand=4.0, price=3.0, limit=9.0, sense=pyo.minimize, lines=2):
    """Capacity `x` is bought first; production `y` and purchases `buy` then meet the demand."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["new", "old"], bounds=lambda _, kind: (0, limit if kind == "old" else None))
    m.y = pyo.Var(range(lines), bounds=(0, None))
    m.buy = pyo.Var(bounds=(0, None))
    m.budget = pyo.Constraint(expr=m.x["new"] + 0.5 * m.x["old"] <= 3)
    m.use = pyo.Constraint(expr=sum(m.y.values()) <= m.x["new"] + m.x["old"])
    m.meet = pyo.Constraint(expr=sum((1 - 0.1 * k) * m.y[k] for k in m.y) + m.buy >= demand)
    cost = m.x["new"] + 0.3 * m.x["old"] + 0.1 * sum(m.y.values()) + price * m.buy + 7
    m.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    return with_suffixes(m)
