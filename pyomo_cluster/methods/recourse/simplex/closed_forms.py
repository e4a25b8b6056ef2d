"""Closed forms for simple recourse (Song and Luedtke 2015, section 3).

Each takes W, a cost (n,), and bounds and sides with a row per scenario or one for all. It
returns None if the recourse is not of its kind.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....support.matrices import MatrixStack
from .blocks import label_rows, relabel, representatives


@dataclass(frozen=True, eq=False)
class Ranges:
    """The bounds on y and the sides of W y, at a given x. Each has 1 or `count` rows."""

    count: int
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def of(self, s: int) -> list[np.ndarray]:
        """One scenario's `lower`, `upper`, `row_lower` and `row_upper`."""
        arrays = (self.lower, self.upper, self.row_lower, self.row_upper)
        return [v[s if len(v) > 1 else 0] for v in arrays]


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """Scenario s has the optimum `y[s]` and the duals `duals[labels[s]]`, if `feasible[s]`."""

    y: np.ndarray
    labels: np.ndarray
    duals: np.ndarray
    feasible: np.ndarray


def separate_penalties(
    recourse: MatrixStack, cost: np.ndarray, ranges: Ranges, tolerance: float
) -> ClosedForm | None:
    """Each variable is in one row at most, where any amount of it makes up a shortage or excess."""
    m, n = recourse.shape
    rows, columns, values = recourse.rows, recourse.columns, recourse.values[0]
    if len(set(columns)) < len(columns) or (cost[columns] < 0).any():
        return None
    rest = np.where(cost > 0, ranges.lower, ranges.upper)
    rest = np.where(cost == 0, np.clip(0.0, ranges.lower, ranges.upper), rest)
    rest[:, columns] = ranges.lower[:, columns]
    if np.isinf(rest).any() or np.isfinite(ranges.upper[0, columns]).any():
        return None
    activity = recourse.dot(rest)
    y = np.array(np.broadcast_to(rest, (ranges.count, n)), order="F")
    feasible = np.ones(ranges.count, dtype=bool)
    states = np.zeros((ranges.count, m), dtype=np.int8, order="F")
    prices = np.zeros((3, m))
    for state, sign, side in ((1, 1.0, ranges.row_lower), (2, -1.0, ranges.row_upper)):
        for i in np.flatnonzero(np.isfinite(side[0])):
            missing = np.broadcast_to(sign * (side[:, i] - activity[:, i]), ranges.count)
            helpers = np.flatnonzero((rows == i) & (sign * values > 0))
            if len(helpers) == 0:
                feasible &= missing <= tolerance
                continue
            k = helpers[np.argmin(cost[columns[helpers]] / np.abs(values[helpers]))]
            y[:, columns[k]] += np.maximum(missing, 0.0) / abs(values[k])
            prices[state, i] = cost[columns[k]] / values[k]
            if prices[state, i]:
                states[:, i] += np.int8(state) * (missing > 0)
    labels = label_rows(states, 3)
    return ClosedForm(y, labels, prices[states[representatives(labels)], np.arange(m)], feasible)


def joint_penalty(
    recourse: MatrixStack, cost: np.ndarray, ranges: Ranges, tolerance: float
) -> ClosedForm | None:
    """One variable, which the most violated row sets: their (3.2) and (3.3)."""
    m, n = recourse.shape
    if n != 1 or recourse.nnz == 0:
        return None
    # With v = sign * y the cost does not fall as v grows, so v is as small as it may be.
    sign = -1.0 if cost[0] < 0 else 1.0
    rows, values = recourse.rows, sign * recourse.values[0]
    sides = np.where(values > 0, ranges.row_lower[:, rows], ranges.row_upper[:, rows])
    floors = np.empty((ranges.count, len(rows) + 1))
    floors[:, :1], floors[:, 1:] = ranges.lower if sign > 0 else -ranges.upper, sides / values
    if np.isinf(floors[0]).all():
        return None
    binding = floors.argmax(axis=1)
    wanted = sign * np.take_along_axis(floors, binding[:, None], axis=1)
    y = np.clip(wanted, ranges.lower, ranges.upper)
    activity = recourse.dot(y)
    inside = (activity >= ranges.row_lower - tolerance) & (activity <= ranges.row_upper + tolerance)
    duals = np.zeros((len(rows) + 1, m))
    duals[1 + np.arange(len(rows)), rows] = abs(cost[0]) / values
    labels = relabel(np.zeros_like(binding), binding)
    return ClosedForm(y, labels, duals[binding[representatives(labels)]], inside.all(axis=1))
