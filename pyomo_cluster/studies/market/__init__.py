"""The two-settlement stochastic electricity market of Cao, Laird and Zavala (2016), (45)."""

from typing import Any

from ...support.exports import exported
from .arrays import market_problem
from .build import build_market
from .clearing import NotClearedError, clear_market, clear_on_mean_forecast
from .data import Market
from .grid import Grid, generate_grid
from .matpower import read_case
from .model import market_model, settle_model
from .settlement import Clearing

__all__ = [
    "Clearing",
    "Grid",
    "Market",
    "NotClearedError",
    "build_market",
    "clear_market",
    "clear_on_mean_forecast",
    "generate_grid",
    "market_model",
    "market_problem",
    "read_case",
    "settle_model",
    "write_market_report",
]

_HOMES = {"write_market_report": "...reports.market.report"}


def __getattr__(name: str) -> Any:
    return exported(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
