"""Generated wind, and generated errors of a forecast, correlated in time and in space."""

from __future__ import annotations

import numpy as np

from ....errors import InputError
from ....support.size_limits import MAX_VARIABLES
from ...grid import Grid

FARM_SPACING = 10
PENETRATION = 0.4
"""The generated farms' capacity, as a share of the positive demand."""

PERSISTENCE = 0.9
"""The correlation between one hour's weather and the next hour's."""


def weather(rng: np.random.Generator, shape: tuple[int, ...], hours: float) -> np.ndarray:
    """Standard normal z = 0.8 g + 0.6 e by scenario, period and place, where all places share g.

    Both terms are autoregressive in time. A larger sample from the same seed extends a smaller one.
    """
    count, periods, places = map(int, shape)
    if (values := count * periods * places) > MAX_VARIABLES:
        raise InputError(
            f"{count:,} scenarios of {places:,} wind farms or other places are {values:,} values, "
            f"and the limit is {MAX_VARIABLES:,}; take fewer scenarios"
        )
    normal, kept = rng.standard_normal((count, periods, 1 + places)), PERSISTENCE**hours
    for t in range(1, periods):
        normal[:, t] = kept * normal[:, t - 1] + np.sqrt(1 - kept**2) * normal[:, t]
    return 0.8 * normal[..., :1] + 0.6 * normal[..., 1:]


def generate_wind(
    grid: Grid, count: int, periods: int, hours: float, seed: int
) -> tuple[np.ndarray, float, np.ndarray]:
    """Equal farms at every tenth bus: their buses, their capacity, and the MW that they deliver.

    That is the share 1 / (1 + exp(-1.5 z)) of the capacity, where z is the `weather`.
    """
    bus = np.arange(0, len(grid.buses), FARM_SPACING)
    capacity = PENETRATION * grid.demand.clip(min=0).sum() / len(bus)
    z = weather(np.random.default_rng(seed), (count, periods, len(bus)), hours)
    return bus, capacity, 1 / (1 + np.exp(-1.5 * z)) * capacity
