"""`ipcluster market`: clear a stochastic electricity market, and compare the mean forecast."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..support.files import check_writable, write_csv
from .console import ExitCode, exit_code, first_rank, progress
from .flags import add_solver_flags, solver_options
from .results import check_report

if TYPE_CHECKING:
    from ..studies.market import Clearing

# The comparison's two problems have one stage each, so a strategy for two does not carry over.
_COMPARISON_OPTIONS = ("tol", "max_iter", "time_limit", "threads")
_DECIMALS = 5


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "market",
        help="clear a stochastic electricity market",
        description="Clear a two-settlement market under uncertain wind, price and settle it, "
        "and compare it with clearing on the mean forecast.",
    )
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE.m", help="A MATPOWER case. Default: a generated grid.")
    add(
        "--network",
        choices=("transport", "dc"),
        default="transport",
        help="A transport model (the default), or DC power flow.",
    )
    source = parser.add_mutually_exclusive_group().add_argument
    source("--scenarios", type=int, metavar="N", help="Generate N wind scenarios. Default: 64.")
    source(
        "--wind",
        metavar="FILE.csv",
        help="Read the wind: a row per scenario, and a column of MW per farm (W11 is at bus 11).",
    )
    add(
        "--bids",
        metavar="FILE.csv",
        help="Read bids: supplier, and any of price, up_price, down_price and capacity.",
    )
    add("--no-comparison", action="store_true", help="Do not clear on the mean forecast as well.")
    add("--output", metavar="FOLDER", help="Write all results there, as CSV files.")
    add("--report", metavar="FILE.html", help="Write a page with pictures and tables.")
    add_solver_flags(parser, without=["probabilities", "relax_integers", "mipgap", "abs_gap"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ..reports.market.tables import describe, saving, summary_table
    from ..reports.page import as_text
    from ..studies import market as study

    options = solver_options(args)
    check_report(args)
    with first_rank(args) as writes:
        if writes:
            _check_outputs(args)
    market = study.build_market(
        args.case,
        scenarios=args.scenarios,
        seed=options.get("seed", 0),
        network=args.network,
        wind=args.wind,
        bids=args.bids,
    )
    clearing = baseline = None
    code = ExitCode.OPTIMAL
    try:
        with progress(args) as log:
            clearing = study.clear_market(market, comm=args.comm, tee=log, **options)
            if not args.no_comparison:
                kept = {name: options[name] for name in _COMPARISON_OPTIONS if name in options}
                kept.update({"method": "ipopt"} if options.get("method") == "ipopt" else {})
                baseline = study.clear_on_mean_forecast(market, comm=args.comm, tee=log, **kept)
    except study.NotClearedError as error:
        print(f"ipcluster: {error}", file=sys.stderr)
        code = exit_code(error.solution.status)
    if clearing is None:
        return code

    print(f"Market on {market.grid.name}\n{describe(market)}\n")
    print(as_text(summary_table(clearing, baseline)), end="\n\n")
    if baseline is not None:
        print(saving(clearing, baseline))
    solutions = clearing.solutions + (baseline.solutions if baseline else ())
    seconds = sum(solution.timings["total"] for solution in solutions)
    print(f"Cleared in {solutions[0].iterations} iterations. Seconds in the solver: {seconds:.2f}")
    if writes and args.output:
        _write_tables(Path(args.output), clearing, baseline)
    if writes and args.report:
        study.write_market_report(args.report, clearing, baseline)
    return code


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse, before the solve, what could not be written after it or would replace an input."""
    from ..reports.market.tables import TABLE_NAMES

    targets = [Path(args.report)] if args.report else []
    if args.output:
        folder = Path(args.output)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write to {folder}: it is a file; give a folder")
        targets += [folder / f"{n}.csv" for n in TABLE_NAMES] if folder.exists() else [folder]
    inputs = [Path(path) for path in (args.case, args.wind, args.bids) if path]
    for target in targets:
        check_writable(target)
        if target.exists() and any(path.exists() and path.samefile(target) for path in inputs):
            raise InputError(
                f"cannot write {target}: it is one of the inputs; choose another place"
            )


def _write_tables(folder: Path, clearing: Clearing, baseline: Clearing | None) -> None:
    from ..reports.market.tables import all_tables

    folder.mkdir(exist_ok=True)
    for name, table in all_tables(clearing, baseline).items():
        rows = (map(_cell, table.header, row) for row in table.rows)
        write_csv(folder / f"{name}.csv", [table.header, *rows])


def _cell(column: str, value: Any) -> Any:
    """A figure without the digits that are the solver's rounding, and NaN as an empty cell."""
    if not isinstance(value, float) or column.endswith("probability"):
        return value
    return "" if math.isnan(value) else round(value, _DECIMALS) + 0.0
