"""Quadratic rows and cones in MPS and LP files."""

import pytest

from pyomo_cluster.core.options import Options
from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.lp.reader import read_lp
from pyomo_cluster.formats.mps.reader import read_mps
from pyomo_cluster.modeling.plain import translate_plain
from tests.methods.conic.drawn import drawn

MPS = """NAME ellipse
ROWS
 N gain
 N spare
 L first
 L room
COLUMNS
 x gain -1 first 1
 y gain -1
 t first 1
RHS
 rhs room 3 first 9
BOUNDS
 FX bound t 2
{}
ENDATA
"""
ELLIPSE = "QCMATRIX room\n x x 1\n x y 0.5\n y x 0.5\n y y 1"

LP = """Maximize
 gain: x + y
Subject To
 first: x + t <= 9
 {}
 last: x <= 8
Bounds
 t = 2
End
"""


def solved(text, path):
    path.write_text(text)
    model = (read_lp if path.suffix == ".lp" else read_mps)(path)
    return translate_plain(model, Options()).solve(False, {})


@pytest.mark.parametrize(
    ("section", "optimum"),
    [
        (ELLIPSE, -2),
        ("QSECTION room\n x x 2\n y x 1\n y y 2", -2),
        ("QSECTION room\n x x 2\n y x 1\n x y 1\n y y 2\nQCMATRIX spare\n x y 7", -2),
        (f"{ELLIPSE}\nQSECTION gain\n x x 0.5\n y y 0.5", -1.5),
        ("CSECTION ball 0.0 QUAD\n t\n x\n y", -(8**0.5)),
        ("CSECTION bowl 0.0 RQUAD\n t\n x\n y", -7 - 28**0.5),
    ],
)
def test_mps_sections(section, optimum, tmp_path):
    solution = solved(MPS.format(section), tmp_path / "plan.mps")
    assert solution.objective == pytest.approx(optimum) and not solution.is_local


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("QCMATRIX rom\n x x 1", "unknown row 'rom'"),
        ("QCMATRIX\n x x 1", "the name of a row"),
        (f"{ELLIPSE}\nQSECTION room\n y x 1", "given in two sections"),
        ("CSECTION e 0.0 PEXP\n t\n x\n y", "type PEXP is not supported"),
        ("CSECTION bowl 0.0 RQUAD\n t", "too few columns"),
    ],
)
def test_faults_in_mps_sections(section, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        solved(MPS.format(section), tmp_path / "plan.mps")


@pytest.mark.parametrize(
    ("section", "doubt"),
    [
        ("QCMATRIX room\n x x 1\n x y 1\n y y 1", "not symmetric"),
        (f"{ELLIPSE}\nQSECTION rom\n t t 0", "rom is no row"),
    ],
)
def test_doubtful_mps_sections(section, doubt, tmp_path):
    with pytest.warns(UserWarning, match=doubt):
        assert solved(MPS.format(section), tmp_path / "plan.mps").objective == pytest.approx(-2)


@pytest.mark.parametrize(
    ("row", "optimum"),
    [
        ("room: [ x ^ 2 + x * y + y ^ 2 ] <= 3", 2),
        ("- [ x^2 + y^2 ] + t - [ x * y ] >= -1", 2),
        ("room: [ x^2 + y^2 - t^2 ] <= 0\n idle: [ w^2 ] <= 1", 8**0.5),
    ],
)
def test_lp_rows(row, optimum, tmp_path):
    solution = solved(LP.format(row), tmp_path / "plan.lp")
    assert solution.objective == pytest.approx(optimum) and not solution.is_local


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(4))
def test_cones_that_pyomo_writes(suffix, seed, tmp_path):
    model, sense, conic = drawn(seed, ["squares", "convex"])
    model.write(str(path := tmp_path / f"plan.{suffix}"))
    solution = solved(path.read_text(), path)
    assert solution.objective == pytest.approx(sense * conic.solved().obj_val, rel=1e-6, abs=1e-6)
    assert not solution.is_local


def test_a_variable_that_has_only_a_bound_and_quadratic_terms(tmp_path):
    """Pyomo writes no line in COLUMNS for it."""
    quadratic = " LO bound z 1\nQCMATRIX room\n x x 1\n y y 1\n z z 1"
    assert solved(MPS.format(quadratic), tmp_path / "a.mps").objective == pytest.approx(-2)
    with pytest.raises(InputError, match="unknown column 'z'"):
        solved(MPS.format(quadratic.replace("z z", "t t")), tmp_path / "a.mps")
