"""Practitioners' shapes, models from frameworks and deep trees, beside the general solvers.

python -m benchmarks.real_models [--only jump frameworks shapes trees] [--write]
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from .harness.isolated import same_objective, warm_up
from .harness.peers import PEERS, TITLES
from .harness.report import Table, parser, parts
from .problems.catalogue import problem_named
from .problems.instances import DEEP_TREES, FRAMEWORKS, JUMP, variables
from .problems.shapes import SHAPES
from .suite import compare, ratio_text, verdict


def whole_calls(name):
    """The seconds of our `solve()` with no options, its optimum, and those of Pyomo's compiler."""
    warm_up({"method": "ipm"})
    model, solver = SHAPES[name](), pyo.SolverFactory("ipcluster")
    start = time.perf_counter()
    solver.solve(model)
    middle = time.perf_counter()
    LinearStandardFormCompiler().write(model, format="MIXED_STANDARD_FORM")
    optimum = solver.solution.objective if solver.solution.status == "optimal" else float("nan")
    return middle - start, optimum, time.perf_counter() - middle


def _whole_call_cells(name, found):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ours, optimum, compiling = pool.submit(whole_calls, name).result()
    if not same_objective(optimum, found.ours.objective):
        return ["✗"]
    theirs = found.fastest and compiling + found.fastest.seconds
    return [ours, theirs, theirs and theirs / ours]


def _table(title, names, args, whole_call=False):
    header = ["Model", "Variables", "Pieces", "Iterations", "ipcluster", *TITLES.values(), "Ratio"]
    header += ["Our whole call", "Peer's", "Ratio"] * whole_call
    comparisons = {}
    with Table(title, header, args.write) as table:
        for name in (name for name in names if name in (args.models or names)):
            problem = problem_named(name)
            found = comparisons[name] = compare(problem, args.peers, args.cap, method="ipm")
            table.row(
                *(name, variables(problem), found.ours.pieces, found.ours.iterations),
                found.time_text(found.ours),
                *(found.time_text(found.peers[p]) if p in found.peers else None for p in PEERS),
                ratio_text(found.ratio, found.is_bound) if found.peers else None,
                *(_whole_call_cells(name, found) if whole_call else ()),
            )
        if args.peers:
            table.note(verdict(comparisons))


def shapes(args):
    _table("shapes", SHAPES, args, whole_call=True)


def jump(args):
    _table("jump", JUMP, args)


def frameworks(args):
    _table("frameworks", FRAMEWORKS, args)


def trees(args):
    _table("deep-trees", DEEP_TREES, args)


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--models", nargs="+", choices=[*JUMP, *SHAPES, *FRAMEWORKS, *DEEP_TREES])
    flags.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    flags.add_argument("--cap", type=float, default=100.0, help="seconds per solve (100)")
    parts(flags, jump, frameworks, shapes, trees)
