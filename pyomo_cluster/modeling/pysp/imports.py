"""Stand-ins for the modules of PySP that old model files import."""

from __future__ import annotations

import io
import sys
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from ...errors import MissingExtraError
from ...support.ranks import loading_mpi

_ANNOTATIONS = (
    "ConstraintStage",
    "StageCost",
    "StochasticConstraintBody",
    "StochasticConstraintBounds",
    "StochasticData",
    "StochasticMatrix",
    "StochasticObjective",
    "StochasticRHS",
    "StochasticVariableBounds",
    "VariableStage",
)
_KEPT_BY_MPISPPY = ("tree_structure_model", "tree_structure", "instance_factory")
_STAND_IN = "A stand-in from pyomo-cluster for a module of PySP."


class Annotation:
    """Annotations told PySP's SMPS writer where the randomness is. A tree needs no telling."""

    def declare(self, component: Any, *args: Any, **keywords: Any) -> None:
        """Accept a declaration, which has no bearing on the problem."""


def mpisppy_module(name: str) -> Any:
    """A module of mpi-sppy's PySP reader, imported without mpi-sppy's greeting."""
    try:
        with redirect_stdout(io.StringIO()), loading_mpi("mpi-sppy's PySP reader"):
            return import_module(f"mpisppy.utils.pysp_model.{name}")
    except ModuleNotFoundError as error:
        raise MissingExtraError("Reading a PySP scenario tree", "mpi-sppy", "pysp") from error


def provide_old_modules() -> None:
    """Make ``pysp`` and ``pyomo.pysp`` importable, unless a working PySP is installed."""
    try:
        import_module("pysp.annotations")
    except ImportError:
        names = [f"{old}{kind}Annotation" for kind in _ANNOTATIONS for old in ("", "PySP_")]
        _register("")
        _register(".annotations", **dict.fromkeys(names, Annotation))
        _register(".scenariotree")
        for name in _KEPT_BY_MPISPPY:
            _register(f".scenariotree.{name}", __getattr__=partial(_from_mpisppy, name))


def provide_rapper(*members: Any) -> None:
    """Put these classes and functions in ``pysp.util.rapper``, beside the other stand-ins."""
    provide_old_modules()
    if sys.modules["pysp"].__doc__ == _STAND_IN:
        _register(".util")
        _register(".util.rapper", **{member.__name__: member for member in members})


def _from_mpisppy(module: str, name: str) -> Any:
    # Tools that scan sys.modules for dunder names must not start MPI by doing so.
    if not name[:1].isupper():
        raise AttributeError(f"module 'pysp.scenariotree.{module}' has no attribute '{name}'")
    return getattr(mpisppy_module(module), name)


def _register(path: str, **members: Any) -> None:
    module = ModuleType(f"pysp{path}", _STAND_IN)
    vars(module).update(members, __path__=[])
    for name in (f"pysp{path}", f"pyomo.pysp{path}"):
        sys.modules[name] = module
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(import_module(parent), child, module)
