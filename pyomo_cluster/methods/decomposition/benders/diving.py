"""A dive on the interior-point method's relaxation, for many integers and a tight relaxation.

An interior optimum shares a job equally among like variables, as when three equal generators are
each a third on. A small concave penalty with random thresholds picks one of them.

Then the integers are fixed as in the greedy method for a knapsack: those with the largest entries
first, and their zeros too. The smaller ones are left to make up for what rounding has changed.
"""

from __future__ import annotations

import numpy as np

from ....core.problem import TwoStageProblem
from ....support.words import counted
from ...recourse.protocol import Evaluation, Verdict
from ..search import Search
from .separation import Separation

_FRACTIONAL = 1e-2
_PENALTY = 0.1
"""The penalty's slopes add up to about this share of the objective, over the fractional values."""

_THRESHOLDS = 0.3, 0.5
"""The range of the fractions from which a variable goes up."""

_SAME_CLASS, _HIGHEST = 0.5, 0.7
"""The shares of the largest size, and of the largest fraction, that are fixed in one step."""

_MOST_STEPS = 12


def dive(
    problem: TwoStageProblem, search: Search, cuts: Separation, root: Evaluation
) -> np.ndarray:
    """A first stage with integer values, from the root's relaxation. Collective."""
    run, x, integer = search.run, root.x, problem.first.integer
    lower, upper = (
        bound[: len(x)] for bound in (cuts.master.first.lp.lower, cuts.master.first.lp.upper)
    )
    sizes = integer * _sizes(problem, search)
    thresholds = np.random.default_rng(run.options.seed).uniform(*_THRESHOLDS, len(x))
    total = _PENALTY * search.gap.size(search.objective(root.value))
    slopes = 2 * total * sizes / (sizes[_is_fractional(x)].sum() or 1.0)
    for step in range(_MOST_STEPS):
        if not (fractional := _is_fractional(x) & integer).any():
            break
        run.say(f"Diving, with {counted(fractional.sum(), 'fractional value')} left")
        tries = _next_bounds(x, fractional, sizes, lower, upper) if step else [(lower, upper)]
        if (tries[0][0] >= x)[fractional].all():
            break  # All go up, so nothing is left to choose.
        penalty = slopes * (thresholds - (x - np.minimum(np.floor(x + _FRACTIONAL), upper - 1)))
        for low, high in tries:
            found = cuts.within(low, high, penalty=penalty)
            if found.verdict is Verdict.FEASIBLE or run.limit_reached():
                break
        if found.verdict is not Verdict.FEASIBLE:
            break
        x, lower, upper = found.x, low, high
    return np.where(integer, np.clip(np.ceil(x - _FRACTIONAL), lower, upper), x)


def _is_fractional(x: np.ndarray) -> np.ndarray:
    return np.abs(x - np.rint(x)) > _FRACTIONAL


def _sizes(problem: TwoStageProblem, search: Search) -> np.ndarray:
    """The sum of each column's magnitudes in the first stage's rows and in a mean scenario's."""
    matrices = [(np.ones(1), problem.first.matrix)]
    matrices += [(group.probability, group.technology) for group in problem.groups]
    sums = [(p[:, None] * abs(m).T.dot(np.ones(m.shape[0]))).sum(axis=0) for p, m in matrices]
    sizes = search.run.ranks.sum_of_stages(sums)
    return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)


def _next_bounds(
    x: np.ndarray, fractional: np.ndarray, sizes: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The next bounds, and others for when those have no feasible point. Reals have no `sizes`."""
    fractions, free = x - np.floor(x), (sizes > 0) & (lower < upper)
    large = sizes >= _SAME_CLASS * sizes[fractional].max()
    highest = fractional & (fractions >= _HIGHEST * fractions[fractional].max())
    top = fractional & (np.arange(len(x)) == np.argmax(fractions * fractional))
    done = free & (x >= upper - _FRACTIONAL)
    raised = [np.where(done | up, np.ceil(x - _FRACTIONAL), lower) for up in (highest, top)]
    steps = [(low, upper) for low in raised] + [(lower, np.where(top, np.floor(x), upper))]
    if (free & ~large).any():
        rounded, fixed = np.floor(x + 1 - np.mean(_THRESHOLDS)), done | (free & large)
        steps.insert(0, (np.where(fixed, rounded, lower), np.where(fixed, rounded, upper)))
    return steps
