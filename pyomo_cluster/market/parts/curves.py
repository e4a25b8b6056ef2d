"""A unit's range of output, and what its cost curve adds to the cost at its flat price.

On a piecewise linear curve, the output is a mix of the corners, with weights that add up to the
unit's status. That also keeps the output within its range. Under a relaxed commitment it is the
convex hull of being on and being off, and so as tight as one period can be. Where the range has no
end, the corner is a ray: one MW further, at the outer slope, with a weight outside that sum.
"""

from __future__ import annotations

import numpy as np

from ..stage import FUEL, Items, Stage


def add_cost_curves(stage: Stage) -> None:
    market, units = stage.market, stage.market._plant.units
    every = np.arange(len(units.names))
    bent = np.array([k for k in every if len(units.points[k]) and stage.delivers], dtype=int)
    _add_range(stage, np.setdiff1d(market._committed, bent))
    if len(bent):
        _add_corners(stage, bent)
    if stage.delivers and len(smooth := np.setdiff1d(every, bent)):
        output, slope = stage["dispatch"][smooth], units.linear - market.suppliers.price[every]
        rate = units.constant[smooth] * stage["running"][smooth] + slope[smooth] * output
        stage.pay(FUEL, smooth, rate, output, units.quadratic[smooth])


def _add_range(stage: Stage, chosen: np.ndarray) -> None:
    if len(chosen):
        market, items = stage.market, stage.suppliers.some(_title(stage), chosen)
        output, running = stage["dispatch"][chosen], stage["running"][chosen]
        stage.rows("least", items, output - market._minimum[chosen] * running, lower=0.0)
        stage.rows("most", items, output - market.suppliers.capacity[chosen] * running, upper=0.0)


def _title(stage: Stage) -> str:
    return "committed_smooth" if stage.delivers else "committed"


def _add_corners(stage: Stage, chosen: np.ndarray) -> None:
    market, units = stage.market, stage.market._plant.units
    labels, outputs, costs, shares = [], [], [], []
    for k in chosen:
        ends = market._minimum[k], market.suppliers.capacity[k]
        points = units.points[k][:, 0]
        corners = points if np.isinf(ends).all() else points[1:-1]
        at = np.unique(np.r_[ends, corners.clip(*ends)])
        labels += [(units.names[k], corner + 1) for corner in range(len(at))]
        is_ray, outer = np.isinf(at), np.where(at < 0, points[0], points[-1])
        ray_cost = units.cost(k, outer + np.sign(at)) - units.cost(k, outer)
        at = np.where(is_ray, np.sign(at), at)
        outputs.append(at)
        costs.append(np.where(is_ray, ray_cost, units.cost(k, at)) - market.suppliers.price[k] * at)
        shares.append(~is_ray)
    owner = np.repeat(np.arange(len(chosen)), [len(at) for at in outputs])
    weight = stage.variables("weight", Items("corners", labels))
    items, size = stage.suppliers.some("piecewise", chosen), len(chosen)
    total = (np.concatenate(shares) * weight).summed(owner, size)
    stage.equations("weights", items, total - stage["running"][chosen])
    mix = (np.concatenate(outputs) * weight).summed(owner, size)
    stage.equations("mix", items, mix - stage["dispatch"][chosen])
    stage.pay(FUEL, chosen[owner], np.concatenate(costs) * weight)
