"""Whole calls on models with integers, beside `SolverFactory("highs")` at the same gap.

python -m benchmarks.integers [--models facilities ...] [--seed 0] [--write]
"""

import time
from functools import partial

import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401

from .harness.isolated import in_new_process
from .harness.report import Table, parser, versions
from .problems.integer import commitment, facilities, network_design

GAP = 1e-4
MODELS = {
    "facilities": facilities,
    "facilities_random_costs": partial(facilities, random_costs=True),
    "network_design": lambda seed: network_design("10-30-H-01"),
    "commitment": commitment,
}


def timed_solve(solver_name, model_name, **sizes):
    """The seconds, the objective, and for our solver its method."""
    model, solver = MODELS[model_name](**sizes), pyo.SolverFactory(solver_name)
    start = time.perf_counter()
    pyo.assert_optimal_termination(solver.solve(model, options={"mip_rel_gap": GAP}))
    seconds = time.perf_counter() - start
    method = solver.solution.method if solver_name == "ipcluster" else None
    return seconds, pyo.value(model.cost), method, model.nvariables()


def main():
    flags = parser(__doc__)
    flags.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    flags.add_argument("--seed", type=int, default=0)
    args = flags.parse_args()
    in_new_process(timed_solve, "ipcluster", "facilities", scenarios=8)  # fills the kernels' cache
    header = ["Model", "Our method", "Variables", "ipcluster", "highs", "Ratio"]
    with Table("integers", header, args.write, labels=2) as table:
        for name in args.models:
            ours, found, method, size = in_new_process(
                timed_solve, "ipcluster", name, seed=args.seed
            )
            theirs, optimum, *_ = in_new_process(timed_solve, "highs", name, seed=args.seed)
            if abs(found - optimum) > GAP * max(abs(found), abs(optimum)):
                raise SystemExit(f"the optima of {name} differ: {found} and {optimum}")
            table.row(name, method, size, ours, theirs, theirs / ours)
        table.note(
            f"Seconds for `SolverFactory(name).solve(model)` to a gap of {GAP:g}, each in a "
            f"new process ({versions('pyomo', 'highspy')})."
        )


if __name__ == "__main__":
    main()
