"""Pictures. Each function returns a matplotlib `Figure`, and leaves pyplot's state alone."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..core.solution import Iteration, Solution, solution_of
from ..errors import InputError
from ..studies.restricted import Frontier
from ..studies.risk import RiskSolution
from .drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    add_legend,
    literal,
    new_figure,
    plain_numbers,
    quantiles,
    short_label,
    span_of,
)

_BINS = 30
_LABELLED_SCENARIOS = 5
_NAME_LENGTH = 16


def plot_convergence(solution: Solution) -> Any:
    """Residuals and gap by iteration, above the Krylov steps and cluster counts if any."""
    history = solution_of(solution).history
    if not history:
        raise InputError("this solution has no iterations to draw")
    number = np.array([line.number for line in history])
    steps, clusters = _series(history, "krylov_iterations"), _series(history, "clusters")
    counts = [("Krylov steps", steps, SKY), ("clusters", clusters, GREY)]
    counts = [count for count in counts if (count[1] > 0).any()]
    figure, (top, *lower) = new_figure(3.2, *[1.2] * len(counts))
    for field, colour in (("primal_residual", BLUE), ("dual_residual", ORANGE), ("gap", GREEN)):
        values = _series(history, field).clip(min=np.finfo(float).eps)
        shown = np.isfinite(values)
        if shown.any():
            label = field.replace("_", " ")
            top.semilogy(number, np.where(shown, values, np.nan), ".-", color=colour, label=label)
    top.set_ylabel("relative error")
    add_legend(top)
    for axes, (label, values, colour) in zip(lower, counts, strict=True):
        axes.bar(number, np.nan_to_num(values), color=colour)
        axes.set_ylabel(label)
        axes.yaxis.get_major_locator().set_params(integer=True, nbins=4)
    figure.axes[-1].set_xlabel("iteration")
    top.xaxis.get_major_locator().set_params(integer=True)
    return figure


def plot_clusters(solution: Solution, names: Iterable[Any] | None = None) -> Any:
    """Each scenario's influence, in a column per cluster.

    The leaders of the first clusters are labelled with their `names`, or with positions from 0.
    """
    found = solution_of(solution).clusters
    if found is None:
        raise InputError("this solve did not cluster its scenarios; solve with kkt='cluster'")
    labels, alone, influence = map(np.concatenate, (found.labels, found.alone, found.influence))
    known = [f"#{s}" for s in range(len(labels))] if names is None else list(names)
    if len(known) < len(labels):
        raise InputError(
            f"names has {len(known):,} entries, but the solve clustered {len(labels):,} scenarios; "
            "give a name for each"
        )
    _, cluster, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    mean = np.bincount(cluster, influence) / sizes
    column = 1 + np.argsort(np.argsort(-mean, kind="stable"))[cluster]
    # Within its column, a scenario lies further right the later it comes.
    place = column + np.where(alone, 0.0, np.linspace(-0.3, 0.3, len(labels)))
    figure, (top, bottom) = new_figure(3.0, 1.2)
    for chosen, label, style in (
        (~alone, "in a cluster", {"color": BLUE, "alpha": 0.6, "linewidths": 0}),
        (alone, "alone", {"color": RED, "marker": "D"}),
    ):
        if chosen.any():
            top.scatter(place[chosen], influence[chosen], 24, label=label, **style)
    leaders = {column[s]: s for s in np.argsort(influence)}
    for k in sorted(leaders)[: _LABELLED_SCENARIOS if len(sizes) <= _BINS else 1]:
        s = leaders[k]
        text = short_label(known[s], _NAME_LENGTH, f"#{s}")
        top.annotate(text, (place[s], influence[s]), (4, 3), textcoords="offset points", fontsize=8)
    if influence.min() > 0 and influence.max() > 30 * influence.min():
        top.set_yscale("log")
    else:
        top.yaxis.set_major_formatter("{x:.5g}")
    top.set_ylabel("influence")
    top.margins(y=0.1)
    add_legend(top)
    bottom.bar(np.arange(1, len(sizes) + 1), np.bincount(column)[1:], color=GREY)
    bottom.set(xlabel="cluster, by falling mean influence", ylabel="scenarios")
    bottom.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    bottom.yaxis.get_major_locator().set_params(integer=True, nbins=4)
    return figure


def plot_costs(costs: Any, probability: Any = None, *, label: str = "cost") -> Any:
    """The distribution of the scenarios' costs, with its mean and its central 90%.

    Args:
        costs: one per scenario, or a dict or DataFrame from legend entries to such arrays. Of a
            study's ``to_frame()``, the columns cost and probability are drawn.
        probability: one per scenario; by default equal. Where it and the costs have the same
            labels, they are matched by those.
        label: what the horizontal axis shows.
    """
    series, weight = _costs_by_scenario(costs, probability)
    bins = min(_BINS, max(10, len(weight) // 3))
    edges = np.linspace(*span_of(np.concatenate(list(series.values()))), bins + 1)
    figure, (axes,) = new_figure(3.4)
    for k, (name, values) in enumerate(series.items()):
        colour = (BLUE, ORANGE, GREEN, RED)[k % 4]
        heights = np.histogram(values, edges, weights=weight)[0]
        style = {"linewidth": 1.8} if k else {"fill": True, "alpha": 0.35}
        axes.stairs(heights, edges, color=colour, label=literal(name), **style)
        mean = weight @ values
        axes.axvline(
            mean, color=colour, linestyle="--" if k else "-", label=f"mean {_rounded(mean)}"
        )
        if len(series) == 1:
            low, high = quantiles(values[:, None], weight)[:, 0]
            text = f"5% to 95%: {_rounded(low)} to {_rounded(high)}"
            axes.axvline(low, color=GREY, linestyle=":", label=text)
            axes.axvline(high, color=GREY, linestyle=":")
    axes.set(xlabel=literal(label), ylabel="probability")
    plain_numbers(axes.xaxis)
    add_legend(axes)
    return figure


def plot_frontier(frontier: Any) -> Any:
    """The expected objective against a measure of risk.

    Args:
        frontier: a result of `restricted_recourse`. Or results of `mean_cvar`, as a list, or as a
            dict whose keys label the points.
    """
    if isinstance(frontier, Frontier):
        return _plot_rounds(frontier)
    labelled = frontier if isinstance(frontier, Mapping) else {}
    points = list(labelled.values() or (frontier if isinstance(frontier, Iterable) else ()))
    if not points or not all(isinstance(point, RiskSolution) for point in points):
        raise InputError(
            "plot_frontier takes a list or a dict of results of mean_cvar, or one result of "
            "restricted_recourse"
        )
    figure, (axes,) = new_figure(3.6)
    axes.plot(*zip(*sorted((p.cvar, p.mean) for p in points), strict=True), "o-", color=BLUE)
    for label, point in labelled.items():
        axes.annotate(literal(label), (point.cvar, point.mean), (5, 5), textcoords="offset points")
    axes.set(xlabel="CVaR", ylabel="expected objective")
    axes.margins(0.08)
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)
    return figure


def _costs_by_scenario(costs: Any, probability: Any) -> tuple[dict[Any, np.ndarray], np.ndarray]:
    """The series to draw, and weights that sum to one, with the scenarios in one order."""
    if hasattr(costs, "columns"):
        columns = dict(costs.items())
        own = columns.pop("probability", None)
        probability = own if probability is None else probability
        costs = columns.get("cost", columns)
    is_several = isinstance(costs, Mapping) and any(np.ndim(each) for each in costs.values())
    series = costs if is_several else {"scenarios": costs}
    first = next(iter(series.values()))
    labels = list(first.keys()) if hasattr(first, "keys") else []
    if hasattr(probability, "ctype"):
        from ..modeling.scenarios.finding.probabilities import param_numbers

        probability = param_numbers(probability)
    try:
        series = {name: _in_order(each, labels) for name, each in series.items()}
        count = len(next(iter(series.values())))
        weight = np.ones(count) if probability is None else _in_order(probability, labels)
    except (TypeError, ValueError):
        raise InputError(
            "plot_costs takes a number for each scenario, or a study's result.to_frame()"
        ) from None
    if any(len(values) != len(weight) for values in series.values()) or not weight.sum() > 0:
        raise InputError("give one cost and one probability per scenario, not all of them zero")
    if not all(np.isfinite(values).all() for values in series.values()):
        raise InputError(
            "the costs to draw must be finite; leave the infeasible scenarios out, as in "
            'result.to_frame().query("feasible")'
        )
    return series, weight / weight.sum()


def _in_order(given: Any, labels: list[Any]) -> np.ndarray:
    """The numbers, in the order of the labels if they have those."""
    if hasattr(given, "keys"):
        pairs = list(given.items())
        by_label = dict(pairs)
        is_same = len(by_label) == len(pairs) == len(labels) and by_label.keys() == set(labels)
        given = [by_label[label] for label in labels] if is_same else [v for _, v in pairs]
    return np.asarray(given, dtype=float).ravel()


def _plot_rounds(frontier: Frontier) -> Any:
    if not len(frontier.costs):
        raise InputError(f"the frontier has no points to draw; it stopped as {frontier.stopped}")
    figure, (axes,) = new_figure(3.6)
    axes.plot(frontier.dispersions, frontier.costs, "o-", color=BLUE, label="restricted")
    axes.plot(frontier.dispersions[0], frontier.costs[0], "D", color=RED, label="unrestricted")
    axes.set(xlabel="dispersion of the recourse", ylabel="expected objective")
    plain_numbers(axes.yaxis)
    add_legend(axes)
    return figure


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def _series(history: list[Iteration], field: str) -> np.ndarray:
    return np.array([getattr(line, field) for line in history], dtype=float)
