"""The user's scenarios one by one, as the readers describe them to the studies.

A problem holds only what a solve needs: the mean of the scenarios' first-stage costs, and whole
subtrees in place of a deep tree's leaves. A study needs each scenario's own path from the root.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.matrices import MatrixStack
from .problem import ScenarioGroup, TwoStageProblem


@dataclass(frozen=True, eq=False)
class Paths:
    """Where L of the user's scenarios lie in one group, and what each has of the first stage.

    An array whose first axis is L has one entry there if all the scenarios share it.

    Attributes:
        rows: each scenario's row of the group, always (L,). The leaves of a subtree share one.
        columns: the group's column for each of a scenario's variables, (L, n); -1 for none.
        constant, cost, hessian: the scenario's own, on x: (L,), (L, n0) and L matrices.
        lower, upper: its own bounds on x, (L, n0).
        labels: names for the n variables, and for the rows, that hold in every scenario. None
            if they correspond by position.
        present: which of the n variables a scenario has, and does not just hold a place for.
    """

    rows: np.ndarray
    columns: np.ndarray
    constant: np.ndarray
    cost: np.ndarray
    hessian: MatrixStack
    lower: np.ndarray
    upper: np.ndarray
    labels: tuple[Sequence[str], Sequence[str]] | None = None
    present: Any = True

    @classmethod
    def of(cls, problem: TwoStageProblem, group: ScenarioGroup) -> Paths:
        """One scenario per row of the group, each with the problem's first stage."""
        first = problem.first
        places = np.arange(group.n_scenarios), np.arange(group.n_columns)[None]
        costs = np.array([problem.constant]), first.cost[None], first.hessian
        return cls(*places, *costs, first.lower[None], first.upper[None])


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The user's scenarios one by one, where a problem holds their means or their subtrees.

    Attributes:
        apart: a problem with a row for each scenario, from the second stage to its leaf, group
            by group. Of its first stage only the rows and the nonlinear terms count: they are
            those common to all.
        paths: for each group, the rest.
        doubts: what had to be assumed, for a study to warn of.
    """

    apart: TwoStageProblem
    paths: Sequence[Paths]
    doubts: Sequence[str] = ()
