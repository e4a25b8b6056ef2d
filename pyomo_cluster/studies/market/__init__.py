"""The two-settlement stochastic electricity market of Cao, Laird and Zavala (2016), (45)."""

from .arrays import market_problem
from .build import build_market
from .grid import generate_grid
from .matpower import read_case

__all__ = ["build_market", "generate_grid", "market_problem", "read_case"]
