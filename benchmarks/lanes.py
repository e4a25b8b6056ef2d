"""The factor and solve kernels on eight lanes, against those for a single matrix."""

from __future__ import annotations

import timeit
from collections.abc import Callable

import numpy as np

from benchmarks.harness.report import Table, parser
from benchmarks.problems.instances import load
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.run import Run
from pyomo_cluster.kernels.block import Block
from pyomo_cluster.kernels.factors import BlockFactors
from pyomo_cluster.kernels.lanes import zeros
from pyomo_cluster.kernels.pivots import Regularization
from pyomo_cluster.kernels.remembered import ordering_of
from pyomo_cluster.kernels.sparse_ldl import SparseFactors
from pyomo_cluster.kernels.sparse_plan import plan_of
from pyomo_cluster.kernels.symbolic import without_border
from pyomo_cluster.kernels.team import Team
from pyomo_cluster.methods.ipm.scaled import ScaledProblem
from pyomo_cluster.support.ranks import Ranks

SCENARIOS = 64
SHIFTS = Regularization(1e-8, 1e-8)


def microseconds(call: Callable[[], object], scenarios: int) -> float:
    return min(timeit.repeat(call, number=5, repeat=20)) / 5 / scenarios * 1e6


def compare(block: Block) -> list[float]:
    """Per scenario: factor on one lane and on eight, then solve likewise. Borders are left out."""
    rows = block.data.offset + block.batches * block.size
    diagonal, rhs, out = zeros(rows), zeros(rows), zeros(rows)
    block.nodes(diagonal)[:], rhs[:] = block.pattern.sign[:, None], 1.0
    batched = BlockFactors([block], Team(1))
    pattern = without_border(block.pattern)
    single = SparseFactors(plan_of(pattern, ordering_of(pattern, single=True).order, 1), Team(1))
    values = block.values(block.refs[block.pattern.high < block.size], np.zeros(1, dtype=int))[0]
    signs, ones = block.pattern.sign.astype(float), np.ones(block.size)
    return [
        microseconds(lambda: single.factor(values, signs, SHIFTS), 1),
        microseconds(lambda: batched.factor(diagonal, SHIFTS), SCENARIOS),
        microseconds(lambda: single.solve(ones), 1),
        microseconds(lambda: batched.solve(rhs, out=out), SCENARIOS),
    ]


def main() -> None:
    args = parser(__doc__).parse_args()
    columns = ["Block", "Factor, 1 lane", "8 lanes", "Ratio", "Solve, 1 lane", "8 lanes", "Ratio"]
    with Table("lanes", columns, args.write) as table:
        for name in ("ssn", "20term", "storm", "market"):
            problem, run = load(name, SCENARIOS), Run(Options(), Ranks())
            times = compare(ScaledProblem(problem, run, Team(1)).blocks[0])
            table.row(name, *times[:2], times[0] / times[1], *times[2:], times[2] / times[3])
        table.note("Microseconds per scenario, on one thread.")


if __name__ == "__main__":
    main()
