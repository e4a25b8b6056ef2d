"""Questions asked around a solve. Each name's module is imported when the name is first used."""

from __future__ import annotations

from importlib import import_module
from typing import Any

_HOMES = {
    "Evaluation": "evaluation",
    "evaluate": "evaluation",
    "InformationValue": "information",
    "value_of_information": "information",
    "Frontier": "restricted",
    "FrontierPoint": "restricted",
    "restricted_recourse": "restricted",
    "RiskSolution": "risk",
    "mean_cvar": "risk",
    "plot_clusters": "plots",
    "plot_convergence": "plots",
    "plot_costs": "plots",
    "plot_frontier": "plots",
    "plot_prices": "plots",
    "write_report": "report",
}

__all__ = sorted([*_HOMES, "market"])


def __getattr__(name: str) -> Any:
    if name == "market":
        return import_module(".market", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
