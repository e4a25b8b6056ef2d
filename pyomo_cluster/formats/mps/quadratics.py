"""An MPS file's quadratic terms, of the objective and of rows, and its cones."""

from __future__ import annotations

import numpy as np

from ...support.positions import first_of
from .core import Cone, Core, Numbers, Quadratic
from .records import Section

_SYMMETRY_TOLERANCE = 1e-9
"""How far, relatively, a writer's rounding may set an entry apart from its mirror image."""

_HEADS = {"QUAD": 1, "RQUAD": 2}


def read_hessian(core: Core, section: Section) -> None:
    """QMATRIX and QCMATRIX list both triangles. The others list one, or in some dialects both.

    QCMATRIX has the matrix of x'Qx, and the others that of x'Qx / 2.
    """
    keyword, header, n = section.keyword, section.header, len(core.columns)
    name = header.fields[1] if len(header.fields) > 1 else ""
    if keyword == "QCMATRIX":
        header.expect("QCMATRIX and the name of a row", 2)
        core.rows.find(header, 1)
    if keyword == "QSECTION" and name and name not in core.rows:
        header.warn("name", f"{name} is no row, so this QSECTION is read as the objective's")
    row = core.rows.get(name, core.objective)
    section.expect("a column, then one or two pairs of a column and a value", 3, 5)
    if not len(section) or (row != core.objective and core.senses[row] == "N"):
        return
    seconds, fields = section.pairs(1)
    i = section.field(0).positions_in(core.columns)[seconds.lines]
    j, values = seconds.positions_in(core.columns), fields.numbers()
    places, totals = _added_up(i * n + j, values)
    own, mirrored = (_at(places, totals, keys) for keys in (i * n + j, j * n + i))
    lopsided = first_of(~np.isclose(own, mirrored, rtol=_SYMMETRY_TOLERANCE, atol=0))
    if keyword == "QMATRIX" and lopsided is not None:
        raise seconds.record(lopsided).error(
            f"QMATRIX is not symmetric: this entry is {own[lopsided]:g} and its mirror image "
            f"{mirrored[lopsided]:g}; QMATRIX takes both triangles, and QUADOBJ one"
        )
    if keyword == "QCMATRIX" and lopsided is not None:
        text = "QCMATRIX is not symmetric, and is read as x'Qx with the entries as they stand"
        seconds.record(lopsided).warn("symmetry", text)
    if (
        keyword == "QUADOBJ"
        and lopsided is None
        and (k := first_of((i != j) & (own != 0))) is not None
    ):
        seconds.record(k).warn(
            "triangles",
            "QUADOBJ lists both triangles, so it is read as QMATRIX; HiGHS and Gurobi would add "
            "each entry to its mirror image",
        )
    lower = np.maximum(i, j) * n + np.minimum(i, j)
    listed = i * n + j if lopsided is None or keyword == "QCMATRIX" else lower
    for k in np.setdiff1d(np.arange(len(i)), np.unique(listed, return_index=True)[1]):
        seconds.record(k).warn("sum", f"{keyword} has this term before, and the two are added up")
    if keyword == "QCMATRIX":
        values = values * (1 + (i == j))
    elif lopsided is None:
        values = values * (i >= j)
    if row in core.quadratics:
        old = core.quadratics[row].triangle
        earlier = old.rows * n + old.columns
        if (k := first_of(_at(earlier, old.values, lower) != 0)) is not None:
            raise seconds.record(k).error("this quadratic term is given in two sections")
        lower, values = np.r_[earlier, lower], np.r_[old.values, values]
    places, totals = _added_up(lower, values)
    core.quadratics[row] = Quadratic(header, Numbers(*np.divmod(places, n), totals))


def _added_up(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places, place = np.unique(keys, return_inverse=True)
    return places, np.bincount(place, values)


def _at(places: np.ndarray, values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The values at these keys, or zero. The places are sorted."""
    found = np.minimum(places.searchsorted(keys), len(places) - 1)
    return np.where(places[found] == keys, values[found], 0.0)


def read_cone(core: Core, section: Section) -> None:
    """MOSEK's `CSECTION name parameter type`, with a column on each line."""
    header = section.header
    header.expect("CSECTION, the cone's name, a number and its type", 3, 4)
    if (kind := header.fields[-1].upper()) not in _HEADS:
        raise header.error(f"a cone of type {kind} is not supported; only QUAD and RQUAD are")
    section.expect("one column", 1)
    if len(section) < _HEADS[kind]:
        raise header.error(f"the cone {header.fields[1]} has too few columns")
    columns = section.field(0).positions_in(core.columns)
    core.cones.append(Cone(header, columns[: _HEADS[kind]], columns[_HEADS[kind] :]))
