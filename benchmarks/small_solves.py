"""Small and repeated solves, as a multiple of the time of `SolverFactory("highs")`.

python -m benchmarks.small_solves [--cases lp mip ...] [--members 12] [--seed 0] [--write]
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401

from .harness.isolated import AGREEMENT, OURS, in_new_process, same_objective
from .harness.report import Table, cell, parser, versions
from .integers import GAP
from .problems.everyday import integer, linear
from .startup import run

_CHANGES = 5
_HEDGING_ITERATIONS = 10
_SCRIPT = """
import sys
import pyomo.environ as pyo
from benchmarks.problems.everyday import linear
if sys.argv[1] == "ipcluster":
    import pyomo_cluster
model = linear(60, int(sys.argv[2]))
pyo.assert_optimal_termination(pyo.SolverFactory(sys.argv[1]).solve(model))
print(model.cost())
"""


class Run(NamedTuple):
    """What one solver did on one member of a family."""

    seconds: float
    objectives: list[float]


def new_model(family, size, name, seed, **options):
    model = family(size, seed)
    start = time.perf_counter()
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(model, options=options))
    return Run(time.perf_counter() - start, [model.cost()])


def again(name, seed):
    """The mean time of one solver object's later solves, each after a change of up to 10%."""
    model, solver = linear(500, seed), pyo.SolverFactory(name)
    solver.solve(model)
    seconds, objectives = 0.0, []
    for level in np.random.default_rng(seed).uniform(0.95, 1.05, _CHANGES).tolist():
        model.level = level
        start = time.perf_counter()
        pyo.assert_optimal_termination(solver.solve(model))
        seconds += time.perf_counter() - start
        objectives.append(model.cost())
    return Run(seconds / _CHANGES, objectives)


def hedging(name, seed):
    """A fixed number of iterations. The objectives are the wait-and-see bound and the last mean."""
    rng = np.random.default_rng(seed)
    count, rho = int(rng.integers(3, 13)), rng.uniform(0.5, 2)
    options = dict.fromkeys(("verbose", "display_progress", "display_timing"), False)
    options |= {"iter0_solver_options": None, "iterk_solver_options": None, "solver_name": name}
    options |= {"PHIterLimit": _HEDGING_ITERATIONS, "defaultPHrho": rho, "convthresh": 0}
    with redirect_stdout(sys.stderr):  # mpi-sppy reports its progress
        from mpisppy.opt.ph import PH
        from mpisppy.tests.examples import farmer

        creator = partial(farmer.scenario_creator, num_scens=count)
        method = PH(options, [f"scen{s}" for s in range(count)], creator)
        start = time.perf_counter()
        _, mean, bound = method.ph_main()
        return Run(time.perf_counter() - start, [bound, mean])


def script(name, seed, cached):
    with tempfile.TemporaryDirectory() as cache:
        if cached:
            run(cache, "-c", _SCRIPT, name, str(seed))
        seconds, done = run(cache, "-c", _SCRIPT, name, str(seed))
    return Run(seconds, [float(done.stdout.split()[-1])])


class Case(NamedTuple):
    """`timed(solver's name, seed)` gives a `Run`. A script takes seconds, so it runs less often."""

    title: str
    timed: Callable[[str, int], Run]
    tolerance: float = AGREEMENT
    is_script: bool = False


CASES = {
    "lp": Case("A new LP of 60 variables", partial(new_model, linear, 60)),
    "mip": Case("A new MIP of 50 variables", partial(new_model, integer, 50, mip_rel_gap=GAP), GAP),
    "again": Case("An LP of 500 variables again, after a Param changed", again),
    "hedging": Case("mpi-sppy's progressive hedging on its farmer", hedging),
    "first-script": Case(
        "A whole script with a small LP: the first run on a machine",
        partial(script, cached=False),
        is_script=True,
    ),
    "later-script": Case("The same, later", partial(script, cached=True), is_script=True),
}


def quickest_runs(timed, name, seeds, repeats):
    """Each member's quickest run. The first round also pays for the imports and the kernels."""
    rounds = [[timed(name, seed) for seed in seeds] for _ in range(repeats)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def compare(case, seeds, repeats):
    """Our seconds and HiGHS's on each member, once their objectives are seen to agree."""
    ours, theirs = (
        in_new_process(quickest_runs, case.timed, name, seeds, repeats) for name in (OURS, "highs")
    )
    for seed, own, peer in zip(seeds, ours, theirs, strict=True):
        for pair in zip(own.objectives, peer.objectives, strict=True):
            if not same_objective(*pair, case.tolerance):
                raise SystemExit(f"{case.title}, seed {seed}: the objectives {pair} differ")
    return np.array([[each.seconds for each in runs] for runs in (ours, theirs)])


def main():
    flags = parser(__doc__)
    flags.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    flags.add_argument("--members", type=int, default=12, help="models of each family (12)")
    flags.add_argument("--scripts", type=int, default=3, help="models for the whole scripts (3)")
    flags.add_argument("--repeats", type=int, default=4, help="runs of each, but for scripts (4)")
    flags.add_argument("--seed", type=int, default=0, help="that of the first member (0)")
    args = flags.parse_args()
    header = ["Case", "Members", "ipcluster", "highs", "Multiple", "Range"]
    with Table("small-solves", header, args.write) as table:
        for case in (CASES[name] for name in args.cases):
            count, repeats = (args.scripts, 1) if case.is_script else (args.members, args.repeats)
            ours, theirs = compare(case, range(args.seed, args.seed + count), repeats)
            multiples = ours / theirs
            table.row(
                *(case.title, count, 1e3 * np.median(ours), 1e3 * np.median(theirs)),
                statistics.geometric_mean(multiples),
                f"{cell(multiples.min())} to {cell(multiples.max())}",
            )
        table.note(
            "Times are the medians over a family's members, in milliseconds. The multiple is our "
            "time over that of HiGHS, as a geometric mean over the members, so less is better.\n"
            f"A script runs once, and any other member counts with the best of {args.repeats} runs "
            f"({versions('pyomo', 'highspy', 'mpi-sppy')})."
        )


if __name__ == "__main__":
    main()
