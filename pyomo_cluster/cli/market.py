"""`ipcluster market`: clear a stochastic electricity market, and compare it with other designs."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..support.files import check_writable
from ..support.tables import Columns
from ..support.words import counted
from .console import ExitCode, exit_code, first_rank, progress
from .flags import add_solver_flags, solver_options
from .results import check_report
from .stale import CHECKSUMS, replace_tables

if TYPE_CHECKING:
    from ..market import Market
    from ..market.tables import Study

# The comparisons' problems have one stage each, so a strategy for two does not carry over.
_COMPARISON_OPTIONS = ("tol", "max_iter", "time_limit", "threads", "mipgap", "abs_gap")
_DECIMALS = 5
_NONE = "none"

_TABLES = {
    "wind": "The wind in MW: a column per farm (W11 is at bus 11), and a row per scenario or time.",
    "solar": "The solar power, in the same form.",
    "hydro": "The run of river, in the same form.",
    "load": "The load in MW: a column per bus or area, or the total.",
    "outages": "Outages: element, and any of scenario, probability, first and last.",
    "bids": "Bids: supplier, and any of price, up_price, down_price and capacity.",
    "units": "Units: unit, and any of minimum, ramp, start_cost, min_up, min_down and more.",
    "storage": "Storage: name, bus, power, energy, and any of charging, efficiency and initial.",
    "reserves": "Reserve products: product, direction, requirement, and more.",
    "requirements": "The reserve requirements in MW by period: a column per product.",
    "demand_bids": "Priced demand: name, bus, quantity and price.",
}
_PLAIN = ("network", "offers", "dc_lines", "day", "periods", "hours")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "market",
        help="clear a stochastic electricity market",
        description="Clear a two-settlement market under uncertainty, for one hour or a day ahead. "
        "Price and settle it, and compare it with clearing on the mean forecast.",
    )
    add = parser.add_argument
    add(
        "case",
        nargs="?",
        metavar="CASE",
        help="A MATPOWER case, or the folder of RTS-GMLC. Default: a generated grid.",
    )
    add(
        "--network",
        choices=("transport", "dc", "ac"),
        default="transport",
        help="A transport model (the default), or DC or AC power flow.",
    )
    add(
        "--offers",
        choices=("flat", "case"),
        help="One price per generator (the default), or the case's own limits and costs.",
    )
    add("--dc-lines", action=argparse.BooleanOptionalAction, help="Use the case's DC lines.")
    add("--commitment", choices=("relaxed", "exact", _NONE), help="Switch units on and off.")

    add = parser.add_argument_group("periods and scenarios").add_argument
    add("--day", metavar="DATE", help="The day to take from tables that hold more.")
    add("--periods", type=int, metavar="N", help="The number of periods, if no table gives it.")
    add("--hours", type=float, metavar="H", help="The length of a period, if no table gives it.")
    add("--scenarios", type=int, metavar="N", help="Draw N scenarios. Default: 64.")
    add(
        "--history",
        nargs=3,
        action="append",
        metavar=("WHAT", "FORECASTS.csv", "OUTCOMES.csv"),
        help="Draw the errors of wind, solar, hydro or load from past days.",
    )
    add(
        "--error",
        "--errors",
        type=_error,
        action="append",
        metavar="WHAT=SHARE",
        help="Generate errors, as in load=0.02, or outages, as in units=0.05 or lines=0.001.",
    )

    tables = parser.add_argument_group(
        "tables", f"CSV files. '{_NONE}' leaves out what the case would bring."
    )
    for name, text in _TABLES.items():
        tables.add_argument(f"--{name.replace('_', '-')}", metavar="FILE.csv", help=text)

    add = parser.add_argument_group("results").add_argument
    add("--no-comparison", action="store_true", help="Do not clear on the mean forecast as well.")
    add("--foresight", action="store_true", help="Also clear each scenario as if it were certain.")
    add(
        "--unseen",
        type=int,
        metavar="N",
        help="Try the schedules on N more scenarios, or on the last N of the tables.",
    )
    add("--output", "--out", metavar="FOLDER", help="Write all results there, as CSV files.")
    add("--report", metavar="FILE.html", help="Write a page with pictures and tables.")
    add_solver_flags(parser, without=["probabilities", "relax_integers"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ..market import tables
    from ..market.report.words import describe, verdicts

    options = solver_options(args)
    check_report(args)
    with first_rank(args) as writes:
        if writes:
            _check_outputs(args)
    with progress(args, "building the market"):
        market, unseen = _markets(args, options.get("seed", 0))
    study, code = _studied(args, market, unseen, options)
    if study is None:
        return code

    print(f"Market on {market.grid.name}\n{describe(market)}\n")
    print(tables.summary(study).table().as_text(), end="\n\n")
    for sentence in verdicts(study):
        print(sentence)
    results: list[Any] = [*study[:3], *study.unseen]
    seconds = sum(s.timings["total"] for each in results if each for s in each.solutions)
    iterations = study.clearing.solutions[0].iterations
    print(f"Cleared in {iterations} iterations. Seconds in the solver: {seconds:.2f}")
    with progress(args, "writing the results"):
        if writes and args.output:
            _write_tables(Path(args.output), study)
        if writes and args.report:
            from ..market.report.writing import write_market_report

            write_market_report(args.report, **study._asdict())
    return code


def _error(text: str) -> tuple[str, float]:
    what, _, size = text.partition("=")
    try:
        return what, float(size)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' must be as in load=0.02") from None


def _markets(args: argparse.Namespace, seed: int) -> tuple[Market, Market | None]:
    """The market to clear, and the one of the unseen scenarios."""
    from ..market import build_market

    given = {name: getattr(args, name) for name in (*_PLAIN, "commitment", *_TABLES)}
    given = {n: False if v == _NONE and not Path(v).is_file() else v for n, v in given.items()}
    history = {what: (forecasts, outcomes) for what, forecasts, outcomes in args.history or ()}
    given |= {"history": history or None, "errors": dict(args.error or ()) or None}
    if args.unseen is None:
        return build_market(args.case, scenarios=args.scenarios, seed=seed, **given), None
    if args.unseen < 1:
        raise InputError(f"--unseen is {args.unseen}; give a whole number, 1 or more")
    count = (
        args.scenarios + args.unseen if args.scenarios and args.scenarios > 0 else args.scenarios
    )
    whole = build_market(args.case, scenarios=count, seed=seed, **given)
    if len(whole.scenarios) <= args.unseen:
        total = counted(len(whole.scenarios), "scenario")
        raise InputError(
            f"--unseen {args.unseen} leaves none of the {total} "
            "to clear on; hold back fewer, or say with --scenarios how many to clear on"
        )
    return whole.split(len(whole.scenarios) - args.unseen)


def _studied(
    args: argparse.Namespace, market: Market, unseen: Market | None, options: dict[str, Any]
) -> tuple[Study | None, ExitCode]:
    """As much of the study as can be cleared."""
    from .. import market as markets
    from ..market.tables import Study

    study = None
    kept = {name: options[name] for name in _COMPARISON_OPTIONS if name in options}
    kept |= {"method": "ipopt"} if options.get("method") == "ipopt" else {}
    try:
        with progress(args) as log:
            kept |= {"comm": args.comm, "tee": log}
            study = Study(markets.clear_market(market, comm=args.comm, tee=log, **options))
            if not args.no_comparison:
                study = study._replace(mean_forecast=markets.clear_on_mean_forecast(market, **kept))
            if args.foresight:
                study = study._replace(foresight=markets.clear_with_foresight(market, **kept))
            for schedule in filter(None, (study.clearing, study.mean_forecast)):
                if unseen is not None:
                    tried = markets.clear_real_time(unseen, schedule, **kept)
                    study = study._replace(unseen=(*study.unseen, tried))
    except markets.NotClearedError as error:
        print(f"ipcluster: {error}", file=sys.stderr)
        return study, exit_code(error.solution.status)
    return study, ExitCode.OPTIMAL


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse, before the solve, what could not be written after it or would replace an input."""
    from ..market.tables import TABLE_NAMES

    targets = [Path(args.report)] if args.report else []
    if args.output:
        folder = Path(args.output)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write to {folder}: it is a file; give a folder")
        names = [CHECKSUMS, *(f"{name}.csv" for name in TABLE_NAMES)]
        targets += [folder / name for name in names] if folder.exists() else [folder]
    given = [args.case, *(getattr(args, name) for name in _TABLES)]
    given += [path for _, *paths in args.history or () for path in paths]
    inputs = [Path(path) for path in given if path]
    for target in targets:
        check_writable(target)
        if target.exists() and any(path.exists() and path.samefile(target) for path in inputs):
            raise InputError(
                f"cannot write {target}: it is one of the inputs; choose another place"
            )


def _write_tables(folder: Path, study: Study) -> None:
    from ..market.tables import TABLE_NAMES, all_tables

    tables = {f"{name}.csv": _rows(table) for name, table in all_tables(study).items()}
    replace_tables(folder, tables, (f"{name}.csv" for name in TABLE_NAMES))


def _rows(table: Columns) -> Iterator[Iterable[Any]]:
    yield table.titles
    yield from (map(_cell, table.titles, row) for row in table.rows())


def _cell(column: str, value: Any) -> Any:
    """A figure without the digits that are the solver's rounding, and NaN as an empty cell."""
    if not isinstance(value, float) or column.endswith("probability"):
        return value
    return "" if math.isnan(value) else round(value, _DECIMALS) + 0.0
