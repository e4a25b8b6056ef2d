"""mpi-sppy's progressive hedging with a Lagrangian bound (Gade et al., 2016), in one process.

HiGHS solves the scenarios. It takes no squares beside integers, so mpi-sppy linearises the
proximal term. Each iteration tries a new plan, that of a scenario as near to the mean as can be.
"""

import math
import os
import tempfile
from functools import partial
from itertools import count

import numpy as np
import pyomo.environ as pyo

from pyomo_cluster.core.reshaping import take_scenarios

RHO = 1.0
ITERATIONS_PER_BOUND = 5

_SCENARIO_OPTIONS = {"mip_rel_gap": 1e-4, "threads": 1}


def progressive_hedging(problem):
    """Yields None once the models are built, and then the best objective and bound, for ever."""
    here = os.getcwd()
    os.chdir(tempfile.gettempdir())  # These imports write a log file into the working folder.
    from mpisppy.opt.ph import PH
    from mpisppy.utils.xhat_eval import Xhat_Eval

    os.chdir(here)
    groups = [take_scenarios(g, [s]) for g in problem.groups for s in range(g.n_scenarios)]
    scenarios = {f"scen{k}": group for k, group in enumerate(groups)}
    creator = partial(_scenario_model, problem, scenarios)
    options = dict.fromkeys(("verbose", "display_progress", "display_timing"), False)
    options |= {"solver_name": "highs", "PHIterLimit": 0, "defaultPHrho": RHO, "convthresh": 0}
    for name in ("iter0_solver_options", "iterk_solver_options", "solver_options"):
        options[name] = dict(_SCENARIO_OPTIONS)
    options |= {"linearize_proximal_terms": True, "linearize_binary_proximal_terms": True}
    hedging, evaluator = (kind(dict(options), list(scenarios), creator) for kind in (PH, Xhat_Eval))
    probability = np.concatenate([group.probability for group in groups])
    yield None

    hedging.PH_Prep()
    objective, bound, tried = math.inf, hedging.Iter0(), set()
    for iteration in count(1):
        plans = np.array(
            [[v.value for v in m.x.values()] for m in hedging.local_scenarios.values()]
        )
        plans = np.where(problem.first.integer, np.rint(plans), plans)
        nearest = plans[np.linalg.norm(plans - probability @ plans, axis=1).argsort()]
        if (plan := next((p for p in nearest if tuple(p) not in tried), None)) is not None:
            tried.add(tuple(plan))
            objective = min(objective, evaluator.evaluate({"ROOT": plan}))
            yield objective, bound
        hedging.Compute_Xbar()
        hedging.Update_W(False)
        if iteration % ITERATIONS_PER_BOUND == 0:
            bound = max(bound, hedging.post_solve_bound(_SCENARIO_OPTIONS))
            yield objective, bound
        hedging.solve_loop(_SCENARIO_OPTIONS)


def _scenario_model(problem, scenarios, name):
    """The first stage and one scenario of a linear problem without linking rows."""
    from mpisppy.utils.sputils import attach_root_node

    first, group, m = problem.first, scenarios[name], pyo.ConcreteModel(name)
    m.x = _variables(first.lower, first.upper, first.integer)
    integer = np.zeros(group.n_columns) if group.integer is None else group.integer[0]
    m.y = _variables(group.lower[0], group.upper[0], integer)
    m.rows = pyo.ConstraintList()
    later = zip(_sums(group.technology, m.x), _sums(group.recourse, m.y), strict=True)
    for lower, totals, upper in (
        (first.row_lower, _sums(first.matrix, m.x), first.row_upper),
        (group.row_lower[0], map(sum, later), group.row_upper[0]),
    ):
        for row in zip(lower.tolist(), totals, upper.tolist(), strict=True):
            m.rows.add(row)
    now = sum(cost * m.x[j] for j, cost in enumerate(first.cost.tolist())) + problem.constant
    m.cost = pyo.Objective(expr=now + sum(c * m.y[j] for j, c in enumerate(group.cost[0].tolist())))
    attach_root_node(m, now, [m.x])
    m._mpisppy_probability = float(group.probability[0])
    return m


def _variables(lower, upper, integer):
    def domain(_, j):
        is_binary = lower[j] >= 0 and upper[j] <= 1
        return pyo.Reals if not integer[j] else pyo.Binary if is_binary else pyo.Integers

    return pyo.Var(range(len(lower)), within=domain, bounds=lambda _, j: (lower[j], upper[j]))


def _sums(stack, variables):
    totals = [0] * stack.shape[0]
    for i, j, a in zip(
        *(v.tolist() for v in (stack.rows, stack.columns, stack.values[0])), strict=True
    ):
        totals[i] += a * variables[j]
    return totals
