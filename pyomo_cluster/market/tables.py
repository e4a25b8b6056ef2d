"""The results of a market as tables, labelled with the user's names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support.arguments import require
from ..support.display import Shown, Summary
from ..support.spelling import with_suggestions
from ..support.tables import Columns, Table
from ..support.words import counted
from .equipment import DEMAND, SHEDDING, SPILL, STORAGE, THERMAL, WIND
from .settlement import Clearing, Foresight, require_clearing

LOSS_ROUNDING = 0.005
"""An expected loss below this, in money per MWh of capacity, is rounding."""

FIXED_DEMAND, OPERATOR = "fixed demand", "operator"


class Study(NamedTuple):
    """A clearing, and what it is compared with. `unseen` follows the order of the two clearings."""

    clearing: Clearing
    mean_forecast: Clearing | None = None
    foresight: Foresight | None = None
    unseen: Sequence[Clearing] = ()

    def ways(self) -> dict[str, Any]:
        """The ways to clear that the study has, by name."""
        named = zip(("stochastic", "mean forecast", "perfect foresight"), self[:3], strict=True)
        return {name: each for name, each in named if each is not None}


class Tables(Shown, dict[str, Any]):
    """DataFrames by name, which show their sizes in place of their contents."""

    def _summary(self) -> Summary:
        rows = [[name, *np.shape(frame)] for name, frame in self.items()]
        headline = f"a dict of {counted(len(self), 'DataFrame')}"
        return Summary(headline, table=Table(["name", "rows", "columns"], rows))


@with_suggestions
def market_tables(
    clearing: Clearing,
    mean_forecast: Clearing | None = None,
    *,
    foresight: Foresight | None = None,
    unseen: Sequence[Clearing] = (),
) -> dict[str, Any]:
    """Every result as a pandas DataFrame, under the name of its CSV file.

    Args:
        clearing: any clearing.
        mean_forecast, foresight: what to compare it with.
        unseen: from `clear_real_time`, the clearing's schedule on other scenarios, and then that
            of the mean forecast.
    """
    tables = all_tables(checked_study(clearing, mean_forecast, foresight, unseen))
    return Tables({name: table.frame() for name, table in tables.items()})


def checked_study(clearing: Any, mean_forecast: Any, foresight: Any, unseen: Any) -> Study:
    """From the arguments of `market_tables`."""
    require_clearing(clearing)
    if mean_forecast is not None:
        require_clearing(mean_forecast, "mean_forecast", "clear_on_mean_forecast")
    if foresight is not None:
        require(foresight, Foresight, "foresight", "give what clear_with_foresight(market) returns")
    advice = "give a list of what clear_real_time returns"
    require(unseen, Sequence, "unseen", advice)
    for each in unseen:
        require(each, Clearing, "a member of unseen", advice)
    return Study(clearing, mean_forecast, foresight, unseen)


def all_tables(study: Study) -> dict[str, Columns]:
    """Those of the tables in `TABLE_NAMES` that the study has rows for."""
    tables = {"summary": summary(study), "comparison": comparison(study)}
    tables |= {name: make(study.clearing) for name, make in TABLES.items()}
    if study.mean_forecast is not None:
        tables |= {f"mean_forecast_{name}": TABLES[name](study.mean_forecast) for name in _DETAILS}
    return {name: t for name, t in tables.items() if name in _ALWAYS or len(t.columns[0])}


def summary(study: Study) -> Columns:
    """The main figures, beside those of clearing on the mean forecast."""
    found = {"stochastic": study.clearing, "mean forecast": study.mean_forecast}
    figures = {name: _figures(each) for name, each in found.items() if each is not None}
    title = "money per hour" if study.clearing.market.periods is None else "money over all periods"
    columns = {name: list(each.values()) for name, each in figures.items()}
    return Columns.of({f"{title}, unless stated": list(figures["stochastic"])} | columns)


def comparison(study: Study) -> Columns:
    """The expected cost of each way to clear, on its own scenarios and on unseen ones."""
    found = study.ways()
    columns = {"clearing": list(found), "expected cost": [c.expected_cost for c in found.values()]}
    if study.unseen:
        rest = [np.nan] * (len(found) - len(study.unseen))
        columns["on unseen scenarios"] = [each.expected_cost for each in study.unseen] + rest
        columns["its standard error"] = [
            standard_error(c, c.scenario_cost) for c in study.unseen
        ] + rest
    return Columns.of(columns)


def standard_error(clearing: Clearing, values: np.ndarray) -> float:
    """That of the mean of `values`, if the clearing's scenarios are a random sample."""
    count = 1 / np.sum(clearing.market.probability**2)
    variance = clearing.expected((values - clearing.expected(values)) ** 2)
    return float(np.sqrt(variance / (count - 1))) if count > 1.5 else np.nan


def bus_names(clearing: Clearing) -> list[str]:
    grid = clearing.market.grid
    names = grid._details.buses.names if grid._details else []
    return names if len(names) == len(grid.buses) else [""] * len(grid.buses)


def price_parts(c: Clearing) -> dict[str, np.ndarray]:
    return {"energy": c.energy_price, "congestion": c.congestion_price, "losses": c.loss_price}


def _shares(demand: np.ndarray) -> np.ndarray:
    """Each one's share of the positive demand, or zeros if there is none."""
    return demand.clip(min=0) / (demand.clip(min=0).sum() or 1.0)


def _suppliers(c: Clearing) -> Columns:
    suppliers = c.market.suppliers
    return Columns.of(
        {
            "supplier": suppliers.names,
            "kind": suppliers.kind,
            "bus": c.market.grid.buses[suppliers.bus],
            "capacity": np.where(np.isfinite(suppliers.capacity), suppliers.capacity, np.nan),
            "bid": suppliers.price,
            "forward dispatch": c._total(c.dispatch),
            "expected output": c._total(c.expected(c.scenario_dispatch)),
            "expected curtailment": c._total(c.expected(c._unused)),
            "expected settlement": c.expected(c.settlement),
            "expected cost": c.expected(c.cost),
            "expected profit": c.expected_profit,
        }
    )


def _buses(c: Clearing) -> Columns:
    spot = c._by_period(c.scenario_price)
    return Columns.of(
        {
            "bus": c.market.grid.buses,
            "demand": c._total(c.demand),
            "forward price": c._mean(c.price),
            "expected price": c._mean(c.expected(c.scenario_price)),
            "lowest price": spot.min(axis=(0, 1)),
            "highest price": spot.max(axis=(0, 1)),
            "expected shed": c._total(c.expected(c.shed)),
        }
    )


def _branches(c: Clearing) -> Columns:
    grid = c.market.grid
    return Columns.of(
        {
            "branch": grid.branches,
            "from": grid.buses[grid.branch_from],
            "to": grid.buses[grid.branch_to],
            "limit": np.where(np.isfinite(grid.limit), grid.limit, np.nan),
            "forward flow": c._mean(c.flow),
            "congested forward": np.where(c._mean(c.congested) > 0, "yes", "no"),
            "congestion probability": c._mean(c.expected(c.scenario_congested)),
            "expected rent": c.congestion_rent,
        }
    )


def _scenarios(c: Clearing) -> Columns:
    return Columns.of(
        {
            "scenario": c.market.scenarios,
            "probability": c.market.probability,
            "wind": c._total(c.market.wind).sum(axis=1),
            "curtailment": c._total(c._unused).sum(axis=1),
            "shed": c._total(c.shed).sum(axis=1),
            "cost": c.scenario_cost,
            "surplus": c.surplus,
        }
    )


def _parties(c: Clearing) -> Columns:
    """What each receives in expectation. Demand shares reserves and make-whole by its energy."""
    market, reserves, uplift = c.market, c.reserve_payment, c.make_whole
    taken = c._total(c.expected(market.demand))
    loads = np.flatnonzero(c._by_period(market.demand).any(axis=(0, 1)))
    share = _shares(taken)[loads]
    energy, paid = c.expected(c.settlement) - reserves, c.expected(c.bus_payment)[loads]
    money = {
        "for energy": np.r_[energy, -paid],
        "for reserves": np.r_[reserves, -share * reserves.sum()],
        "make-whole": np.r_[uplift, -share * uplift.sum()],
    }
    money = {title: np.r_[column, -column.sum()] for title, column in money.items()}
    cost = np.r_[c.expected(c.cost), 0 * share, 0.0]
    output = np.r_[c._total(c.expected(c.scenario_dispatch)), -taken[loads]]
    parties = {
        "party": [*market.suppliers.names, *(f"D{n}" for n in market.grid.buses[loads]), OPERATOR],
        "kind": [*market.suppliers.kind.tolist(), *[FIXED_DEMAND] * len(loads), OPERATOR],
        "MWh": np.r_[output, -output.sum()],
    }
    return Columns.of(parties | money | {"cost": cost, "net": sum(money.values()) - cost})


def _long(c: Clearing, labels: dict[str, Any], values: dict[str, Any], keys: int = 1) -> Columns:
    """A row for each period and item. Titles that are scenarios' names may repeat others."""
    periods, count = c.market.periods, len(next(iter(labels.values())))
    titles = [*labels, *values]
    columns = [list(each) * len(periods or [0]) for each in labels.values()]
    columns += [np.ravel(each).tolist() for each in values.values()]
    if periods is None:
        return Columns(titles, columns, keys)
    return Columns(
        ["period", *titles], [[p for p in periods for _ in range(count)], *columns], keys + 1
    )


def _by_scenario(c: Clearing, labels: dict[str, Any], values: np.ndarray) -> Columns:
    return _long(c, labels, dict(zip(c.market.scenarios, values, strict=True)))


def _forward_prices(c: Clearing) -> Columns:
    values = (
        {"price": c.price} | price_parts(c) | {"expected real time": c.expected(c.scenario_price)}
    )
    return _long(c, _bus_keys(c) | {"name": bus_names(c)}, values | {"demand": c.demand})


def _forward_dispatch(c: Clearing) -> Columns:
    values = {"dispatch": c.dispatch, "commitment": c.commitment}
    values |= {"expected output": c.expected(c.scenario_dispatch)}
    return _long(c, _supplier_keys(c) | {"kind": c.market.suppliers.kind.tolist()}, values)


def _forward_flows(c: Clearing) -> Columns:
    values = {"flow": c.flow, "congested": np.where(c.congested, "yes", "no")}
    values |= {"congestion probability": c.expected(c.scenario_congested)}
    return _long(
        c, {"branch": c.market.grid.branches}, values | {"expected losses": c.expected(c.losses)}
    )


def _storage_levels(c: Clearing) -> Columns:
    values = {"forward": c.storage_level, "expected": c.expected(c.scenario_storage_level)}
    return _long(c, _storage_keys(c), values)


def _reserve_prices(c: Clearing) -> Columns:
    products, held = c.market._plant.reserves, c.reserve.sum(axis=-1)
    required = c.market._public(products.requirement) if products else held
    values = {"price": c.reserve_price, "requirement": required, "held": held}
    return _long(
        c, {"product": c.market.reserves}, values | {"shortage": (required - held).clip(min=0)}
    )


def _reserve_awards(c: Clearing) -> Columns:
    products, names = c.market._plant.reserves, c.market.suppliers.names
    product, holder = np.nonzero(products.eligible if products else np.zeros((0, 0)))
    labels = {
        "product": [c.market.reserves[p] for p in product],
        "supplier": [names[k] for k in holder],
    }
    return _long(c, labels, {"held": c.reserve[..., product, holder]}, keys=2)


def _bus_keys(c: Clearing) -> dict[str, Any]:
    return {"bus": c.market.grid.buses.tolist()}


def _supplier_keys(c: Clearing) -> dict[str, Any]:
    return {"supplier": c.market.suppliers.names}


def _storage_keys(c: Clearing) -> dict[str, Any]:
    return {"storage": c.market.suppliers._names_of(STORAGE)}


TABLES: dict[str, Callable[[Clearing], Columns]] = {
    "suppliers": _suppliers,
    "buses": _buses,
    "branches": _branches,
    "scenarios": _scenarios,
    "parties": _parties,
    "forward_prices": _forward_prices,
    "forward_dispatch": _forward_dispatch,
    "forward_flows": _forward_flows,
    "storage_levels": _storage_levels,
    "reserve_prices": _reserve_prices,
    "reserve_awards": _reserve_awards,
    "scenario_prices": lambda c: _by_scenario(c, _bus_keys(c), c.scenario_price),
    "scenario_dispatch": lambda c: _by_scenario(c, _supplier_keys(c), c.scenario_dispatch),
    "scenario_flows": lambda c: _by_scenario(
        c, {"branch": c.market.grid.branches}, c.scenario_flow
    ),
    "scenario_levels": lambda c: _by_scenario(c, _storage_keys(c), c.scenario_storage_level),
    "scenario_settlement": lambda c: Columns(
        ["supplier", *c.market.scenarios], [c.market.suppliers.names, *c.settlement]
    ),
}
_DETAILS = ("suppliers", "buses", "branches", "scenarios")
_ALWAYS = ("branches", "scenario_flows", "mean_forecast_branches")
TABLE_NAMES = ("summary", "comparison", *TABLES, *(f"mean_forecast_{name}" for name in _DETAILS))


def _figures(c: Clearing) -> dict[str, float | int]:
    market, mean = c.market, c.expected
    kind, load, profit = market.suppliers.kind, c.demand.clip(min=0), c.expected_profit
    weight, unit = _shares(load), "MW" if market.periods is None else "MWh"
    capacity = np.nan_to_num(market.suppliers.capacity, posinf=load.sum(axis=-1).max())
    size = market.hours * market._length * np.maximum(capacity, 1.0)
    forward, expected = c._total(c.dispatch), c._total(mean(c.scenario_dispatch))
    figures: dict[str, float | int] = {
        "expected cost": c.expected_cost,
        "paid by demand": c.demand_payment,
        "operator's expected surplus": c.expected_surplus,
        "expected profit, thermal": float(profit[kind == THERMAL].sum()),
        "expected profit, wind": float(profit[kind == WIND].sum()),
        "suppliers with an expected loss": int((profit < -LOSS_ROUNDING * size).sum()),
        "mean forward price, per MWh of demand": float(np.nansum(c.price * weight)),
        "mean real-time price, per MWh of demand": float(
            np.nansum(mean(c.scenario_price) * weight)
        ),
        f"wind sold forward, {unit}": float(forward[kind == WIND].sum()),
        f"load shed forward, {unit}": float(forward[kind == SHEDDING].sum()),
        f"expected curtailment, {unit}": float(c._total(mean(c._unused)).sum()),
        f"expected shed load, {unit}": float(c._total(mean(c.shed)).sum()),
        "branches congested forward": int((c._mean(c.congested) > 0).sum()),
        "branches congested in some scenario": int(c._mean(c.scenario_congested).any(axis=0).sum()),
    }
    if (kind == STORAGE).any():
        figures["expected profit, storage"] = float(profit[kind == STORAGE].sum())
    if market._plant.offers == "case":
        figures["make-whole payments"] = float(c.make_whole.sum())
    if market.reserves:
        figures["paid for reserves"] = float(c.reserve_payment.sum())
        shortage = market.hours * sum(_reserve_prices(c).columns[-1])
        figures[f"reserves short, {unit}"] = shortage
    if market.network == "ac" or market._plant.links.names:
        figures[f"expected losses, {unit}"] = float(c._total(mean(c.losses)).sum())
    for each, words in ((DEMAND, "priced demand served"), (SPILL, "surplus spilled")):
        if (kind == each).any():
            figures[f"expected {words}, {unit}"] = float(-expected[kind == each].sum())
    return figures
