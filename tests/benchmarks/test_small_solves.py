"""The families of small models, and the comparison on them."""

import pyomo.environ as pyo
import pytest

from benchmarks import small_solves
from benchmarks.problems.everyday import integer, linear
from benchmarks.small_solves import Case, Run, compare


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("family", "size"), [(linear, 60), (linear, 500), (integer, 50)])
def test_a_member_has_its_size_and_an_optimum_that_follows_its_level(family, size, seed):
    model, solver, optima = family(size, seed), pyo.SolverFactory("highs"), set()
    assert model.nvariables() == pytest.approx(size, rel=0.1)
    for level in (0.8, 1.2):
        model.level = level
        pyo.assert_optimal_termination(solver.solve(model))
        optima.add(round(model.cost()))
    assert len(optima) == 2


def test_only_runs_that_agree_are_compared(monkeypatch):
    monkeypatch.setattr(small_solves, "in_new_process", lambda call, *words: call(*words))
    case = Case("toy", lambda name, seed: Run(len(name), [1.0, seed * len(name)]))
    assert compare(case, [0], repeats=2).tolist() == [[len("ipcluster")], [len("highs")]]
    with pytest.raises(SystemExit, match="toy, seed 1: the objectives"):
        compare(case, [0, 1], repeats=1)
