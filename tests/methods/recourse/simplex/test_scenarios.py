"""The scenario solver against one linear program per scenario."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.problems import recourse as generated
from pyomo_cluster.methods.recourse.cuts import support
from pyomo_cluster.methods.recourse.rounding import Plan
from pyomo_cluster.methods.recourse.simplex.blocks import split_into_blocks
from pyomo_cluster.methods.recourse.simplex.scenarios import BlockSolver
from pyomo_cluster.support.ranks import Ranks


@pytest.mark.parametrize(
    ("name", "level", "most_programs"),
    [
        ("joint_simple_recourse", 0.5, 0),
        ("separate_simple_recourse", 4.0, 0),
        ("capacity_expansion", 4.0, 40),
        ("dense_recourse", 0.7, 100),
    ],
)
def test_few_programs_give_every_scenarios_optimum(name, level, most_programs):
    problem = getattr(generated, name)(3000)
    (block,) = split_into_blocks(problem, "partition", Ranks())
    data, x = block.data, np.full(problem.first.n_columns, level)
    solver = BlockSolver(block, 1e-9)
    found, _ = solver.solve(Plan(problem.first, x), block.cost[0])
    assert solver.programs <= most_programs
    assert found.infeasible.any() == (name == "capacity_expansion")

    shift = data.technology.dot(x)
    lower, upper = np.broadcast_arrays(data.row_lower - shift, data.row_upper - shift)
    dual_values = support(found.duals, found.labels, lower, upper)
    for s in range(0, 3000, 100):
        rows = LinearConstraint(data.recourse.matrix(), lower[s], upper[s])
        result = milp(block.cost[0], constraints=rows, bounds=Bounds(0, np.inf))
        assert found.infeasible[s] == (result.status == 2)
        if result.success:
            assert [found.y[s] @ block.cost[0], dual_values[s]] == pytest.approx([result.fun] * 2)
        else:
            assert dual_values[s] > 0
