"""What an MPS file has beyond the core of SMPS, against HiGHS's reader."""

import warnings
from itertools import permutations

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.mps.reader import read_mps
from tests.formats.test_plain import optimum

HEAD = (
    "NAME\nROWS\n N cost\n G need\nCOLUMNS\n x cost 1 need 1\n y cost 3 need 1\n z cost 9 need 1\n"
)


def written(tmp_path, sections, need=1):
    path = tmp_path / "plan.mps"
    path.write_text(f"{HEAD}RHS\n rhs need {need}\n{sections}ENDATA\n", encoding="utf-8")
    return path


def in_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    return highs


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x y 1\n y z 1\n z y 1\n",
        "QUADOBJ\n x y 1\n x y 1\n",
        "QUADOBJ\n x y 1\n y x 2\n",
        "QUADOBJ\n x x 1\n",
        "QMATRIX\n x y 1\n y x 1\n x x 1\n",
    ],
)
def test_repeated_quadratic_entries_add_up(section, tmp_path):
    path = written(tmp_path, f"{section} x x 4\n y y 4\n z z 4\n")
    with pytest.warns(UserWarning, match="has this term before, and the two are added up"):
        ours = read_mps(path).hessian.toarray()
    h = in_highs(path).getModel().hessian_
    lower = sp.csc_array((h.value_, h.index_, h.start_), shape=(3, 3)).toarray()
    np.testing.assert_array_equal(ours, lower + np.tril(lower, -1).T)


def test_both_triangles_in_quadobj_count_once_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 13: QUADOBJ lists both triangles"):
        m = read_mps(written(tmp_path, "QUADOBJ\n x x 4\n x y 1\n y x 1\n"))
    assert m.hessian.toarray().tolist() == [[4, 1, 0], [1, 0, 0], [0, 0, 0]]


def test_a_term_in_two_sections_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 14: .* in two sections"):
        read_mps(written(tmp_path, "QUADOBJ\n x y 1\nQMATRIX\n y x 1\n x y 1\n"))


@pytest.mark.parametrize("need", [1, 3, 5.5, 9])
@pytest.mark.parametrize("kind", ["SC", "SI"])
def test_semicontinuous_columns_in_mps_and_lp_files(kind, need, tmp_path):
    path = written(tmp_path, f"BOUNDS\n LO b x 5\n {kind} b x 8\n LO b y 0.5\n SC b y 2\n", need)
    highs = in_highs(path)
    highs.writeModel(str(path.with_suffix(".lp")))
    highs.run()
    for each in (path, path.with_suffix(".lp")):
        assert optimum(each) == pytest.approx(highs.getObjectiveValue())


@pytest.mark.parametrize(("need", "best"), [(-1, 0), (-3, -3), (-9, -8)])
def test_a_semicontinuous_column_below_zero(need, best, tmp_path):
    path = written(tmp_path, "BOUNDS\n LO b x -8\n SC b x -2\n", need)
    assert optimum(path) == pytest.approx(best, abs=1e-6)


def test_a_semicontinuous_column_without_any_upper_bound_is_named(tmp_path):
    with pytest.raises(InputError, match="makes x semi-continuous has no upper bound"):
        optimum(written(tmp_path, "BOUNDS\n LO b x 5\n SC b x 1e30\n"))


def with_bounds(tmp_path, *bounds):
    lines = (f" {kind} b x {value}\n" for kind, _, value in (b.partition(" ") for b in bounds))
    return written(tmp_path, "BOUNDS\n" + "".join(lines))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("bound", "best"), [("FX 0", 3), ("UP 0", 3), ("FX 1", 1), ("LO 1", 1)])
def test_a_binary_keeps_the_bound_before_it(bound, best, tmp_path):
    m = read_mps(path := with_bounds(tmp_path, bound, "BV"))
    assert (m.lower[0], m.upper[0], m.integer[0]) == (int(bound[-1]), int(bound[-1]), True)
    assert optimum(path) == pytest.approx(best)


def test_a_binary_narrows_a_wider_bound_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 13: x is binary, which narrows"):
        m = read_mps(with_bounds(tmp_path, "UP 5", "BV"))
    assert (m.lower[0], m.upper[0], m.integer[0]) == (0, 1, True)


def test_of_repeated_bounds_the_first_counts_as_in_highs(tmp_path):
    kinds = ["LO 2", "LI 1", "UP 5", "UI 3", "FX 4", "FR", "MI", "PL"]
    cases = [*permutations(kinds, 2), *(("BV", kind) for kind in kinds)]
    for bounds in [*cases, ("LO 2", "FX 4", "UP 5"), ("UP 5", "UP -1")]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            m = read_mps(path := with_bounds(tmp_path, *bounds))
        lp = in_highs(path).getLp()
        assert (m.lower[0], m.upper[0]) == (lp.col_lower_[0], lp.col_upper_[0]), bounds
        apart = sorted(b[:2] in ("LO", "LI", "MI") for b in bounds) == [False, True]
        apart &= {"FX 4", "FR", "BV"}.isdisjoint(bounds)
        assert bool(caught) != (apart or bounds in [("FR", "MI"), ("FR", "PL")]), bounds
