"""A price as the sum of energy, losses and congestion.

The energy part is the demand-weighted mean of the prices on the bus's island, so no bus is singled
out as the reference. The loss part is the energy part times the further losses that one more MW at
the bus would cause, compared with one spread over all demand. The rest is congestion, which under
AC power flow includes the limits on voltage and on reactive power.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr, splu

from .conditions import planned
from .data import Market
from .grid import islands, placement
from .parts.ac import admittances

_LEAST_WEIGHT = 1e-12
_LSQR_TOLERANCE = 1e-12


def energy_prices(market: Market, price: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """The mean price on each bus's island. The arrays are shaped as a clearing's prices."""
    island = islands_by_period(market).ravel()
    weight = demand_weights(demand) + np.zeros(price.shape)
    total = placement(island, island.max() + 1).T
    sums = [each.reshape(-1, len(island)) @ total for each in (weight * price, weight)]
    return (sums[0] / sums[1])[:, island].reshape(price.shape)


def islands_by_period(market: Market) -> np.ndarray:
    """The forward market's islands, by period and bus. Each period has numbers of its own."""
    found = np.array([islands(market.grid, closed) for closed in planned(market)[1][0]])
    return found + np.r_[0, np.cumsum(found.max(axis=1) + 1)[:-1]][:, None]


def loss_factors(market: Market, values: dict[str, np.ndarray]) -> np.ndarray:
    """The further losses per MW of demand, by scenario, period and bus, at a stage's AC solution.

    Voltages are held at the buses that have a source of reactive power, as in a power flow.
    """
    voltage = values["voltage"] * np.exp(1j * values["angle"])
    grid, (own, mutual), size = market.grid, admittances(market.grid), len(market.grid.buses)
    assert grid._details is not None
    units, lines = grid._details.units, np.arange(own.shape[1])
    held = np.isin(np.arange(size), units.bus[units.reactive_low < units.reactive_high])
    start, end = grid.branch_from[lines], grid.branch_to[lines]
    shunt = grid._details.buses.shunt + 1j * grid._details.buses.shunt_reactive
    places = np.r_[start, end, start, end, :size], np.r_[start, end, end, start, :size]
    factors = np.zeros(voltage.shape)
    for at in np.ndindex(voltage.shape[:2]):
        closed = values["closed"][at][lines] > 0
        entries = np.r_[(own * closed).ravel(), (mutual * closed).ravel(), shunt]
        admittance = sp.csr_array((entries, places), (size, size))
        island = islands(grid, values["closed"][at] > 0, links=False)
        weight = demand_weights(values["demand"][at])
        factors[at] = _delivery(admittance, voltage[at], held, island, weight) - 1
    return factors


def demand_weights(demand: np.ndarray) -> np.ndarray:
    """Where an island has no demand, its buses count alike."""
    return demand.clip(min=0) + _LEAST_WEIGHT


def _delivery(
    admittance: sp.csr_array,
    voltage: np.ndarray,
    held: np.ndarray,
    island: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """The multipliers m of the active balances for which m'dP + n'dQ = 0 for any change of state.

    The derivatives of S = V conj(Y V) are those of Zimmerman (2010). On each island, m has a
    weighted mean of one.
    """
    at, current = sp.diags_array(voltage), sp.diags_array(admittance @ voltage)
    unit = sp.diags_array(voltage / np.abs(voltage))
    by_angle = 1j * at @ (current - admittance @ at).conj()
    by_size = at @ (admittance @ unit).conj() + current.conj() @ unit
    turning = np.setdiff1d(np.arange(len(island)), np.unique(island, return_index=True)[1])
    free = np.flatnonzero(~held)
    change = sp.hstack([by_angle.tocsc()[:, turning], by_size.tocsc()[:, free]]).tocsr()
    means = placement(island, island.max() + 1) @ sp.diags_array(
        weight / np.bincount(island, weight)[island]
    )
    system = sp.bmat(
        [[change.real.T, change.imag[free].T], [means, sp.csr_array((means.shape[0], len(free)))]]
    )
    side = np.r_[np.zeros(change.shape[1]), np.ones(means.shape[0])]
    try:
        return splu(sp.csc_matrix(system)).solve(side)[: len(island)]
    except RuntimeError:  # An island with no source of reactive power has no voltage to hold.
        return lsqr(system, side, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE)[0][: len(island)]
