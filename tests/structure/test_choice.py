"""The pieces that a solve finds by itself, and its answer on them."""

import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from benchmarks.problems.generated import bare, capacity_problem
from benchmarks.problems.instances import from_pyomo, variables
from benchmarks.problems.shapes import expansion, hydro_scenarios, hydro_tree
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.kernels.lanes import LANES
from pyomo_cluster.structure.shapes import _united
from tests.generators import production
from tests.modeling.kkt_check import assert_kkt, with_suffixes
from tests.reference import reference_optimum
from tests.structure.dissections import outages, stores


def pieces_of(problem):
    """Those of the problem as it is written. What presolve leaves of it must be cut as well."""
    optimum = reference_optimum(problem)[1]
    reduced, solution = (solve(problem, method="ipm", presolve=on) for on in (True, False))
    assert (reduced.status, solution.status) == ("optimal", "optimal")
    assert [reduced.objective, solution.objective] == pytest.approx([optimum] * 2, rel=1e-7)
    assert reduced.structure.pieces.by_scenario == solution.structure.pieces.by_scenario
    return solution.structure.pieces


def assert_in_lanes(pieces, shapes=2):
    """A few shapes that fill the lanes hold nearly everything."""
    sizes = [shape.count * (shape.variables + shape.rows) for shape in pieces.shapes]
    assert not pieces.by_scenario and pieces.shapes[0].count >= LANES
    assert sum(sizes[:shapes]) > 0.8 * (sum(sizes) + pieces.top_variables + pieces.top_rows)


FORMS = {"as given": lambda p: p, "bare": bare, "shuffled": lambda p: bare(p, shuffled=True)}


@pytest.mark.parametrize("form", FORMS)
def test_a_tree_is_cut_into_equal_subtrees(form):
    pieces = pieces_of(FORMS[form](from_pyomo(hydro_tree(stages=6, reservoirs=5, plants=4))))
    assert_in_lanes(pieces, shapes=1)
    assert pieces.shapes[0] == (27, 13 * 20, 13 * 6, 5)


def test_a_tree_of_models_that_name_their_variables_by_node_is_cut_likewise():
    problem = from_pyomo(hydro_scenarios(stages=6, reservoirs=5, plants=4))
    assert variables(problem) == 364 * 20
    assert pieces_of(problem).shapes[0] == (27, 13 * 20, 13 * 6, 5)


@pytest.mark.parametrize("form", FORMS)
def test_years_are_cut_into_stretches_of_hours(form):
    pieces = pieces_of(FORMS[form](stores(3, 700)))
    assert_in_lanes(pieces)
    assert pieces.shapes[0].border == 4  # two capacities, and the store at either end


@pytest.mark.parametrize("form", FORMS)
def test_outages_that_differ_in_pattern_are_united(form):
    """Without the order of declaration as a guide, the poorer matches make a second shape."""
    pieces, shapes = pieces_of(FORMS[form](outages(40))), 2 if form == "shuffled" else 1
    assert_in_lanes(pieces, shapes)
    assert sum(shape.count for shape in pieces.shapes[:shapes]) >= 55
    assert max(shape.variables for shape in pieces.shapes) <= 185


def test_scenarios_that_touch_different_variables_get_borders_of_their_own():
    rng, count, n = np.random.default_rng(0), 1500, 300
    touched = (np.arange(count)[:, None] + [0, 1, 2]) % n
    technology = [sp.csr_array((np.ones(3), ([0, 0, 1], j)), shape=(2, n)) for j in touched]
    group = ScenarioGroup(
        *(np.full(count, 1 / count), technology, [[1.0, 1.0, 0.0], [0.0, -1.0, 1.0]]),
        cost=[900.0, 100.0, 700.0],
        row_lower=rng.uniform(1, 9, (count, 2)),
    )
    pieces = pieces_of(TwoStageProblem(FirstStage(rng.uniform(1, 2, n)), [group]))
    assert pieces.shapes == ((count, 3, 2, 3),)


def test_many_rows_across_scenarios_lead_to_a_cut_across_them():
    rng, count, hours = np.random.default_rng(0), 16, 900
    eye = sp.eye_array(hours)
    group = ScenarioGroup(
        *(np.full(count, 1 / count), np.ones((hours, 1)), eye, 1.0),
        row_lower=rng.uniform(50, 150, (count, hours)),
        linking=eye / count,
    )
    pieces = pieces_of(TwoStageProblem(FirstStage([0.9 * hours]), [group], linking_upper=9.0))
    assert_in_lanes(pieces, shapes=1)
    assert pieces.top_rows < hours or pieces.shapes[0].border <= 2


def test_like_scenarios_that_fill_the_lanes_stay_as_they_are():
    pieces = pieces_of(production(200))
    assert pieces.by_scenario and pieces.shapes == ((200, 42, 12, 6),)


def test_periods_that_fall_apart_and_nearly_fill_the_lanes_are_not_cut_further():
    pieces = pieces_of(bare(stores(11, 1500)))
    assert [(shape.count, shape.border) for shape in pieces.shapes] == [(11, 2)]


@pytest.mark.parametrize(
    ("misfit", "united"),
    [
        ([0.001] * 9 + [0.04] * 13, 9),  # two kinds
        ([0.001] * 9 + [0.04] * 3, 12),  # likewise, but one shape holds both
        ([0.001] * 9 + [0.04, 0.2], 10),  # too few for a shape of their own
        (np.arange(20) * 0.004, 9),  # no jump
    ],
)
def test_pieces_beyond_a_jump_in_misfit_go_to_the_next_shape_if_there_is_one(misfit, united):
    assert _united(np.array(misfit), np.cumsum(misfit)) == united


def test_a_matrix_without_repeats_stays_in_one_piece():
    rng, m = np.random.default_rng(0), 2000
    rows = np.repeat(np.arange(m), rng.integers(1, 9, m))
    columns = np.clip(2 * rows + rng.integers(-60, 60, len(rows)), 0, 2 * m - 1)
    matrix = sp.csr_array((rng.uniform(1, 2, len(rows)), (rows, columns)), shape=(m, 2 * m))
    first = FirstStage(rng.uniform(1, 2, 2 * m), matrix, row_lower=1.0)
    assert pieces_of(TwoStageProblem(first)).count == 0


def test_a_quadratic_cost_along_the_chain_is_cut_with_it():
    problem = stores(2, 800)
    change = sp.eye_array(799, 4000, k=1) - sp.eye_array(799, 4000)
    group = replace(problem.groups[0], hessian=0.01 * change.T @ change)
    cut, whole = (solve(replace(problem, groups=[group]), kkt=kkt) for kkt in ("auto", "full"))
    assert (cut.status, whole.status) == ("optimal", "optimal")
    assert cut.objective == pytest.approx(whole.objective, rel=1e-7)
    assert_in_lanes(cut.structure.pieces, shapes=3)


@pytest.mark.parametrize("build", [lambda: hydro_tree(6), lambda: expansion(3, 2, 150)])
def test_a_flat_model_gets_its_values_and_duals_back_and_one_account(build):
    model, solver, log = with_suffixes(build()), pyo.SolverFactory("ipcluster"), io.StringIO()
    pyo.assert_optimal_termination(solver.solve(model, tee=log, options={"tol": 1e-10}))
    assert_kkt(model)
    structure = solver.solution.structure
    assert_in_lanes(structure.pieces)
    assert str(structure) in log.getvalue() and log.getvalue().count("Scenarios:") == 1


def test_a_first_stage_is_found_that_is_barely_denser_than_the_scenarios():
    problem = capacity_problem(20, sites=100)
    rows = sp.kron(sp.eye_array(25), np.ones((1, 16)))  # each sums 16 of a scenario's variables
    group = problem.groups[0]
    group = replace(
        group,
        technology=sp.vstack([group.technology.matrix(), sp.csr_array((25, 100))]),
        recourse=sp.vstack([group.recourse.matrix(), rows]),
        row_lower=np.c_[group.row_lower, np.full((20, 25), 1.0)],
        row_upper=np.c_[group.row_upper, np.full((20, 25), np.inf)],
        linking=None,
    )
    pieces = pieces_of(bare(TwoStageProblem(FirstStage(problem.first.cost), [group]), True))
    assert (pieces.shapes, pieces.top_variables) == (((20, 400, 225, 100),), 100)


def test_shuffled_scenarios_stay_alike_through_presolve():
    rng, hours = np.random.default_rng(0), 60
    problem = stores(24, hours)
    group = problem.groups[0]
    # Each level gets a copy, which presolve may take out in either of two ways.
    copies = sp.hstack([sp.csr_array((hours, 3 * hours)), sp.eye_array(hours, 2 * hours)])
    group = ScenarioGroup(
        group.probability,
        sp.vstack([group.technology.matrix(), sp.csr_array((2 * hours, 2))]),
        sp.block_array(
            [
                [group.recourse.matrix(), None],
                [copies, -sp.eye_array(hours)],
                [sp.eye_array(hours, 5 * hours, k=hours), sp.eye_array(hours)],
            ]
        ),
        cost=np.r_[group.cost[0], np.zeros(hours)],
        row_lower=np.c_[group.row_lower, np.zeros((24, hours)), rng.uniform(1, 2, (24, hours))],
        row_upper=np.c_[group.row_upper, np.zeros((24, hours)), np.full((24, hours), np.inf)],
    )
    shuffled = bare(TwoStageProblem(problem.first, [group]), shuffled=True)
    (shape,) = solve(shuffled, method="ipm").structure.pieces.shapes
    assert shape.count == 24 and shape.variables <= 5 * hours
