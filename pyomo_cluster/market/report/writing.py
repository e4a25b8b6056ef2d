"""The report on a cleared market: one HTML page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...reports.page import Section, write_page
from ...reports.plots import plot_costs
from ...reports.solution import facts, solver_sections
from ...support.files import PathLike
from ...support.tables import Columns, Table
from ..settlement import Clearing, Foresight
from ..tables import TABLES, Study, bus_names, checked_study, comparison, price_parts, summary
from .plots import plot_dispatch, plot_network, plot_price_fan, plot_prices, plot_storage
from .words import describe, verdicts

_HOUR = "Quantities are in MW, prices in money per MWh, and sums of money per hour."
_DAY = (
    "Prices are in money per MWh. In the tables, money and MWh are summed over the periods, and "
    "prices and flows are means."
)


def write_market_report(
    path: PathLike,
    clearing: Clearing,
    mean_forecast: Clearing | None = None,
    *,
    foresight: Foresight | None = None,
    unseen: Sequence[Clearing] = (),
) -> None:
    """Write a self-contained HTML page on a clearing, beside what it is compared with.

    The arguments after the path are those of `market_tables`. Under MPI, call this on one rank.
    """
    study = checked_study(clearing, mean_forecast, foresight, unseen)
    market = clearing.market
    sections = [Section("Summary", " ".join(verdicts(study)), table=summary(study).table())]
    if foresight or unseen:
        sections.append(Section("Comparison", table=comparison(study).table()))
    sections += [*_pictures(study), *_tables(clearing)]
    for solution in clearing.solutions[-1:]:
        sections.append(Section("The solve", table=facts(solution)))
        sections += solver_sections(solution, market.scenarios)
    lead = f"{describe(market)}. {_HOUR if market.periods is None else _DAY}"
    write_page(path, f"Market on {market.grid.name}", lead, sections)


def _pictures(study: Study) -> Iterator[Section]:
    clearing, periods = study.clearing, study.clearing.market.periods
    widest = int(np.nanstd(clearing._by_period(clearing.price), axis=1).argmax())
    note = f"In period {periods[widest]}, when the prices differ most." if periods else ""
    yield Section("The network", note, plot_network(clearing, widest))
    if periods:
        yield Section("Dispatch", "Expected output in real time.", plot_dispatch(clearing))
        yield Section(
            "Prices over time", "Weighted by the demand at each bus.", plot_price_fan(clearing)
        )
        if clearing.storage_level.size:
            yield Section("Storage", "The energy in store.", plot_storage(clearing))
    yield Section("Prices by bus", figure=plot_prices(clearing))
    costs = {name: each.scenario_cost for name, each in study.ways().items()}
    label = "cost of a scenario, per hour" if periods is None else "cost of a scenario"
    yield Section(
        "Distribution of the cost",
        figure=plot_costs(costs, clearing.market.probability, label=label),
    )


def _tables(clearing: Clearing) -> Iterator[Section]:
    grid, names = clearing.market.grid, bus_names(clearing)
    note = "What each kind of party receives in expectation. A payment is negative."
    yield Section("Settlement", note, table=_summed(TABLES["parties"](clearing), "kind", np.sum))
    if clearing.market.reserves:
        table = _summed(TABLES["reserve_prices"](clearing), "product", np.mean)
        yield Section("Reserves", "In MW, and money per MW and hour.", table=table)
    yield Section("Suppliers", table=TABLES["suppliers"](clearing).table())

    buses = dict(zip(*TABLES["buses"](clearing)[:2], strict=True))
    first = {"bus": grid.buses} | ({"name": names} if any(names) else {})
    first |= {title: buses[title] for title in ("demand", "forward price")}
    first |= {title: clearing._mean(part) for title, part in price_parts(clearing).items()}
    note = "The forward price is energy, congestion and losses. The later prices are in real time."
    yield Section("Buses", note, table=Columns.of(first | buses).table())

    branches = dict(zip(*TABLES["branches"](clearing)[:2], strict=True))
    for title, ends in (("from", grid.branch_from), ("to", grid.branch_to)):
        branches[title] = [f"{grid.buses[k]} {names[k]}".strip() for k in ends]
    order = (-clearing.congestion_rent.round(2)).argsort(kind="stable")
    rows = Columns.of(branches).rows()
    yield Section(
        "Branches",
        "In order of falling rent.",
        table=Table(list(branches), [rows[k] for k in order]),
    )
    yield Section("Scenarios", table=TABLES["scenarios"](clearing).table())


def _summed(table: Columns, title: str, total: Any) -> Table:
    """A row for each value in the column `title`, with the total of each later column."""
    k = table.titles.index(title)
    labels, numbers = np.array(table.columns[k]), np.column_stack(table.columns[k + 1 :])
    rows = [
        [name, *total(numbers[labels == name], axis=0).tolist()]
        for name in dict.fromkeys(table.columns[k])
    ]
    return Table(table.titles[k:], rows)
