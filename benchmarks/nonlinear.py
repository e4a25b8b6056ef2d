"""Nonlinear models, beside Ipopt with MUMPS. The `ipopt` program has to be on the path.

python -m benchmarks.nonlinear [--only speed growth clusters grids cute estimation cones] [--write]
"""

import gzip
import logging
import re
import subprocess
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pyomo.environ as pyo

from examples import reactor
from pyomo_cluster import register_as, solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.formats.nl.reader import read_nl
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.modeling.plain import translate_plain

from .harness.isolated import in_new_process, memory_mb, reset_peak_memory, same_objective
from .harness.report import Table, parser, parts
from .problems.cones import mean_plus_deviation, tracking
from .problems.instances import data_folder
from .problems.nonlinear import cute_problems, dispatch, power_flow, semibatch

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
        *_effort(text),
        whole,
    )


def _effort(log):
    """The iterations and the seconds in Ipopt's log."""
    iterations = int(re.search(r"Number of Iterations\.*: (\d+)", log)[1])
    return iterations, float(re.search(r"Total seconds in IPOPT *= *(\S+)", log)[1])


def _inside(solution):
    return (
        solution.timings["total"] - solution.timings["translate"] - solution.timings.get("load", 0)
    )


def _our_call(model, **options):
    warm_up()
    built = build(*model)
    solution, whole = ours(built, **options)
    return solution, solution.timings.get("ipopt", _inside(solution)), whole, built.nvariables()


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


def _cute_by_ipopt(path):
    with tempfile.TemporaryDirectory() as folder:
        (stub := Path(folder, "problem.nl")).write_bytes(gzip.decompress(path.read_bytes()))
        command = ["ipopt", stub, "linear_solver=mumps"]
        return _effort(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def cute(args):
    logging.disable(logging.WARNING)
    warm_up()
    ours(tracking(20)[0])
    counts, seconds, names = [], {}, {"failed": [], "caveat": [], "higher": [], "lower": []}
    for name, (path, objective) in cute_problems().items():
        start = time.perf_counter()
        solution = translate_plain(read_nl(path).model, Options()).solve(False, {})
        own, (iterations, theirs) = time.perf_counter() - start, _cute_by_ipopt(path)
        seconds[name], excess = (
            (own, theirs),
            (solution.objective - objective) / (1 + abs(objective)),
        )
        counts.append((max(solution.iterations, 1), max(iterations, 1)))
        if solution.status != "optimal":
            names["failed"].append(name)
        elif abs(excess) > 1e-5:
            names["higher" if excess > 0 else "lower"].append(name)
        names["caveat"] += [name] * (solution.status == "optimal" and "; " in solution.message)
    header = ["Solver", "Solved", "Iterations, geometric mean", "Seconds in all"]
    means, totals = np.exp(np.log(counts).mean(axis=0)), np.sum([*seconds.values()], axis=0)
    with Table("nonlinear-cute", header, args.write) as table:
        table.row("ipcluster", len(counts) - len(names["failed"]), means[0], totals[0])
        table.row("Ipopt", len(counts), means[1], totals[1])
        for kind, words in (
            ("failed", "Not solved"),
            ("caveat", "Solved with a warning"),
            ("higher", "Above Ipopt's objective"),
            ("lower", "Below it"),
        ):
            table.note(f"{words}: {', '.join(names[kind]) or 'none'}.")
        worst = max(seconds, key=lambda name: seconds[name][0] - 5 * seconds[name][1])
        own, theirs = seconds[worst]
        table.note(f"The slowest beside Ipopt is {worst}, with {own:.2f} s against {theirs:.2f} s.")


def _estimated(name, count, is_ours):
    """The objective, the iterations, and the seconds in the solver and in parmest's call."""
    from examples.estimation import build_estimator

    logging.disable(logging.WARNING)
    warm_up()
    estimator = (semibatch if name == "Semibatch" else build_estimator)(count)
    with (
        register_as("ipopt") if is_ours else nullcontext(),
        tempfile.TemporaryDirectory() as folder,
    ):
        solver, log = pyo.SolverFactory("ipopt"), Path(folder, "log")
        if not is_ours:
            solver.options.update({"output_file": str(log), "linear_solver": "mumps"})
        with mock.patch("pyomo.contrib.parmest.parmest.SolverFactory", lambda _: solver):
            start = time.perf_counter()
            objective, whole = estimator.theta_est()[0], time.perf_counter() - start
        if is_ours:
            return objective, solver.solution.iterations, _inside(solver.solution), whole
        return objective, *_effort(log.read_text()), whole


def estimation(args):
    header = ["Model", "Iterations", "Ipopt's", "Seconds", "Ipopt's", "Ratio"]
    with Table("estimation", [*header, "Whole call", "Ipopt's", "Ratio"], args.write) as table:
        for name, count in (("Batch", 200), ("Semibatch", 10)):
            own, other = (in_new_process(_estimated, name, count, side) for side in (True, False))
            if not same_objective(own[0], other[0]):
                raise SystemExit(f"{name}: {own[0]}, not {other[0]}")
            times = [(own[k], other[k], other[k] / own[k]) for k in (2, 3)]
            table.row(f"{name}, {count} experiments", own[1], other[1], *times[0], *times[1])


def _coned(make, *arguments):
    for small in (tracking(50), mean_plus_deviation(50)):
        ours(small[0]), small[1].solved()
    model, conic = make(*arguments)
    solution, start = ours(model)[0], time.perf_counter()
    found, seconds = conic.solved(), time.perf_counter() - start
    _require_agreement(make.__name__, solution, found.obj_val)
    return solution.iterations, found.iterations, _inside(solution), seconds


def cones(args):
    header = ["Model", "Iterations", "Clarabel's", "Seconds", "Clarabel's", "Ratio"]
    with Table("cones", header, args.write) as table:
        for label, *model in (
            ("Mean plus deviation, 5,000 scenarios", mean_plus_deviation, 5000),
            ("The same, written with `sqrt`", mean_plus_deviation, 5000, 0, True),
            ("A norm of 10 terms in each of 1,000 scenarios", tracking, 1000),
            ("A norm of 3 terms in each of 1,000 scenarios", tracking, 1000, 3),
        ):
            runs = np.median([in_new_process(_coned, *model) for _ in range(3)], axis=0)
            table.row(label, *map(int, runs[:2]), *runs[2:], runs[3] / runs[2])
        table.note("Each time is the median of three runs, in new processes.")


if __name__ == "__main__":
    parts(parser(__doc__), speed, growth, clusters, grids, cute, estimation, cones)
