"""The scenarios of SMPS files one by one, each with its own path and its own prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...core.problem import ScenarioGroup, TwoStageProblem
from ...core.scenario_paths import Paths, Scenarios
from ...support.matrices import shared_if_equal
from ...support.names import Names
from .assembly import Assembler
from .tree import Level, Subtrees

_REPLACED = (
    "the problem's groups are not those that were read, so each of their rows is taken as one "
    "scenario, at the mean cost of its subtree and of the first stage; change the files instead"
)


@dataclass(frozen=True, eq=False)
class FileOutcomes:
    """The tree that the files describe, and the groups that were made of its subtrees."""

    assembler: Assembler
    root: Level
    subtrees: Sequence[Subtrees]
    as_read: Sequence[ScenarioGroup]

    def scenarios(self, problem: TwoStageProblem) -> Scenarios:
        """Those of a problem with the groups `as_read`. Its first stage may have changed."""
        if list(problem.groups) != list(self.as_read):
            return Scenarios(problem, [Paths.of(problem, g) for g in problem.groups], [_REPLACED])
        assembler = self.assembler
        mean_constant, mean_cost = assembler.prices(self.root)
        groups, paths, names, doubts = [], [], [], []
        for each, group in zip(self.subtrees, problem.groups, strict=True):
            assert each.leaves is not None
            leaves = each.leaves(each)
            groups.append(
                assembler.group(Subtrees(leaves.names, leaves.probability, leaves.levels[1:]))
            )
            constant, cost = assembler.prices(leaves.levels[0])
            paths.append(
                replace(
                    Paths.of(problem, group),
                    rows=leaves.subtree,
                    columns=shared_if_equal(assembler.paths(each.levels)[leaves.node]),
                    constant=constant + (problem.constant - mean_constant),
                    cost=shared_if_equal(cost + (problem.first.cost - mean_cost)),
                    labels=assembler.core_names(),
                )
            )
            names.append(leaves.names)
            doubts += [leaves.doubt] if leaves.doubt else []
        columns = [assembler.core_names()[0]] * len(groups)
        apart = replace(
            problem, groups=groups, names=Names(scenarios=names, scenario_columns=columns)
        )
        return Scenarios(apart, paths, doubts)
