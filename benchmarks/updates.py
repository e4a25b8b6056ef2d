"""A second solve after all sides and finite bounds have changed by a little.

python -m benchmarks.updates [--write]
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pyomo_cluster import solve
from pyomo_cluster.core.problem import stages_of, with_stages
from pyomo_cluster.driver import Kept, solve_for

from .harness.isolated import same_objective
from .harness.report import Table, parser
from .problems.instances import FRAMEWORKS, SUITE, framework_model, load

OPTIONS = {"method": "ipm", "tol": 1e-7}
GROWTH = 1.01
_LIMITS = ("lower", "upper", "row_lower", "row_upper")


def grown(problem):
    """Growing them all alike keeps the problem feasible."""
    stages = [
        replace(stage, **{name: GROWTH * getattr(stage, name) for name in _LIMITS})
        for stage in stages_of(problem)
    ]
    sides = {name: GROWTH * getattr(problem, name) for name in ("linking_lower", "linking_upper")}
    return with_stages(problem, stages, **sides)


def measured(problem):
    """The solutions of the changed problem: afresh, and after an update."""
    kept, changed = Kept(), grown(problem)
    solve_for(None, problem, False, OPTIONS, kept)
    updated, fresh = solve_for(None, changed, False, OPTIONS, kept), solve(changed, **OPTIONS)
    if not (
        fresh.status == updated.status == "optimal"
        and same_objective(fresh.objective, updated.objective)
    ):
        raise SystemExit(f"the solves differ: {fresh!r} and {updated!r}")
    return fresh, updated


def main() -> None:
    models = {name: partial(load, name) for name in SUITE}
    models |= {name: partial(framework_model, name) for name in FRAMEWORKS}
    flags = parser(__doc__)
    flags.add_argument("--models", nargs="+", choices=models, default=list(models))
    args = flags.parse_args()
    header = ["Model", "Afresh", "Iterations", "After an update", "Iterations", "Before the first"]
    with Table("updates", header, args.write) as table:
        for name in args.models:
            fresh, updated = measured(models[name]())
            share = updated.history[0].seconds / updated.timings["total"]
            figures = [(each.timings["total"], each.iterations) for each in (fresh, updated)]
            table.row(name, *figures[0], *figures[1], f"{share:.1%}")
        table.note(
            "Times are in seconds. The last column is a share of the solve after the update."
        )


if __name__ == "__main__":
    main()
