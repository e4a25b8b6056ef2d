"""The stochastic preconditioner: Algorithm PSC of Petra and Anitescu (2012).

The preconditioner is the formed Schur complement of a reweighted random sample of scenarios. It
holds the first stage's rows exactly, which makes it their constraint preconditioner (32). Where
the paper also forms the full complement to multiply by, a batched solve gives the same product.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.run import Run
from ...kernels.block import Block, to_lanes
from ...kernels.factors import BlockFactors
from ...kernels.lanes import LANES, zeros
from ...kernels.pivots import Regularization
from ...kernels.remembered import ordering_of
from ...kernels.team import Team
from ...structure.cost import Costs
from ..complement import Complement
from ..costs import complement_costs
from ..families import shares
from ..preconditioned import Preconditioned
from ..system import KKTSystem

_WORTH_A_THREAD = 200


class Sample(Preconditioned):
    """The last rank factors the preconditioner while the other ranks, and its own other threads,
    factor the scenario blocks. It then applies the preconditioner for all."""

    name = "sample"

    def __init__(self, system: KKTSystem, run: Run) -> None:
        self._complement = Complement(system, self.name, Team(1))
        super().__init__(system, run)
        self._owner = system.ranks.rank == system.ranks.size - 1
        self._sample: list[tuple[Block, np.ndarray]] = []
        self._drawn = 0
        self._sample_factors = BlockFactors([], system.team, system.corner)

    def first_count(self) -> int:
        return min(2 * LANES, self.system.scenarios)

    def factor(self, regularization: Regularization) -> None:
        self.start_iteration()
        with self.run.phase("preconditioner"):
            corner = self._sample_corner(regularization)
        tasks: list[Callable[[], object]] = [lambda: self.factor_blocks(regularization)]
        if self._owner:
            tasks.append(lambda: self._complement.factor(corner, regularization))
        if self.run.threads > 1 and len(self.system.border) > _WORTH_A_THREAD:
            with Team(len(tasks)) as team:
                team.together(*tasks)
        else:
            for task in tasks:
                task()

    def build(self, rhs: np.ndarray) -> None:
        if self._drawn != self.kept:
            corner = self._sample_corner(self.regularization)
            if self._owner:
                self._complement.factor(corner, self.regularization)

    def precondition(self, vector: np.ndarray) -> np.ndarray:
        own = self._complement.solve(vector) if self._owner else np.zeros(len(vector))
        return self.system.ranks.sum(own)

    def preconditioner_costs(self) -> Costs:
        counts = shares(self.families, self.kept)
        flops = [ordering_of(family.shape.pattern, True).flops for family in self.families]
        sample = np.dot(flops, np.maximum(np.divide(counts, self.system.ranks.size), LANES))
        root = complement_costs(self.system)
        return Costs(float(sample) + root.factor, root.solve)

    def kept_scenarios(self) -> int:
        return sum(shares(self.families, self._drawn))

    def _sample_corner(self, regularization: Regularization) -> np.ndarray:
        system = self.system
        if self._drawn != self.kept:
            self._draw()
        parts = [to_lanes(block.of_pieces(system.diagonal, drawn)) for block, drawn in self._sample]
        return system.ranks.sum(
            self._sample_factors.factor(np.vstack([zeros(0), *parts]), regularization)
        )

    def _draw(self) -> None:
        """Draw from each family, by weight and without replacement, and give it all the weight."""
        system, random = self.system, np.random.default_rng(self.run.options.seed)
        self._sample, self._drawn = [], self.kept
        subsets: list[Block] = []
        for family, count in zip(self.families, shares(self.families, self.kept), strict=True):
            own = np.zeros(0) if family.block is None else system.blocks[family.block].weights
            weights = system.ranks.concatenate(own)
            # Priority sampling (Duffield, Lund and Thorup, 2007): unbiased for any weights.
            priority = weights / (1.0 - random.random(len(weights)))
            order = np.argsort(-priority, kind="stable")
            threshold = priority[order[count]] if count < len(order) else 0.0
            drawn = np.sort(order[:count])
            reweighted = np.maximum(weights[drawn], threshold)
            reweighted *= weights.sum() / reweighted.sum()
            mine = family.own(drawn)
            if family.block is not None and mine.any():
                block, scenarios = system.blocks[family.block], drawn[mine] - family.mine.start
                offset = sum(subset.batches * subset.size for subset in subsets)
                subsets.append(block.subset(scenarios, reweighted[mine], offset))
                self._sample.append((block, scenarios))
        self._sample_factors = BlockFactors(subsets, system.team, system.corner)
