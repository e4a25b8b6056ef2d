"""Dual decomposition, against HiGHS on the extensive form."""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from benchmarks.integer_reliability import as_if_large
from pyomo_cluster import read_smps, solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.reshaping import relaxed
from pyomo_cluster.core.run import Run
from pyomo_cluster.methods.decomposition.dual.lagrangian import Lagrangian
from pyomo_cluster.support.ranks import Ranks
from tests.methods.integer.problems import capacities
from tests.reference import DATA, needs_data, reference_optimum


def logged(problem, **options):
    with as_if_large(), redirect_stdout(io.StringIO()) as log:
        return solve(problem, tee=True, **options), log.getvalue()


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_lies_between_the_relaxation_and_the_optimum(seed):
    problem = capacities(seed)
    first, closed = problem.first, np.arange(6) == seed % 3
    box = first.lower, np.where(closed, 0.0, first.upper)
    inside = replace(problem, first=replace(first, upper=box[1]))
    least, optimum = (reference_optimum(each)[1] for each in (relaxed(inside), inside))
    lagrangian = Lagrangian(problem, Run(Options(threads=1), Ranks()))
    rounds = list(islice(lagrangian.rounds(box, optimum + 1), 15))
    assert least < rounds[-1].bound <= optimum + 1e-6
    assert rounds[-1].bound <= min(each.ceiling for each in rounds) + 1e-2


@pytest.mark.parametrize("seed", range(8))
def test_probing_keeps_the_optimum(seed):
    problem = capacities(seed)
    solution, log = logged(problem, mipgap=1e-6)
    optimum = reference_optimum(problem)[1]
    assert "of Lagrangian bounds" in log
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
    assert all(line.bound <= optimum + 1e-6 for line in (solution, *solution.history))


def test_a_copy_without_a_bound_goes_to_highs():
    problem = capacities(0)
    problem = replace(problem, first=replace(problem.first, row_upper=np.inf))
    solution, log = logged(problem)
    assert solution.method == "highs" and "dual decomposition" not in log


@needs_data
def test_the_bound_closes_the_gap_of_a_capacity_problem_from_siplib():
    solution = solve(read_smps(DATA / "siplib/dcap243-200.cor"), mipgap=3e-3)
    assert (solution.status, solution.method) == ("optimal", "dual")
    assert solution.bound <= 2323.2 and solution.objective >= 2320.9
