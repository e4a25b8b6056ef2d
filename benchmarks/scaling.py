"""How time and memory change with the thread count and the scenario count.

threads      two threads against one, on storm and 20term
scenarios    ten times the scenarios, on lands and 20term
"""

from .instances import SUITE, load, variables
from .isolated import OURS, measure, median_run
from .report import Table, parser, parts


def threads(args):
    header = ["Instance", "Scenarios", "One thread", "Two threads", "Speed-up", "By pair"]
    with Table("scaling-threads", header, args.write) as table:
        for name in args.instances or ("storm", "20term"):
            problem = load(name, args.scenarios)
            pairs = [
                [measure(OURS, problem, args.cap, method="ipm", threads=count) for count in (1, 2)]
                for _ in range(args.repeats)
            ]
            one, two = map(median_run, zip(*pairs, strict=True))
            cells = [name, problem.n_scenarios, one.time_text, two.time_text]
            if all(a.agrees_with(b) for a, b in pairs):
                ratios = [a.seconds / b.seconds for a, b in pairs]
                cells += [one.seconds / two.seconds, f"{min(ratios):.2f} to {max(ratios):.2f}"]
            table.row(*cells)
        table.note(f"Times are in seconds, the medians of {args.repeats} pairs of runs.")


def scenarios(args):
    header = ["Instance", "Scenarios", "Variables", "Seconds", "Iterations"]
    header += ["ms per iteration", "Growth", "Peak MiB", "Growth", "Added MiB", "Growth"]
    with Table("scaling-scenarios", header, args.write) as table:
        for name in args.instances or ("lands", "20term"):
            previous = None
            for factor in args.factors:
                problem = load(name, round(factor * (args.scenarios or SUITE[name].scenarios)))
                run = median_run(
                    [measure(OURS, problem, args.cap, method="ipm") for _ in range(args.repeats)]
                )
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
        table.note(f"Each row is the median of {args.repeats} runs.")
        table.note("Time per iteration is the whole solve's time over its iterations.")
        table.note("Growth is over the row above, and added memory is above the interpreter's.")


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
    flags.add_argument("--repeats", type=int, default=3, help="keep the median of so many runs (3)")
    flags.add_argument("--cap", type=float, default=300.0, help="seconds per solve (300)")
    parts(flags, threads, scenarios)
