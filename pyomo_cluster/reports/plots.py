"""Pictures. Each function returns a matplotlib `Figure`, and leaves pyplot's state alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, MissingExtraError
from ..solution import Iteration, Solution

if TYPE_CHECKING:
    from ..studies.market import Clearing
    from ..studies.restricted import Frontier

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, SKY, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#666"

_WIDTH = 9.0
_BINS = 30
_LABELLED_BUSES = 30
_LABELLED_SCENARIOS = 5
_NAME_LENGTH = 16
_FLAT = 1e-4
"""A spread below this share of the values is the solver's rounding, and is drawn as none."""


def require_matplotlib() -> Any:
    """matplotlib's `Figure` class, or an error that says how to get it."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise MissingExtraError("Drawing pictures", "matplotlib", "plot") from error
    return Figure


def plot_convergence(solution: Solution) -> Any:
    """Residuals and gap by iteration, above the Krylov steps and cluster counts if any."""
    history = solution.history
    if not history:
        raise InputError("this solution has no iterations to draw")
    number = np.array([line.number for line in history])
    steps, clusters = _series(history, "krylov_iterations"), _series(history, "clusters")
    counts = [("Krylov steps", steps, SKY), ("clusters", clusters, GREY)]
    counts = [count for count in counts if (count[1] > 0).any()]
    figure, (top, *lower) = _figure(3.2, *[1.2] * len(counts))
    for field, colour in (("primal_residual", BLUE), ("dual_residual", ORANGE), ("gap", GREEN)):
        values = _series(history, field).clip(min=np.finfo(float).eps)
        shown = np.isfinite(values)
        if shown.any():
            label = field.replace("_", " ")
            top.semilogy(number, np.where(shown, values, np.nan), ".-", color=colour, label=label)
    top.set_ylabel("relative error")
    _legend(top)
    for axes, (label, values, colour) in zip(lower, counts, strict=True):
        axes.bar(number, np.nan_to_num(values), color=colour)
        axes.set_ylabel(label)
        axes.yaxis.get_major_locator().set_params(integer=True, nbins=4)
    figure.axes[-1].set_xlabel("iteration")
    top.xaxis.get_major_locator().set_params(integer=True)
    return figure


def plot_clusters(solution: Solution, names: Sequence[str] | None = None) -> Any:
    """Each scenario's influence, in a column per cluster.

    The leaders of the first clusters are labelled with their `names`, or with positions from 0.
    """
    if solution.clusters is None:
        raise InputError("this solve did not cluster its scenarios; solve with kkt='cluster'")
    found = solution.clusters
    labels, alone, influence = map(np.concatenate, (found.labels, found.alone, found.influence))
    _, cluster, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    mean = np.bincount(cluster, influence) / sizes
    column = 1 + np.argsort(np.argsort(-mean, kind="stable"))[cluster]
    # Within its column, a scenario lies further right the later it comes.
    place = column + np.where(alone, 0.0, np.linspace(-0.3, 0.3, len(labels)))
    figure, (top, bottom) = _figure(3.0, 1.2)
    for chosen, label, style in (
        (~alone, "in a cluster", {"color": BLUE, "alpha": 0.6, "linewidths": 0}),
        (alone, "alone", {"color": RED, "marker": "D"}),
    ):
        if chosen.any():
            top.scatter(place[chosen], influence[chosen], 24, label=label, **style)
    leaders = {column[s]: s for s in np.argsort(influence)}
    for k in sorted(leaders)[: _LABELLED_SCENARIOS if len(sizes) <= _BINS else 1]:
        s = leaders[k]
        # The font may lack other scripts.
        named = names is not None and names[s].isascii() and names[s].isprintable()
        text = _literal(names[s][:_NAME_LENGTH]) if names and named else f"#{s}"
        top.annotate(text, (place[s], influence[s]), (4, 3), textcoords="offset points", fontsize=8)
    if influence.min() > 0 and influence.max() > 30 * influence.min():
        top.set_yscale("log")
    else:
        top.yaxis.set_major_formatter("{x:.5g}")
    top.set_ylabel("influence")
    top.margins(y=0.1)
    _legend(top)
    bottom.bar(np.arange(1, len(sizes) + 1), np.bincount(column)[1:], color=GREY)
    bottom.set(xlabel="cluster, by falling mean influence", ylabel="scenarios")
    bottom.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    bottom.yaxis.get_major_locator().set_params(integer=True, nbins=4)
    return figure


def plot_costs(costs: Any, probability: Any = None, *, label: str = "cost") -> Any:
    """The distribution of the scenarios' costs, with its mean and its central 90%.

    Args:
        costs: one per scenario, or a dict from legend entries to such arrays.
        probability: one per scenario; by default equal.
        label: what the horizontal axis shows.
    """
    series = costs if isinstance(costs, dict) else {"scenarios": costs}
    series = {name: np.asarray(values, dtype=float).ravel() for name, values in series.items()}
    every = np.concatenate(list(series.values()))
    count = len(every) // len(series)
    weight = np.ones(count) if probability is None else np.asarray(probability, dtype=float).ravel()
    if any(len(values) != len(weight) for values in series.values()) or not weight.sum() > 0:
        raise InputError("give one cost and one probability per scenario, not all of them zero")
    if not np.isfinite(every).all():
        raise InputError("the costs to draw must be finite")
    weight = weight / weight.sum()
    bins = min(_BINS, max(10, count // 3))
    edges = np.linspace(*_span(every), bins + 1)
    figure, (axes,) = _figure(3.4)
    for k, (name, values) in enumerate(series.items()):
        colour = (BLUE, ORANGE, GREEN, RED)[k % 4]
        heights = np.histogram(values, edges, weights=weight)[0]
        style = {"linewidth": 1.8} if k else {"fill": True, "alpha": 0.35}
        axes.stairs(heights, edges, color=colour, label=_literal(name), **style)
        mean = weight @ values
        axes.axvline(
            mean, color=colour, linestyle="--" if k else "-", label=f"mean {_rounded(mean)}"
        )
        if len(series) == 1:
            low, high = _quantiles(values[:, None], weight)[:, 0]
            text = f"5% to 95%: {_rounded(low)} to {_rounded(high)}"
            axes.axvline(low, color=GREY, linestyle=":", label=text)
            axes.axvline(high, color=GREY, linestyle=":")
    axes.set(xlabel=_literal(label), ylabel="probability")
    _plain_numbers(axes.xaxis)
    _legend(axes)
    return figure


def plot_frontier(frontier: Frontier) -> Any:
    """What it costs to make the recourse vary less: the rounds of `restricted_recourse`."""
    if not len(frontier.costs):
        raise InputError(f"the frontier has no points to draw; it stopped as {frontier.stopped}")
    figure, (axes,) = _figure(3.6)
    axes.plot(frontier.dispersions, frontier.costs, "o-", color=BLUE, label="restricted")
    axes.plot(frontier.dispersions[0], frontier.costs[0], "D", color=RED, label="unrestricted")
    axes.set(xlabel="dispersion of the recourse", ylabel="expected objective")
    _plain_numbers(axes.yaxis)
    _legend(axes)
    return figure


def plot_prices(clearing: Clearing) -> Any:
    """Forward prices by bus, in rising order, within the spread of the real-time prices."""
    priced = np.flatnonzero(np.isfinite(clearing.price))
    order = priced[np.argsort(clearing.price[priced].round(4), kind="stable")]
    spot, edges = clearing.scenario_price[:, order], np.arange(len(order) + 1) + 0.5
    figure, (axes,) = _figure(3.8)
    for (low, high), alpha, label in (
        ((spot.min(axis=0), spot.max(axis=0)), 0.25, "real time, all scenarios"),
        (_quantiles(spot, clearing.market.probability), 0.55, "real time, 5% to 95%"),
    ):
        axes.stairs(high, edges, baseline=low, fill=True, color=SKY, alpha=alpha, label=label)
    for values, style in (
        (clearing.price[order], {"color": BLUE, "linewidth": 2.5, "label": "forward"}),
        (clearing.expected(spot), {"color": RED, "linestyle": "--", "label": "real-time mean"}),
    ):
        axes.stairs(values, edges, baseline=None, **style)
    low, high = _span(np.r_[spot.ravel(), clearing.price[order]])
    typical = max(float(np.median(np.abs(clearing.price[order]))), 1.0)
    # Scarcity prices would flatten all the others.
    if high - low > 10 * typical:
        linear = 10 ** np.ceil(np.log10(typical))
        axes.set_yscale("symlog", linthresh=linear, linscale=2)
        ticks = linear * np.r_[0.25, 0.5, 0.75, 10.0 ** np.arange(8)]
        axes.set_yticks(np.r_[-ticks[::-1], 0.0, ticks])
        axes.set_ylabel(f"price per MWh (logarithmic beyond {linear:g})")
    else:
        axes.set_ylabel("price per MWh")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(low - 0.1 * typical, high + 0.1 * abs(high)))
    _plain_numbers(axes.yaxis)
    if len(order) <= _LABELLED_BUSES:
        axes.set_xticks(edges[1:] - 0.5, map(str, clearing.market.grid.buses[order]))
    axes.set_xlabel("buses, in order of forward price")
    _legend(axes)
    return figure


def _figure(*heights: float) -> tuple[Any, list[Any]]:
    """A figure, and its panels of these heights in inches, which share the horizontal axis."""
    figure = require_matplotlib()(figsize=(_WIDTH, sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    for axes in panels[:, 0]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e3e3e3")
        axes.set_axisbelow(True)
    return figure, list(panels[:, 0])


def _legend(axes: Any) -> None:
    """Above the panel, where it hides nothing."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(value, 10) + 0.0:,.10g}")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def _literal(text: object) -> str:
    """Text in which matplotlib will not look for formulas."""
    return str(text).replace("$", r"\$")


def _series(history: list[Iteration], field: str) -> np.ndarray:
    return np.array([getattr(line, field) for line in history], dtype=float)


def _span(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    least = _FLAT * max(abs(low), abs(high), 1.0)
    return (low, high) if high - low > least else (low - 10 * least, high + 12 * least)


def _quantiles(values: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """The 5% and 95% quantiles of each column of `values`, whose rows are scenarios."""
    order = np.argsort(values, axis=0)
    mass = np.cumsum(probability[order], axis=0)
    rank = np.array([(mass >= share).argmax(axis=0) for share in (0.05, 0.95)])
    return np.take_along_axis(np.take_along_axis(values, order, 0), rank, 0)
