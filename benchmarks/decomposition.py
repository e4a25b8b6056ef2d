"""The decomposition methods and restricted recourse.

counts      iterations and partition sizes beside Table 4 of Song and Luedtke (2015)
simple      partition sizes for simple recourse, as the scenarios grow
peers       lands and gbd against the fastest peer, and all scenarios of lands
auto        partition against the interior-point method, inside and outside the rule of "auto"
restricted  seconds per interior-point iteration of restricted recourse, by scenario count
"""

import io
import re

import numpy as np

from pyomo_cluster import read_smps, solve, studies
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.run import Run
from pyomo_cluster.methods.decomposition.choice import prefers_partition
from pyomo_cluster.support.ranks import Ranks
from pyomo_cluster.support.words import counted

from .harness.isolated import OURS, measure
from .harness.report import Table, parser, parts
from .problems import recourse as generated
from .problems.instances import SUITE, data_folder, load

PAPER_TOLERANCE = 1e-4

# Instance, scenarios, and from Table 4: iterations of single-cut Benders, of the level method
# and of Merge-Partial, and the last one's mean partition size.
TABLE_4 = [
    ("lands", 20_000, 19, 9, 5, 41),
    ("lands", 100_000, 20, 10, 5, 41),
    ("gbd", 20_000, 27, 22, 5, 135),
    ("gbd", 100_000, 27, 23, 5, 143),
    ("cargo", 8192, 250, 40, 3, 344),
    ("storm", 1000, 84, 22, 3, 336),
]
_SLOW_CUTS = ("cargo", "storm")


def mean_size(solution):
    return round(np.mean([line.clusters for line in solution.history]))


def counts(args):
    header = ["Instance", "Scenarios", "`partition` iterations", "Mean size", "LPs per iteration"]
    header += ["`lshaped` iterations", "`level` iterations"]
    with Table("decomposition-counts", header, args.write, timed=False) as table:
        for name, count, benders, level, iterations, size in TABLE_4:
            if name == "storm" and not args.storm:
                continue
            problem, log = load(name, count), io.StringIO()
            found = _solved(problem, method="partition", tee=log)
            programs = int(
                re.findall(r"([\d,]+) +[\d.]+\nStatus", log.getvalue())[0].replace(",", "")
            )
            cuts = [
                f"{'–' if name in _SLOW_CUTS else _solved(problem, method=m).iterations} ({paper})"
                for m, paper in (("lshaped", benders), ("level", level))
            ]
            ours = f"{found.iterations} ({iterations})", f"{mean_size(found)} ({size})"
            table.row(name, count, *ours, round(programs / found.iterations), *cuts)
        table.note(
            f"The paper's figures are in brackets; a dash was not run. `tol={PAPER_TOLERANCE}`, "
            "as in the paper; one sample each, where the paper averages five."
        )


def _solved(problem, **options):
    solution = solve(problem, tol=PAPER_TOLERANCE, **options)
    if solution.status != "optimal":
        raise SystemExit(f"{options} ended with status {solution.status}")
    return solution


def merged_size(problem, solution):
    """The components left when the last partition is merged: the distinct duals."""
    duals = solution.scenario_duals[0] / problem.groups[0].probability[:, None]
    return len(np.unique(duals.round(7) + 0.0, axis=0))


def simple(args):
    strategies = ("no_merge", "merge_all", "merge_partial")
    header = ["Scenarios", "Merged, at the optimum", *(f"Mean size, `{s}`" for s in strategies)]
    with Table("decomposition-simple", header, args.write, labels=0, timed=False) as table:
        for count in (5000, 10_000, 20_000):
            sizes = []
            for seed in range(5):
                problem = generated.joint_simple_recourse(count, seed, 20, 5)
                found = [solve(problem, method="partition", refinement=s) for s in strategies]
                sizes.append([merged_size(problem, found[-1]), *map(mean_size, found)])
            table.row(count, *map(round, np.mean(sizes, axis=0)))
        table.note(
            "Means over five random knapsacks, each with 20 first-stage variables and 5 random "
            "rows under one penalty. A mean size is that of the masters, over the iterations."
        )


def peers(args):
    header = ["Instance", "Scenarios", "`partition` (s)", "Fastest peer", "Peer (s)", "Ratio"]
    with Table("decomposition-peers", header, args.write) as table:
        for name in ("lands", "gbd"):
            problem = load(name, 100_000)
            ours = measure(OURS, problem, method="partition")
            rivals = {peer: measure(peer, problem) for peer in SUITE[name].peers[: args.peers]}
            agreeing = {peer: run for peer, run in rivals.items() if run.agrees_with(ours)}
            if not agreeing:
                raise SystemExit(f"no peer confirms {ours} on {name}")
            best = min(agreeing, key=lambda peer: agreeing[peer].seconds)
            ratio = agreeing[best].seconds / ours.seconds
            table.row(name, 100_000, ours.time_text, best, agreeing[best].time_text, ratio)
        problem = read_smps(data_folder() / "smps/lands/lands.cor")
        ours = measure(OURS, problem, method="partition")
        table.row("lands, all", problem.n_scenarios, ours.time_text, None, None, None)
        table.note(f"Only the fastest at 50,000 scenarios were run: {counted(args.peers, 'peer')}.")


def auto(args):
    problems = {
        "lands": lambda count: load("lands", count),
        "gbd": lambda count: load("gbd", count),
        "joint penalty, random T": generated.joint_simple_recourse,
        "incomplete recourse, random T": generated.capacity_expansion,
        "separate penalties": lambda count: generated.separate_simple_recourse(count, n=14, m=7),
        "dense recourse": lambda count: generated.dense_recourse(count, m=7),
    }
    cases = [(name, make(50_000)) for name, make in problems.items()]
    cases += [
        ("lands", load("lands", 5000)),
        ("separate penalties", generated.separate_simple_recourse(50_000, n=20, m=10)),
        ("chance constraint", generated.chance_constraint(50_000)),
        ("cargo", load("cargo", 1024)),
    ]
    header = ["Instance", "`auto` picks", "Scenarios", "Rows", "`ipm` (s)", "`partition` (s)"]
    with Table("decomposition-auto", header, args.write, labels=2) as table:
        for name, problem in cases:
            picked = "partition" if prefers_partition(problem, Run(Options(), Ranks())) else "ipm"
            runs = [measure(OURS, problem, cap=6, method=m) for m in ("ipm", "partition")]
            shape = problem.n_scenarios, problem.groups[0].n_rows
            table.row(name, picked, *shape, *(run.time_text for run in runs))


def restricted(args):
    header = ["Scenarios", "Iterations per round", "ms per iteration", "µs per scenario"]
    studies.restricted_recourse(load("lands", 100), max_rounds=1, method="ipm")
    with Table("restricted-recourse", header, args.write, labels=0) as table:
        for count in (4000, 8000, 16_000, 32_000, 64_000):
            frontier = studies.restricted_recourse(load("lands", count), max_rounds=2, method="ipm")
            rounds = [point.solution for point in frontier.points[1:]]
            steps = [np.diff([line.seconds for line in s.history]) for s in rounds]
            each = float(np.median(np.concatenate(steps)))
            iterations = round(np.mean([s.iterations for s in rounds]))
            table.row(count, iterations, 1e3 * each, 1e6 * each / count)
        table.note("Two rounds on lands with all 12 recourse variables restricted; median times.")


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--peers", type=int, default=1, help="how many peers to run (1)")
    flags.add_argument("--storm", action="store_true", help="add storm to counts (minutes)")
    parts(flags, counts, simple, peers, auto, restricted)
