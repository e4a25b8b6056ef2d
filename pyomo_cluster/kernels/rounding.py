"""Complemented mixed-integer rounding of single rows (Marchand and Wolsey, 2001).

With v >= 0, a'v >= b and f the fraction of b, each integer's a_j becomes
floor(a_j) + min(frac(a_j) / f, 1), each other's max(a_j, 0) / f, and b becomes ceil(b). Before
that, each variable is measured from one of its bounds, and the row is divided by some delta.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiling import kernel, subroutine
from .signatures import Floats, Longs, Mask, Table

_LEAST_FRACTION, _LEAST_DELTA, _LARGEST_SIDE = 0.01, 1e-4, 1e4
"""With these limits, an error in a row whose largest entry is one cannot reach its rounding."""

_MOST_DELTAS, _OFF_BOUND = 4, 1e-6


class Variables(NamedTuple):
    """With the point to cut off."""

    value: Floats
    lower: Floats
    upper: Floats
    integer: Mask


@subroutine
def _rounded(
    row: Floats, used: Longs, side: float, v: Variables, nearest: bool, delta: float, cut: Floats
) -> tuple[float, float]:
    """Write the cut's entries, and return its distance from the point and its side.

    A variable is measured from the `nearest` bound, or else from the one that makes its a_j > 0.
    """
    for j in used:
        from_upper = row[j] < 0
        if nearest or not v.integer[j] or v.upper[j] - v.lower[j] == np.inf:
            from_upper = v.upper[j] - v.value[j] < v.value[j] - v.lower[j]
        side -= row[j] * (v.upper[j] if from_upper else v.lower[j])
        cut[j] = -1.0 if from_upper else 1.0
    fraction = side / delta - np.floor(side / delta)
    if not (fraction > _LEAST_FRACTION and abs(side) < _LARGEST_SIDE * delta):
        return 0.0, 0.0
    side, activity, norm = np.ceil(side / delta), 0.0, 0.0
    for j in used:
        sign, entry = cut[j], cut[j] * row[j] / delta
        if v.integer[j]:
            cut[j] = sign * (np.floor(entry) + min((entry - np.floor(entry)) / fraction, 1.0))
        else:
            cut[j] = sign * max(entry, 0.0) / fraction
        side += cut[j] * (v.lower[j] if sign > 0 else v.upper[j])
        activity, norm = activity + cut[j] * v.value[j], norm + cut[j] * cut[j]
    return (side - activity) / np.sqrt(max(norm, 1.0)), side


@kernel
def round_rows(
    rows: Table,
    sides: Floats,
    chosen: Longs,
    v: Variables,
    columns: Longs,
    cuts: Table,
    found: Table,
) -> None:
    """For each chosen row `rows[i] @ v >= sides[i]`, the rounding that is furthest from the point.

    Its entries go into `cuts`, which starts as zeros, and its distance and its side into `found`.
    The distance is zero where no rounding cuts the point off. `columns` is scratch.
    """
    for k, i in enumerate(chosen):
        row, count, largest = rows[i], 0, 0.0
        for j in range(len(row)):
            if row[j] != 0.0:
                columns[count], count = j, count + 1
                largest = max(largest, abs(row[j]) * v.integer[j])
        used, tried, best, choice = columns[:count], 0, 0.0, (False, 0.0)
        for place in range(-1, count):
            delta, j = largest, columns[max(place, 0)]
            if place >= 0:
                inside = min(v.value[j] - v.lower[j], v.upper[j] - v.value[j]) > _OFF_BOUND
                delta = abs(row[j]) * (inside and v.integer[j] and abs(row[j]) < largest)
            if delta >= _LEAST_DELTA and tried < _MOST_DELTAS:
                tried += 1
                for nearest in (False, True):
                    distance = _rounded(row, used, sides[i], v, nearest, delta, cuts[k])[0]
                    if distance > best:
                        best, choice = distance, (nearest, delta)
        if best:
            found[k, 0], found[k, 1] = _rounded(row, used, sides[i], v, *choice, cuts[k])
