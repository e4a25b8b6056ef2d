"""One conformance test for every strategy, and every combination of options on whole solves."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.errors import InputError, OptionError
from pyomo_cluster.kkt import capacity, preconditioned
from pyomo_cluster.kkt.choice import STRATEGIES
from pyomo_cluster.kkt.krylov import Gmres
from pyomo_cluster.kkt.strategies.cluster import Cluster
from pyomo_cluster.kkt.strategies.switching import Switching
from pyomo_cluster.studies.market import build_market, generate_grid, market_problem
from tests.dense import SHIFTS, system_at
from tests.generators import planted, production
from tests.reference import reference_optimum
from tests.structure.dissections import dissected_at_random, stores, undissected


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.parametrize(
    ("scenarios", "cut"), [([], False), ([1], False), ([9, 3], False), ([9, 3], True)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_strategy_solves_the_system(name, scenarios, cut, seed):
    problem = planted(seed, scenarios=scenarios).problem
    with dissected_at_random(seed) if cut else undissected(), system_at(problem, 1) as dense:
        assert any(len(block.borders) > 1 for block in dense.system.blocks) == cut
        solver = dense.solver(name, krylov="qmr" if name == "unpreconditioned" else "auto")
        for rhs in (dense.rhs(0), dense.rhs(1)):
            error = dense.matrix @ dense.solve(solver, rhs) - rhs
            assert np.abs(error).max() < (1e-7 if solver.refinable else 1e-4)


@pytest.mark.parametrize("name", ["schur", "sample", "cluster"])
def test_a_strategy_solves_a_system_whose_complement_is_sparse(name):
    with dissected_at_random(1), system_at(stores(2, 40), 1) as dense:
        assert not dense.system.corner.dense
        error = dense.matrix @ dense.solve(dense.solver(name), dense.rhs()) - dense.rhs()
        assert np.abs(error).max() < 1e-7


@pytest.mark.parametrize("cutting", [undissected, partial(dissected_at_random, 5)])
def test_the_product_is_the_dense_one(cutting):
    problem = planted(5, scenarios=[9, 3], linking=2, quadratic=True).problem
    with cutting(), system_at(problem, 1) as dense:
        product = dense.system.multiply(dense.to_vector(dense.rhs()), SHIFTS)
        np.testing.assert_allclose(
            dense.from_vector(product), dense.matrix @ dense.rhs(), atol=1e-9
        )


@cache
def example(kind):
    if kind == "market":
        problem = market_problem(build_market(generate_grid(12, 0), scenarios=10))
    else:
        problem = production(12, products=4)
    if kind == "qp":
        group = problem.groups[0]
        problem = replace(problem, groups=[replace(group, hessian=0.2 * np.eye(group.n_columns))])
    return problem, reference_optimum(problem)[1]


FEATURES = ("barrier", "schur_rhs", "previous_step")
GROUPINGS = [{"clustering": "kmeans"}] + [
    {"clustering": "hierarchical", "linkage": linkage}
    for linkage in ("ward", "single", "average", "complete")
]
KRYLOV = ("gmres", "bicgstab", "qmr", "ppcg")
COMBINATIONS = [
    *(
        {"kkt": "cluster", "features": f, "krylov": k, **g}
        for f in FEATURES
        for g in GROUPINGS
        for k in KRYLOV
    ),
    *({"method": "inexact", "features": f, **g} for f in FEATURES for g in GROUPINGS),
    *({"kkt": "sample", "krylov": k} for k in KRYLOV),
]


def label(options):
    return "-".join(options.values())


@pytest.mark.parametrize("options", COMBINATIONS, ids=label)
def test_each_combination_reaches_the_optimum(options):
    for problem, optimum in map(example, ("lp", "qp", "market")):
        solution = solve(problem, compression=0.6, **options)
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(optimum, rel=1e-7)
        assert solution.history[1].clusters < problem.n_scenarios or "method" in options


@pytest.mark.parametrize("kind", ["lp", "qp", "market"])
@pytest.mark.parametrize("kkt", ["eliminate", "naive", "unpreconditioned"])
@pytest.mark.parametrize("krylov", KRYLOV[:3])
def test_the_comparisons_end_with_an_honest_status(kind, kkt, krylov):
    problem, optimum = example(kind)
    solution = solve(
        problem, kkt=kkt, krylov=krylov, max_iter=25 if kkt == "eliminate" else 2, tol=1e-4
    )
    assert solution.krylov_iterations > 0
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(optimum, rel=1e-3)
    else:
        assert solution.status in ("iteration_limit", "numerical_error")
        assert kkt != "eliminate"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"kkt": "schur", "compression": 0.5}, "compression has no meaning"),
        ({"kkt": "sample", "features": "barrier"}, "features has no meaning"),
        ({"clustering": "kmeans", "linkage": "single"}, "no linkage"),
        ({"kkt": "naive", "krylov": "ppcg"}, "constraint preconditioner"),
        ({"method": "inexact", "kkt": "full"}, "clustered system"),
        ({"method": "inexact", "krylov": "qmr"}, "krylov has no meaning"),
        ({"kkt": "cluster", "krylov": "ppcg"}, "linking rows"),
        ({"compresion": 0.5}, "Did you mean 'compression'"),
        ({"compression": 1}, r"\[0, 1\)"),
    ],
)
def test_a_senseless_combination_is_refused_with_the_reason(options, reason):
    with pytest.raises(OptionError, match=reason):
        solve(planted(1, scenarios=[5], linking=2).problem, **options)


def test_clusters_are_added_when_gmres_runs_long(monkeypatch):
    monkeypatch.setattr(preconditioned, "KRYLOV_LIMIT", 2)
    solution = solve(production(40), kkt="cluster", compression=0.95)
    counts = [line.clusters for line in solution.history]
    assert solution.status == "optimal"
    assert counts[0] == 2 and counts[-1] > 2 and counts == sorted(counts)


def test_auto_forms_a_small_complement_and_clusters_for_a_large_one():
    assert solve(production(50), method="ipm").kkt == "schur"
    market = market_problem(build_market(generate_grid(400, 0), scenarios=8))
    assert solve(market, method="ipm", max_iter=1).kkt == "cluster"


@pytest.mark.parametrize("direct", ["schur", "full"])
def test_auto_goes_over_to_a_direct_solve_when_krylov_work_passes_it(direct):
    with system_at(production(20), 4) as dense:
        first = dense.solver(Cluster, compression=0.9)
        solver = Switching(first, first.iteration_cost(1), STRATEGIES[direct])
        for name in ("cluster", f"cluster, then {direct}"):
            solver.factor(SHIFTS)
            assert solver.name == name
            step = dense.solve(solver, dense.rhs())
            np.testing.assert_allclose(dense.matrix @ step, dense.rhs(), atol=1e-7)


def test_auto_finishes_a_failed_krylov_solve_directly_instead_of_adding_clusters(monkeypatch):
    monkeypatch.setattr(preconditioned, "KRYLOV_LIMIT", 1)
    with system_at(production(20), 4) as dense:
        first = dense.solver(Cluster, compression=0.9)
        solver = Switching(first, first.iteration_cost(1), STRATEGIES["schur"])
        solver.factor(SHIFTS)
        step = dense.solve(solver, dense.rhs())
        assert (solver.name, first.kept, solver.krylov_iterations) == ("cluster, then schur", 2, 1)
        np.testing.assert_allclose(dense.matrix @ step, dense.rhs(), atol=1e-7)


def test_no_clusters_are_added_for_a_residual_that_is_only_rounding(monkeypatch):
    def stagnating(self, rhs, tolerance, limit):
        return replace(solve_once(self, rhs, 1e-11 * self.norm(rhs), limit), iterations=limit)

    solve_once = Gmres.solve
    monkeypatch.setattr(Gmres, "solve", stagnating)
    with system_at(production(20), 1) as dense:
        solver = dense.solver(Cluster, compression=0.9, krylov="gmres", krylov_tol=1e-16)
        step = dense.solve(solver, dense.rhs())
        assert solver.kept == 2
        np.testing.assert_allclose(dense.matrix @ step, dense.rhs(), atol=1e-7)


def test_no_clusters_are_added_after_the_time_limit(monkeypatch):
    monkeypatch.setattr(preconditioned, "KRYLOV_LIMIT", 1)
    with system_at(production(20), 4) as dense:
        solver = dense.solver(Cluster, compression=0.9, time_limit=1e-9)
        solver.factor(SHIFTS)
        dense.solve(solver, dense.rhs())
        assert (solver.kept, solver.krylov_iterations) == (2, 1)


@pytest.mark.parametrize("kkt", ["schur", "sample", "full"])
def test_factors_that_cannot_fit_are_refused_with_an_alternative(kkt, monkeypatch):
    monkeypatch.setattr(capacity, "available_memory", lambda: 1e3)
    with pytest.raises(InputError, match=f"kkt='{kkt}' needs about .* Use kkt='cluster'"):
        solve(production(20), kkt=kkt)


@pytest.mark.parametrize("features", FEATURES)
def test_an_extreme_scenario_stands_alone_and_has_the_most_influence(features):
    demand = np.r_[np.linspace(1.0, 1.1, 29), 50.0][:, None]
    group = ScenarioGroup(
        np.full(30, 1 / 30), [[1.0]], [[1.0]], [1.0], row_lower=demand, upper=10.0
    )
    problem = TwoStageProblem(FirstStage([1.0]), [group])
    clusters = solve(problem, kkt="cluster", compression=0.9, features=features).clusters
    assert len(set(clusters.labels[0])) == 3
    assert clusters.alone[0][29] and clusters.alone[0].sum() < 3
    assert clusters.influence[0].argmax() == 29


def test_scenarios_cluster_within_their_group():
    labels = solve(planted(3, scenarios=[12, 8]).problem, compression=0.75).clusters.labels
    assert [len(set(each)) for each in labels] == [3, 2]
    assert not set(labels[0]) & set(labels[1])


@pytest.mark.parametrize("buses, scenarios, seed", [(600, 16, 3), (1000, 12, 1)])
def test_pivots_that_are_lost_to_rounding_stop_no_step(buses, scenarios, seed):
    market = build_market(generate_grid(buses, seed=seed), scenarios=scenarios, seed=seed)
    solution = solve(market_problem(market), method="ipm", kkt="full", presolve=False)
    assert solution.status == "optimal"
    assert min(line.primal_step for line in solution.history[1:]) > 0.01
