"""Every public grid under both network models, and where `ipcluster market` spends its time."""

import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.instances import data_folder
from benchmarks.report import Table, parser, parts
from pyomo_cluster.studies.market import build_market, clear_market

NETWORKS = ("transport", "dc")


def cases():
    """The public cases, by rising size."""
    found = sorted((data_folder() / "grids").glob("*.m"), key=lambda path: path.stat().st_size)
    return found or sys.exit(f"{data_folder()} has no grids/*.m")


def grids(args):
    header = ["Grid", "Network", "Expected cost", "Operator's surplus", "Least profit"]
    header += ["Iterations", "Seconds"]
    clear_market(build_market(scenarios=8), kkt="cluster")  # loads the kernels
    with Table("market-grids", header, args.write, labels=2) as table:
        for case in cases():
            for network in NETWORKS:
                market = build_market(case, scenarios=args.scenarios, network=network)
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
    case = cases()[-1]
    with Table("market-command", header, args.write) as table:
        for flags in ([], ["--no-comparison"]):
            total, inside = timed([str(case), "--scenarios", str(args.scenarios), *flags])
            label = " ".join(["ipcluster market", f"{name(case)}.m", *flags])
            table.row(f"`{label}`", total, inside, f"{1 - inside / total:.0%}")
        table.note(
            f"{args.scenarios} scenarios. The time in all is that of the whole process, with "
            "Python's start and the imports; the solver's is the sum over the calls of `solve`."
        )


def timed(arguments):
    """The seconds that the command takes, and those that it reports for the solver."""
    program = Path(sys.executable).with_name("ipcluster")
    start = time.perf_counter()
    out = subprocess.check_output([program, "market", "--quiet", *arguments], text=True)
    return time.perf_counter() - start, float(re.search(r"in the solver: ([\d.]+)", out)[1])


def name(case):
    return case.stem.removeprefix("pglib_opf_")


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--scenarios", type=int, default=64, help="wind scenarios (64)")
    parts(flags, grids, command)
