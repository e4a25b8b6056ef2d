"""The dual simplex method and its search, scenario by scenario, against SciPy's HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.reshaping import relaxed
from pyomo_cluster.core.run import Run
from pyomo_cluster.methods.recourse import mip
from pyomo_cluster.methods.recourse.cuts import Terms
from pyomo_cluster.methods.recourse.mip import MipRecourse
from pyomo_cluster.methods.recourse.protocol import Verdict
from pyomo_cluster.methods.recourse.tableaus import TableauRecourse
from pyomo_cluster.support.ranks import Ranks


def engine(kind, problem, threads=2):
    return kind(problem, Run(Options(threads=threads, mipgap=0), Ranks()), 0.0)


def scenarios(seed, integers=False, count=8):
    """Small whole numbers, which make them degenerate, with bounds and rows of every kind."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 7), rng.integers(2, 9)
    pattern = np.r_[rng.random((m, n)) < 0.6, np.eye(n, dtype=bool)[rng.integers(n, size=3)]]
    recourse = rng.integers(-3, 4, (count, m + 3, n)) * pattern
    centre = recourse @ rng.integers(-1, 3, n) + rng.integers(-1, 2, (count, m + 3))
    sides = [centre + sign * rng.choice([0, 1, 4, np.inf], m + 3) for sign in (-1, 1)]
    far = 9 if integers else np.inf
    bounds = rng.choice([-1, -2.5, -far], n), rng.choice([2, 3.5, far], n)
    group = ScenarioGroup(
        *(np.ones(count), rng.integers(-1, 2, (m + 3, 2)), recourse),
        *(rng.integers(-2, 3, (count, n)), *sides, *bounds),
        integer=integers & (rng.random(n) < 0.7),
    )
    return TwoStageProblem(FirstStage([0.0, 0.0], lower=-1, upper=1), [group])


def optima(problem, x):
    """Each scenario's, which is infinite if it is infeasible, and NaN if it is unbounded."""
    (group,), found = problem.groups, []
    for s in range(group.n_scenarios):
        cost, lower, upper, below, above = (
            table[s % len(table)]
            for table in (group.cost, group.lower, group.upper, group.row_lower, group.row_upper)
        )
        shift, kinds = group.technology.matrix(s) @ x, None
        if group.integer is not None:
            kinds = group.integer[0]
            lower, upper = np.where(kinds, [np.ceil(lower), np.floor(upper)], [lower, upper])
        rows = LinearConstraint(group.recourse.matrix(s), below - shift, above - shift)
        given = {"constraints": rows, "bounds": Bounds(lower, upper), "integrality": kinds}
        result = milp(cost, **given, options={"mip_rel_gap": 0, "presolve": False})
        found.append({0: result.fun, 2: np.inf}.get(result.status, np.nan))
    return np.array(found)


def costs(found):
    (answers,) = found.answers
    values = (answers.block.cost * answers.y).sum(axis=1)
    return np.where(answers.infeasible, np.inf, np.where(answers.unsolved, np.nan, values))


@pytest.mark.parametrize("seed", range(20))
def test_linear_programs_from_their_last_bases(seed):
    problem = scenarios(seed)
    recourse = engine(TableauRecourse, problem)
    for x in np.array([[0.0, 0.0], [0.7, -0.4]]):
        found, expected = costs(recourse.at(x)), optima(problem, x)
        # A program whose costs fall along a ray is left unsolved, even if it is infeasible too.
        assert not (np.isnan(found) & np.isfinite(expected)).any()
        known = ~np.isnan(found)
        assert found[known] == pytest.approx(expected[known], abs=1e-7)


def test_rays_cut_off_their_point_and_no_feasible_one():
    cut = 0
    for problem in (scenarios(seed, count=1) for seed in range(40)):
        x, *others = np.random.default_rng(0).uniform(-1, 1, (4, 2))
        if (
            found := engine(TableauRecourse, problem).at(x)
        ).verdict is Verdict.INFEASIBLE_SCENARIOS:
            cuts, cut = Terms(problem, 1).cuts(problem, found)[0], cut + 1
            assert cuts.slopes @ x + cuts.constants > 1e-9
            for other in (each for each in others if optima(problem, each) != np.inf):
                assert cuts.slopes @ other + cuts.constants <= 1e-9
    assert cut >= 10


@pytest.mark.parametrize("nodes", [(20, 200), (1, 1)], ids=["on tableaus", "by HiGHS"])
@pytest.mark.parametrize("seed", range(6))
def test_mixed_integer_programs(seed, nodes, monkeypatch):
    monkeypatch.setattr(mip, "_NODES", nodes)
    monkeypatch.setattr(mip, "_MOST_GROWTH", 1)
    problem, x = scenarios(seed, integers=True), np.array([0.3, 0.0])
    assert costs(engine(MipRecourse, problem).at(x)) == pytest.approx(optima(problem, x), abs=1e-6)


def knapsacks(count):
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 100, (count, 2, 14))
    cost, room = -weights.sum(axis=1) - rng.integers(0, 9, (count, 14)), weights.sum(axis=2) / 2
    group = ScenarioGroup(np.ones(count), None, weights, cost, None, room, 0, 1, integer=True)
    return TwoStageProblem(FirstStage([1.0], upper=1), [group])


def test_the_programs_stop_once_the_gap_is_closed_or_the_plan_has_lost(monkeypatch):
    monkeypatch.setattr(mip, "_NODES", (1, 3))
    monkeypatch.setattr(mip, "_MOST_GROWTH", 1)
    problem, x = knapsacks(6), np.ones(1)
    optimum = 1 + optima(problem, x).sum()
    relaxation = engine(TableauRecourse, relaxed(problem)).at(x)

    def bounded(gap, cutoff):
        recourse = engine(MipRecourse, problem, threads=1)
        found, bound = recourse.within_gap(
            relaxation.x, lambda _: gap, cutoff, relaxed=relaxation.answers
        )
        assert bound <= optimum + 1e-6 and found.value >= optimum - 1e-6
        return found.value - bound, bound, recourse.programs()

    assert bounded(1e-3, np.inf)[::2] == (pytest.approx(0, abs=1e-3), 6)
    assert bounded(60.0, np.inf)[0] <= 60
    width, bound, programs = bounded(1e-3, relaxation.value + 1)
    assert bound > relaxation.value + 1 and width > 1 and programs < 3


def test_a_side_that_misses_zero_by_rounding_is_met():
    group = ScenarioGroup([1.0], [[0.0]], [[1.0]], [1.0], None, 0.3 - 0.1 * 3, integer=True)
    problem = TwoStageProblem(FirstStage([1.0]), [group])
    assert engine(MipRecourse, problem).at(np.zeros(1)).value == pytest.approx(0)
    short = replace(problem, groups=[replace(group, row_upper=-1e-6)])
    assert engine(MipRecourse, short).at(np.zeros(1)).verdict is Verdict.INFEASIBLE_SCENARIOS


def test_threads_change_nothing():
    problem, x = knapsacks(6), np.ones(1)
    one, two = (engine(MipRecourse, problem, threads).at(x) for threads in (1, 2))
    assert np.array_equal(one.answers[0].y, two.answers[0].y)
