"""Core files as other programs write them."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_cluster import read_smps
from tests.formats.smps.decks import write_deck
from tests.reference import reference_optimum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read_alone(core):
    """The core as a problem of one period."""
    lines = core.read_text().partition("COLUMNS\n")[2].splitlines()
    column, row = next(line for line in lines if "MARKER" not in line).split()[:2]
    write_deck(core.parent, {"tim": f"TIME\nPERIODS\n {column} {row} T\nENDATA", "sto": "ENDATA"})
    return read_smps(core)


def random_model(seed, quadratic):
    """Every kind of bound, row and domain, under names that need care."""
    rng = np.random.default_rng(seed)
    bounds = [(0, None), (None, None), (None, -2), (-7, -1), (3, 3), (None, 4), (2, None), (0, 1)]
    domains = [pyo.Reals] if quadratic else [pyo.Reals, pyo.Integers]
    m = pyo.ConcreteModel(name="a model 2")
    names = ["RHS", "a b", "$1", "7", "*2", "x,y", "FR", "END"]
    m.x = pyo.Var(names)
    for x, k in zip(m.x.values(), rng.permutation(8), strict=True):
        x.domain, x.bounds = domains[rng.integers(len(domains))], bounds[k]
    m.rows = pyo.ConstraintList()
    for x in m.x.values():
        m.rows.add((-20, x, 20))
    point = [next((bound for bound in x.bounds if bound is not None), 0) for x in m.x.values()]
    for below, above in [(0, 0), (None, 3), (-3, None), (-2, 5)]:
        weights = rng.integers(1, 5, 8).tolist()
        sides = [side if side is None else side + np.dot(weights, point) for side in (below, above)]
        m.rows.add(
            (sides[0], pyo.sum_product(dict(zip(names, weights, strict=True)), m.x), sides[1])
        )
    sense = [pyo.minimize, pyo.maximize][seed % 2]
    cost = sum(int(rng.integers(-5, 6)) * x for x in m.x.values()) + 7
    if quadratic:
        cost += int(sense) * ((m.x["RHS"] - 2 * m.x["7"]) ** 2 + sum(x**2 for x in m.x.values()))
    m.cost = pyo.Objective(expr=cost, sense=sense)
    return m


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_what_pyomo_and_highs_write_has_the_optimum_of_the_model(tmp_path, seed, quadratic):
    model, core = random_model(seed, quadratic), tmp_path / "deck.mps"
    model.write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": seed < 4})
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    expected = pytest.approx(highs.getObjectiveValue(), rel=1e-6)
    model.write(str(core), io_options={"symbolic_solver_labels": seed < 4})
    assert reference_optimum(read_alone(core))[1] == expected
    highs.writeModel(str(core))
    assert reference_optimum(read_alone(core))[1] == expected


@pytest.mark.parametrize("seed", range(8))
def test_an_lp_that_highs_writes_comes_back_number_for_number(tmp_path, seed):
    rng, inf = np.random.default_rng(seed), np.inf
    pairs = np.array([(0, inf), (-inf, -2), (-7, -1), (3, 3), (-inf, 0), (2, inf), (0, 1), (0, 0)])
    matrix = sp.csc_array(rng.integers(-3, 4, (8, 9)) * (rng.random((8, 9)) < 0.2), dtype=float)
    cost, integer = rng.integers(-1, 2, 9).astype(float), rng.integers(0, 2, 9)
    bounds, sides = rng.permutation([*pairs, (-inf, inf)]).T.copy(), rng.permutation(pairs).T.copy()
    highs = highspy.Highs()
    highs.silent()
    highs.passModel(
        *(9, 8, matrix.nnz, 1, -1, 2.5, cost, *bounds, *sides),
        *(matrix.indptr, matrix.indices, matrix.data, integer),
    )
    highs.writeModel(str(tmp_path / "deck.mps"))
    problem = read_alone(tmp_path / "deck.mps")
    first = problem.first
    assert (problem.maximize, problem.constant) == (True, 2.5)
    np.testing.assert_equal(
        [first.cost, [first.lower, first.upper], [first.row_lower, first.row_upper]],
        [cost, list(bounds), list(sides)],
    )
    np.testing.assert_equal(first.matrix.matrix().toarray(), matrix.toarray())
    # HiGHS marks no empty column as an integer, unless by its bounds.
    used = np.diff(matrix.indptr) > 0
    np.testing.assert_equal(first.integer[used], integer[used])


BODY = "COLUMNS\n x obj 3 c 1\n x extra 1\n y obj 1 c 1\nRHS\n rhs c 9 extra 4\n{}ENDATA\n"
DIALECTS = {
    "Gurobi's lazy rows": ("NAME\nOBJSENSE MAX\nROWS\n N obj\n L c\nLAZYCONS\n L extra\n", 17),
    "CPLEX's cuts": ("NAME\nOBJSENSE\n MAX\nROWS\n N obj\n L c\nUSERCUTS\n L extra\n", 27),
    "PuLP's sense above the name": ("OBJSENSE\n MAX\nNAME p\nROWS\n N obj\n L c\n L extra\n", 17),
    "GAMS's negated costs": (
        "NAME\n* original model was maximizing\nROWS\n N obj\n G c\n G extra\n",
        17,
    ),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(tmp_path, name):
    head, expected = DIALECTS[name]
    core = write_deck(tmp_path, {"cor": head + BODY.format("")})
    assert reference_optimum(read_alone(core))[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("comment", "tail", "warning", "expected"),
    [
        ("*SENSE:Maximize", "", "line 1: the objective is maximised", 17),
        ("* Non-zeros: 3", " rhs obj 7\n", "line 1: .* read as -7, but GLPK.* means 7", -7),
        ("*", "BOUNDS\n LO b x 1\n LO b x 2\n", "line 15: the lower bound of x is given again", 3),
    ],
)
def test_doubtful_readings_come_with_a_warning(tmp_path, comment, tail, warning, expected):
    text = f"{comment}\nNAME\nROWS\n N obj\n L c\n L extra\n{BODY.format(tail)}"
    with pytest.warns(UserWarning, match=warning):
        problem = read_alone(write_deck(tmp_path, {"cor": text}))
    assert reference_optimum(problem)[1] == pytest.approx(expected)
