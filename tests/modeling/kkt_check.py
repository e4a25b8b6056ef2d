"""The KKT conditions of a Pyomo model as written, from Pyomo's own evaluation and derivatives."""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad


def with_suffixes(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _gradient(expression):
    free = list(identify_variables(expression, include_fixed=False))
    slopes = reverse_ad(expression) if free else None
    return ComponentMap((variable, slopes[variable]) for variable in free)


def assert_kkt(model, tol=1e-6):
    """Feasibility, stationarity, signs and complementarity, which an optimum has."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    sense = 1 if objective.is_minimizing() else -1
    size = 1 + abs(pyo.value(objective))
    left = _gradient(objective.expr)
    sizes = ComponentMap((variable, abs(slope)) for variable, slope in left.items())

    def check(name, value, lower, upper, multiplier):
        assert lower is None or value >= lower - tol * (1 + abs(lower)), name
        assert upper is None or value <= upper + tol * (1 + abs(upper)), name
        side = lower if sense * multiplier > 0 else upper
        if side is None:
            assert abs(multiplier) <= 10 * tol, name
        else:
            assert abs(multiplier * (value - side)) <= tol * size, name

    for row in model.component_data_objects(pyo.Constraint, active=True):
        check(row.name, pyo.value(row.body), row.lb, row.ub, model.dual[row])
        for variable, slope in _gradient(row.body).items():
            left[variable] = left.get(variable, 0.0) - slope * model.dual[row]
            sizes[variable] = sizes.get(variable, 0.0) + abs(slope * model.dual[row])
    for variable, reduced in left.items():
        assert abs(reduced - model.rc[variable]) <= tol * (1 + sizes[variable]), variable.name
        check(variable.name, variable.value, variable.lb, variable.ub, model.rc[variable])
