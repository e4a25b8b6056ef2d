"""The prepared solver after an update gives what a fresh one gives, and keeps what is valid."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems.generated import bare, capacity_problem
from pyomo_cluster import FirstStage, TwoStageProblem, solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import size_of, stages_of, with_stages
from pyomo_cluster.core.run import Run
from pyomo_cluster.driver import Kept, solve_for
from pyomo_cluster.methods.ipm import prepared
from pyomo_cluster.presolve.reduction import presolve
from pyomo_cluster.support.ranks import Ranks
from tests.generators import hard
from tests.presolve.untidy import assert_kkt, assert_proof, untidy
from tests.reference import reference_optimum
from tests.structure.dissections import dissected_at_random

RUN = Run(Options(), Ranks())


def updated(problem, rng):
    """With a few costs, bounds or sides moved, dropped, added or made equal."""
    stages = stages_of(problem)
    for _ in range(rng.integers(1, 3)):
        k, names = (
            rng.integers(len(stages)),
            rng.choice(["cost", "lower upper", "row_lower row_upper"]),
        )
        tables = [getattr(stages[k], name) for name in names.split()]
        shape = stages[k].n_scenarios, tables[0].shape[1]
        chosen = rng.random(shape if rng.random() < 0.3 else shape[1]) < 0.25
        move, how = rng.choice([-1, -0.25, 0.01, 0.5, 2], chosen.shape), rng.integers(8)
        new = [table + move for table in tables]
        if names == "cost" and how == 0:
            new = [0.0]
        elif names != "cost" and how < 4:
            low, high = tables
            some = np.clip(move, low, high)
            new = [(low - 1, high), (low, np.inf), (low, some + 1), (some, some)][how]
        pairs = zip(names.split(), new, tables, strict=True)
        stages[k] = replace(stages[k], **{n: np.where(chosen, v, old) for n, v, old in pairs})
    return with_stages(problem, stages)


def check_updates(seed, count=6, **options):
    """Returns how often presolve's steps were valid again, and how often not."""
    base, rng, kept, valid = untidy(seed), np.random.default_rng(seed), Kept(), Counter()
    problem, reduction = base, presolve(base, RUN)
    for _ in range(count):
        found, fresh = solve_for(None, problem, False, options, kept), solve(problem, **options)
        assert found.status == fresh.status
        if found.status == "optimal":
            assert found.objective == pytest.approx(fresh.objective, rel=1e-6, abs=1e-6)
            assert_kkt(problem, found)
        elif found.certificate:
            assert_proof(problem, found)
        problem = updated(problem if found.status == "optimal" else base, rng)
        valid[reduction.updated(problem, RUN) is not None] += 1
    return valid


@pytest.mark.parametrize("seeds", np.split(np.arange(48), 6), ids=lambda seeds: str(seeds[0]))
def test_random_updates_agree_with_fresh_solves(seeds):
    valid = sum(map(check_updates, seeds.tolist()), Counter())
    assert valid[True] and valid[False]


@pytest.mark.parametrize("seed", range(4))
def test_updates_reach_the_pieces_of_any_dissection(seed):
    with dissected_at_random(seed):
        check_updates(seed)


@pytest.mark.parametrize("kkt", ["full", "cluster"])
def test_updates_reach_every_kind_of_strategy(kkt):
    check_updates(1, kkt=kkt)


def test_a_reduction_that_is_taken_again_needs_no_second_look():
    """The reduced problem's own optimum is the original's, without the solver's last resort."""
    rng, compared = np.random.default_rng(0), 0
    for problem in (p for p in map(untidy, range(150)) if not p.is_quadratic):
        reduction = presolve(problem, RUN)
        for other in (updated(problem, rng) for _ in range(4)):
            if (again := reduction.updated(other, RUN)) and size_of(again.problem)[0]:
                (status, optimum), (own, found) = map(reference_optimum, (other, again.problem))
                assert (status == "optimal") == (own == "optimal")
                assert optimum is None or found == pytest.approx(optimum, rel=1e-7, abs=1e-7)
                compared += optimum is not None
    assert compared > 50


@pytest.mark.parametrize("form", [lambda problem: problem, bare], ids=["scenarios", "one matrix"])
def test_new_sides_need_no_presolve_and_no_analysis(form, monkeypatch):
    problem, kept = form(capacity_problem(300)), Kept()
    cold = solve_for(None, problem, False, {}, kept)
    assert cold.structure.pieces.count
    stages = [
        replace(s, row_lower=1.01 * s.row_lower, row_upper=1.01 * s.row_upper)
        for s in stages_of(problem)
    ]
    problem = with_stages(problem, stages)
    monkeypatch.delattr(prepared, "presolve")
    monkeypatch.delattr(prepared, "InteriorPoint")
    found = solve_for(None, problem, False, {}, kept)
    assert found.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-7)
    assert found.iterations < cold.iterations


def test_a_bound_that_moves_far_from_binding_leaves_a_warm_start_no_residual():
    def first_residual(most):
        stage = FirstStage([-1, -2], [[1, 1], [1, -1]], None, [4, 1], upper=[most, 3])
        found = solve_for(None, TwoStageProblem(stage), False, {"presolve": False}, kept)
        assert found.objective == pytest.approx(-7)
        return found.history[0].primal_residual

    kept = Kept()
    _, unchanged, changed = map(first_residual, (100, 100, 120))
    assert changed <= unchanged + 1e-12


def test_a_row_that_was_redundant_binds_after_an_update():
    def problem(most):
        return TwoStageProblem(FirstStage([-1, -2], [[1, 1], [1, -1]], None, [most, 1], upper=3))

    assert presolve(problem(7), RUN).updated(problem(8), RUN)
    assert not presolve(problem(7), RUN).updated(problem(4), RUN)
    kept = Kept()
    found = [solve_for(None, problem(most), False, {}, kept).objective for most in (7, 4)]
    assert found == pytest.approx([-9, -7])


def test_other_problems_and_options_may_follow():
    kept = Kept()
    for seed, kkt in enumerate(["auto", "auto", "full", "cluster"]):
        found = solve_for(None, hard(seed).problem, False, {"kkt": kkt}, kept)
        assert found.objective == pytest.approx(hard(seed).objective, rel=1e-6)
        assert kkt in ("auto", found.kkt)
