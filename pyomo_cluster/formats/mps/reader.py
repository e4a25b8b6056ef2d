"""An MPS file by itself."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...formulas.terms import product_terms
from ...support.names import Names
from ..plain import PlainModel, ordered_set, sparse, with_semicontinuous
from .core import DEFAULTS, Cone, Numbers, row_sides
from .records import parse_file
from .sections import parse_core


def read_mps(path: Path) -> PlainModel:
    core = parse_file(path, parse_core)
    m, n, senses = len(core.rows), len(core.columns), np.array(core.senses, dtype="U1")

    def vector(kind: str, defaults: np.ndarray) -> np.ndarray:
        rows, columns, values = core.entries[kind]
        defaults[rows if kind in ("rhs", "range") else columns] = values
        return defaults

    widths = vector("range", np.where(senses == "E", 0.0, DEFAULTS["range"]))
    row_lower, row_upper = row_sides(senses, vector("rhs", np.zeros(m)), widths)
    kept, matrix = np.flatnonzero(senses != "N"), sparse(*core.entries["matrix"], (m, n))
    products = {
        row: (i, j, values / (1 + (i == j))) for row, (_, (i, j, values)) in core.quadratics.items()
    }
    one, other, costs = products.pop(core.objective, Numbers())
    half = sparse(one, other, costs, (n, n))
    model = PlainModel(
        integer=np.isin(np.arange(n), list(core.integers)),
        lower=vector("lower", np.full(n, DEFAULTS["lower"])),
        upper=vector("upper", np.full(n, DEFAULTS["upper"])),
        matrix=matrix[kept],
        row_lower=row_lower[kept],
        row_upper=row_upper[kept],
        cost=matrix[np.arange(m) == core.objective].sum(axis=0),
        hessian=sp.csr_array(half + half.T),
        constant=core.constant,
        maximize=core.maximize,
        names=Names(columns=list(core.columns), rows=list(compress(core.rows, senses != "N"))),
        sets=[ordered_set(each.name, each.width, each.weighted) for each in core.sets],
    )
    in_rows = [(kept.searchsorted(row), *entries) for row, entries in products.items()]
    return with_semicontinuous(_with_cones(model, in_rows, core.cones), list(core.semicontinuous))


def _with_cones(model: PlainModel, products: list[tuple], cones: list[Cone]) -> PlainModel:
    """With a quadratic row for each cone. `products` has (row, columns, columns, values)."""
    (m, n), k, lower = model.matrix.shape, len(cones), model.lower.copy()
    for row, (_, heads, others) in enumerate(cones, m):
        lower[heads] = np.maximum(lower[heads], 0.0)
        values = np.r_[-len(heads), np.ones(len(others))]
        products.append((row, np.r_[heads[0], others], np.r_[heads[-1], others], values))
    if not products:
        return model
    rows = [*model.names.rows, *(cone.record.fields[1] for cone in cones)]
    return replace(
        model,
        lower=lower,
        matrix=sp.vstack([model.matrix, sp.csr_array((k, n))], format="csr"),
        row_lower=np.pad(model.row_lower, (0, k), constant_values=-np.inf),
        row_upper=np.pad(model.row_upper, (0, k)),
        names=Names(columns=model.names.columns, rows=rows),
        terms=product_terms(*np.hstack([np.broadcast_arrays(*each) for each in products])),
    )
