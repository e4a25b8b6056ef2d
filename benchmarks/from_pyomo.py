"""The whole `solve()` call on mpi-sppy's farmer beside HiGHS, and how reading a model scales.

python -m benchmarks.from_pyomo [--only farmer linearity] [--write]
"""

import sys
import time
from contextlib import redirect_stdout

import pyomo.environ as pyo

from benchmarks.harness.isolated import in_new_process
from benchmarks.harness.report import Table, parser, parts, versions
from pyomo_cluster.core.options import Options
from pyomo_cluster.modeling.inputs import translate

CROPS_MULTIPLIER = 4


def extensive_form(scenarios):
    with redirect_stdout(sys.stderr):  # mpi-sppy greets on import
        from mpisppy.tests.examples import farmer as example
        from mpisppy.utils.sputils import create_EF

    keywords = {"num_scens": scenarios, "crops_multiplier": CROPS_MULTIPLIER}
    return create_EF([f"scen{s}" for s in range(scenarios)], example.scenario_creator, keywords)


def timed_solves(name, scenarios, calls):
    """Seconds and our own timings for each call, each with a new solver, and the optimum."""
    model, found = extensive_form(scenarios), []
    for _ in range(calls):
        solver = pyo.SolverFactory(name)
        start = time.perf_counter()
        results = solver.solve(model)
        seconds = time.perf_counter() - start
        pyo.assert_optimal_termination(results)
        found.append((seconds, solver.solution.timings if name == "ipcluster" else None))
    return found, pyo.value(model.EF_Obj)


def farmer(args):
    in_new_process(timed_solves, "ipcluster", 100, 1)  # so that the kernels are in the cache
    ours, our_optimum = in_new_process(timed_solves, "ipcluster", args.scenarios, 2)
    theirs, optimum = in_new_process(timed_solves, "highs", args.scenarios, 2)
    if abs(our_optimum - optimum) > 1e-6 * abs(optimum):
        raise SystemExit(f"the optima differ: {our_optimum} and {optimum}")
    header = ["Call", "highs", "ipcluster", "Reading", "Solving", "Loading", "Speed-up"]
    with Table("from-pyomo", header, args.write) as table:
        calls = ("first in its process", "second")
        for call, (seconds, phases), (peer, _) in zip(calls, ours, theirs, strict=True):
            reading, loading = phases["translate"], phases["load"]
            table.row(
                call, peer, seconds, reading, seconds - reading - loading, loading, peer / seconds
            )
        table.note(
            f"Seconds for `SolverFactory(name).solve(model)` on mpi-sppy's farmer with "
            f"{args.scenarios:,} scenarios and `crops_multiplier={CROPS_MULTIPLIER}`, one run each "
            f"({versions('pyomo', 'highspy')}). Our first call also imports numba and loads the "
            "cached kernels."
        )


def linearity(args):
    header = ["Scenarios", "Variables", "Seconds", "Microseconds per variable"]
    with Table("extraction", header, args.write, labels=0) as table:
        for scenarios in (args.scenarios // 8, args.scenarios // 2, args.scenarios * 2):
            model, times = extensive_form(scenarios), []
            for _ in range(3):
                start = time.perf_counter()
                variables, _ = translate(model, Options()).size()
                times.append(time.perf_counter() - start)
            table.row(scenarios, variables, min(times), 1e6 * min(times) / variables)
        table.note("From the farmer's extensive form to arrays by scenario; the best of three.")


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--scenarios", type=int, default=2000)
    parts(flags, farmer, linearity)
