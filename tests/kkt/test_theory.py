"""The papers' theorems, checked with dense linear algebra against what the strategies compute."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from pyomo_cluster.core.options import Options
from pyomo_cluster.kkt.clustering import cluster
from pyomo_cluster.methods.ipm.inexact import Compressed
from pyomo_cluster.methods.ipm.inspection import schur_complements
from tests.dense import system_at
from tests.generators import production


@pytest.fixture(scope="module")
def clustered():
    """A system with unequal probabilities, its compressed solver, and Zbar from the definition."""
    problem = production(12, products=3)
    group = replace(problem.groups[0], probability=np.arange(1, 13) / 78)
    with system_at(replace(problem, groups=[group]), 3) as dense:
        solver = dense.solver(Compressed, compression=0.75)
        for _ in range(2):
            dense.solve(solver, dense.rhs())
            solver.starting = False
        selection = solver.selections[0]
        weights = np.zeros(12)
        np.add.at(weights, selection.representatives[selection.labels], group.probability)
        assert np.count_nonzero(weights) == 3
        yield dense, solver, dense.schur(weights)


def test_lemma_1_of_cao_laird_and_zavala(clustered):
    dense, solver, approximate = clustered
    preconditioned = np.column_stack([dense.solve(solver, column) for column in dense.matrix.T])
    distance = np.sort(np.abs(np.linalg.eigvals(preconditioned) - 1))
    bound = np.linalg.norm(dense.schur() - approximate) / np.linalg.svd(approximate)[1].min()
    assert distance[: -dense.n].max() < 1e-6
    assert 1e-3 < distance.max() <= bound


def test_theorem_2_of_zavala(clustered):
    """The compressed system, its Schur system and the perturbed full system give one step."""
    dense, solver, approximate = clustered
    n, rhs, matrix = dense.n, dense.rhs(), dense.matrix
    step = dense.solve(solver, rhs)
    reduced = rhs[:n] - matrix[:n, n:] @ np.linalg.solve(matrix[n:, n:], rhs[n:])
    np.testing.assert_allclose(step[:n], np.linalg.solve(approximate, reduced), atol=1e-8)
    perturbed = matrix.copy()
    perturbed[:n, :n] += approximate - dense.schur()
    np.testing.assert_allclose(step, np.linalg.solve(perturbed, rhs), atol=1e-7)


def test_theorem_3_of_zavala(clustered):
    """The residual is in the first stage alone, and is the perturbation times the step."""
    dense, solver, approximate = clustered
    step = dense.solve(solver, dense.rhs())
    residual, error = dense.matrix @ step - dense.rhs(), dense.schur() - approximate
    assert np.abs(residual[dense.n :]).max() < 1e-9
    np.testing.assert_allclose(residual[: dense.n], error @ step[: dense.n], atol=1e-8)
    assert solver.residual == pytest.approx(np.linalg.norm(residual)) and solver.residual > 1e-3
    assert solver.predicted == pytest.approx(np.linalg.norm(error @ solver.previous_step))


@pytest.mark.parametrize("compression", [0.95, "auto"])
def test_identical_scenarios_give_an_exact_step_from_one_cluster(compression):
    with system_at(production(20, spread=0.0), 3) as dense:
        solver = dense.solver("cluster", compression=compression)
        solver.kept = 1
        step = dense.solve(solver, dense.rhs(), tolerance=1e-8)
        assert (solver.kept_scenarios(), solver.krylov_iterations) == (1, 1)
        np.testing.assert_allclose(step, np.linalg.solve(dense.matrix, dense.rhs()), atol=1e-7)


def spectrum(problem, iteration, **options):
    [(exact, approximate)] = schur_complements(problem, [iteration], **options)
    return np.linalg.eigvals(np.linalg.solve(approximate, exact))


def test_the_constraint_preconditioner_has_two_unit_eigenvalues_per_equality():
    problem = production(40)
    equalities = replace(problem.first, row_lower=[60.0, 120.0], row_upper=[60.0, 120.0])
    values = spectrum(replace(problem, first=equalities), 4, kkt="sample", compression=0.9)
    assert np.count_nonzero(np.abs(values - 1) < 1e-3) == 4
    assert (values.real > 0).all()


def test_the_spectrum_tightens_as_the_sample_grows():
    def spread(compression):
        options = {"kkt": "sample", "compression": compression}
        spectra = [spectrum(production(200), 4, seed=seed, **options) for seed in range(4)]
        return np.mean([np.abs(np.log(values.real)).max() for values in spectra])

    spreads = [spread(compression) for compression in (0.98, 0.9, 0.5, 0.0)]
    assert spreads == sorted(spreads, reverse=True)
    assert spreads[-1] < 1e-4


@pytest.mark.parametrize(
    ("clustering", "count"),
    [("hierarchical", 20), ("kmeans", 20), ("hierarchical", 25_000), ("kmeans", 5_000)],
)
def test_clustering_100_000_scenarios_takes_linear_memory(clustering, count):
    features = np.random.default_rng(0).normal(size=(100_000, 4))
    options = Options(clustering=clustering)
    cluster(features[:2000], np.ones(2000), 2, options)
    tracemalloc.start()
    labels, representatives = cluster(features, np.ones(100_000), count, options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * features.nbytes
    assert np.array_equal(labels[representatives], np.arange(count))
    spread = np.linalg.norm(features - features[representatives[labels]], axis=1).mean()
    assert spread < (1.5 if count == 20 else 0.5)
