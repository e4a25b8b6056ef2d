"""A solver that has seen a model must treat its changes as a new solver treats the whole."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import stages_of
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.modeling.reading.extraction import extract
from pyomo_cluster.modeling.reading.memo import equal
from pyomo_cluster.modeling.scenarios.model import _declared_first_stage
from pyomo_cluster.modeling.scenarios.stages import find_stages
from pyomo_cluster.modeling.scenarios.translation import ModelTranslation
from pyomo_cluster.support.matrices import MatrixStack
from tests.modeling.edits import edit, model
from tests.modeling.kkt_check import assert_kkt, with_suffixes

READINGS = [
    *[{}] * 4,
    {"scenarios": "scenarios"},
    {"first_stage": "x"},
    {"first_stage": "x, y[2]"},
    {"scenarios": "scenarios", "probabilities": [0.1, 0.2, 0.3, 0.4]},
]


def numbers(problem):
    """All of a problem's, with its ordered sets."""
    found = [problem.constant, problem.maximize, *(np.array(s.members) for s in problem.sets)]
    for part in (problem, *stages_of(problem)):
        for each in vars(part).values():
            if isinstance(each, MatrixStack):
                found += [each.shape, each.rows, each.columns, each.values]
            elif isinstance(each, np.ndarray):
                found.append(each)
    return found


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_give_the_problem_of_a_first_reading(seed):
    m, rng, again = model(), np.random.default_rng(seed), None
    for _ in range(40):
        for _ in range(rng.integers(1, 3)):
            edit(m, rng)
        options = Options(**READINGS[rng.integers(len(READINGS))])
        again, flat = translate(m, options, earlier=again), extract([m])
        # Any reading of the scenarios is exact, so an earlier one may stay.
        stages = find_stages(flat, again.stages.reading, _declared_first_stage(flat, options))
        fresh = ModelTranslation(flat, stages, again.probabilities)
        for one, other in zip(numbers(again.problem), numbers(fresh.problem), strict=True):
            np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(("seed", "as_tree"), [(0, False), (1, False), (2, False), (3, True)])
def test_random_edits_and_options_agree_with_a_fresh_solver(seed, as_tree):
    models, rng = [with_suffixes(model()), model(3)], np.random.default_rng(seed)

    def source():
        return ScenarioTree.from_models(dict(enumerate(models)), "x") if as_tree else models[0]

    solver, same, optima = pyo.SolverFactory("ipcluster"), source(), set()
    for _ in range(20):
        edit(models[rng.integers(1 + as_tree)], rng, alone=not as_tree)
        options = {} if as_tree else dict(READINGS[rng.integers(len(READINGS))])
        options |= {"mipgap": 1e-7, "relax_integers": rng.random() < 0.3}
        fresh = pyo.SolverFactory("ipcluster")
        for each, given in ((fresh, source()), (solver, same)):
            each.solve(given, options=options)
        assert solver.solution.status == fresh.solution.status
        if fresh.solution.status == "optimal":
            assert solver.solution.objective == pytest.approx(fresh.solution.objective, rel=1e-6)
            optima.add(round(fresh.solution.objective, 5))
            if not as_tree and len(models[0].dual):
                assert_kkt(models[0], 1e-5)
    assert len(optima) > 3


def test_a_new_side_leaves_the_names_and_the_matrices_as_they_were():
    first = translate(m := model(), Options())
    m.p[2] = 5
    second = translate(m, Options(), earlier=first)
    assert second.stages.reading is first.stages.reading
    assert second.arranged.indices is first.arranged.indices
    assert second.problem.groups[0].recourse is first.problem.groups[0].recourse
    assert second.problem.first.matrix is first.problem.first.matrix


def test_inputs_are_equal_only_if_they_are_the_same_in_every_way():
    x, y, zeros = pyo.Var(), pyo.Var(), np.zeros(2)
    assert equal((1, None, [x], (zeros,)), (1, None, [x], (zeros.copy(),)))
    others = zeros.astype(int), zeros[None], zeros + [0, 1e-300], None
    assert not any(equal(zeros, other) for other in others)
    assert not any(equal([x], other) for other in ([y], [x, x], (x,)))
