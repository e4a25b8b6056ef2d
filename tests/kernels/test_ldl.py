import platform
import re
from dataclasses import replace

import numba
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.kernels import ldl, sparse_plan
from pyomo_cluster.kernels.block import Pattern
from pyomo_cluster.kernels.dense import OVERRUN, Columns, product_scratch, subtract_product
from pyomo_cluster.kernels.etree import Tree
from pyomo_cluster.kernels.factors import BlockFactors
from pyomo_cluster.kernels.pivots import Regularization
from pyomo_cluster.kernels.remembered import ordering_of
from pyomo_cluster.kernels.sparse_ldl import SparseFactors
from pyomo_cluster.kernels.sparse_plan import plan_of
from pyomo_cluster.kernels.team import Team
from pyomo_cluster.structure.parts import parts_of
from pyomo_cluster.support.ranks import Ranks
from tests.dense import SHIFTS, system_at
from tests.generators import production


def quasi_definite(seed, columns, rows, density):
    rng = np.random.default_rng(seed)
    a = sp.random_array((columns, rows), density=density, random_state=rng).tocoo()
    sign = np.r_[np.ones(columns), -np.ones(rows)].astype(np.int8)
    low, high = a.row.astype(np.int32), (columns + a.col).astype(np.int32)
    diagonal = sign * rng.uniform(0.1, 2, columns + rows)
    dense = np.diag(diagonal)
    dense[low, high] = dense[high, low] = a.data
    return Pattern(sign, sign < 0, 0, low, high), a.data, diagonal, dense


@pytest.mark.parametrize(
    "shape", [(1, 0, 1), (3, 2, 1), (60, 45, 0.04), (70, 81, 0.9), (300, 200, 0.02)]
)
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_sparse_solve_matches_a_dense_one_in_any_pivot_order(
    shape, shuffled, threads, monkeypatch
):
    monkeypatch.setattr(sparse_plan, "_SHARE_WORK", 5.0)
    monkeypatch.setattr(sparse_plan, "_TASK_WORK", 50.0)
    monkeypatch.setattr(sparse_plan, "_RUN", 97)
    pattern, values, diagonal, dense = quasi_definite(1, *shape)
    rng = np.random.default_rng(2)
    order = rng.permutation(pattern.size) if shuffled else ordering_of(pattern).order
    plan = plan_of(pattern, order, threads)
    assert pattern.size < 100 or len(plan.shares) == threads + 1
    with Team(threads) as team:
        factors = SparseFactors(plan, team)
        for scale in (1.0, 3.0):
            factors.factor(scale * values, scale * diagonal, Regularization(0.0, 0.0))
            rhs = rng.normal(size=pattern.size)
            expected = np.linalg.solve(scale * dense, rhs)
            np.testing.assert_allclose(factors.solve(rhs), expected, atol=1e-9)


def test_the_factors_do_not_depend_on_which_thread_takes_a_task(monkeypatch):
    monkeypatch.setattr(sparse_plan, "_SHARE_WORK", 5.0)
    monkeypatch.setattr(sparse_plan, "_TASK_WORK", 50.0)
    pattern, values, diagonal, _ = quasi_definite(1, 600, 500, 0.03)
    plan, found = plan_of(pattern, ordering_of(pattern).order, 6), set()
    assert plan.trunk_threads == 6 and len(plan.tasks) > 6
    with Team(6) as team:
        for threads in (1, 2, 6) * 10:
            factors = SparseFactors(replace(plan, trunk_threads=threads), team)
            factors.factor(values, diagonal, Regularization(0.0, 0.0))
            found.add(factors.solve(np.ones(pattern.size)).tobytes())
    assert len(found) == 1


@pytest.mark.parametrize("width", [7, 40])
def test_a_band_is_factored_from_both_ends_without_more_fill(width, monkeypatch):
    monkeypatch.setattr(sparse_plan, "_SHARE_WORK", 5.0)
    size, rng = 30 * width, np.random.default_rng(width)
    low, high = np.nonzero(np.tri(size, k=width) - np.tri(size))
    sign, values = np.ones(size, np.int8), rng.uniform(-1, 1, len(low))
    pattern = Pattern(sign, sign < 0, 0, low.astype(np.int32), high.astype(np.int32))
    plan = plan_of(pattern, np.arange(size), 2)
    one, other, trunk = np.diff(plan.nodes.first[[*plan.shares, -1]])
    assert min(one, other) > 0.4 * size and trunk <= 2 * width
    assert Tree(pattern, plan.nodes.order).counts.sum() == len(low)
    dense, rhs = np.diag(np.full(size, 2.0 * width)), rng.normal(size=size)
    dense[low, high] = dense[high, low] = values
    with Team(2) as team:
        factors = SparseFactors(plan, team)
        factors.factor(values, dense.diagonal().copy(), Regularization(0.0, 0.0))
        np.testing.assert_allclose(factors.solve(rhs), np.linalg.solve(dense, rhs), atol=1e-12)


def test_the_orders_of_dozens_of_shapes_are_each_found_once():
    patterns = [quasi_definite(seed, 8, 5, 0.4)[0] for seed in range(60)]
    orders = [ordering_of(pattern) for pattern in patterns]
    assert all(ordering_of(p) is order for p, order in zip(patterns, orders, strict=True))


def test_the_list_of_short_updates_stays_in_proportion_to_the_matrix(monkeypatch):
    pattern, values, diagonal, dense = quasi_definite(1, 300, 200, 0.02)
    order, rhs = ordering_of(pattern).order, np.ones(pattern.size)
    assert plan_of(pattern, order, 1).nodes.term_start[-1] > len(values)
    monkeypatch.setattr(sparse_plan, "_TERMS_PER_ENTRY", 1)
    plan = plan_of(pattern, order, 1)
    assert plan.nodes.term_start[-1] <= len(values)
    factors = SparseFactors(plan, Team(1))
    factors.factor(values, diagonal, Regularization(0.0, 0.0))
    np.testing.assert_allclose(factors.solve(rhs), np.linalg.solve(dense, rhs), atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_a_dense_product_changes_only_its_rows_from_the_diagonal_down(seed):
    rng = np.random.default_rng(seed)
    height, depth = rng.integers(1, [12, 70][seed % 2]), rng.integers(1, 20)
    count, size = rng.integers(1, height + 1), height + rng.integers(8)
    rows = np.sort(rng.choice(size, height, replace=False)).astype(np.int32)
    lower, pivots = rng.normal(size=(height, depth)), rng.normal(size=depth)
    source = Columns(np.r_[lower.T.ravel(), np.full(OVERRUN, np.nan)], 0, height)
    target, terms, work = np.zeros(size * size), np.zeros(size), np.zeros(product_scratch(depth))
    subtract_product(Columns(target, 0, size), rows, count, source, pivots, terms, work)
    expected = np.zeros((size, size))
    expected[np.ix_(rows, rows[:count])] = -np.tril(lower * pivots @ lower.T)[:, :count]
    np.testing.assert_allclose(target.reshape(size, size).T, expected, atol=1e-12)
    np.testing.assert_allclose(terms[rows[:count]], (lower**2 @ abs(pivots))[:count])


def wide_border(scenarios, rows):
    """Every row holds most of 130 first-stage variables, with coefficients of its own."""
    rng, n = np.random.default_rng(0), 130
    used = rng.random((rows, n)) < 0.9
    group = ScenarioGroup(
        probability=rng.dirichlet(np.ones(scenarios)),
        technology=[sp.csr_array(used * rng.normal(size=used.shape)) for _ in range(scenarios)],
        recourse=np.hstack([np.eye(rows), rng.uniform(1, 2, (rows, 2))]),
        cost=1.0,
        row_lower=1.0,
    )
    return TwoStageProblem(FirstStage(np.ones(n), upper=1.0), [group])


@pytest.mark.parametrize("rows", [None, 1, 5, 20])
@pytest.mark.parametrize("scenarios", [1, 7, 8, 9, 21])
def test_the_schur_contribution_comes_from_the_factorisation(scenarios, rows):
    problem = wide_border(scenarios, rows) if rows else production(scenarios, products=19)
    with system_at(problem, 2) as dense:
        system = dense.system
        factors = BlockFactors(system.blocks, system.team, system.corner)
        corner = factors.factor(system.diagonal, SHIFTS)
        expected = (dense.schur() - dense.root)[np.ix_(system.border, system.border)]
        np.testing.assert_allclose(corner, np.triu(expected).ravel(), rtol=1e-9, atol=1e-12)


def test_bounds_written_as_rows_leave_the_system_to_factor_as_it_was():
    """Restricted recourse's rows y - z: Beraldi, Musmanno and Triki's (14) to (18)."""
    group = production(3).groups[0]
    m, n = group.recourse.shape
    extended = ScenarioGroup(
        probability=group.probability,
        technology=sp.block_diag([group.technology.matrix(), -sp.eye_array(n)]),
        recourse=sp.vstack([group.recourse.matrix(), sp.eye_array(n)]),
        cost=group.cost,
        row_lower=-1.0,
        row_upper=1.0,
    )
    plain, restricted = (
        parts_of(TwoStageProblem(FirstStage(np.ones(g.technology.shape[1])), [g]), Ranks())[1]
        for g in (group, extended)
    )
    pattern = restricted.pattern
    for with_schur in (False, True):
        assert set(ordering_of(pattern, with_schur).order[:n]) == set(range(n + m, n + m + n))
    order = ordering_of(pattern).order
    assert Tree(pattern, order).counts[:n].max() == 2
    assert ordering_of(pattern).entries == ordering_of(plain.pattern).entries + n


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("kernel", [ldl.factor, ldl.solve])
def test_the_batched_kernels_are_packed_vector_code(kernel):
    with system_at(production(3), 0):
        pass
    # A kernel that was loaded from the cache does not show its code.
    fresh = numba.njit(error_model="numpy", _nrt=False)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    functions = re.split(r"\n(?=_+ZN\S+:)", fresh.inspect_asm(kernel.signatures[0]))
    code = functions[1]  # without the kernels that it calls
    packed, scalar = (
        len(re.findall(rf"(?:mul|fn?madd\d+){kind}\b", code)) for kind in ("pd", "sd")
    )
    assert packed > 5 and packed > 5 * scalar
