"""A solver that has seen a model must read its changes as a new solver reads the whole."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.modeling.reading import rows
from pyomo_cluster.modeling.reading.extraction import extract
from tests.modeling.edits import edit, model


def numbers(flat):
    """By name, since variables from outside the active blocks may come in any order."""
    used = sorted(np.flatnonzero(flat.used), key=flat.column_name)
    columns = [v[used] for v in (flat.cost, flat.lower, flat.upper, flat.fixed, flat.integer)]
    matrices = flat.matrix[:, used].toarray(), flat.hessian[used][:, used].toarray()
    return [*columns, *matrices, flat.row_lower, flat.row_upper, flat.constant, flat.maximize]


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_are_all_read(seed):
    m, rng, flat = model(), np.random.default_rng(seed), None
    for _ in range(40):
        for _ in range(rng.integers(1, 4)):
            edit(m, rng)
        flat = extract([m], earlier=flat)
        for again, fresh in zip(numbers(flat), numbers(extract([m])), strict=True):
            np.testing.assert_array_equal(again, fresh)


def test_only_what_changed_is_read(monkeypatch):
    m, counts = model(), []
    del m.rows[3], m.rows[6], m.rows[9], m.rows[12]  # Those depend on a fixed variable.
    flat, read = extract([m]), rows.Reader.__init__
    monkeypatch.setattr(
        rows.Reader, "__init__", lambda *a: counts.append(len(a[1] + a[2])) or read(*a)
    )
    for change in (
        lambda: (m.rate.set_value(3), m.p[9].set_value(2), m.p[2].set_value(0), m.x[0].fix(1)),
        lambda: m.p[3].set_value(2),
        lambda: m.rows.add(m.x[1] <= 4),
    ):
        change()
        flat = extract([m], earlier=flat)
    assert counts == [0, 4, 1]


def test_a_fault_is_named_on_a_second_solve_and_then_forgotten():
    m, solver = model(), pyo.SolverFactory("ipcluster")
    solver.solve(m)
    first = solver.solution.objective
    for param, value, message in ((4, 0, r"rows\[2\] cannot"), (2, np.nan, r"rows\[1\] cannot")):
        before = m.p[param].value
        m.p[param] = value
        with pytest.raises(InputError, match=message):
            solver.solve(m)
        m.p[param] = before
    m.held.unfix()
    with pytest.raises(InputError, match=r"rows\[3\].* is nonlinear"):
        solver.solve(m, options={"method": "highs"})
    m.held.fix()
    solver.solve(m)
    assert solver.solution.objective == first
