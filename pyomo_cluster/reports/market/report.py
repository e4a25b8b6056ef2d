"""The report on a cleared market: one HTML page."""

from __future__ import annotations

from dataclasses import replace

from ...studies.market.settlement import Clearing
from ...support.files import PathLike
from ..page import Section, write_page
from ..plots import plot_costs, plot_prices
from ..solution import facts, solver_sections
from .tables import describe, detail_tables, saving, summary_table

_UNITS = "Quantities are in MW, prices in money per MWh, and sums of money per hour."


def write_market_report(
    path: PathLike, clearing: Clearing, mean_forecast: Clearing | None = None
) -> None:
    """Write a self-contained HTML page on a clearing, beside that on the mean forecast if given.

    Under MPI, call this on one rank.
    """
    market = clearing.market
    costs = {"stochastic": clearing.cost.sum(axis=1)}
    verdict = ""
    if mean_forecast is not None:
        costs["mean forecast"] = mean_forecast.cost.sum(axis=1)
        verdict = saving(clearing, mean_forecast)
    distribution = plot_costs(costs, market.probability, label="cost of a scenario, per hour")
    tables = detail_tables(clearing)
    order = (-clearing.congestion_rent.round(2)).argsort(kind="stable")
    by_rent = replace(tables["branches"], rows=[tables["branches"].rows[k] for k in order])
    sections = [
        Section("Summary", verdict, table=summary_table(clearing, mean_forecast)),
        Section("Prices by bus", figure=plot_prices(clearing)),
        Section("Distribution of the cost", figure=distribution),
        Section("Suppliers", table=tables["suppliers"]),
        Section("Buses", "Expected, lowest and highest are in real time.", table=tables["buses"]),
        Section("Branches", "In order of falling rent.", table=by_rent),
        Section("Scenarios", table=tables["scenarios"]),
    ]
    for solution in clearing.solutions[-1:]:
        sections.append(Section("The solve", table=facts(solution)))
        sections += solver_sections(solution, market.scenarios)
    write_page(path, f"Market on {market.grid.name}", f"{describe(market)}. {_UNITS}", sections)
