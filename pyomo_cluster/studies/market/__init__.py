"""The two-settlement stochastic electricity market of Cao, Laird and Zavala (2016), (45)."""

from .arrays import market_problem
from .build import build_market
from .clearing import NotClearedError, clear_market, clear_on_mean_forecast
from .data import Market
from .grid import Grid, generate_grid
from .matpower import read_case
from .model import market_model, settle_model
from .report import write_market_report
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
