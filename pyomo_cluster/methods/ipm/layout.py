"""A problem scaled, cut and laid out in lanes, and the way from an iterate back to a point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Point
from ...kernels.block import from_lanes, to_lanes
from ...kernels.lanes import LANES
from ...kkt.choice import needs_scenarios
from ...structure.account import account_of
from ...structure.choice import best_dissection
from ...structure.dissection import Dissection
from ...structure.parts import Part, parts_of
from .blocks import blocks_of
from .scaling import Scaling, scaling_of


def dissection_for(parts: Sequence[Part], run: Run) -> Dissection:
    """The best pieces, unless the options ask for a strategy that needs the scenarios."""
    return Dissection(parts) if needs_scenarios(run.options) else best_dissection(parts, run.ranks)


class ScaledProblem:
    """`root` is the top, and `blocks` hold this rank's pieces.

    The scale factors are those of the undissected problem, so that a poor cut cannot spoil them.
    `steady` may exchange them for those of an earlier solve. A nonlinear problem comes as its
    outline, with `given` factors.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        run: Run,
        steady: Callable[[Scaling], Scaling] = lambda found: found,
        given: Scaling | None = None,
    ) -> None:
        self.problem, ranks = problem, run.ranks
        self.quadratic = ranks.any(problem.is_quadratic)
        parts = parts_of(problem, ranks)
        with ThreadPoolExecutor(1) as pool:
            of_parts = np.errstate(all="ignore")(scaling_of)

            def find() -> Scaling:
                return given or of_parts(parts, ranks)

            # Both take collective calls, which two threads could make in either order.
            scaling = pool.submit(find).result if run.threads > 1 and ranks.size == 1 else find
            with run.phase("analysis"):
                cut = dissection_for(parts, run)
            self.scaling = steady(scaling())
        cut = cut.scaled(self.scaling.nodes, ranks)
        self.pieces = account_of(cut, ranks)
        self._origins, self._scales = cut.origins, [part.scale for part in cut.parts]
        self.root, *self.blocks = blocks_of(cut.parts, self.scaling, given is not None)

    @property
    def objective_unit(self) -> float:
        return self.scaling.primal * self.scaling.dual

    def residual_units(self) -> np.ndarray:
        """By row of an iterate, what a residual of one in the problem's units is once scaled."""
        found = self.node_scales()
        for block in [self.root, *self.blocks]:
            unit = np.where(block.pattern.sign > 0, self.scaling.dual, self.scaling.primal)
            block.nodes(found)[:] /= unit[:, None]
        return found

    def node_scales(self) -> np.ndarray:
        """By row of an iterate, each node's scale factor."""
        blocks = [self.root, *self.blocks]
        found = np.ones((sum(block.rows for block in blocks), LANES))
        for block, scale in zip(blocks, self._scales, strict=True):
            block.nodes(found)[:] = _by_lane(scale)
        return found

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the extensive form's columns, and its rows, are in a flattened iterate."""
        blocks = [self.root, *self.blocks]
        numbers = np.arange(LANES * sum(block.rows for block in blocks))
        tables = [
            np.hsplit(from_lanes(b.nodes(numbers), b.pieces), [b.data.columns]) for b in blocks
        ]
        found = self._origins.restore([(columns, rows) for columns, rows in tables])
        columns, rows = (np.concatenate(kind, axis=None) for kind in zip(*found, strict=True))
        return columns.astype(np.int64), rows.astype(np.int64)

    def point(self, u: np.ndarray) -> Point:
        """The iterate in the problem's units and scenarios."""
        problem, scaling, found = self.problem, self.scaling, []
        for block, scale in zip([self.root, *self.blocks], self._scales, strict=True):
            nodes, n = block.nodes(u), block.data.columns
            scale = _by_lane(scale)
            values = from_lanes(nodes[:, :n] * (scaling.primal * scale[:, :n]), block.pieces)
            rows = nodes[:, n:] * (-scaling.dual * scale[:, n:])
            rows *= block.data.weight.reshape(block.batches, 1, block.lanes)
            found.append((values, from_lanes(rows, block.pieces)))
        found = self._origins.restore(found)
        x, first_duals = (np.ascontiguousarray(array[0]) for array in found[0])
        y, duals = ([pair[k] for pair in found[1:]] for k in (0, 1))
        m = problem.first.n_rows
        return Point(x, y, first_duals[:m], duals, first_duals[m:])


def _by_lane(table: np.ndarray) -> np.ndarray:
    """A (1 or S, size) table, such that it broadcasts to a block's nodes."""
    if len(table) == 1:
        return table[..., None]
    return to_lanes(table).reshape(-(-len(table) // LANES), table.shape[1], LANES)
