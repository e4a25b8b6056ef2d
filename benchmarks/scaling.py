"""How time and memory change with the thread count and the scenario count.

threads      two threads against one, on storm and 20term
scenarios    ten times the scenarios, on lands and 20term
"""

from .instances import SUITE, load, variables
from .isolated import OURS, measure
from .report import Table, parser, parts


def threads(args):
    header = ["Instance", "Scenarios", "One thread", "Two threads", "Speed-up"]
    with Table("scaling-threads", header, args.write) as table:
        for name in args.instances or ("storm", "20term"):
            problem = load(name, args.scenarios)
            one, two = (_fastest(problem, args, threads=count) for count in (1, 2))
            ratio = one.seconds / two.seconds if one.agrees_with(two) else None
            table.row(name, problem.n_scenarios, one.time_text, two.time_text, ratio)
        table.note(f"Times are in seconds, the best of {args.repeats} run(s).")


def scenarios(args):
    header = ["Instance", "Scenarios", "Variables", "Seconds", "Iterations"]
    header += ["ms per iteration", "Growth", "Peak MiB", "Growth", "Added MiB", "Growth"]
    with Table("scaling-scenarios", header, args.write) as table:
        for name in args.instances or ("lands", "20term"):
            previous = None
            for factor in args.factors:
                problem = load(name, round(factor * (args.scenarios or SUITE[name].scenarios)))
                run = _fastest(problem, args)
                cells = [name, problem.n_scenarios, variables(problem), run.time_text]
                if not run.finished:
                    table.row(*cells)
                    break
                costs = (1000 * run.seconds / run.iterations, run.peak_mb, run.added_mb)
                cells.append(run.iterations)
                for i, cost in enumerate(costs):
                    cells += [cost, cost / previous[i] if previous else None]
                table.row(*cells)
                previous = costs
        table.note("Time per iteration is the whole solve's time over its iterations.")
        table.note("Growth is over the row above, and added memory is above the interpreter's.")


def _fastest(problem, args, **options):
    runs = [measure(OURS, problem, args.cap, method="ipm", **options) for _ in range(args.repeats)]
    return min(runs, key=lambda run: (not run.finished, run.seconds))


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--instances", nargs="+", choices=SUITE, help="instead of each part's own")
    flags.add_argument("--scenarios", type=int, help="instead of each instance's own count")
    flags.add_argument(
        "--factors",
        nargs="+",
        type=float,
        default=[0.1, 1, 10],
        help="the multiples of the scenario count to compare (0.1 1 10)",
    )
    flags.add_argument("--repeats", type=int, default=1, help="keep the best of so many runs (1)")
    flags.add_argument("--cap", type=float, default=300.0, help="seconds per solve (300)")
    parts(flags, threads, scenarios)
