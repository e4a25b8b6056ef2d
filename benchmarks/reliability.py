"""Generated hard problems with a planted optimum, under each strategy."""

from __future__ import annotations

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.report import Table, parser
from pyomo_cluster import solve
from tests.generators import hard, infeasible, unbounded

AGREEMENT = 1e-6
SETTINGS = {name: {"kkt": name} for name in ("full", "schur", "cluster", "sample")}
SETTINGS["inexact"] = {"method": "inexact"}


def verdict(name: str, seed: int) -> str:
    if name in SETTINGS:
        case = hard(seed)
        solution = solve(case.problem, threads=1, **SETTINGS[name])
        close = abs(solution.objective - case.objective) <= AGREEMENT * max(1, abs(case.objective))
        right = solution.status == "optimal" and close
    else:
        problem = infeasible(seed)[0] if name == "infeasible" else unbounded(seed)
        solution = solve(problem, method="ipm", threads=1)
        right = solution.status == name
    claimed = solution.status in ("optimal", "infeasible", "unbounded")
    return "right" if right else "wrong" if claimed else "unsolved"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=2000)
    args = arguments.parse_args()
    columns = ["Problems", "Seeds", "Right", "Wrong", "Not solved"]
    with (
        Table("reliability", columns, args.write, timed=False) as table,
        ProcessPoolExecutor() as pool,
    ):
        for name in (*SETTINGS, "infeasible", "unbounded"):
            seeds = range(args.seeds if name in SETTINGS else args.seeds // 10)
            verdicts = list(pool.map(partial(verdict, name), seeds, chunksize=20))
            counts = Counter(verdicts)
            label = f"solvable, `{name}`" if name in SETTINGS else name
            table.row(label, len(seeds), counts["right"], counts["wrong"], counts["unsolved"])
            if missed := [seed for seed in seeds if verdicts[seed] != "right"]:
                table.note(f"Seeds missed in row {name}: {', '.join(map(str, missed))}.")


if __name__ == "__main__":
    main()
