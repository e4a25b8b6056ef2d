"""Which scenarios share a cut, and the means that the master keeps.

Scenarios are alike if their costs change alike with x, which the first evaluation shows. Where
only sides, bounds and technology are random, a cluster costs at least what its mean does, by
Jensen's inequality. That is a component of Song and Luedtke's (2015) partition.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....core.problem import ScenarioGroup, TwoStageProblem
from ....core.reshaping import take_scenarios
from ....core.run import Run
from ....kkt.clustering import cluster, projection
from ...recourse.protocol import Block, Evaluation
from ..fixed_recourse import aggregated


def clusters_of(found: Evaluation, counts: tuple[int, int], run: Run) -> list[np.ndarray]:
    """The bundles of this rank's scenarios, and the fewer clusters of those bundles. Collective."""
    shorten, ranks = projection(len(found.x), run.options.seed), run.ranks
    tables = [np.zeros((0, shorten.shape[1] + 1))]
    for answers in found.answers:
        group = answers.block.data
        slopes = group.technology.T.dot(answers.duals) @ shorten + np.zeros((group.n_scenarios, 1))
        weights = np.where(group.probability > 0, group.probability, 1.0)[:, None]
        tables.append(np.hstack([slopes / weights, np.ones_like(weights)]))
    own = np.vstack(tables)
    features, labels = ranks.concatenate(own), None
    if ranks.rank == 0:
        bundles, central = cluster(features, features[:, -1], counts[0], run.options)
        labels = (
            bundles,
            cluster(features[central], np.bincount(bundles), counts[1], run.options)[0],
        )
    (bundles, clusters), sizes = ranks.gather(labels)[0], ranks.gather(len(own))  # type: ignore[misc]
    return [bundles[sum(sizes[: ranks.rank]) :][: len(own)], clusters]


def has_means(problem: TwoStageProblem) -> bool:
    """Whether this rank's groups have fixed linear recourse."""
    return all(
        len(g.cost) == 1 and g.recourse.shared and not (g.hessian.nnz or g.cross_hessian.nnz)
        for g in problem.groups
    )


def means_of(problem: TwoStageProblem, members: np.ndarray) -> list[ScenarioGroup]:
    """The mean of each group's `members`, which are a mask of this rank's scenarios."""
    means, ends = [], np.cumsum([0, *(group.n_scenarios for group in problem.groups)])
    for g, group in enumerate(problem.groups):
        if len(own := np.flatnonzero(members[ends[g] : ends[g + 1]] & (group.probability > 0))):
            data = replace(take_scenarios(group, own), integer=None)
            block = Block(g, own, data, data.probability, data.cost, data.linking)
            means.append(aggregated(block, 0 * own))
    return means
