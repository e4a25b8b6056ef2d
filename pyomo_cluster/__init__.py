"""A structured interior-point solver for scenario-based stochastic programs.

Importing this package registers the solver "ipcluster" with Pyomo.
"""

__version__ = "0.1.0"

import sys as _sys
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .modeling.legacy import register as _register

if _TYPE_CHECKING:
    from .modeling.tree import ScenarioTree
    from .problem import FirstStage, ScenarioGroup, TwoStageProblem
    from .smps import read_smps
    from .solve import solve

__all__ = ["FirstStage", "ScenarioGroup", "ScenarioTree", "TwoStageProblem", "read_smps", "solve"]

_HOMES = {
    "FirstStage": ".problem",
    "ScenarioGroup": ".problem",
    "ScenarioTree": ".modeling.tree",
    "TwoStageProblem": ".problem",
    "read_smps": ".smps",
    "solve": ".solve",
}


class _Package(_ModuleType):
    """Imports each public name at its first use, so that importing the package is quick."""

    def __getattr__(self, name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(_HOMES[name], __name__), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the module `solve` must not hide the function `solve`.
        if not (name in _HOMES and isinstance(value, _ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *__all__})


def _spare_the_import_of_scipy_stats() -> None:
    """Pyomo answers any import of SciPy by importing scipy.stats, which takes a second.

    Without that hook it does the same when its own deferred `scipy` is first used.
    """
    for finder in _sys.meta_path:
        if type(finder).__name__ == "DeferredImportCallbackFinder":
            getattr(finder, "_callbacks", {}).pop("scipy", None)


_sys.modules[__name__].__class__ = _Package
_register()
_spare_the_import_of_scipy_stats()
