"""Nonlinear models, beside Ipopt with MUMPS. The `ipopt` program has to be on the path.

python -m benchmarks.nonlinear [--only speed growth clusters grids small] [--write]
"""

import logging
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from examples import reactor
from pyomo_cluster import solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.modeling.inputs import translate

from .harness.isolated import in_new_process, memory_mb, reset_peak_memory, same_objective
from .harness.report import Table, parser, parts
from .problems.instances import data_folder
from .problems.nonlinear import dispatch, power_flow
from .problems.small import INFEASIBLE, PROBLEMS

RTS = "rts-gmlc/RTS_Data/FormattedData/MATPOWER/RTS_GMLC.m"


def build(name, *sizes):
    if name == "reactor":
        return reactor.build_model(*sizes)
    path = data_folder() / (RTS if name == "RTS-GMLC" else f"grids/pglib_opf_{name}.m")
    return dispatch(path, *sizes) if sizes else power_flow(path)


def warm_up():
    for kkt in ("schur", "cluster", "full"):
        pyo.SolverFactory("ipcluster").solve(reactor.build_model(16, 200), options={"kkt": kkt})


def ours(model, **options):
    """The solution, and the seconds of the whole call."""
    solver, start = pyo.SolverFactory("ipcluster"), time.perf_counter()
    solver.solve(model, options=options)
    return solver.solution, time.perf_counter() - start


def theirs(model):
    """Ipopt's status, objective, iterations and own seconds, and the seconds of the whole call."""
    with tempfile.TemporaryDirectory() as folder:
        log, start = Path(folder) / "log", time.perf_counter()
        options = {"linear_solver": "mumps"}
        results = pyo.SolverFactory("ipopt").solve(model, logfile=str(log), options=options)
        whole, text = time.perf_counter() - start, log.read_text()
    return (
        str(results.solver.termination_condition),
        pyo.value(next(model.component_data_objects(pyo.Objective))),
        int(re.search(r"Number of Iterations\.*: (\d+)", text)[1]),
        float(re.search(r"Total seconds in IPOPT *= *(\S+)", text)[1]),
        whole,
    )


def _our_call(model, **options):
    warm_up()
    built = build(*model)
    solution, whole = ours(built, **options)
    inside = solution.timings["total"] - solution.timings["translate"] - solution.timings["load"]
    return solution, solution.timings.get("ipopt", inside), whole, built.nvariables()


def _their_call(model):
    return theirs(build(*model))


def _label(model):
    name, *sizes = model
    return f"Reactor, {sizes[0]} samples" if name == "reactor" else f"{name}, {sizes[0]} scenarios"


def _require_agreement(model, solution, objective):
    if solution.status != "optimal" or not same_objective(solution.objective, objective):
        raise SystemExit(f"{model}: {solution.status} at {solution.objective}, not {objective}")


def speed(args):
    header = ["Model", "Variables", "Iterations", "Ipopt's", "Seconds", "Ipopt", "Ipopt, ours"]
    ratios = []
    with Table(
        "nonlinear", [*header, "Ratio", "Whole call", "Ipopt's", "Ratio"], args.write
    ) as table:
        for model in (("case118_ieee", 64), ("case300_ieee", 16), ("reactor", 400, 60)):
            solution, seconds, whole, size = in_new_process(_our_call, model)
            _, objective, iterations, own, their_whole = in_new_process(_their_call, model)
            second, embedded, *_ = in_new_process(_our_call, model, method="ipopt")
            for each in (solution, second):
                _require_agreement(model, each, objective)
            ratios.append(min(own, embedded) / seconds)
            inside = solution.iterations, iterations, seconds, own, embedded, ratios[-1]
            table.row(_label(model), size, *inside, whole, their_whole, their_whole / whole)
        table.note(f"**Geometric mean in the solver: {np.exp(np.mean(np.log(ratios))):.3g}.**")
        version = ".".join(map(str, pyo.SolverFactory("ipopt").version()[:3]))
        table.note(f"One run each, in a new process, with default options (Ipopt {version}).")


def _growth(model):
    warm_up()
    problem = translate(build(*model), Options()).problem
    reset_peak_memory()
    before, solution = memory_mb("VmRSS"), solve(problem)
    times = [line.seconds for line in solution.history]
    return solution.iterations, 1e3 * float(np.median(np.diff(times))), memory_mb() - before


def growth(args):
    header = ["Model", "Iterations", "Median ms per iteration", "Added MiB"]
    with Table("nonlinear-growth", header, args.write) as table:
        for model in (
            ("case118_ieee", 32),
            ("case118_ieee", 256),
            ("reactor", 200, 60),
            ("reactor", 1600, 60),
        ):
            table.row(_label(model), *in_new_process(_growth, model))


def _strategies(model):
    warm_up()
    problem = translate(build(*model), Options()).problem
    return [solve(problem, kkt=kkt) for kkt in ("schur", "cluster", "auto")]


def clusters(args):
    header = ["Model", "First stage", "`schur`", "`cluster`", "Iterations", "Krylov steps"]
    with Table(
        "nonlinear-clusters", [*header, "Most clusters", "`auto` takes"], args.write
    ) as table:
        for model in (("reactor", 32, 2400), ("case118_ieee", 64)):
            direct, clustered, chosen = in_new_process(_strategies, model)
            _require_agreement(model, clustered, direct.objective)
            seconds = (each.timings["total"] for each in (direct, clustered))
            most = max(line.clusters or 0 for line in clustered.history)
            counts = clustered.iterations, clustered.krylov_iterations, most
            table.row(_label(model), len(direct.x), *seconds, *counts, chosen.kkt)


def grids(args):
    names = ["case14_ieee", "RTS-GMLC", "case118_ieee", "case200_activ", "case300_ieee"]
    header = ["Grid", "Cost in $/h", "Iterations", "Ipopt's", "Seconds", "Ipopt's", "Ratio"]
    with Table("nonlinear-grids", header, args.write) as table:
        for name in [*names, "case1951_rte"]:
            solution, seconds, *_ = in_new_process(_our_call, (name,))
            _, objective, iterations, own, _ = theirs(build(name))
            _require_agreement(name, solution, objective)
            counts = solution.iterations, iterations
            table.row(name, f"{solution.objective:,.2f}", *counts, seconds, own, own / seconds)


def small(args):
    logging.disable(logging.WARNING)
    endings = {"ipcluster": {}, "Ipopt": {}}
    for name, problem in PROBLEMS.items():
        solution = ours(problem.model())[0]
        own = str(solution.status), solution.objective, solution.iterations
        for found, (status, objective, iterations) in zip(
            endings.values(), (own, theirs(problem.model())[:3]), strict=True
        ):
            solved = status == ("infeasible" if problem.optimum == INFEASIBLE else "optimal")
            best = problem.optimum == INFEASIBLE or same_objective(objective, problem.optimum)
            found[name] = solved, best, iterations
    header = ["Solver", "Failed", "Ended at another value", "Solved", "Iterations"]
    with Table("nonlinear-small", header, args.write, labels=3, timed=False) as table:
        for solver, found in endings.items():
            failed = [name for name, (solved, _, _) in found.items() if not solved]
            other = [name for name, (solved, best, _) in found.items() if solved and not best]
            count = f"{len(found) - len(failed)} of {len(found)}"
            table.row(
                solver,
                ", ".join(failed),
                ", ".join(other),
                count,
                sum(e[2] for e in found.values()),
            )


if __name__ == "__main__":
    parts(parser(__doc__), speed, growth, clusters, grids, small)
