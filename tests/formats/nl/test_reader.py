import struct

import numpy as np
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.nl.reader import read_nl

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
        ("01.0 9.0", "5 1 2", 28, "complementarity"),
        ("2 5.0", "2 5,0", 40, "not a number"),
        ("J0 2", "J1 2", 36, "there is no J1"),
    ],
)
def test_a_fault_gets_its_line_and_its_cause(old, new, line, cause, tmp_path):
    (path := tmp_path / "stub.nl").write_text(TEXT.replace(old, new), encoding="utf-8")
    path.with_suffix(".row").write_text("balance\nprofit\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"stub.nl, line {line}: .*{cause}"):
        read_nl(path)
