"""A problem scaled, dissected and laid out in lanes, and the way back from an iterate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.reshaping import same_matrices
from ...core.run import Run
from ...core.solution import Point
from ...core.tolerances import REMOTE_BOUND
from ...kernels.block import from_lanes, to_lanes
from ...kernels.lanes import LANES
from ...kernels.team import Team
from ...kkt.choice import needs_scenarios
from ...structure.account import account_of
from ...structure.choice import Known, best_dissection
from ...structure.dissection import Dissection
from ...structure.parts import Part, parts_of, with_vectors_of
from ...support.ranks import Ranks
from .blocks import blocks_of, refilled
from .scaling import Scaling, scaling_of

_DRIFT = 4.0
"""Scale factors serve until the costs, or the bounds, have grown or shrunk this many times."""

_CONCURRENT_NODES = 5_000


def dissection_for(parts: Sequence[Part], run: Run, known: Known | None = None) -> Dissection:
    """The best pieces, unless the options ask for a strategy that needs the scenarios."""
    if needs_scenarios(run.options):
        return Dissection(parts)
    return best_dissection(parts, run.ranks, known)


class ScaledProblem:
    """`root` is the top, and `blocks` hold this rank's pieces.

    The scale factors are those of the undissected problem, so that poor pieces cannot spoil them.
    They are those of an `earlier` problem if they differ from them only by their rounding. A
    nonlinear problem comes as its outline, with `given` factors.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        run: Run,
        team: Team,
        earlier: Scaling | None = None,
        known: Known | None = None,
        given: Scaling | None = None,
    ) -> None:
        self.problem, ranks = problem, run.ranks
        self.quadratic = ranks.any(problem.is_quadratic)
        parts = parts_of(problem, ranks)

        def dissect() -> None:
            with run.phase("analysis"):
                self._dissection = dissection_for(parts, run, known)

        @np.errstate(all="ignore")
        def scale() -> None:
            self.scaling = given or scaling_of(parts, ranks).or_else(earlier, ranks)

        # Both make collective calls, which two threads could make in either order.
        large = sum(part.count * part.size for part in parts) >= _CONCURRENT_NODES
        if large and run.threads > 1 and ranks.size == 1:
            team.together(dissect, scale)
        else:
            dissect()
            scale()
        dissection = self._dissection.scaled(self.scaling.nodes, ranks)
        self.pieces = account_of(dissection, ranks)
        self.root, *self.blocks = blocks_of(
            dissection.parts, self.scaling, given is not None, ranks.size == 1
        )
        self._parts = [replace(part, edges=[]) for part in parts]
        self._dissection = replace(
            dissection, parts=[replace(p, edges=[]) for p in dissection.parts]
        )
        self._magnitudes = _magnitudes(parts, ranks)

    def update(self, problem: TwoStageProblem, ranks: Ranks) -> bool:
        """Take a problem with other costs, bounds and sides, if all else serves it. Collective."""
        if ranks.any(not same_matrices(self.problem, problem)):
            return False
        parts = with_vectors_of(problem, self._parts)
        same_rows = all(
            np.array_equal(old.is_inequality, new.is_inequality)
            and (old.is_bounded >= new.is_bounded).all()
            for old, new in zip(self._parts, parts, strict=True)
        )
        now, before = _magnitudes(parts, ranks), self._magnitudes
        if (
            ranks.any(not same_rows)
            or (now > _DRIFT * before).any()
            or (before > _DRIFT * now).any()
        ):
            return False
        dissection = self._dissection.with_vectors_of(parts, ranks)
        self.root, *self.blocks = refilled(
            [self.root, *self.blocks], dissection.parts, self.scaling
        )
        self.problem = problem
        return True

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
        for block, part in zip(blocks, self._dissection.parts, strict=True):
            block.nodes(found)[:] = _by_lane(part.scale)
        return found

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the extensive form's columns, and its rows, are in a flattened iterate."""
        blocks = [self.root, *self.blocks]
        numbers = np.arange(LANES * sum(block.rows for block in blocks))
        tables = [
            np.hsplit(from_lanes(b.nodes(numbers), b.pieces), [b.data.columns]) for b in blocks
        ]
        found = self._dissection.origins.restore([(columns, rows) for columns, rows in tables])
        columns, rows = (np.concatenate(kind, axis=None) for kind in zip(*found, strict=True))
        return columns.astype(np.int64), rows.astype(np.int64)

    def point(self, u: np.ndarray) -> Point:
        """The iterate in the problem's units and scenarios."""
        problem, scaling, found = self.problem, self.scaling, []
        for block, part in zip([self.root, *self.blocks], self._dissection.parts, strict=True):
            nodes, n = block.nodes(u), block.data.columns
            scale = _by_lane(part.scale)
            values = from_lanes(nodes[:, :n] * (scaling.primal * scale[:, :n]), block.pieces)
            rows = nodes[:, n:] * (-scaling.dual * scale[:, n:])
            rows *= block.data.weight.reshape(block.batches, 1, block.lanes)
            found.append((values, from_lanes(rows, block.pieces)))
        found = self._dissection.origins.restore(found)
        x, first_duals = (np.ascontiguousarray(array[0]) for array in found[0])
        y, duals = ([pair[k] for pair in found[1:]] for k in (0, 1))
        m = problem.first.n_rows
        return Point(x, y, first_duals[:m], duals, first_duals[m:])


def _magnitudes(parts: Sequence[Part], ranks: Ranks) -> np.ndarray:
    """The sum of a piece's costs, and that of its bounds that are not remote. Collective."""

    def total(table: np.ndarray, most: float) -> float:
        sizes = np.abs(table[:: 1 + len(table) // LANES])
        return sizes.sum(where=sizes < most) / len(sizes)

    sums = [
        (total(p.cost, np.inf), sum(total(t, REMOTE_BOUND) for t in (*p.bounds, *p.row_bounds)))
        for p in parts
    ]
    return ranks.sum_of_stages(list(np.array(sums)))


def _by_lane(table: np.ndarray) -> np.ndarray:
    """A (1 or S, size) table, such that it broadcasts to a block's nodes."""
    if len(table) == 1:
        return table[..., None]
    return to_lanes(table).reshape(-(-len(table) // LANES), table.shape[1], LANES)
