"""Other ways in: a linopy model, model files, and a model that is solved again.

python -m benchmarks.routes [--only from-linopy files again] [--write]
"""

import logging
import tempfile
import time
import warnings
from pathlib import Path

import pyomo.environ as pyo

from pyomo_cluster import solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.formats.endings import read_plain
from pyomo_cluster.modeling.plain import translate_plain

from .harness.isolated import in_new_process, same_objective
from .harness.report import Table, parser, parts, versions
from .problems.shapes import day_ahead, expansion

HIGHS = {"default": {}, "ipm, no crossover": {"solver": "ipm", "run_crossover": "off"}}


def timed_network(highs, **sizes):
    """The seconds, the objective if it is optimal, and the variables. None for `highs` is us."""
    from pyomo_cluster import linopy

    from .problems.networks import stochastic_network

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    model = stochastic_network(**sizes).optimize.create_model(include_objective_constant=False)
    start = time.perf_counter()
    if highs is None:
        _, condition = linopy.solve(model)
    else:
        _, condition = model.solve("highs", io_api="direct", output_flag=False, **highs)
    seconds = time.perf_counter() - start
    return seconds, model.objective.value if condition == "optimal" else None, model.nvars


def from_linopy(args):
    ours, optimum, size = in_new_process(timed_network, None)
    with Table("linopy", ["Solver", "Seconds", "Time over ours"], args.write) as table:
        table.row("pyomo_cluster.linopy.solve", ours)
        for name, options in HIGHS.items():
            seconds, found, _ = in_new_process(timed_network, options | {"time_limit": args.cap})
            if found is None:
                table.row(f"HiGHS, {name}", f"> {args.cap:g}", f"≥ {args.cap / ours:.3g}")
            elif same_objective(found, optimum):
                table.row(f"HiGHS, {name}", seconds, seconds / ours)
            else:
                raise SystemExit(f"the optima differ: {optimum} and {found}")
        table.note(
            f"The whole call on the linopy model of `benchmarks/problems/networks.py`, with "
            f"{size:,} "
            f"variables. HiGHS runs through linopy's direct interface "
            f"({versions('pypsa', 'linopy', 'highspy')})."
        )


def files(args):
    model, optima = expansion(), []
    header = ["Format", "MiB", "Reading", "Finding scenarios", "Solving"]
    with Table("model-files", header, args.write) as table, tempfile.TemporaryDirectory() as folder:
        for ending in ("mps", "lp", "nl"):
            model.write(str(path := Path(folder, f"plan.{ending}")))
            clock = [time.perf_counter()]
            plain = read_plain(path)
            clock.append(time.perf_counter())
            problem = translate_plain(plain, Options()).problem
            clock.append(time.perf_counter())
            solution = solve(problem)
            optima.append(solution.objective)
            if solution.status != "optimal" or not same_objective(optima[0], optima[-1]):
                raise SystemExit(f"the routes disagree: {optima}")
            seconds = clock[1] - clock[0], clock[2] - clock[1], solution.timings["total"]
            table.row(ending.upper(), path.stat().st_size / 2**20, *seconds)
        table.note(f"Seconds for the expansion model, of {model.nvariables():,} variables.")


def again(args):
    m = day_ahead()
    m.growth = pyo.Param(initialize=1.0, mutable=True)
    for row in m.balance.values():
        row.set_value(row.body == m.growth * row.ub)
    changes = {
        "first solve": lambda: None,
        "all loads up by 0.2%": lambda: m.growth.set_value(1.002),
        "loads up by 5%, and a variable fixed": lambda: (
            m.growth.set_value(1.05),
            m.sold[3, 3].fix(0),
        ),
        "a row added": lambda: m.add_component("cap", pyo.Constraint(expr=m.sold[4, 4] <= 1)),
    }
    header = ["Change", "Reading", "Share of the first", "Analysis", "Iterations", "Whole call"]
    solver, first = pyo.SolverFactory("ipcluster"), None
    pyo.SolverFactory("ipcluster").solve(day_ahead(hours=2))  # so that nothing is left to import
    with Table("solving-again", header, args.write) as table:
        for name, change in changes.items():
            change()
            pyo.assert_optimal_termination(solver.solve(m))
            timings = solver.solution.timings
            first = first or timings["translate"]
            reading = timings["translate"], f"{timings['translate'] / first:.0%}"
            table.row(
                name, *reading, timings["analysis"], solver.solution.iterations, timings["total"]
            )
        table.note(
            "Seconds for one solver object on the day-ahead model, whose loads share a Param."
        )


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--cap", type=float, default=200.0, help="seconds for HiGHS (200)")
    parts(flags, from_linopy, files, again)
