"""The cost of a generator in a MATPOWER case: as flat offers, or as the curve that it is."""

from __future__ import annotations

import numpy as np

from ...equipment import NO_POINTS
from .matrices import finite
from .statements import Value

_SLOPE_ROUNDING = 1e-3
_MODEL, _START, _STOP, _COUNT, _COEFFICIENTS = range(5)
_PIECEWISE, _POLYNOMIAL = 1, 2


def offer_steps(costs: Value, k: int, capacity: float, demand: float) -> list[tuple[float, float]]:
    """Generator k's output from zero to `capacity`, as (MW, price) steps.

    Without a limit, its full output is taken to be the grid's whole `demand`.
    """
    data = _data(costs, k)
    if data.ndim == 1:
        # The average variable cost at full output: c1 + c2 Pmax for a quadratic.
        full = capacity if np.isfinite(capacity) else demand
        return [(capacity, float(np.polyval(data[:-1], full)))]
    sizes = np.diff(np.r_[0.0, np.clip(data[1:-1, 0], 0.0, capacity), capacity])
    return [(size, slope) for size, slope in zip(sizes, _slopes(data), strict=True) if size > 0]


def cost_curve(costs: Value, k: int) -> tuple[list[float], np.ndarray]:
    """The constant, linear and quadratic coefficients, the costs of a start and of a stop, and the
    points of a piecewise linear cost."""
    data, switching = _data(costs, k), costs.rows[k][_START : _STOP + 1]
    if not (finite(np.array(switching)).all() and min(switching) >= 0):
        raise costs.error(k, "needs start-up and shut-down costs of 0 or more")
    if data.ndim == 2:
        return [0.0, 0.0, 0.0, *switching], data
    rising = np.r_[data[::-1], np.zeros(3)]
    if rising[3:].any():
        raise costs.error(k, "has a degree above two; give a quadratic or piecewise linear cost")
    if rising[2] < 0:
        raise costs.error(k, "is not convex; a market needs a quadratic coefficient of 0 or more")
    return [*rising[:3], *switching], NO_POINTS


def _data(costs: Value, k: int) -> np.ndarray:
    """A polynomial's coefficients from the highest down, or rows of (MW, money per hour)."""
    row = costs.rows[k]
    if len(row) <= _COUNT or row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL) or row[_COUNT] % 1:
        raise costs.error(k, "must be: model (1 or 2), startup, shutdown, n, and the cost data")
    count = int(row[_COUNT]) * (2 if row[_MODEL] == _PIECEWISE else 1)
    data = np.array(row[_COEFFICIENTS : _COEFFICIENTS + count])
    if len(data) != count or not finite(data).all():
        raise costs.error(k, f"needs {count} finite values after its n of {row[_COUNT]:g}")
    # Rows may go without their padding, but one longer than its n and its neighbour has shifted.
    if any(row[_COEFFICIENTS + count :]) and len(row) != len(costs.rows[k - 1]):
        raise costs.error(k, f"has {len(row)} values, more than its n of {row[_COUNT]:g} asks for")
    if row[_MODEL] == _POLYNOMIAL:
        return data
    points = data.reshape(-1, 2)
    if len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        raise costs.error(k, "needs two or more points, in order of increasing output")
    if not is_convex(points):
        raise costs.error(k, "is not convex; a market needs slopes that do not fall with output")
    return points


def is_convex(points: np.ndarray) -> bool:
    slopes = _slopes(points)
    return not (np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes[1:])).any()


def _slopes(points: np.ndarray) -> np.ndarray:
    return np.diff(points[:, 1]) / np.diff(points[:, 0])
