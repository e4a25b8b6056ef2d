import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.lp.reader import read_lp

inf = np.inf

BY_HAND = """\\ A comment
MAXIMISE profit: 3x + 2 y[1,a] - - z
   + 1.5e1 + [ -2 x^2 + x * z ] / 2
such that
 first: x + y[1,a] + 1 =< 4   second: 2 * x - z > -inf
 -2 <= x - gen <= 6
 3 >= x
  + x
 first: = 0
Bounds
 gen free
 -inf <= z <= 1e30
 5 >= y[1,a] >= -1
 x = 2
Generals
 gen
BIN
 z
SOS
 pick: S2:: x:3 z:1
  gen:2
 S1:: x:1 z:2
End
"""


def read(text, tmp_path):
    (path := tmp_path / "plan.lp").write_text(text, encoding="utf-8")
    return read_lp(path)


def test_a_file_as_people_type_it(tmp_path):
    m = read(BY_HAND, tmp_path)
    assert m.names.columns == ["x", "y[1,a]", "z", "gen"]
    assert m.names.rows == ["first", "second", "R3", "R4", "first#2"]
    assert (m.maximize, m.constant, m.cost.tolist()) == (True, 15, [3, 2, 1, 0])
    assert m.hessian.toarray()[[0, 2]].tolist() == [[-2, 0, 0.5, 0], [0.5, 0, 0, 0]]
    rows = [[1, 1, 0, 0], [2, 0, -1, 0], [1, 0, 0, -1], [2, 0, 0, 0], [0, 0, 0, 0]]
    assert m.matrix.toarray().tolist() == rows
    assert m.row_lower.tolist() == [-inf, -inf, -2, -inf, 0]
    assert m.row_upper.tolist() == [3, inf, 6, 3, 0]
    assert (m.lower.tolist(), m.upper.tolist()) == ([2, -1, 0, -inf], [2, 5, 1, inf])
    assert m.integer.tolist() == [False, False, True, True]
    assert [(s.width, s.members.tolist()) for s in m.sets] == [(2, [2, 3, 0]), (1, [0, 2])]


def test_what_highs_writes(tmp_path):
    rng, highs = np.random.default_rng(0), highspy.Highs()
    highs.silent()
    matrix = sp.csc_array(rng.integers(-3, 4, (4, 5)), dtype=float)
    cost, lower, upper = rng.normal(size=5), [0, -inf, -2, 1, -inf], [inf, inf, 3, 1, -1]
    sides = [1, -inf, 2, -4], [inf, 5, 2, inf]
    highs.passModel(
        *(5, 4, matrix.nnz, 1, -1, 2.5, cost, lower, upper, *sides),
        *(matrix.indptr, matrix.indices, matrix.data, [0, 0, 1, 0, 0]),
    )
    highs.writeModel(str(tmp_path / "plan.lp"))
    m = read_lp(tmp_path / "plan.lp")
    assert (m.matrix != matrix).nnz == 0 and m.cost == pytest.approx(cost)
    assert (m.lower.tolist(), m.upper.tolist(), m.constant) == (lower, upper, 2.5)
    assert (m.row_lower.tolist(), m.row_upper.tolist()) == sides and m.integer[2] and m.maximize


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("MAXIMISE", "Maxim", 2, "expected Minimize or Maximize"),
        ("3x + 2", "3x 2", 2, r"expected \+ or -"),
        ("1.5e1", "1.5.1", 3, "not a number"),
        ("x^2", "x^3", 3, r"expected \^ 2"),
        ("=< 4 ", "=< 4 z", 5, "right side is one number"),
        ("2 * x - z", "[ x ^ 2 - z ]", 5, r"expected \^ 2"),
        ("2 * x - z", "2 * - z", 5, "expected a variable"),
        ("gen <= 6", "gen >= 6", 6, "same way"),
        ("first: = 0", "z = 1 -> x <= 1", 9, "indicator"),
        ("first: = 0", "last: x + z", 9, "found the end of the section"),
        (" x = 2", " x", 14, "a bound on x"),
        ("BIN", "PWLObj", 17, "not supported"),
        ("S2::", "S3::", 20, "S1:: or S2::"),
        ("End\n", "", 22, "without End"),
        ("End\n", "End\nx <= 3", 24, "follows End"),
    ],
)
def test_a_fault_gets_its_line_and_its_cause(old, new, line, cause, tmp_path):
    with pytest.raises(InputError, match=f"plan.lp, line {line}: .*{cause}"):
        read(BY_HAND.replace(old, new), tmp_path)


def test_a_misspelt_bound_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="line 14: X is in no row"):
        read(BY_HAND.replace(" x = 2", " X = 2"), tmp_path)


@pytest.mark.parametrize("row", ["2 (x + z) <= 4", "x/2 <= 4", "1,5x <= 4", "x + z; == 4"])
def test_arithmetic_that_makes_a_name_is_pointed_out(row, tmp_path):
    with pytest.warns(UserWarning, match="line 9: .* is read as one variable's name"):
        read(BY_HAND.replace("first: = 0", row), tmp_path)


@pytest.mark.parametrize("name", ["gen", "bin", "end", "max"])
def test_an_integer_that_is_named_like_a_heading_and_not_indented(name, tmp_path):
    text = f"Maximize\nOBJ: {name} + z\nSubject To\nc: {name} + z <= 9\nBinaries\n{name}\nz\nEnd\n"
    assert read(text, tmp_path).upper.tolist() == [1, 1]


GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SCIP = "\\ SCIP STATISTICS\n"


@pytest.mark.parametrize("comment", [GUROBI, SCIP])
@pytest.mark.parametrize(
    "name",
    ["unit-1", "New-York", "a+b", "2x", "w(1,-2)", "g->h", "[k]", "b[c[1]]", "t[2020-01-01 00:00]"]
    + ["f(1, 2)", "p[2030-01-01T00:00:00+01:00]", "p[2030-01-01 00:00+01:00]", "f[a->b:c=2]"]
    + ["p(00:00+01:00)"],
)
def test_the_names_that_gurobi_and_scip_write(name, comment, tmp_path):
    rows = f"Subject To\n c-1: {name} + z <= 9\nLazy Constraints 2\n 2nd: - 2 {name} >= -4\n"
    m = read(f"{comment}Maximize\n 3 {name} - z\n{rows}End\n", tmp_path)
    assert (m.names.columns, m.names.rows) == ([name, "z"], ["c-1", "2nd"])
    assert (m.cost.tolist(), m.matrix.toarray().tolist()) == ([3, -1], [[1, 1], [-2, 0]])
    assert (m.constant, m.row_upper[0], m.row_lower[1]) == (0, 9, -4)


@pytest.mark.parametrize(
    ("objective", "rest", "costs", "warning"),
    [
        ("3 unit-1 + 2 unit-2", "", {"unit-1": 3, "unit-2": 2}, "line 2: unit-1 is read as one"),
        ("3 a-b + 2 c", "Bounds\n a-b <= 4\n", {"a-b": 3, "c": 2}, ""),
        ("3 a-b + 2 c", "", {"a": 3, "b": -1, "c": 2}, "a-b is read as a - b"),
        ("3 a-1 + 2 a", "", {"a": 5}, "a-1 is read as a - 1"),
        ("a-b + 2 a + 3 b", "", {"a": 3, "b": 2}, ""),
        ("a-2 b + c", "", {"a": 1, "b": -2, "c": 1}, ""),
        ("3a+2b", " a-b >= 1\n", {"a": 3, "b": 2}, ""),
    ],
)
def test_a_hyphen_in_a_file_of_no_known_writer(objective, rest, costs, warning, tmp_path, recwarn):
    m = read(f"Maximize\n {objective}\nSubject To\n{rest}End\n", tmp_path)
    assert dict(zip(m.names.columns, m.cost, strict=True)) == costs
    assert [warning in str(each.message) for each in recwarn] == ([True] if warning else [])


@pytest.mark.parametrize("constant", [5, -5.5, 1e-7])
def test_the_constant_that_glpk_writes_as_a_comment(constant, tmp_path):
    comment = f"\\* constant term = {constant} *\\"
    m = read(f"Minimize\n obj: + 2 x\n{comment}\n\nSubject To\n r_1: + x >= 1\nEnd\n", tmp_path)
    assert (m.constant, m.cost.tolist()) == (constant, [2])


def test_many_unnamed_rows_of_a_variable_that_is_named_like_a_heading(tmp_path):
    rows = "".join(f" bin >= {i}\n bin\n + x >= 0\n" for i in range(30_000))
    m = read(f"Minimize\n x\nSubject To\n{rows} x + bin <= 1e6\nEnd\n", tmp_path)
    assert m.row_lower[:-1:2].tolist() == list(range(30_000)) and m.names.rows[-1] == "R60001"
