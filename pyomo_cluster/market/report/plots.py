"""Pictures of a cleared market. Each function returns a matplotlib `Figure`."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from ...reports.drawing import (
    BLUE,
    GREY,
    NEGLIGIBLE,
    ORANGE,
    RED,
    SKY,
    add_legend,
    literal,
    new_figure,
    plain_numbers,
    quantiles,
    span_of,
)
from ..equipment import STORAGE, THERMAL
from ..prices import demand_weights
from ..settlement import Clearing, require_clearing
from ..tables import bus_names
from .layout import places_of

_LABELLED_BUSES, _NAMED_BUSES, _NAMED_BRANCHES = 30, 130, 12
_STORES, _TICKS = 4, 12
_KINDS = {
    "hydro": "#0072b2",
    "wind": "#56b4e9",
    "solar": "#f0d442",
    "storage": "#009e73",
    "shedding": "#e0245e",
    "demand": "#cc79a7",
    "spill": "#000000",
}
_FUELS = ("#6b5b95", "#4d4d4d", "#d55e00", "#e69f00", "#8c564b", "#b0a090", "#999999")


def plot_prices(clearing: Clearing) -> Any:
    """Forward prices by bus, in rising order, within the spread of the real-time prices.

    In a market with periods, each price is the mean over them.
    """
    require_clearing(clearing)
    price, spot = clearing._mean(clearing.price), clearing._mean(clearing.scenario_price)
    priced = np.flatnonzero(np.isfinite(price))
    order = priced[np.argsort(price[priced].round(4), kind="stable")]
    spot, edges = spot[:, order], np.arange(len(order) + 1) + 0.5
    figure, (axes,) = new_figure(3.8)
    for (low, high), alpha, label in (
        ((spot.min(axis=0), spot.max(axis=0)), 0.25, "real time, all scenarios"),
        (quantiles(spot, clearing.market.probability), 0.55, "real time, 5% to 95%"),
    ):
        axes.stairs(high, edges, baseline=low, fill=True, color=SKY, alpha=alpha, label=label)
    for values, style in (
        (price[order], {"color": BLUE, "linewidth": 2.5, "label": "forward"}),
        (clearing.expected(spot), {"color": RED, "linestyle": "--", "label": "real-time mean"}),
    ):
        axes.stairs(values, edges, baseline=None, **style)
    _price_axis(axes, np.r_[spot.ravel(), price[order]], price[order])
    axes.set_xlim(edges[0], edges[-1])
    if len(order) <= _LABELLED_BUSES:
        axes.set_xticks(edges[1:] - 0.5, map(str, clearing.market.grid.buses[order]))
    averaged = "; each price is a mean over the periods" if clearing.market.periods else ""
    axes.set_xlabel(f"buses, in order of forward price{averaged}")
    add_legend(axes)
    return figure


def plot_network(clearing: Clearing, period: int = 0) -> Any:
    """The grid in one period, with its forward prices and the branches that are at their limits."""
    from matplotlib.collections import LineCollection

    grid, place = clearing.market.grid, places_of(clearing.market.grid)
    price, full = (
        clearing._by_period(each)[period] for each in (clearing.price, clearing.congested)
    )
    likely = clearing._by_period(clearing.expected(clearing.scenario_congested))[period] > 0
    figure, (axes,) = new_figure(7.0)
    ends = np.stack([place[grid.branch_from], place[grid.branch_to]], axis=1)
    for chosen, style in (
        (~full & ~likely, {"colors": "#b8bec4", "linewidths": 0.9}),
        (
            likely & ~full,
            {"colors": ORANGE, "linewidths": 2, "label": "at its limit in some scenario"},
        ),
        (full, {"colors": RED, "linewidths": 3, "label": "at its limit in the forward market"}),
    ):
        if chosen.any():
            axes.add_collection(LineCollection(ends[chosen], zorder=1, **style))
    size, (low, high) = min(70, 6000 / len(price) + 4), span_of(price[np.isfinite(price)])
    axes.scatter(*place[np.isnan(price)].T, size, "white", edgecolors=GREY, zorder=2)
    dots = axes.scatter(
        *place.T, size, price, vmin=low, vmax=high, edgecolors="white", linewidths=0.4, zorder=3
    )
    plain_numbers(figure.colorbar(dots, shrink=0.6, label="forward price per MWh").ax.yaxis)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.06)
    axes.set_axis_off()
    add_legend(axes)
    busiest = (
        np.flatnonzero(full)[:_NAMED_BRANCHES],
        np.flatnonzero(likely & ~full)[:_NAMED_BRANCHES],
    )
    labels = [(ends[k].mean(axis=0), grid.branches[k], RED) for k in np.concatenate(busiest)]
    if len(price) <= _NAMED_BUSES:
        names, striking = bus_names(clearing), np.abs(np.nan_to_num(price - np.nanmedian(price)))
        for k in np.argsort(-striking, kind="stable"):
            labels.append(
                (place[k], f"{grid.buses[k]} {names[k] * names[k].isascii()}".strip(), "#1d2733")
            )
    _label_apart(axes, labels, place if len(price) <= _NAMED_BUSES else place[:0])
    return figure


def plot_dispatch(clearing: Clearing) -> Any:
    """The expected output in real time over the periods, by fuel or kind, and the demand."""
    market, output = clearing.market, clearing.expected(clearing.scenario_dispatch)
    kind, units = market.suppliers.kind, market._plant.units
    group = kind.astype(object)
    for k, category in enumerate(units.category):
        group[k] = category if category and kind[k] == THERMAL else kind[k]
    fuels = sorted(
        set(group[kind == THERMAL]), key=lambda g: market.suppliers.price[group == g].mean()
    )
    colours = {fuel: _FUELS[k % len(_FUELS)] for k, fuel in enumerate(fuels)} | _KINDS
    figure, (axes,) = new_figure(4.4)
    edges, above, below = _periods(axes, clearing), np.zeros(len(output)), np.zeros(len(output))
    for name, colour in colours.items():
        total = output[:, group == name].sum(axis=1)
        if np.abs(total).max() > NEGLIGIBLE * output.max():
            style = {"fill": True, "color": colour, "linewidth": 0}
            axes.stairs(
                above + total.clip(min=0), edges, baseline=above, label=literal(name), **style
            )
            axes.stairs(below + total.clip(max=0), edges, baseline=below, **style)
            above, below = above + total.clip(min=0), below + total.clip(max=0)
    unused = clearing.expected(clearing._unused).sum(axis=1)
    if unused.max() > NEGLIGIBLE * output.max():
        style = {
            "fill": True,
            "facecolor": "none",
            "edgecolor": SKY,
            "hatch": "////",
            "linewidth": 0,
        }
        axes.stairs(above + unused, edges, baseline=above, label="curtailed", **style)
    axes.stairs(
        clearing.demand.sum(axis=1), edges, baseline=None, color="black", label="fixed demand"
    )
    axes.set_ylabel("MW")
    plain_numbers(axes.yaxis)
    add_legend(axes, columns=6)
    return figure


def plot_storage(clearing: Clearing) -> Any:
    """The level of each store at the end of each period, or of all together if there are many."""
    market, storage = clearing.market, clearing.market._plant.storage
    assert storage is not None
    names = market.suppliers._names_of(STORAGE)
    levels = np.concatenate([clearing.storage_level[None], clearing.scenario_storage_level])
    levels = np.concatenate([np.tile(storage.initial, (len(levels), 1, 1)), levels], axis=1)
    if len(names) > _STORES:
        names, levels = [f"all {len(names)} stores"], levels.sum(axis=2, keepdims=True)
    figure, panels = new_figure(*[max(1.7, 3.0 / len(names))] * len(names))
    edges = _periods(panels[-1], clearing)
    for axes, name, level in zip(panels, names, levels.transpose(2, 0, 1), strict=True):
        _fan(axes, clearing, edges, level[0], level[1:], step=None)
        axes.set_ylabel(f"{literal(name)}\nMWh")
    add_legend(panels[0], columns=5)
    return figure


def plot_price_fan(clearing: Clearing) -> Any:
    """The price that demand pays over the periods: forward, and its spread in real time."""
    weight = demand_weights(clearing.demand)
    prices = np.concatenate([clearing.price[None], clearing.scenario_price])
    prices = np.nansum(prices * weight, axis=2) / weight.sum(axis=1)
    figure, (axes,) = new_figure(3.8)
    closed = np.hstack([prices, prices[:, -1:]])
    _fan(axes, clearing, _periods(axes, clearing), closed[0], closed[1:], step="post")
    _price_axis(axes, prices.ravel(), prices[0])
    add_legend(axes, columns=5)
    return figure


def _fan(
    axes: Any, clearing: Clearing, at: np.ndarray, forward: Any, real: Any, step: str | None
) -> None:
    probability = clearing.market.probability
    line = {"drawstyle": "steps-post" if step else "default"}
    for (low, high), alpha, label in (
        ((real.min(axis=0), real.max(axis=0)), 0.2, "all scenarios"),
        (quantiles(real, probability), 0.35, "5% to 95%"),
        (quantiles(real, probability, (0.25, 0.75)), 0.7, "25% to 75%"),
    ):
        axes.fill_between(
            at, low, high, step=step, color=SKY, alpha=alpha, linewidth=0, label=label
        )
    axes.plot(at, forward, color=BLUE, linewidth=2.2, label="forward", **line)
    axes.plot(at, probability @ real, "--", color=RED, label="real-time mean", **line)


def _periods(axes: Any, clearing: Clearing) -> np.ndarray:
    """Label the horizontal axis with the periods, and return their edges."""
    periods = clearing.market.periods or []
    shown = np.arange(0, len(periods), -(-len(periods) // _TICKS))
    form = "%H:%M" if len(periods) * clearing.market.hours <= 25 else "%d %b\n%H:%M"
    words = [
        f"{p:{form}}" if isinstance(p, datetime) else str(p) for p in (periods[k] for k in shown)
    ]
    axes.set_xticks(shown + 0.5 * isinstance(periods[0], int), words)
    axes.set(xlim=(0, len(periods)), xlabel="period" if isinstance(periods[0], int) else "time")
    return np.arange(len(periods) + 1)


def _price_axis(axes: Any, shown: np.ndarray, forward: np.ndarray) -> None:
    (low, high), typical = span_of(shown), max(float(np.median(np.abs(forward))), 1.0)
    # Scarcity prices would flatten all the others.
    if high - low > 10 * typical:
        linear = 10 ** np.ceil(np.log10(typical))
        axes.set_yscale("symlog", linthresh=linear, linscale=2)
        ticks = linear * np.r_[0.25, 0.5, 0.75, 10.0 ** np.arange(8)]
        axes.set_yticks(np.r_[-ticks[::-1], 0.0, ticks])
        axes.set_ylabel(f"price per MWh (logarithmic beyond {linear:g})")
    else:
        axes.set_ylabel("price per MWh")
    axes.set_ylim(low - 0.1 * typical, high + 0.1 * abs(high))
    plain_numbers(axes.yaxis)


def _label_apart(axes: Any, labels: list[tuple[np.ndarray, str, str]], dots: np.ndarray) -> None:
    """Write each label beside its point, if the dots and the earlier labels leave room there."""
    axes.figure.draw_without_rendering()
    scale = 72 / axes.figure.dpi
    taken = np.tile(axes.transData.transform(dots) * scale, 2) + [-3, -3, 3, 3]
    for point, text, colour in labels:
        (x, y), width = axes.transData.transform(point) * scale, 4.3 * len(text)
        for dx, dy in ((5, -3), (-5 - width, -3), (-width / 2, 5), (-width / 2, -12)):
            box = np.array([x + dx, y + dy, x + dx + width, y + dy + 8])
            if not ((taken[:, :2] < box[2:]) & (box[:2] < taken[:, 2:])).all(axis=1).any():
                style = {
                    "fontsize": 7,
                    "color": colour,
                    "weight": "bold" if colour == RED else "normal",
                }
                label = axes.annotate(
                    literal(text), point, (dx, dy), textcoords="offset points", **style
                )
                label.set_in_layout(False)
                taken = np.vstack([taken, box])
                break
