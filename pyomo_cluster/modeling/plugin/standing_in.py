"""The solver under another solver's name, for tools that insist on that name."""

from __future__ import annotations

from contextlib import AbstractContextManager, ExitStack
from importlib import import_module
from types import MappingProxyType
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacyFactory

from ...core.tuning import ACCEPTABLE_TOL
from ...errors import InputError
from .legacy import LegacyIPCluster
from .loader import Loader
from .solver import IPCluster, logger

_DESCRIPTION = "ipcluster, under another name"


class _Renamed(IPCluster):
    """Pyomo's factory writes the name onto the class that it is given."""


class _LikeIpopt(IPCluster):
    _defaults = MappingProxyType({"acceptable_tol": ACCEPTABLE_TOL, "relax_integers": True})

    def has_linear_solver(self, linear_solver: str) -> bool:
        """None of Ipopt's is used."""
        return False

    def _run(self, model: Any, config: Any, given: dict[str, Any], *streams: Any) -> Loader:
        loader = super()._run(model, config, given, *streams)
        if loader.translation.is_relaxed:
            logger.warning("ipcluster: under the name ipopt, integers are treated as continuous")
        return loader


class _Ipopt(_LikeIpopt):
    """Takes the name that the factory writes, so that the legacy class does not inherit it."""


class _LegacyIpopt(LegacyIPCluster, _LikeIpopt):
    def _loads(self, loader: Loader) -> bool:
        """Scripts go on from where Ipopt has stopped, unless that was with an error."""
        return bool(loader.get_number_of_solutions()) and loader.solved.status != "numerical_error"


def register_as(name: str) -> AbstractContextManager[Any]:
    """From now on, `SolverFactory(name)` gives this solver.

    In a `with` statement, the name gets its earlier meaning back at the end of the block. The
    name "ipopt" brings Pyomo's "ipopt_v2" with it, and Ipopt's habits: its `acceptable_tol`,
    relaxed integers, and the last point of a solve that ends without an optimum.
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"register_as takes a solver's name, such as 'ipopt', and not {name!r}")
    import_module("pyomo.environ")  # This registers Pyomo's own solvers, which must come first.
    is_ipopt, undo = name == "ipopt", ExitStack()
    legacy_names = (name, "ipopt_v2") if is_ipopt else (name,)
    # The new factory also writes to the legacy one, so it is set and put back first.
    for factory, own in (*((LegacyFactory, each) for each in legacy_names), (SolverFactory, name)):
        earlier = (factory.get_class(own), factory.doc(own)) if own in factory else None
        undo.callback(_put_back, factory, own, earlier)
    new, legacy = (_Ipopt, _LegacyIpopt) if is_ipopt else (_Renamed, LegacyIPCluster)
    SolverFactory.register(name, doc=_DESCRIPTION)(new)
    for own in legacy_names:
        LegacyFactory.register(own, doc=_DESCRIPTION)(legacy)
    return undo


def _put_back(factory: Any, name: str, earlier: tuple[type, str] | None) -> None:
    factory.unregister(name)
    if earlier:
        factory.register(name, doc=earlier[1])(earlier[0])
