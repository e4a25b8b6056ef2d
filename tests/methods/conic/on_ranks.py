"""Run under mpiexec by test_cones.py. Each rank prints "done" if all its assertions hold."""

import pyomo.environ as pyo
import pytest
from mpi4py import MPI

from pyomo_cluster import ScenarioTree
from tests.methods.nonlinear.models import solved


def scenario(s, flaw=None):
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var([0, 1]), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.ball = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 4)
    m.miss = pyo.Constraint(expr=(s - m.x[0] - m.y) ** 2 + (m.x[1] - 2) ** 2 <= m.t**2)
    m.cost = pyo.Objective(expr=0.1 * m.x[0] + 0.5 * m.y + m.t)
    if flaw == "infeasible":
        m.t.setub(1)
    if flaw == "unbounded":
        m.cost.expr -= 2 * m.t
    if flaw == "lopsided":
        m.fuel = pyo.Var()
        m.burn = pyo.Constraint(expr=(m.y + 1e4 + s) ** 2 <= m.fuel)
        m.cost.expr += 1e-8 * m.fuel
    return m


if __name__ == "__main__":
    for count, flaw in ((1, None), (7, None), (7, "lopsided"), (7, "infeasible"), (7, "unbounded")):
        shared, serial = (
            solved(
                ScenarioTree.from_models(
                    {s: scenario(s, flaw) for s in range(count)}, "x", comm=comm
                )
            )
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
        )
        assert shared.status == (flaw if flaw in ("infeasible", "unbounded") else "optimal")
        assert not shared.is_local
        assert shared.objective == pytest.approx(serial.objective, abs=1e-7, nan_ok=True)
    print("done")
