"""An MPS file by itself."""

from __future__ import annotations

from operator import itemgetter
from pathlib import Path

import numpy as np

from ...support.names import Names
from ..plain import PlainModel, hessian_of, ordered_set, sparse
from .core import DEFAULTS, parse_core, row_sides
from .records import parse_file


def read_mps(path: Path) -> PlainModel:
    core = parse_file(path, parse_core)
    m, n, count = len(core.rows), len(core.columns), len(core.values)
    codes = {kind: code for code, kind in enumerate(DEFAULTS)}
    kinds = np.fromiter(map(codes.__getitem__, map(itemgetter(0), core.values)), np.int8, count)
    rows, columns = (np.fromiter(map(itemgetter(k), core.values), int, count) for k in (1, 2))
    values = np.fromiter(core.values.values(), float, count)

    def vector(kind: str, places: np.ndarray, defaults: np.ndarray) -> np.ndarray:
        given = kinds == codes[kind]
        defaults[places[given]] = values[given]
        return defaults

    senses, entries = np.array(core.senses, dtype=str), kinds == codes["matrix"]
    widths = vector("range", rows, np.where(senses == "E", 0.0, DEFAULTS["range"]))
    row_lower, row_upper = row_sides(senses, vector("rhs", rows, np.zeros(m)), widths)
    kept, names = np.flatnonzero(senses != "N"), list(core.rows)
    products = [(i, j, value / 2 if i == j else value) for (i, j), value in core.hessian.items()]
    return PlainModel(
        integer=np.isin(np.arange(n), list(core.integers)),
        lower=vector("lower", columns, np.full(n, DEFAULTS["lower"])),
        upper=vector("upper", columns, np.full(n, DEFAULTS["upper"])),
        matrix=sparse(rows[entries], columns[entries], values[entries], (m, n))[kept],
        row_lower=row_lower[kept],
        row_upper=row_upper[kept],
        cost=vector("cost", columns, np.zeros(n)),
        hessian=hessian_of(products, n),
        constant=0.0 - float(values[kinds == codes["offset"]].sum()),
        maximize=core.maximize,
        names=Names(columns=list(core.columns), rows=[names[i] for i in kept]),
        sets=[ordered_set(each.name, each.width, each.weighted) for each in core.sets],
    )
