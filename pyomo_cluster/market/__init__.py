"""A two-settlement electricity market under uncertainty, for one hour or for a day ahead."""

from .arrays import market_problem
from .build import build_market
from .clearing import (
    NotClearedError,
    clear_market,
    clear_on_mean_forecast,
    clear_real_time,
    clear_with_foresight,
)
from .data import Market
from .grid import Grid
from .inputs.cases.generated import generate_grid
from .inputs.matpower.reader import read_case
from .model import market_model, settle_model
from .report.writing import write_market_report
from .settlement import Clearing, Foresight
from .tables import market_tables

__all__ = [
    "Clearing",
    "Foresight",
    "Grid",
    "Market",
    "NotClearedError",
    "build_market",
    "clear_market",
    "clear_on_mean_forecast",
    "clear_real_time",
    "clear_with_foresight",
    "generate_grid",
    "market_model",
    "market_problem",
    "market_tables",
    "read_case",
    "settle_model",
    "write_market_report",
]
