"""A structured interior-point solver for scenario-based stochastic programs.

Importing this package registers the solver "ipcluster" with Pyomo.
"""

__version__ = "0.1.0"

from typing import TYPE_CHECKING as _TYPE_CHECKING

from .modeling.plugin.legacy import register as _register
from .modeling.plugin.standing_in import register_as
from .support.exports import exported as _exported

if _TYPE_CHECKING:
    from .core.problem import FirstStage, ScenarioGroup, TwoStageProblem
    from .driver import solve
    from .formats.smps import read_smps
    from .modeling.frames import to_frame
    from .modeling.scenario_tree import ScenarioTree

__all__ = [
    "FirstStage",
    "ScenarioGroup",
    "ScenarioTree",
    "TwoStageProblem",
    "read_smps",
    "register_as",
    "solve",
    "to_frame",
]

_HOMES = {
    "FirstStage": ".core.problem",
    "ScenarioGroup": ".core.problem",
    "ScenarioTree": ".modeling.scenario_tree",
    "TwoStageProblem": ".core.problem",
    "read_smps": ".formats.smps",
    "solve": ".driver",
    "to_frame": ".modeling.frames",
}


def __getattr__(name: str) -> object:
    return _exported(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_register()
