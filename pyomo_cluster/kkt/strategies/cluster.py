"""The clustering preconditioner of Cao, Laird and Zavala (2016).

Each cluster is stood in for by one of its scenarios, with the cluster's weight omega:

    Zbar = K_0 - sum_i omega_i B_i' K_i^-1 B_i.

Zbar is never formed. Solving with it is solving with the sparse compressed matrix (23a), whose
pattern depends only on the number of clusters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.run import Run
from ...core.solution import Clusters
from ...kernels.block import from_lanes
from ...kernels.remembered import ordering_of
from ...structure.cost import CALL, SWEEP, Costs, single_costs
from ..assembly import AssembledMatrix, scenario_rows
from ..clustering import DIMENSIONS, cluster, projection
from ..costs import krylov_step_cost
from ..families import Family, shares
from ..preconditioned import Preconditioned
from ..stiffness import StiffnessMatch
from ..system import KKTSystem

_FIRST_CLUSTERS = 8
_CLUSTERING_CALLS = 30
_TINY_DIAGONAL = 1e-12


@dataclass(frozen=True, eq=False)
class Selection:
    """One family's clusters: a label per scenario, and each cluster's scenario and weight."""

    labels: np.ndarray
    representatives: np.ndarray
    weights: np.ndarray
    influence: np.ndarray

    def stand_in_weights(self, family: Family) -> np.ndarray:
        """For this rank's scenarios: the cluster's weight on its representative, else zero."""
        weights = np.zeros(family.count)
        weights[self.representatives] = self.weights
        return weights[family.mine.start : family.mine.stop]


class Cluster(Preconditioned):
    name = "cluster"
    default_features = "schur_rhs"
    matches_stiffness = True
    """Whether `compression="auto"` adds the correction of `stiffness`, which the paper lacks."""

    def __init__(self, system: KKTSystem, run: Run) -> None:
        self._matrices: dict[int, AssembledMatrix] = {}
        super().__init__(system, run)
        chosen = run.options.features
        self.features = self.default_features if chosen == "auto" else chosen
        matched = self.matches_stiffness and run.options.compression == "auto"
        self._matches = {
            k: StiffnessMatch(family.shape)
            for k, family in enumerate(self.families)
            if matched and family.shape.shares_border
        }
        self.selections: list[Selection] = []
        self.previous_step = np.ones(system.root.size)
        self._last_step = self.previous_step
        self._projections: dict[int, np.ndarray] = {}
        self._factored: AssembledMatrix | None = None

    def first_count(self) -> int:
        """As many clusters as add little to a Krylov step, up to `_FIRST_CLUSTERS`."""
        patterns = [family.shape.pattern for family in self.families]
        entries = sum(ordering_of(p).entries + len(p.low) + 2 * p.size for p in patterns)
        budget = krylov_step_cost(self.system, self._blocks.solve) / 8 + 2 * CALL
        affordable = int(budget / max(single_costs(0.0, entries).solve, 1.0))
        return max(1, min(affordable, _FIRST_CLUSTERS, self.system.scenarios // 4))

    def start_iteration(self) -> None:
        super().start_iteration()
        self.previous_step = self._last_step

    def adopt(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        self._last_step = self.system.first(solution)

    def build(self, rhs: np.ndarray) -> None:
        system, rows = self.system, []
        self.selections = []
        direction = self.previous_step if self.features == "previous_step" else rhs
        for family, count in zip(self.families, shares(self.families, self.kept), strict=True):
            with self.run.phase("clustering"):
                table = system.ranks.concatenate(self._describe(family, direction))
                selection = self.select(table[:, 2:], table[:, 0], table[:, 1], count)
            self.selections.append(selection)
            rows.append(system.ranks.concatenate(self._rows(family, selection)))
        for k, match in self._matches.items():
            rows.append(match.correct(rows[k], self._stiffness(k), system.ranks))
        matrix = self._compressed()
        if matrix is not self._factored:
            if self._factored is not None:
                self._factored.release()
            self._factored = matrix.allocate(self.name, "a higher compression")
        matrix.factor(rows, self.regularization)

    def select(
        self, features: np.ndarray, weights: np.ndarray, influence: np.ndarray, count: int
    ) -> Selection:
        labels, representatives = cluster(features, weights, count, self.run.options)
        return Selection(labels, representatives, np.bincount(labels, weights), influence)

    def precondition(self, vector: np.ndarray) -> np.ndarray:
        return self._compressed().solve_first_stage(vector)

    def preconditioner_costs(self) -> Costs:
        own = self._compressed().costs()
        features = self._blocks.solve + 40 * SWEEP * DIMENSIONS * self.system.scenarios
        return Costs(own.factor + features + _CLUSTERING_CALLS * CALL, own.solve)

    def kept_scenarios(self) -> int:
        return sum(len(selection.weights) for selection in self.selections)

    def clusters(self) -> Clusters | None:
        if len(self.selections) < max(1, len(self.families)):
            return None
        found, used = {}, 0
        for family, selection in zip(self.families, self.selections, strict=True):
            mine, labels = slice(family.mine.start, family.mine.stop), selection.labels
            alone = np.bincount(labels)[labels] == 1
            found[family.block] = (used + labels[mine], alone[mine], selection.influence[mine])
            used += labels.max() + 1
        blocks = range(len(self.system.blocks))
        return Clusters(*([found[b][part] for b in blocks] for part in range(3)))

    def _compressed(self) -> AssembledMatrix:
        if self.kept not in self._matrices:
            shapes = [family.shape for family in self.families]
            shapes += [match.shape for match in self._matches.values()]
            counts = shares(self.families, self.kept) + [1] * len(self._matches)
            with self.run.phase("analysis"):
                matrix = AssembledMatrix(self.system, shapes, counts, stable=True)
            self._matrices[self.kept] = matrix
        return self._matrices[self.kept]

    def _describe(self, family: Family, direction: np.ndarray) -> np.ndarray:
        """For each scenario on this rank: its weight, its influence and its shortened feature.

        The features are Cao et al.'s (33), whose logarithms are clustered since they span many
        orders of magnitude, or B'K^-1 B times `direction`: their (37), or Zavala's (23).
        """
        barrier = self.features == "barrier"
        length = family.shape.pattern.size if barrier else family.shape.pattern.borders
        if length not in self._projections:
            self._projections[length] = projection(length, self.run.options.seed)
        shorten = self._projections[length]
        if family.block is None:
            return np.zeros((0, 2 + shorten.shape[1]))
        block = self.system.blocks[family.block]
        if barrier:
            features = from_lanes(np.abs(block.nodes(self.system.diagonal)), block.pieces)
            rows = features[:, block.data.columns :]
            np.divide(1.0, rows, out=rows, where=rows > 0)
            features[features > 1.0 / _TINY_DIAGONAL**3] = 0.0
        else:
            features = self.factors.pulls(family.block, direction)
        influence = np.sqrt(np.einsum("sk,sk->s", features, features))
        features = np.log(features + _TINY_DIAGONAL) if barrier else features
        return np.column_stack([block.weights, influence, features @ shorten])

    def _stiffness(self, k: int) -> np.ndarray | None:
        family = self.families[k]
        if family.block is None:
            return None
        block, weights = (
            self.system.blocks[family.block],
            self.selections[k].stand_in_weights(family),
        )
        return self._matches[k].sums(block, self.system.diagonal, self.regularization, weights)

    def _rows(self, family: Family, selection: Selection) -> np.ndarray:
        if family.block is None:
            return np.zeros((0, family.shape.pattern.size + len(family.shape.pattern.low)))
        own = family.own(selection.representatives)
        scenarios = selection.representatives[own] - family.mine.start
        block = self.system.blocks[family.block]
        return scenario_rows(self.system, block, scenarios, selection.weights[own])
