"""Every engine of the recourse against one linear program for each scenario."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.problems import recourse as generated
from pyomo_cluster import solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import stages_of, with_stages
from pyomo_cluster.core.reshaping import take_scenarios, without_hessians
from pyomo_cluster.core.run import Run
from pyomo_cluster.core.tolerances import FEASIBILITY_TOLERANCE
from pyomo_cluster.methods.recourse.cuts import NO_TERM, Terms
from pyomo_cluster.methods.recourse.lanes import LaneRecourse
from pyomo_cluster.methods.recourse.local import LocalRecourse
from pyomo_cluster.methods.recourse.mip import MipRecourse
from pyomo_cluster.methods.recourse.protocol import Recourse, Verdict
from pyomo_cluster.methods.recourse.simplex.engine import SimplexRecourse
from pyomo_cluster.methods.recourse.tableaus import TableauRecourse
from pyomo_cluster.support.ranks import Ranks
from tests.reference import reference_optimum


def solve_as_nonlinear(problem):
    """A negligible square makes the nonlinear method take it."""
    top, *groups = stages_of(problem)
    top = without_hessians(replace(top, hessian=-1e-30 * np.eye(top.n_columns)))
    solution = solve(with_stages(problem, [top, *groups]))
    assert solution.is_local
    return solution


ENGINES = {
    LaneRecourse: lambda problem: LaneRecourse(problem, solve, 1e-8),
    LocalRecourse: lambda problem: LocalRecourse(problem, solve_as_nonlinear, 1e-8),
    SimplexRecourse: lambda problem: SimplexRecourse(
        problem, Run(Options(), Ranks()), "lshaped", FEASIBILITY_TOLERANCE
    ),
    **{
        kind: partial(kind, run=Run(Options(), Ranks()), accuracy=FEASIBILITY_TOLERANCE)
        for kind in (TableauRecourse, MipRecourse)
    },
}


@pytest.fixture(params=ENGINES, ids=lambda engine: engine.__name__)
def engine(request):
    return ENGINES[request.param]


def cost_at(problem, x):
    """The recourse's, by HiGHS. It is infinite where there is none."""
    first = replace(problem.first, cost=0 * x, lower=x, upper=x, row_lower=None, row_upper=None)
    optimum = reference_optimum(replace(problem, first=first, constant=0.0))[1]
    return np.inf if optimum is None else optimum


def one_by_one(problem, x):
    (group,) = problem.groups
    alone = (take_scenarios(group, [s]) for s in range(group.n_scenarios))
    return np.array([cost_at(replace(problem, groups=[g]), x) for g in alone])


def test_every_engine_is_tested():
    def engines(kind):
        return {each for own in kind.__subclasses__() for each in (own, *engines(own))}

    assert engines(Recourse) == set(ENGINES)


@pytest.mark.parametrize(
    "name", ["separate_simple_recourse", "dense_recourse", "capacity_expansion"]
)
def test_costs_and_optimality_cuts(engine, name):
    problem, rng = getattr(generated, name)(12), np.random.default_rng(0)
    (group,), best = problem.groups, solve(problem).x
    recourse, terms = engine(problem), Terms(problem, np.inf)
    x, *others = (best * rng.uniform(1.02, 1.3, len(best)) for _ in range(3))
    recourse.at(others[0])  # What this leaves behind must not matter.
    found, expected = recourse.at(x), one_by_one(problem, x)
    assert found.verdict is Verdict.FEASIBLE
    assert found.value == pytest.approx(problem.first.cost @ x + expected.sum(), rel=1e-6)
    costs = group.probability * (group.cost * found.point(problem).y[0]).sum(axis=1)
    assert costs == pytest.approx(expected, rel=1e-6, abs=1e-6)
    cuts, _ = terms.cuts(problem, found)
    assert cuts.slopes @ x + cuts.constants == pytest.approx(expected, rel=1e-6, abs=1e-6)
    for other in others:
        assert (cuts.slopes @ other + cuts.constants <= one_by_one(problem, other) + 1e-6).all()


def test_linking_rows_give_one_cut(engine):
    problem = generated.expected_value_limit(12)
    x, other = solve(problem).x * np.array([[1.01], [1.2]])
    if isinstance(recourse := engine(problem), TableauRecourse):
        assert not recourse.usable
        return
    found = recourse.at(x)
    assert found.value == pytest.approx(problem.first.cost @ x + cost_at(problem, x), rel=1e-6)
    cuts, _ = Terms(problem, np.inf).cuts(problem, found)
    assert cuts.slopes @ x + cuts.constants == pytest.approx([cost_at(problem, x)], rel=1e-6)
    assert cuts.slopes @ other + cuts.constants <= cost_at(problem, other) + 1e-6


def test_infeasible_scenarios_and_feasibility_cuts(engine):
    problem, x = generated.capacity_expansion(20), np.full(3, 4.0)
    recourse, expected = engine(problem), np.isinf(one_by_one(problem, x))
    found = recourse.at(x)
    assert found.verdict is Verdict.INFEASIBLE_SCENARIOS and 0 < expected.sum() < 20
    assert found.infeasible(problem)[0].tolist() == expected.tolist()
    assert np.isnan(found.point(problem).y[0]).all(axis=1).tolist() == expected.tolist()
    cuts, _ = Terms(problem, 1).cuts(problem, found)
    assert (cuts.terms == NO_TERM).all()
    assert (cuts.slopes @ solve(problem).x + cuts.constants <= 1e-6).all()
    # Local infeasibility is no proof, so it cuts nothing off.
    assert (cuts.slopes @ x + cuts.constants > 1e-6).all() != isinstance(recourse, LocalRecourse)


@pytest.mark.parametrize(
    ("error", "feasible"), [(0, True), (1e-9, True), (1e-7, True), (1e-4, False)]
)
def test_only_the_rounding_of_a_plan_is_excused(engine, error, feasible):
    problem = generated.capacity_expansion(12)
    best = solve(problem, method="partition")
    found = engine(problem).at(best.x * (1 - error))
    assert (found.verdict is Verdict.FEASIBLE) == feasible
    assert not feasible or found.value == pytest.approx(best.objective, rel=2e-6)


def test_an_excluded_scenario_counts_as_infeasible(engine):
    problem, excluded = generated.dense_recourse(5), np.arange(5) == 2
    found = engine(problem).at(solve(problem).x, [excluded])
    assert found.verdict is Verdict.INFEASIBLE_SCENARIOS
    assert found.infeasible(problem)[0].tolist() == excluded.tolist()
