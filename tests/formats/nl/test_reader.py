import struct

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.nl.reader import read_nl
from tests.formats.test_plain import optimum

HEADER = "3 1 1 0\n3 1 1 1 0\n0 1\n0 0\n0 2 0\n0 0 {} 1\n1 0 0 0 1\n2 1\n0 0\n0 0 1 0 0\n"
# max -(v3 - 1)^2 / 2 + 5 x2, where v3 = 2 x0 + x1, with 1 <= 3 + x0 + x2 <= 9
LINES = [
    *(("V", 3, 1, 0), ("", 0, 2.0), ("v", 1), ("C", 0), ("n", 3.0), ("O", 0, 1)),
    *(("o", 16), ("o", 3), ("o", 5), ("o", 1), ("v", 3), ("n", 1.0), ("n", 2.0), ("l", 2)),
    *(
        ("x", 1),
        ("", 0, 0.5),
        ("r",),
        ("0", 1.0, 9.0),
        ("b",),
        ("3",),
        ("2", -1.0),
        ("0", 0.0, 1.0),
    ),
    *(
        ("k", 2),
        ("", 1),
        ("", 1),
        ("J", 0, 2),
        ("", 0, 1.0),
        ("", 2, 1.0),
        ("G", 0, 1),
        ("", 2, 5.0),
    ),
]
TEXT = (
    "g" + HEADER.format(0) + "".join(f"{key}{' '.join(map(str, rest))}\n" for key, *rest in LINES)
)


def binary(order):
    def packed(number):
        return struct.pack(order + "id"[isinstance(number, float)], number)

    body = b"".join(key.encode() + b"".join(map(packed, rest)) for key, *rest in LINES)
    return f"b{HEADER.format(1 + (order == '>'))}".encode() + body


@pytest.mark.parametrize("data", [TEXT.encode(), binary("<"), binary(">")], ids=["text", "<", ">"])
def test_text_and_binary_files(data, tmp_path):
    (path := tmp_path / "stub.nl").write_bytes(data)
    m = read_nl(path).model
    assert (m.maximize, m.constant, m.cost.tolist()) == (True, -0.5, [2, 1, 5])
    assert m.hessian.toarray().tolist() == [[-4, -2, 0], [-2, -1, 0], [0, 0, 0]]
    assert (m.matrix.toarray().tolist(), *m.row_lower, *m.row_upper) == ([[1, 0, 1]], -2, 6)
    assert m.lower.tolist() == [-np.inf, -1, 0] and m.integer.tolist() == [False, True, True]
    path.write_bytes(data[:-9])
    with pytest.raises(InputError, match="cut short|missing"):
        read_nl(path)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("g3", "q3", 1, "starts with g or b"),
        ("o16", "o13", 17, "the objective applies floor"),
        ("n3.0", "f0 1\nv0", 15, "balance applies an imported function"),
        ("v3", "v9", 21, "no variable 9"),
        ("l2", "n0", 24, "has no value"),
        ("01.0 9.0", "5 1 2", 28, "balance is a complementarity"),
        ("2 5.0", "2 5,0", 40, "not a number"),
        ("J0 2", "J1 2", 36, "there is no J1"),
    ],
)
def test_a_fault_gets_its_line_and_its_cause(old, new, line, cause, tmp_path):
    (path := tmp_path / "stub.nl").write_text(TEXT.replace(old, new), encoding="utf-8")
    path.with_suffix(".row").write_text("balance\nprofit\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"stub.nl, line {line}: .*{cause}"):
        read_nl(path)


def test_a_col_file_may_list_the_defined_variables(tmp_path):
    (path := tmp_path / "stub.nl").write_text(TEXT, encoding="utf-8")
    path.with_suffix(".col").write_text("a\nb\nc\nshared\n", encoding="utf-8")
    assert read_nl(path).model.names.columns == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("suffix", "cause"),
    [("S0 1 sos\n1 2", r"_svar\[2\] has the suffix sos"), ("S6 1 objweight\n0 2", "objweight")],
)
def test_a_suffix_that_changes_the_model_is_refused(suffix, cause, tmp_path):
    (path := tmp_path / "stub.nl").write_text(f"{TEXT}{suffix}\n", encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_nl(path)


def free_model(path, n, objective, definitions=()):
    """The model that minimises an expression in n variables without bounds."""
    header = f"g3 1 1 0\n{n} 0 1 0 0\n0 1\n0 0\n0 {n} 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    defined = "".join(f"V{n + k} 0 0\n{text}\n" for k, text in enumerate(definitions))
    path.write_text(f"{header}{defined}O0 0\n{objective}\nb\n" + "3\n" * n, encoding="utf-8")
    return read_nl(path).model


def test_each_defined_variable_is_read_once(tmp_path):
    n = 200  # level[t] = level[t-1] / 2 + level[t-1] / 4 + x[t], which has 2^200 paths.
    levels = [f"o54\n3\no3\nv{n + t - 1}\nn2\no2\nn0.25\nv{n + t - 1}\nv{t}" for t in range(1, n)]
    m = free_model(tmp_path / "stub.nl", n, f"v{2 * n - 1}", ["v0", *levels])
    assert m.cost == pytest.approx(0.75 ** np.arange(n)[::-1], rel=1e-12, abs=0)


def test_a_deep_expression_stays_quadratic(tmp_path):
    depth = 20_000
    m = free_model(tmp_path / "stub.nl", 1, "o77\n" + "o0\nn1\n" * depth + "v0")
    assert (m.hessian[0, 0], m.cost[0], m.constant) == (2, 2 * depth, depth**2) and not m.terms


def test_squares_of_long_sums_take_room_in_proportion(tmp_path):
    n, rng = 600, np.random.default_rng(0)
    totals = ["o0\nv0\nn3", *(f"o0\nv{n + t - 1}\nv{t}" for t in range(1, n))]
    squares = "\n".join(f"o77\no1\nv{n + t}\nv{2 * n - 1}" for t in range(n))
    m = free_model(tmp_path / "stub.nl", n, f"o54\n{n}\n{squares}", totals)
    assert m.hessian.nnz + m.matrix.nnz < n**2 / 5
    x, rows = rng.normal(size=n), m.matrix.toarray()
    v = np.r_[x, np.linalg.solve(rows[:, n:], m.row_lower - rows[:, :n] @ x)]
    value = m.constant + m.cost @ v + v @ m.hessian @ v / 2
    assert value == pytest.approx(((x.cumsum() - x.sum()) ** 2).sum())


@pytest.mark.parametrize("weight", [1, -0.01])
def test_a_long_square_with_integers_stays_convex(weight, tmp_path):
    m, n = pyo.ConcreteModel(), 50
    m.x, m.k = pyo.Var(range(n), bounds=(-9, 9)), pyo.Var(within=pyo.Integers, bounds=(0.5, 3))
    total, squares = sum(m.x.values()), sum((x - 1) ** 2 for x in m.x.values())
    m.cost = pyo.Objective(expr=weight * total * total + squares + m.k)
    m.write(str(path := tmp_path / "stub.nl"))
    assert optimum(path) == pytest.approx(1 + weight * n**2 / (1 + weight * n), rel=1e-5)


def test_a_shared_sum_inside_a_function_is_opened_once(tmp_path):
    n, path = 60, tmp_path / "stub.nl"  # level[t] = level[t-1] - level[t-1] + level[t-1] + x[t]
    levels = [f"o54\n3\no1\nv{k}\nv{k}\nv{k}\nv{k - n + 1}" for k in range(n, 2 * n - 1)]
    squares = "".join(f"o77\nv{t}\n" for t in range(n))
    free_model(path, n, f"o54\n{n + 1}\n{squares}o44\nv{2 * n - 1}", ["v0", *levels])
    best = minimize_scalar(lambda x: n * x**2 + np.exp(n * x), bounds=(-1, 0))
    assert optimum(path) == pytest.approx(best.fun, rel=1e-5)


def test_the_objective_as_written_keeps_the_digits_of_a_square(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.miss = pyo.Expression(expr=m.x - 1e7)
    m.cost = pyo.Objective(expr=m.miss**2 + 2 * m.miss * (m.x - 1e7) + 3 * m.y + 1)
    m.write(str(path := tmp_path / "stub.nl"))
    assert read_nl(path).model.written(np.array([1e7 + 2**-10, 0.5])) == 2.5 + 3 * 2**-20
