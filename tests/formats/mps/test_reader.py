"""What an MPS file has beyond the core of SMPS, against HiGHS's reader."""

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
