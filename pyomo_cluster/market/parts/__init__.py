"""The parts of the market, each in a file of its own. A part is a function of a `Stage`.

To add a product, write such a function and list it in `PARTS`; `reserves.py` is the pattern. The
solver's arrays, the Pyomo model, the comparisons and the settlement then all have it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...support.size_limits import check_variables
from .. import conditions
from ..algebra import Linear
from ..conditions import Conditions
from ..data import Market, require_market
from ..stage import Stage
from .commitment import add_commitment
from .curves import add_cost_curves
from .network import add_network
from .offers import add_corrections, add_dispatch
from .ramps import add_ramps
from .reserves import add_reserves
from .storage import add_storage

PARTS = [
    add_commitment,
    add_dispatch,
    add_network,
    add_corrections,
    add_cost_curves,
    add_ramps,
    add_storage,
    add_reserves,
]
"""In order: a part may use what the parts before it have named."""


def both_stages(
    market: Market, scenarios: slice = slice(None), commitment: np.ndarray | None = None
) -> tuple[Stage, Stage]:
    """The forward market, with any commitment that has been decided, and some scenarios."""
    known = conditions.forward(market)._replace(commitment=commitment)
    forward = _built(Stage(market, known, 1, delivers=False))
    return forward, real_time(market, scenarios, forward.named, forward.n_columns)


def real_time(
    market: Market, scenarios: slice, forward: Mapping[str, Linear], first_column: int = 0
) -> Stage:
    """Some scenarios, after a forward market."""
    known, count = conditions.in_scenarios(market, scenarios), len(market.scenarios[scenarios])
    return _built(Stage(market, known, count, True, forward, first_column))


def single_stage(market: Market, known: Conditions, count: int = 1) -> Stage:
    """Markets that know what will happen, and so need no corrections."""
    return _built(Stage(market, known, count, delivers=True))


def check_size(market: Market, ranks: int) -> None:
    """Refuse a market that is too large, by the variables that every market has."""
    require_market(market)
    count, each = len(market.scenarios), 3 * len(market.suppliers.names) + len(market.grid.branches)
    check_variables(
        count * each * market._length, count, f"the market on {market.grid.name}", ranks
    )


def _built(stage: Stage) -> Stage:
    for add in PARTS:
        add(stage)
    return stage
