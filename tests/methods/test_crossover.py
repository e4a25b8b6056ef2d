from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pyomo_cluster import FirstStage, TwoStageProblem, solve
from pyomo_cluster.core.extensive import extensive_form, joined_values
from pyomo_cluster.errors import OptionError
from tests.methods.decomposition.problems import anything
from tests.methods.integer.problems import switched
from tests.reference import reference_optimum


def is_vertex(problem, solution):
    """Whether its active rows and bounds have the rank of all the rows and bounds that exist."""
    form, v = extensive_form(problem), joined_values(solution.x, solution.y)
    rows = np.vstack([form.matrix.toarray(), np.eye(len(v))])
    sides = np.array([np.r_[form.row_lower, form.lower], np.r_[form.row_upper, form.upper]])
    active, finite = (np.abs(sides - rows @ v) < 1e-9).any(axis=0), np.isfinite(sides).any(axis=0)
    return np.linalg.matrix_rank(rows[active]) == np.linalg.matrix_rank(rows[finite])


def test_optima_become_vertices():
    moved = 0
    for problem in map(anything, range(40)):
        status, expected = reference_optimum(problem)
        if status == "optimal":
            solution = solve(problem, crossover=True)
            assert solution.status == "optimal" and is_vertex(problem, solution)
            assert solution.objective == pytest.approx(expected, abs=1e-7)
            moved += not is_vertex(problem, solve(problem))
    assert moved > 5


def test_a_tie_is_broken_and_integers_stay():
    tie = TwoStageProblem(FirstStage([1.0, 1.0], [[1.0, 1.0]], row_lower=4))
    assert sorted(solve(tie, run_crossover="on").x) == [0, 4]
    plain, crossed = (solve(switched(1), crossover=flag) for flag in (False, True))
    assert crossed.status == "optimal" and (crossed.x == plain.x).all()
    assert crossed.objective == pytest.approx(plain.objective)


def test_a_quadratic_objective_is_refused():
    with pytest.raises(OptionError, match="linear objective"):
        solve(TwoStageProblem(FirstStage([1.0], hessian=[[1.0]])), crossover=True)


def test_crossover_may_be_the_first_use_of_highs_in_its_thread():
    tie = TwoStageProblem(FirstStage(np.ones(30), np.tri(30, k=4) - np.tri(30, k=-1), row_lower=4))
    with ThreadPoolExecutor(1) as pool:
        solution = pool.submit(solve, tie, crossover=True).result()
    assert solution.status == "optimal" and is_vertex(tie, solution)
