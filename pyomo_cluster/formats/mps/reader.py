"""An MPS file by itself."""

from __future__ import annotations

from itertools import compress
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...support.names import Names
from ..plain import PlainModel, ordered_set, sparse, with_semicontinuous
from .core import DEFAULTS, row_sides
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
    triangle = sp.csr_array((n, n)) if core.hessian is None else core.hessian
    model = PlainModel(
        integer=np.isin(np.arange(n), list(core.integers)),
        lower=vector("lower", np.full(n, DEFAULTS["lower"])),
        upper=vector("upper", np.full(n, DEFAULTS["upper"])),
        matrix=matrix[kept],
        row_lower=row_lower[kept],
        row_upper=row_upper[kept],
        cost=matrix[np.arange(m) == core.objective].sum(axis=0),
        hessian=sp.csr_array(triangle + sp.tril(triangle, -1).T),
        constant=core.constant,
        maximize=core.maximize,
        names=Names(columns=list(core.columns), rows=list(compress(core.rows, senses != "N"))),
        sets=[ordered_set(each.name, each.width, each.weighted) for each in core.sets],
    )
    return with_semicontinuous(model, list(core.semicontinuous))
