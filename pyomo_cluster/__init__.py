"""A structured interior-point solver for scenario-based stochastic programs."""

__version__ = "0.1.0"

from .problem import FirstStage, ScenarioGroup, TwoStageProblem
from .smps import read_smps
from .solve import solve

__all__ = ["FirstStage", "ScenarioGroup", "TwoStageProblem", "read_smps", "solve"]
