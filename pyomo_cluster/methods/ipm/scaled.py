"""From a problem to scaled blocks in lane layout, and from an iterate back to a point."""

from __future__ import annotations

import numpy as np

from ...checks.optimality import scenario_weights
from ...kernels.block import (
    Block,
    Data,
    Graph,
    Pattern,
    Pool,
    Sides,
    Terms,
    from_lanes,
    lane_weights,
)
from ...problem import FirstStage, ScenarioGroup, TwoStageProblem
from ...solution import Point
from ...support.ranks import Ranks
from .scaling import Scaling, scaling_of
from .stages import Stage, first_stage, scenario_stage


class ScaledProblem:
    """`root` is the first stage, and `blocks` are the groups that have scenarios on this rank."""

    def __init__(self, problem: TwoStageProblem, ranks: Ranks) -> None:
        self.problem = problem
        weights = scenario_weights(problem, ranks)
        self.groups = [g for g, group in enumerate(problem.groups) if group.n_scenarios]
        stages = [first_stage(problem)]
        stages += [scenario_stage(problem, problem.groups[g], weights[g]) for g in self.groups]
        self.scaling = scaling_of(stages, ranks)
        self.quadratic = bool(ranks.max(float(problem.is_quadratic)))
        blocks, offset, side_offset, batches = [], 0, 0, 0
        for k, stage in enumerate(stages):
            blocks.append(block := _block(stage, self.scaling, k, offset, (side_offset, batches)))
            batches += block.batches
            offset += block.batches * block.size
            side_offset += block.batches * len(block.sides.node)
        self.root, *self.blocks = blocks
        self.side_rows = side_offset

    @property
    def objective_unit(self) -> float:
        return self.scaling.primal * self.scaling.dual

    def by_group(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        """One array per block as one per group, with empty ones for groups without scenarios."""
        found = dict(zip(self.groups, arrays, strict=True))
        return [found.get(g, np.zeros(0, dtype=int)) for g in range(len(self.problem.groups))]

    def units(self) -> Point:
        """The natural size of each variable and of each row's dual, with one row per group."""
        problem, scaling = self.problem, self.scaling
        scales = dict(zip(self.groups, scaling.nodes[1:], strict=True))
        y, duals = [], []
        for g, group in enumerate(problem.groups):
            scale = scales.get(g, np.ones(group.n_columns + group.n_rows))[None]
            y.append(scaling.primal * scale[:, : group.n_columns])
            duals.append(scaling.dual * scale[:, group.n_columns :])
        n, m = problem.first.n_columns, problem.first.n_rows
        x, rows, linking = np.split(scaling.nodes[0], [n, n + m])
        return Point(scaling.primal * x, y, scaling.dual * rows, duals, scaling.dual * linking)

    def point(self, u: np.ndarray) -> Point:
        """The iterate in the user's units, with the variables inside their bounds."""
        problem, scaling = self.problem, self.scaling
        y = [np.zeros((0, group.n_columns)) for group in problem.groups]
        duals = [np.zeros((0, group.n_rows)) for group in problem.groups]
        parts = []
        stages: list[FirstStage | ScenarioGroup] = [
            problem.first,
            *(problem.groups[g] for g in self.groups),
        ]
        for stage, block, scale in zip(
            stages, [self.root, *self.blocks], scaling.nodes, strict=True
        ):
            nodes, n = block.nodes(u), block.data.columns
            values = from_lanes(nodes[:, :n] * (scaling.primal * scale[:n, None]), block.scenarios)
            rows = nodes[:, n:] * (-scaling.dual * scale[n:, None])
            rows *= block.data.weight[:, None, :]
            np.clip(values, stage.lower, stage.upper, out=values)
            parts.append((values, from_lanes(rows, block.scenarios)))
        for g, part in zip(self.groups, parts[1:], strict=True):
            y[g], duals[g] = part
        x, first_duals = (np.ascontiguousarray(array[0]) for array in parts[0])
        m = problem.first.n_rows
        return Point(x, y, first_duals[:m], duals, first_duals[m:])


def _block(
    stage: Stage, scaling: Scaling, k: int, offset: int, side_offsets: tuple[int, int]
) -> Block:
    size, n = stage.size, stage.columns
    scale = np.r_[scaling.nodes[k], scaling.nodes[0]]
    curving = scaling.primal / scaling.dual
    pool = Pool(len(stage.weight))
    refs = np.concatenate(
        [
            pool.add(e.values, scale[e.low] * scale[e.high] * (curving if e.quadratic else 1.0))
            for e in stage.edges
        ]
    )
    low = np.concatenate([edges.low for edges in stage.edges]).astype(np.int32)
    high = np.concatenate([edges.high for edges in stage.edges]).astype(np.int32)
    quadratic = np.concatenate([np.full(len(e.low), e.quadratic) for e in stage.edges])
    crosses = high >= size
    border, local = np.unique(high[crosses] - size, return_inverse=True)
    high[crosses] = size + local

    pins, always, sides = [], [], []
    for (lower, upper), node0, factor in (
        (stage.bounds, 0, 1.0 / (scale[:n] * scaling.primal)),
        (stage.row_bounds, n, scale[n:size] / scaling.primal),
    ):
        equal = lower == upper
        pinned = equal if equal.any() else equal[:1]
        pins.append(pool.add(np.where(pinned, lower[: len(pinned)], np.nan), factor))
        always.append(equal.any(axis=0))
        for side, bound in ((1.0, lower), (-1.0, upper)):
            bound = np.where(equal, -side * np.inf, bound) if equal.any() else bound
            used = np.flatnonzero(np.isfinite(bound).any(axis=0))
            bound_refs = pool.add(bound[:, used], side * factor[used])
            sides.append((node0 + used, np.full(len(used), side), bound_refs))
    node, sign, bound = (np.concatenate(each) for each in zip(*sides, strict=True))
    pin = np.concatenate(pins)
    cost = pool.add(stage.cost, scale[:n] / scaling.dual)
    curvature = pool.add(stage.curvature, scale[:n] ** 2 * curving)
    values, shared, varying = pool.finish(refs, pin, bound, cost, curvature)

    ends, others = np.r_[low, high], np.r_[high, low]
    by_end, by_node = np.lexsort((others, ends)), np.argsort(node, kind="stable")
    start = np.searchsorted(ends[by_end], np.arange(size + len(border) + 1)).astype(np.int32)
    is_column = np.arange(size) < n
    soft = ~is_column & ~np.concatenate(always)
    weight = lane_weights(stage.weight)
    return Block(
        scenarios=len(stage.weight),
        pattern=Pattern(np.where(is_column, 1, -1).astype(np.int8), soft, len(border), low, high),
        refs=refs,
        data=Data(offset, size, n, shared, varying, values, weight, border.astype(np.int32)),
        graph=Graph(start, others[by_end], np.r_[refs, refs][by_end]),
        sides=Sides(*side_offsets, node[by_node].astype(np.int32), sign[by_node], bound[by_node]),
        terms=Terms(cost, curvature, pin, np.column_stack([low, high, refs])[quadratic].ravel()),
    )
