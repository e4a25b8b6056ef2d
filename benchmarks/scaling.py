"""How time and memory change with the thread count and the scenario count.

threads      two threads against one, on two public models, storm and the day-ahead model
scenarios    ten times the scenarios, on lands and 20term
horizons     ten times the hours of the expansion model, and nine times the hydro tree's nodes
"""

from pyomo_cluster.support.words import counted

from .harness.isolated import OURS, measure, median_run
from .harness.report import Table, parser, parts
from .problems.catalogue import problem_named
from .problems.instances import SUITE, from_pyomo, load, variables
from .problems.shapes import expansion, hydro_tree

_THREADED = "genx1", "egret_uc5", "storm", "day_ahead"


def threads(args):
    header = ["Instance", "Pieces", "One thread", "Two threads", "Speed-up", "By pair"]
    with Table("scaling-threads", header, args.write) as table:
        for name in args.instances or _THREADED:
            problem = problem_named(name, args.scenarios)
            pairs = [
                [measure(OURS, problem, args.cap, method="ipm", threads=n) for n in (1, 2)]
                for _ in range(args.repeats)
            ]
            one, two = map(median_run, zip(*pairs, strict=True))
            cells = [name, two.pieces, one.time_text, two.time_text]
            if all(a.agrees_with(b) for a, b in pairs):
                ratios = [a.seconds / b.seconds for a, b in pairs]
                cells += [one.seconds / two.seconds, f"{min(ratios):.2f} to {max(ratios):.2f}"]
            table.row(*cells)
        table.note(f"Times are in seconds, the medians of {args.repeats} pairs of runs.")


def scenarios(args):
    def sizes(name):
        counts = [round(f * (args.scenarios or SUITE[name].scenarios)) for f in args.factors]
        return ((count, load(name, count)) for count in counts)

    names = args.instances or ("lands", "20term")
    _growth("scaling-scenarios", "Scenarios", {name: sizes(name) for name in names}, args)


def horizons(args):
    series = {
        "expansion": ((n, from_pyomo(expansion(hours=n))) for n in (876, 8760)),
        "hydro_tree": ((3**n // 2, from_pyomo(hydro_tree(stages=n))) for n in (8, 10)),
    }
    _growth("scaling-horizons", "Hours or nodes", series, args)


def _growth(title, unit, series, args):
    """`series` has, by name, pairs of a size in this `unit` and a problem."""
    header = ["Instance", unit, "Variables", "Seconds", "Iterations"]
    header += ["ms per iteration", "Growth", "Peak MiB", "Growth", "Added MiB", "Growth"]
    with Table(title, header, args.write) as table:
        for name, sizes in series.items():
            previous = None
            for size, problem in sizes:
                run = median_run(
                    [measure(OURS, problem, args.cap, method="ipm") for _ in range(args.repeats)]
                )
                cells = [name, size, variables(problem), run.time_text]
                if not run.finished:
                    table.row(*cells)
                    break
                costs = (1000 * run.seconds / run.iterations, run.peak_mb, run.added_mb)
                cells.append(run.iterations)
                for i, cost in enumerate(costs):
                    cells += [cost, cost / previous[i] if previous else None]
                table.row(*cells)
                previous = costs
        table.note(f"Each row is the median of {counted(args.repeats, 'run')}.")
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
    parts(flags, threads, scenarios, horizons)
