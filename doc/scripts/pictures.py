"""Draws the manual's pictures. The chart of speed reads its figures from the benchmark page."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle
from scipy.cluster.hierarchy import fcluster, linkage

from benchmarks.harness.report import ROOT
from benchmarks.problems.shapes import SHAPES
from pyomo_cluster import studies
from pyomo_cluster.reports.drawing import BLUE, GREEN, GREY, ORANGE, RED, SKY

PALE = {BLUE: "#dbeaf4", ORANGE: "#fcf1dc", GREY: "#eeeeee"}
COLOURS = (BLUE, GREEN, RED, SKY, "#cc79a7", "#444444")

PUBLIC = {
    "jump": "From GenX, Sienna, SpineOpt and Tulipa",
    "frameworks": "From PyPSA, Egret, oemof and openTEPES",
    "deep-trees": "Deep trees from SMPS files",
    "suite": "Classic LPs and QPs, and a paper's market",
    "integers-siplib": "Integers: SIPLIB, against HiGHS and SCIP",
    "integers-networks": "Integers: network design *",
    "nonlinear-grids": "One AC power flow, against Ipopt",
}
OUR_OWN = {
    "shapes": "Storage, trees, outages and a portfolio *",
    "market-day": "A day-ahead market on RTS-GMLC",
    "nonlinear": "Nonlinear scenarios, against Ipopt *",
    "integers-rts": "Integers: unit commitment",
    "integers-facilities": "Integers: facility location *",
    "integers-capacities": "Integers with a mixed first stage *",
    "small-solves": "Tiny models, and a first run that compiles *",
}
FAMILIES = PUBLIC | OUR_OWN
"""The benchmark tables in the chart of speed. A star marks whole calls on a Pyomo model."""


def ratios(table: str) -> Iterator[tuple[float, bool]]:
    """A benchmark table's last ratio of a peer's time to ours, and whether each is a lower bound.

    Where a table has two, the last is that of the whole call, or that to the fastest peer.
    """
    page = (ROOT / "doc/benchmarks.md").read_text(encoding="utf-8")
    region = page.partition(f"<!-- table: {table} -->")[2].partition("<!-- end table -->")[0]
    header, _, *rows = (line.split(" | ") for line in re.findall(r"^\| (.*) \|$", region, re.M))
    k = max(k for k, title in enumerate(header) if title.startswith(("Ratio", "Multiple")))
    for cell in filter(None, (row[k] for row in rows)):
        ratio = float(cell.lstrip("≥> ").replace(",", ""))
        yield 1 / ratio if header[k] == "Multiple" else ratio, cell[0] in "≥>"


def speed() -> Figure:
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    panels = figure.subplots(2, sharex=True, height_ratios=[len(PUBLIC), len(OUR_OWN)])
    titles = "Models that others wrote", "Models that we wrote"
    for axes, families, title in zip(panels, (PUBLIC, OUR_OWN), titles, strict=True):
        for y, table in enumerate(families):
            _ratios_in_a_row(axes, y, sorted(ratios(table)))
        axes.axvline(1, color=GREY, linewidth=1, zorder=0)
        axes.set(xscale="log", xlim=(0.008, 700), ylim=(len(families) - 0.5, -0.5))
        axes.set_title(title, loc="left", fontsize=10, weight="bold")
        axes.set_yticks(range(len(families)), families.values())
        axes.tick_params(left=False, which="both")
        axes.minorticks_off()
        axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_xticks([0.1, 0.3, 1, 3, 10, 30, 100], ["0.1", "0.3", "1", "3", "10", "30", "100"])
    axes.set_xlabel(
        "times faster than the fastest peer, on two cores; red is slower\n"
        "one mark per model; a triangle means at least that much\n"
        "* the whole call, with reading the Pyomo model"
    )
    return figure


def _ratios_in_a_row(axes: Any, y: int, found: list[tuple[float, bool]]) -> None:
    axes.plot([found[0][0], found[-1][0]], [y, y], color=PALE[BLUE], linewidth=7, zorder=1)
    for ratio, is_bound in found:
        colour = BLUE if ratio >= 1 else RED
        axes.plot(ratio, y, ">" if is_bound else "o", color=colour, markeredgecolor="white")
    for (ratio, is_bound), side, shift in ((found[0], "right", -7), (found[-1], "left", 7)):
        text = "≥ " * is_bound + f"{ratio:.{0 if ratio >= 10 else 1 if ratio >= 1 else 2}f}"
        style = {"ha": side, "va": "center", "bbox": {"color": "white", "pad": 0}}
        axes.annotate(text, (ratio, y), (shift, 0), textcoords="offset points", **style)


def _canvas(width: float, height: float) -> tuple[Figure, Any]:
    """Its coordinates are inches, from the top left."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    return figure, axes


def _box(axes: Any, x: float, y: float, w: float, h: float, colour: str, text: str = "") -> None:
    axes.add_patch(Rectangle((x, y), w, h, facecolor=PALE.get(colour, colour), edgecolor=colour))
    _text(axes, x + w / 2, y + h / 2, text)


def _text(axes: Any, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, **{"ha": "center", "va": "center", "fontsize": 10} | style)


def _arrow(axes: Any, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": GREY, "linewidth": 1.3})


def blocks() -> Figure:
    figure, axes = _canvas(9, 3.7)
    _text(axes, 2.15, 0.25, "The constraint matrix", weight="bold")
    _box(axes, 0.4, 0.5, 0.6, 0.5, ORANGE, "first\nstage")
    for s in range(4):
        x, y = 1.0 + 0.72 * s, 1.0 + 0.62 * s
        _box(axes, 0.4, y, 0.6, 0.62, ORANGE)
        _box(axes, x, y, 0.72, 0.62, BLUE, f"scenario\n{s + 1}")
        _box(axes, 5.1, y + 0.07, 1.5, 0.48, BLUE, f"factor scenario {s + 1}")
        _arrow(axes, (6.6, y + 0.31), (7.5, 2.0 + 0.16 * s))
    axes.add_patch(Rectangle((0.4, 0.5), 3.48, 2.98, fill=False, edgecolor=GREY))
    _text(axes, 3.1, 1.0, "all zero", color=GREY)
    _arrow(axes, (4.1, 2.24), (4.9, 2.24))
    _text(axes, 6.9, 0.25, "One iteration", weight="bold")
    _text(axes, 5.85, 0.75, "each by itself", color=GREY)
    _text(axes, 8.12, 1.35, "added up", color=GREY)
    _box(axes, 7.5, 1.65, 1.25, 1.2, ORANGE, "Schur\ncomplement")
    return figure


def lanes() -> Figure:
    figure, axes = _canvas(9, 3.1)
    for left, title, width in ((1.2, "A general solver", 1), (5.6, "ipcluster", 8)):
        _text(axes, left + 1.44, 0.22, title, weight="bold")
        _text(axes, left - 0.1, 0.62, "scenario", ha="right", color=GREY)
        for s in range(8):
            _text(axes, left + 0.36 * s + 0.18, 0.62, str(s + 1), color=GREY)
            for k in range(5):
                colour = SKY if k == 2 and s < width else BLUE if k < 2 and s < width else GREY
                _box(axes, left + 0.36 * s + 0.02, 0.82 + 0.34 * k, 0.32, 0.3, colour)
        for k in range(5):
            _text(axes, left - 0.1, 0.97 + 0.34 * k, f"entry {k + 1}", ha="right", color=GREY)
        corner, style = (left, 1.49), {"fill": False, "edgecolor": RED, "linewidth": 2}
        axes.add_patch(FancyBboxPatch(corner, 0.36 * width, 0.32, "round,pad=0.02", **style))
        numbers = "one number" if width == 1 else "eight lanes"
        _text(axes, left + 1.44, 2.8, f"One step works on {numbers}.", color=RED)
    return figure


def pieces() -> Figure:
    return studies.plot_structure(SHAPES["expansion"](hours=240))


def clustering() -> Figure:
    """The points are made up, and clustered as the solver would by default."""
    figure, axes = _canvas(9, 3.7)
    rng = np.random.default_rng(1)
    centres = np.array([[1.1, 2.6], [2.2, 1.9], [1.0, 1.3], [3.0, 2.9], [3.6, 0.9], [2.2, 0.8]])
    points = np.repeat(centres, [22, 18, 11, 7, 1, 1], axis=0) + rng.normal(0, 0.19, (60, 2))
    labels = fcluster(linkage(points, "ward"), len(centres), "maxclust")
    axes.add_patch(Rectangle((0.4, 0.5), 3.7, 2.95, fill=False, edgecolor=GREY))
    _text(axes, 2.25, 0.25, "60 scenarios, placed by their pull on the first stage", weight="bold")
    _text(axes, 7.1, 0.25, "The preconditioner holds 6", weight="bold")
    _box(axes, 5.5, 0.5, 0.62, 0.55, ORANGE, "first\nstage")
    _box(axes, 5.5, 1.05, 0.62, 2.4, ORANGE)
    clusters = sorted((points[labels == k] for k in set(labels)), key=len, reverse=True)
    for k, (own, colour) in enumerate(zip(clusters, COLOURS, strict=True)):
        axes.scatter(*own.T, 18, colour, alpha=0.55, linewidths=0)
        chosen = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
        axes.scatter(*chosen, 110, colour, edgecolors="black")
        x, y = 6.12 + 0.43 * k, 1.05 + 0.4 * k
        axes.add_patch(Rectangle((x, y), 0.43, 0.4, color=colour))
        _text(axes, x + 0.215, y + 0.2, f"×{len(own)}", color="white", weight="bold", fontsize=9)
    axes.add_patch(Rectangle((5.5, 0.5), 3.2, 2.95, fill=False, edgecolor=GREY))
    _arrow(axes, (4.3, 2.0), (5.3, 2.0))
    _text(axes, 4.8, 1.6, "one from\neach cluster", color=GREY)
    return figure


def way() -> Figure:
    figure, axes = _canvas(9, 4.7)
    rows = [
        ("your model", "modeling/reading/", "modeling/writing.py", "solved model"),
        ("one matrix", "modeling/scenarios/", "Translation", "values by component"),
        (
            "TwoStageProblem",
            "prepared.py, presolve/",
            "postsolve, checks/, verdict.py",
            "Solution",
        ),
        ("presolved problem", "structure/", "Origins", "point"),
        ("pieces in lanes", "", "", "iterate"),
    ]
    for k, (down, by, back, up) in enumerate(rows):
        y, colour = 0.2 + 0.95 * k, GREY if k < 2 else BLUE
        _box(axes, 2.2, y, 1.8, 0.48, colour, down)
        _box(axes, 6.3, y, 1.8, 0.48, colour, up)
        if by:
            _arrow(axes, (2.6, y + 0.48), (2.6, y + 0.95))
            _arrow(axes, (7.7, y + 0.95), (7.7, y + 0.48))
            _text(axes, 2.75, y + 0.71, by, ha="left", family="monospace", fontsize=9)
            _text(axes, 7.55, y + 0.71, back, ha="right", family="monospace", fontsize=9)
    _arrow(axes, (4.0, 4.24), (6.3, 4.24))
    _text(axes, 5.15, 4.08, "methods/ipm/", family="monospace", fontsize=9)
    _text(axes, 5.15, 4.4, "kkt/, kernels/", family="monospace", fontsize=9)
    for y, text in ((1.39, "MPS, LP, NL,\nlinopy"), (2.34, "trees, SMPS,\nmarkets, recourse")):
        _box(axes, 0.2, y - 0.24, 1.45, 0.48, ORANGE, text)
        _arrow(axes, (1.65, y), (2.2, y))
    return figure


if __name__ == "__main__":
    for draw in (speed, blocks, lanes, pieces, clustering, way):
        draw().savefig(ROOT / f"doc/pictures/{draw.__name__}.png", dpi=130, facecolor="white")
