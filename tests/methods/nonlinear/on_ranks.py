"""Run under mpiexec by test_answers.py. Each rank prints "done" if all its assertions hold."""

import pyomo.environ as pyo
import pytest
from mpi4py import MPI

from pyomo_cluster import ScenarioTree, studies
from pyomo_cluster.errors import InputError
from tests.methods.nonlinear import models
from tests.methods.nonlinear.models import solved

WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF


def spoilt(row):
    scenarios = {name: models.single(demand) for name, demand in (("dry", 2.0), ("wet", 4.0))}
    scenarios["wet"].odd = pyo.Constraint(expr=row(scenarios["wet"]))
    return ScenarioTree.from_models(scenarios, "size", comm=WORLD)


def long_scenarios(comm):
    scenarios = {s: models.chain(1800 + 100 * s) for s in range(2)}
    return ScenarioTree.from_models(scenarios, "level[0]", comm=comm)


if __name__ == "__main__":
    for form in (models.tree, models.template):
        for count, kkt in ((11, "schur"), (11, "cluster"), (1, "auto")):
            shared, serial = (solved(form(count, comm=comm), kkt=kkt) for comm in (WORLD, ALONE))
            assert shared.status == "optimal" and shared.x == pytest.approx(serial.x, rel=1e-6)
            assert shared.objective == pytest.approx(serial.objective, rel=1e-8)
        for study, field in ((studies.mean_cvar, "cvar"), (studies.value_of_information, "vss")):
            shared, serial = (getattr(study(form(comm=comm)), field) for comm in (WORLD, ALONE))
            assert shared == pytest.approx(serial, rel=1e-5)
    shared, serial = (solved(long_scenarios(comm)) for comm in (WORLD, ALONE))
    assert shared.structure.pieces.count > 8
    assert shared.objective == pytest.approx(serial.objective, rel=1e-8)
    assert "odd in scenario 'wet'" in solved(spoilt(lambda m: m.made[0] ** 2 >= 50)).message
    with pytest.raises(InputError, match="odd in scenario 'wet' has no finite value"):
        solved(spoilt(lambda m: pyo.log(m.made[0] - 1) <= 1))
    print("done")
