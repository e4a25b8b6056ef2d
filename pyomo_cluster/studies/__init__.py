"""Questions asked around a solve. Each name's module is imported when the name is first used."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from ..support.exports import exported

_HOMES = {
    "Evaluation": ".evaluation",
    "evaluate": ".evaluation",
    "InformationValue": ".information",
    "value_of_information": ".information",
    "Frontier": ".restricted",
    "FrontierPoint": ".restricted",
    "restricted_recourse": ".restricted",
    "RiskSolution": ".risk",
    "mean_cvar": ".risk",
    "plot_clusters": "..reports.plots",
    "plot_convergence": "..reports.plots",
    "plot_costs": "..reports.plots",
    "plot_frontier": "..reports.plots",
    "plot_structure": "..reports.structure",
    "plot_prices": "..market.report.plots",
    "write_report": "..reports.solution",
}

__all__ = sorted([*_HOMES, "market"])


def __getattr__(name: str) -> Any:
    if name == "market":
        return import_module(".market", __name__)
    return exported(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
