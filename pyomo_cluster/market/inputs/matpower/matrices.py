"""The matrices of a MATPOWER case as arrays, with errors that give the line of a row."""

from __future__ import annotations

import numpy as np

from .statements import CaseFile, Value

LARGEST = 1e15
"""No quantity of a grid comes near this, and a bus number below it is exact as a float."""


def table_of(case: CaseFile, name: str) -> Value:
    if name not in case.fields:
        raise case.error(
            f"the file ends here, and has no mpc.{name} matrix; give a MATPOWER case of format "
            "version 2, with bus, gen, branch and gencost"
        )
    if case.fields[name].text:
        raise case.fields[name].error(None, "is text; give a matrix")
    return case.fields[name]


def array_of(table: Value, width: int, padded: int = 0) -> np.ndarray:
    """At least `width` columns, and zeros for any missing up to `padded`.

    A row of another length would shift its values.
    """
    for k, row in enumerate(table.rows):
        if len(row) < width:
            raise table.error(k, f"has {len(row)} values, but needs at least {width}")
        if len(row) != len(table.rows[0]):
            raise table.error(k, f"has {len(row)} values, but row 1 has {len(table.rows[0])}")
    array = np.array(table.rows) if table.rows else np.zeros((0, width))
    return np.pad(array, ((0, 0), (0, max(0, padded - array.shape[1]))))


def finite(values: np.ndarray) -> np.ndarray:
    return np.abs(values) < LARGEST


def limits(values: np.ndarray) -> np.ndarray:
    """The values, where a huge one stands for no limit."""
    return np.where(np.abs(values) >= LARGEST, np.copysign(np.inf, values), values)


def require(table: Value, holds: np.ndarray | np.bool_, fault: str) -> None:
    if not holds.all():
        raise table.error(int(holds.argmin()), fault)


def positions(table: Value, numbers: np.ndarray, position: dict[float, int]) -> np.ndarray:
    """Where the buses with these numbers are."""
    for k, number in enumerate(numbers):
        if number not in position:
            raise table.error(k, f"names bus {number:.10g}, which is not in mpc.bus")
    return np.array([position[number] for number in numbers], dtype=int)
