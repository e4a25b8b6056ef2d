"""Run under mpiexec by test_ranks.py. Each rank prints "done" if all its assertions hold."""

import runpy
import signal
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from mpi4py import MPI

from pyomo_cluster import solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.core.run import Run
from pyomo_cluster.kernels import ahead
from pyomo_cluster.methods.ipm.iterate import Iterate
from pyomo_cluster.presolve.reduction import presolve
from pyomo_cluster.support.ranks import Ranks
from tests.generators import hard, infeasible, planted, production, unbounded
from tests.presolve.untidy import untidy

COMM = MPI.COMM_WORLD
SETTINGS = [
    {"method": "ipm"},
    {"kkt": "schur"},
    {"kkt": "cluster"},
    {"kkt": "cluster", "compression": 0.7, "features": "barrier", "krylov": "qmr"},
    {"kkt": "sample"},
    {"method": "inexact"},
]


def spread(problem):
    shares = [Ranks(COMM).share(group.n_scenarios) for group in problem.groups]
    groups = [
        take_scenarios(group, slice(share.start, share.stop))
        for group, share in zip(problem.groups, shares, strict=True)
    ]
    return replace(problem, groups=groups, comm=COMM)


def everywhere(value):
    assert all(other == value for other in COMM.allgather(value))
    return value


def answers():
    """Two ranks and three ranks each take half of the problems after the first."""
    problems = [production(1), planted(4, scenarios=[2, 11], linking=1).problem]
    problems += [hard(seed).problem for seed in range(5)]
    problems = [production(25), *problems[COMM.size % 2 :: 2]]
    cases = list(product(SETTINGS, problems))
    own = [cases[k] for k in Ranks(COMM).share(len(cases))]
    optima = COMM.allreduce([solve(problem, **options).objective for options, problem in own])
    for (options, problem), optimum in zip(cases, optima, strict=True):
        shared = solve(spread(problem), **options)
        assert everywhere(shared.status) == "optimal"
        assert everywhere(shared.objective) == pytest.approx(optimum, rel=1e-7, abs=1e-7)
        everywhere(shared.x.tobytes())
    serial, shared = (solve(p, compression=0.8) for p in (problems[0], spread(problems[0])))
    assert len(shared.y[0]) < 25
    whole = shared.gather(COMM)
    np.testing.assert_allclose(whole.y[0], serial.y[0], atol=1e-4)
    assert len(set(whole.clusters.labels[0])) == 5
    assert everywhere(solve(spread(unbounded(1)), method="ipm").status) == "unbounded"
    assert everywhere(solve(spread(infeasible(1)[0]), method="ipm").status) == "infeasible"


def on_last_rank_at_third_step(action, **options):
    advance, calls = Iterate.advance, iter(range(10**6))

    def hooked(*args):
        if next(calls) == 4 and COMM.rank == COMM.size - 1:
            action()
        return advance(*args)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Iterate, "advance", hooked)
        return solve(spread(production(25)), method="ipm", **options)


def failures():
    problem = spread(production(25))
    if COMM.rank == 1:
        problem = replace(problem, groups=[replace(problem.groups[0], cost=np.nan)])
    with pytest.raises(ValueError, match="is nan"):
        solve(problem)
    with pytest.raises(ZeroDivisionError):
        on_last_rank_at_third_step(lambda: 1 / 0)
    with pytest.raises(KeyError, match="outside"), Ranks(COMM).together():
        if COMM.rank == 0:
            raise KeyError("outside")
        solve(spread(production(25)))
    with pytest.raises(ValueError, match="under MPI use"):
        solve(spread(production(25)), kkt="full")
    with pytest.raises(ValueError, match="different first stages"):
        solve(spread(production(25, seed=COMM.rank)))

    signal.signal(signal.SIGINT, signal.default_int_handler)
    stopped = on_last_rank_at_third_step(lambda: signal.raise_signal(signal.SIGINT))
    assert everywhere((stopped.status, stopped.iterations)) == ("interrupted", 3)
    late = solve(spread(production(25)), method="ipm", time_limit=1e9 if COMM.rank else 0)
    assert everywhere((late.status, late.iterations)) == ("time_limit", 0)


def first_compile():
    """Presolve has several kernels, which compile sooner than those of a whole solve."""
    kernels = [kernel for kernel in ahead.linear_kernels() if ".presolve." in kernel.__module__]
    ahead.KERNELS[:] = kernels
    run = Run(Options(), Ranks(COMM))
    assert presolve(spread(untidy(3)), run).postsolve_stack


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if "." in name:
            runpy.run_module(name)
        else:
            globals()[name]()
    sys.stdout.write("done\n")
