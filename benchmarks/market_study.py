"""A day of RTS-GMLC beside the peers, every public grid, and where the command spends its time."""

import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness.peers import PEERS, TITLES
from benchmarks.harness.report import Table, parser, parts
from benchmarks.problems.instances import data_folder, variables
from benchmarks.suite import compare, ratio_text
from pyomo_cluster.studies.market import build_market, clear_market, market_problem

NETWORKS = ("transport", "dc")


def cases():
    """The public cases, by rising size."""
    found = sorted((data_folder() / "grids").glob("*.m"), key=lambda path: path.stat().st_size)
    return found or sys.exit(f"{data_folder()} has no grids/*.m")


def day(args):
    header = ["Day", "Scenarios", "Variables", "Pieces", "Iterations", "ipcluster"]
    with Table("market-day", [*header, *TITLES.values(), "Ratio"], args.write) as table:
        for count in args.day_scenarios:
            market = build_market(
                data_folder() / "rts-gmlc", day=args.day, scenarios=count, network="dc"
            )
            problem = market_problem(market)
            found = compare(problem, args.peers, args.cap, method="ipm")
            table.row(
                *(args.day, count, variables(problem), found.ours.pieces, found.ours.iterations),
                found.time_text(found.ours),
                *(found.time_text(found.peers[p]) if p in found.peers else None for p in PEERS),
                ratio_text(found.ratio, found.is_bound) if found.peers else None,
            )
        table.note(
            "Seconds. A peer is stopped once it can no longer be the fastest, or at the cap."
        )


def grids(args):
    header = ["Grid", "Network", "Expected cost", "Operator's surplus", "Least profit"]
    header += ["Iterations", "Seconds"]
    clear_market(build_market(scenarios=8), kkt="cluster")  # loads the kernels
    with Table("market-grids", header, args.write, labels=2) as table:
        for case in cases():
            for network in NETWORKS:
                market = build_market(
                    case, scenarios=args.scenarios, network=network, offers="flat"
                )
                clearing = clear_market(market)
                (solution,) = clearing.solutions
                money = (clearing.expected_cost, clearing.expected_surplus)
                table.row(
                    name(case),
                    network,
                    *(f"{round(v, 2) + 0.0:,.2f}" for v in (*money, min(clearing.expected_profit))),
                    solution.iterations,
                    solution.timings["total"],
                )
        table.note(
            f"{args.scenarios} scenarios and default options; money per hour. The least profit "
            "is the smallest expected profit of any supplier."
        )


def command(args):
    header = ["Command", "Seconds in all", "In the solver", "Outside"]
    hour = [cases()[-1], "--offers", "flat", "--scenarios", args.scenarios]
    whole_day = [data_folder() / "rts-gmlc", "--day", args.day, "--network", "dc"]
    whole_day += ["--scenarios", args.day_scenarios[-1]]
    with Table("market-command", header, args.write) as table, TemporaryDirectory() as folder:
        for case, *flags in (hour, [*whole_day, "--report", "day.html", "--output", "day"]):
            total, inside = timed([str(case.resolve()), *map(str, flags)], folder)
            label = " ".join(map(str, ["ipcluster market", name(case) + case.suffix, *flags]))
            table.row(f"`{label}`", total, inside, f"{1 - inside / total:.0%}")
        table.note(
            "The time in all is that of the whole process, with "
            "Python's start and the imports; the solver's is the sum over the calls of `solve`."
        )


def timed(arguments, folder):
    """The seconds that the command takes, and those that it reports for the solver."""
    program = Path(sys.executable).with_name("ipcluster")
    start = time.perf_counter()
    out = subprocess.check_output([program, "market", "--quiet", *arguments], text=True, cwd=folder)
    return time.perf_counter() - start, float(re.search(r"in the solver: ([\d.]+)", out)[1])


def name(case):
    return case.stem.removeprefix("pglib_opf_")


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--scenarios", type=int, default=64, help="wind scenarios (64)")
    flags.add_argument("--day", default="2020-07-15", help="the day of RTS-GMLC (2020-07-15)")
    flags.add_argument("--day-scenarios", type=int, nargs="+", default=[10, 50])
    flags.add_argument(
        "--peers",
        nargs="*",
        choices=PEERS,
        default=["hipo", "ipx", "simplex", "piqp", "clarabel"],
    )
    flags.add_argument("--cap", type=float, default=240.0, help="seconds per solve (240)")
    parts(flags, day, grids, command)
