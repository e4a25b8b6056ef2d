"""One sparse factorisation of the whole matrix."""

from __future__ import annotations

import numpy as np

from ...core.run import Run
from ...errors import OptionError
from ...kernels.block import from_lanes, to_lanes
from ...kernels.pivots import Regularization
from ...structure.cost import Costs
from ..assembly import AssembledMatrix, Shape, scenario_rows
from ..capacity import fits
from ..costs import vector_cost
from ..protocol import Inertia, KKTSolver
from ..system import KKTSystem


class Full(KKTSolver):
    name, is_direct = "full", True

    def __init__(self, system: KKTSystem, run: Run) -> None:
        super().__init__(system, run)
        if system.ranks.size > 1 and system.pieces:
            raise OptionError(
                "kkt='full' factors the whole matrix in one process; under MPI use kkt='schur', "
                "'cluster' or 'sample'"
            )
        self._matrix = _whole(system).allocate(self.name, "kkt='cluster'")
        costs = _costs(system, self._matrix)
        self._effort = costs.factor / costs.solve
        self._roots = [np.sqrt(block.weights)[:, None] for block in system.blocks]

    def factor(self, regularization: Regularization) -> None:
        system = self.system
        rows = [scenario_rows(system, b, np.arange(b.pieces), b.weights) for b in system.blocks]
        self._matrix.factor(rows, regularization)

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        system = self.system
        blocks = list(zip(system.blocks, self._roots, strict=True))
        parts = [root * from_lanes(block.nodes(rhs), block.pieces) for block, root in blocks]
        solution = self._matrix.solve(np.concatenate([system.first(rhs), *parts], axis=None))
        system.set_first(out, solution[: (start := system.root.size)])
        for block, root in blocks:
            part = solution[start : (start := start + block.pieces * block.size)]
            nodes = block.nodes(out)
            nodes[:] = to_lanes(part.reshape(len(root), -1) / root).reshape(nodes.shape)

    def inertia(self) -> Inertia:
        return Inertia(rest=self._matrix.surplus())

    def effort(self) -> float:
        return self._effort


def full_costs(system: KKTSystem) -> Costs | None:
    """None if the factors would not fit in memory."""
    matrix = _whole(system)
    return _costs(system, matrix) if fits(*matrix.needs) else None


def _whole(system: KKTSystem) -> AssembledMatrix:
    shapes = [Shape.of(block) for block in system.blocks]
    return AssembledMatrix(system, shapes, [block.pieces for block in system.blocks])


def _costs(system: KKTSystem, matrix: AssembledMatrix) -> Costs:
    own = matrix.costs()
    return Costs(own.factor, own.solve + vector_cost(system))
