"""Scenarios that share a dual feasible set, and the refusal of problems that have none.

In a block, one dual solution is feasible in all scenarios or in none. So a bound or side is finite
in all or in none, and scenarios without probability form blocks of zero cost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....checks.optimality import scenario_weights
from ....core.problem import ScenarioGroup, TwoStageProblem
from ....core.reshaping import take_scenarios
from ....errors import InputError
from ....support.matrices import numbered
from ....support.ranks import Ranks
from ..protocol import Block

_PROPORTIONAL = 1e-11
"""How far, relatively, linking coefficients may be from proportional to the weights."""


def obstacle(problem: TwoStageProblem) -> str:
    """What, by name, keeps this rank's scenarios from having fixed linear recourse, or ""."""
    names = problem.names
    if problem.first.hessian.nnz:
        return f"{names.column(int(problem.first.hessian.rows[0]))} has a quadratic cost"
    for g, group in enumerate(problem.groups):
        if not group.n_scenarios:
            continue
        for stack in (group.hessian, group.cross_hessian):
            if stack.nnz:
                return f"{names.scenario_column(g, 0, int(stack.rows[0]))} has a quadratic cost"
        for s, k in _first_difference(group.recourse.values):
            column = names.scenario_column(g, s, int(group.recourse.columns[k]))
            row = names.scenario_row(g, s, int(group.recourse.rows[k]))
            return (
                f"the recourse matrix is random: the coefficient of {column} in {row} "
                f"differs in scenario '{names.scenario(g, s)}'"
            )
        likely = np.flatnonzero(group.probability)
        for s, j in _first_difference(group.cost[likely] if len(group.cost) > 1 else group.cost):
            return (
                f"the costs are random: that of {names.scenario_column(g, likely[s], j)} "
                f"differs in scenario '{names.scenario(g, likely[s])}'"
            )
    return ""


def split_into_blocks(problem: TwoStageProblem, method: str, ranks: Ranks) -> list[Block]:
    """This rank's blocks, or an error that names what `method` cannot handle. Collective."""
    reason = obstacle(problem)
    if reason:
        raise _refusal(reason, method)
    blocks = []
    for g, floored in enumerate(scenario_weights(problem, ranks)):
        group = problem.groups[g]
        if group.n_scenarios:
            kinds = _kinds(group)
            for kind in range(kinds.max() + 1):
                scenarios = np.flatnonzero(kinds == kind)
                blocks.append(_block(problem, g, scenarios, floored[scenarios], method))
    return blocks


def relabel(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Labels 0, 1, ... that are equal where both `labels` and `others` are."""
    return numbered(labels.astype(np.int64) * (int(others.max()) + 1) + others)[1]


def label_rows(digits: np.ndarray, base: int) -> np.ndarray:
    """Labels 0, 1, ... that are equal for equal rows of `digits`, which lie below `base`."""
    labels = np.zeros(len(digits), dtype=np.int64)
    step = int(28 / np.log2(base))
    for start in range(0, digits.shape[1], step):
        chunk = digits[:, start : start + step]
        labels = relabel(labels, chunk @ base ** np.arange(chunk.shape[1]))
    return labels


def representatives(labels: np.ndarray) -> np.ndarray:
    """A position for each of the labels 0, 1, ..."""
    positions = np.empty(labels.max() + 1, dtype=np.int64)
    positions[labels] = np.arange(len(labels))
    return positions


def _refusal(reason: str, method: str) -> InputError:
    return InputError(
        f"{reason}; method='{method}' needs a linear objective, and the same recourse matrix "
        "and costs in every scenario. Use method='ipm' (with relax_integers=True if need be)"
    )


def _first_difference(values: np.ndarray) -> np.ndarray:
    return np.argwhere(values != values[:1])[:1]


def _kinds(group: ScenarioGroup) -> np.ndarray:
    """Labels for the scenarios with the same infinite bounds, and the same terms absent."""
    traits = [np.isinf(v) for v in (group.lower, group.upper, group.row_lower, group.row_upper)]
    traits += [(group.probability == 0)[:, None], ~group.linking.values.any(axis=1)[:, None]]
    varying = [t[:, (t != t[0]).any(axis=0)] for t in traits if len(t) > 1]
    return label_rows(np.hstack([np.zeros((group.n_scenarios, 0), dtype=bool), *varying]), 2)


def _block(
    problem: TwoStageProblem, g: int, scenarios: np.ndarray, floored: np.ndarray, method: str
) -> Block:
    group = problem.groups[g]
    data = group if len(scenarios) == group.n_scenarios else take_scenarios(group, scenarios)
    cost = data.cost[:1] * (data.probability[0] > 0)
    values = data.linking.values
    size = np.broadcast_to(np.abs(values).sum(axis=1), len(scenarios))
    if cost.any():
        weight = data.probability
    elif size.any():
        weight = size * (floored.sum() / size.sum())
    else:
        weight = floored
    unit = values / weight[:, None]
    if (differs := np.abs(unit - unit[0]) > _PROPORTIONAL * np.abs(unit[0])).any():
        s, k = np.argwhere(differs)[0]
        names, scenario = problem.names, int(scenarios[s])
        column = names.scenario_column(g, scenario, int(data.linking.columns[k]))
        raise _refusal(
            f"{names.linking_row(int(data.linking.rows[k]))} is not an expected value: its "
            f"coefficient of {column} in scenario '{names.scenario(g, scenario)}' is out of "
            "proportion, which acts as a random cost",
            method,
        )
    return Block(g, scenarios, data, weight, cost, replace(data.linking, values=unit[:1].copy()))
