"""After presolve, the numbers are those of the problem as it was written."""

import numpy as np
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.core.extensive import extensive_form
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import size_of
from pyomo_cluster.core.run import Run
from pyomo_cluster.presolve.reduction import presolve
from pyomo_cluster.support.ranks import Ranks
from tests.presolve.untidy import SEEDS, assert_kkt, assert_proof, untidy
from tests.reference import reference_optimum


@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_holds_for_the_problem_as_written(seed):
    problem = untidy(seed)
    before = extensive_form(problem)
    solution, plain = (solve(problem, presolve=on) for on in (True, False))
    assert solution.status == plain.status
    if solution.status == "optimal":
        assert_kkt(problem, solution)
        optimum = plain.objective if problem.is_quadratic else reference_optimum(problem)[1]
        assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    else:
        assert_proof(problem, solution)
    after = extensive_form(problem)
    for name in ("cost", "lower", "upper", "row_lower", "row_upper"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))


def test_presolve_ends_once_nothing_is_left():
    problem = TwoStageProblem(FirstStage([1.0], lower=2), [ScenarioGroup([1.0], None, [[1]], 1)])
    reduction = presolve(problem, Run(Options(), Ranks()))
    assert size_of(reduction.problem)[0] == 0 and len(reduction.steps) < 20


def test_without_presolve_the_pieces_keep_every_row():
    group = ScenarioGroup([0.5, 0.5], [[1], [0]], [[1, 1], [1, 0]], [2, 3], [[4, 1], [6, 1]])
    problem = TwoStageProblem(FirstStage([1.5]), [group])
    rows = [solve(problem, presolve=on).structure.pieces.shapes[0].rows for on in (True, False)]
    assert rows == [1, 2]


def test_a_conflict_through_a_chain_of_rules_names_the_rows_as_written():
    rows = {"open": [1, 0, 0], "follow": [1, -1, 0], "idle": [1, 1, 1], "cap": [0, 1, 1]}
    group = ScenarioGroup(
        *([0.5, 0.5], None, list(rows.values()), 1.0),
        row_lower=[[1, 0, 0, -np.inf], [5, 0, 0, -np.inf]],
        row_upper=[np.inf, 0, np.inf, 3],
    )
    names = {"scenarios": [["wet", "dry"]], "scenario_rows": [list(rows)]}
    problem = TwoStageProblem(FirstStage([1.0]), [group], names=names)
    solution = solve(problem)
    assert (solution.status, solution.iterations) == ("infeasible", 0)
    assert "scenario 'dry': open, follow, cap. Check their data" in solution.message
    assert_proof(problem, solution)
