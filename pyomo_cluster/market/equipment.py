"""What a case says of its equipment beyond a `Grid`'s public fields. Each field has an entry for
each piece of equipment, and a bus is a position in the grid's `buses`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

THERMAL, WIND, SOLAR, HYDRO = "thermal", "wind", "solar", "hydro"
STORAGE, DEMAND, SHEDDING, SPILL = "storage", "demand", "shedding", "spill"
RENEWABLES = (WIND, SOLAR, HYDRO)

NO_POINTS = np.zeros((0, 2))


class Units(NamedTuple):
    """Generators, and dispatchable loads, whose output is negative.

    While it runs, a unit pays `constant + linear P + quadratic P^2` per hour for P MW, and the
    piecewise linear function through its `points`, which are rows of (MW, money per hour).

    Attributes:
        capacity, minimum: MW; infinite for no limit.
        ramp_up, ramp_down: MW per hour.
        min_up, min_down: hours.
        initial_output: MW just before the first period; NaN if that is left open.
        initial_hours: how long it has been on by then, or off if negative; NaN if left open.
        must_run: a thermal unit is never off, and a renewable one is never curtailed.
        reactive_low, reactive_high: MVAr.
        category: a word of the user's for the report, such as the fuel.
    """

    names: list[str]
    bus: np.ndarray
    kind: np.ndarray
    capacity: np.ndarray
    minimum: np.ndarray
    constant: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray
    start_cost: np.ndarray
    stop_cost: np.ndarray
    ramp_up: np.ndarray
    ramp_down: np.ndarray
    min_up: np.ndarray
    min_down: np.ndarray
    initial_output: np.ndarray
    initial_hours: np.ndarray
    must_run: np.ndarray
    reactive_low: np.ndarray
    reactive_high: np.ndarray
    points: list[np.ndarray]
    category: list[str]

    def cost(self, k: Any, output: Any) -> Any:
        """Unit k's cost per hour. The outer segments of its points go on without end."""
        cost = self.constant[k] + (self.linear[k] + self.quadratic[k] * output) * output
        if not len(self.points[k]):
            return cost
        at, value = self.points[k].T
        left = np.clip(np.searchsorted(at, output) - 1, 0, len(at) - 2)
        return cost + value[left] + (np.diff(value) / np.diff(at))[left] * (output - at[left])

    def reactive_share(self) -> np.ndarray:
        """The MVAr per MW of each dispatchable load with a constant power factor, and else NaN.

        As in MATPOWER, it has a capacity of zero, and zero as one of its reactive limits.
        """
        low, high = self.reactive_low, self.reactive_high
        limit = np.select([low == 0, high == 0], [high, low], np.nan)
        is_load = (self.kind == DEMAND) & (self.minimum < 0) & (self.capacity == 0)
        shares = np.full(len(limit), np.nan)
        return np.divide(limit, self.minimum, shares, where=is_load & np.isfinite(limit))

    def idling(self) -> np.ndarray:
        """Each unit's cost per hour at an output of zero."""
        return np.array([self.cost(k, 0.0) for k in range(len(self.names))])


def units_of(names: Any = (), bus: Any = (), **given: Any) -> Units:
    """Units with the given fields, and otherwise with no costs and no limits."""
    count = len(names)
    lists = {"points": [NO_POINTS] * count, "category": [""] * count}
    fields: dict[str, Any] = dict.fromkeys(Units._fields[2:-2], 0.0)
    fields |= {"kind": np.array(THERMAL, dtype=object), "must_run": False}
    fields |= {"ramp_up": np.inf, "ramp_down": np.inf}
    fields |= {"initial_output": np.nan, "initial_hours": np.nan}
    for name, default in fields.items():
        fields[name] = np.full(count, given.get(name, default), np.asarray(default).dtype)
    fields |= {name: list(given.get(name, default)) for name, default in lists.items()}
    return Units(list(names), np.array(bus, dtype=int), **fields)


class Buses(NamedTuple):
    """Attributes:
    names, area: empty text where the case gives none.
    place: rows of two coordinates for a map, or NaN.
    shunt, shunt_reactive: the MW drawn, and the MVAr injected, at a voltage of one.
    """

    names: list[str]
    area: list[str]
    place: np.ndarray
    reactive_demand: np.ndarray
    shunt: np.ndarray
    shunt_reactive: np.ndarray
    voltage_low: np.ndarray
    voltage_high: np.ndarray


class Lines(NamedTuple):
    """The AC branches: impedances per unit, and limits on the angle across each in radians."""

    resistance: np.ndarray
    charging: np.ndarray
    tap: np.ndarray
    angle_low: np.ndarray
    angle_high: np.ndarray


class Links(NamedTuple):
    """DC lines. Of a flow F between `low` and `high`, `fixed_loss + loss_share F` is lost.

    F is measured at the start, in either direction. `reactive` has rows of the least and the most
    MVAr at the start, and then at the end.
    """

    names: list[str]
    start: np.ndarray
    end: np.ndarray
    low: np.ndarray
    high: np.ndarray
    fixed_loss: np.ndarray
    loss_share: np.ndarray
    reactive: np.ndarray


NO_LINKS = Links([], *np.zeros((2, 0), dtype=int), *np.zeros((4, 0)), np.zeros((0, 4)))  # type: ignore[call-arg]


class Details(NamedTuple):
    """All of the above for one grid, on a base of so many MVA.

    Attributes:
        faults: messages on what the case lacks, under "case" for its own offers, "ac" for AC
            power flow and "links" for its DC lines. The flat offers need none of those data.
        doubts: messages on what is left out or looks wrong, under "ac", "links" and "ramps".
    """

    base: float
    buses: Buses
    lines: Lines
    units: Units
    links: Links
    faults: dict[str, str]
    doubts: dict[str, list[str]]
    is_generated: bool = False


class Storage(NamedTuple):
    """Attributes:
    supplier: the position among the market's suppliers, whose capacity is the MW of discharge.
    charging: the most MW drawn.
    energy, initial: the most MWh held, and the MWh before the first period.
    efficiency: the share of the energy that a round trip returns.
    """

    supplier: np.ndarray
    charging: np.ndarray
    energy: np.ndarray
    initial: np.ndarray
    efficiency: np.ndarray


class Reserves(NamedTuple):
    """Reserve products.

    Attributes:
        upward: whether the product is room to raise output, or else to lower it.
        requirement: MW, (periods, products).
        minutes: how soon it must be delivered; infinite for no limit.
        price, shortage_price: money per MW and hour, for holding it and for lacking it.
        eligible: who may hold it, (products, suppliers).
    """

    names: list[str]
    upward: np.ndarray
    requirement: np.ndarray
    minutes: np.ndarray
    price: np.ndarray
    shortage_price: np.ndarray
    eligible: np.ndarray
