"""The core file, against HiGHS's MPS reader."""

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster import read_smps
from tests.formats.smps.decks import EXAMPLE, assert_same, write_deck

COLUMNS = ["UP", "LO", "FX", "FR", "MI", "PL", "BV", "LI", "UI", "INT", "BOUNDED", "HUGE"]
CORE = (
    "NAME ALL\nOBJSENSE\n MAX\nROWS\n N OBJ\n E EQ\n E EPLUS\n E EMINUS\n L LE\n G GE\n"
    " N FREE\n L OPEN\nCOLUMNS\n"
    + "".join(f" c{name} OBJ {k + 1} EQ 1.5\n" for k, name in enumerate(COLUMNS[:9]))
    + " M1 'MARKER' 'INTORG'\n cINT LE 2 FREE 7\n cBOUNDED GE 3\n M2 'MARKER' 'INTEND'\n"
    " cHUGE EPLUS 1 EMINUS -1\n cHUGE OPEN 1\n"
    "RHS\n B OBJ 2.5 EQ 1\n B EPLUS 2 EMINUS 3\n B LE 4 GE 5\n B OPEN 1e30\n"
    "RANGES\n R EPLUS 0.5 EMINUS -0.25\n R LE -2 GE -3\n"
    "BOUNDS\n UP B cUP 4\n LO B cLO -1\n FX B cFX 2\n FR B cFR\n MI B cMI\n PL B cPL\n BV B cBV\n"
    " LI B cLI 2\n UI B cUI 9\n UP B cBOUNDED 7\n LO B cHUGE -1e30\n"
)
ONE_PERIOD = {"tim": "TIME\nPERIODS\n cUP OBJ NOW\nENDATA", "sto": "STOCH\nENDATA"}
TRIANGLE = " cUP cUP -2\n cUP cLO 1\n cLO cLO -3\n"


@pytest.mark.parametrize(
    "quadratic",
    [f"QUADOBJ\n{TRIANGLE}", f"QSECTION OBJ\n{TRIANGLE}", f"QMATRIX\n{TRIANGLE} cLO cUP 1\n"],
)
def test_every_section_and_bound_type(tmp_path, quadratic):
    core = write_deck(tmp_path, {"mps": f"{CORE}{quadratic}ENDATA\n", **ONE_PERIOD})
    problem = read_smps(core.with_suffix(".mps"))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(core.with_suffix(".mps")))
    lp, h, first = highs.getLp(), highs.getModel().hessian_, problem.first
    assert (problem.maximize, problem.constant) == (True, lp.offset_)
    for ours, theirs in [
        (first.cost, lp.col_cost_),
        (first.lower, lp.col_lower_),
        (first.upper, lp.col_upper_),
        (first.row_lower, lp.row_lower_),
        (first.row_upper, lp.row_upper_),
        (first.integer, [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]),
    ]:
        np.testing.assert_array_equal(ours, theirs)
    a = lp.a_matrix_
    assert (first.matrix.matrix() != sp.csc_array((a.value_, a.index_, a.start_))).nnz == 0
    lower = sp.csc_array((h.value_, h.index_, h.start_), shape=(12, 12)).toarray()
    np.testing.assert_array_equal(first.hessian.matrix().toarray(), lower + np.tril(lower, -1).T)
    assert first.hessian.nnz == 4


def test_a_negative_upper_bound_frees_the_lower_one(bakery):
    with pytest.warns(UserWarning, match="line 25: FLOUR has a negative upper bound"):
        first = read_smps(bakery(cor=("CAKE      30.0", "FLOUR -2"))).first
    assert (first.lower[0], first.upper[0]) == (-np.inf, -2)


def test_only_the_first_vector_of_a_section_counts(bakery):
    with pytest.warns(UserWarning, match="RHS vector OTHER is ignored; RHS is used"):
        problem = read_smps(bakery(cor=("BOUNDS", " OTHER CASH 1\nBOUNDS")))
    assert_same(problem, read_smps(EXAMPLE))


def test_objname_picks_the_objective(bakery):
    problem = read_smps(bakery(cor=("ROWS\n", "OBJNAME PROFIT\nROWS\n N  DECOY\n")))
    assert_same(problem, read_smps(EXAMPLE))


def test_integers_are_kept_in_every_stage(bakery):
    core = bakery(cor=("BOUNDS", "BOUNDS\n UI BND OVEN 24"))
    assert read_smps(core).first.integer.tolist() == [False, True]
    assert not read_smps(core, relax_integers=True).first.integer.any()
    core = bakery(cor=(" UP ", " UI "))
    problem = read_smps(core)
    marked = zip(problem.names.scenario_columns[0], problem.groups[0].integer[0], strict=True)
    assert [name for name, whole in marked if whole] == ["CAKE"]
    assert_same(read_smps(core, relax_integers=True), read_smps(EXAMPLE))
