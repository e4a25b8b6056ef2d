"""Timed solves of models with integers, each in a process of its own.

A solver is a generator. It prepares, yields None to start the clock, and then yields its `State`
whenever it has a better one. A Pyomo model is timed as a whole call, and a problem from its arrays.
All of them minimise.
"""

import math
import multiprocessing
import os
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from pyomo_cluster import TwoStageProblem, solve
from pyomo_cluster.core.extensive import extensive_form

from ..problems.integer import facilities
from .hedging import progressive_hedging
from .isolated import CAPPED, OURS
from .peers import HIGHS_THREADS

_GRACE = 60.0
"""The seconds that a solver has after its time limit, to stop and to report its gap."""


class State(NamedTuple):
    status: str
    objective: float = math.inf
    bound: float = -math.inf
    method: str = ""


@dataclass(frozen=True)
class IntegerRun:
    """How a run ended. A capped run has the cap as its `seconds`."""

    seconds: float
    status: str
    objective: float = math.inf
    bound: float = -math.inf
    method: str = ""

    @property
    def finished(self):
        return self.status == "optimal"

    @property
    def gap(self):
        return relative_gap(self.objective, self.bound)


def relative_gap(objective, bound):
    return max(objective - bound, 0) / (abs(objective) or 1) if objective < math.inf else math.inf


def _state(status, objective, bound, method=""):
    """From a solver's own words for its status, in which a missing number may be None or NaN."""
    words = {"optimal": ("optimal", "gaplimit"), CAPPED: ("time_limit", "timelimit")}
    words[CAPPED] += ("maxtimelimit", "time limit reached")
    status = next((name for name in words if status.lower() in words[name]), status)
    objective = math.inf if objective is None or math.isnan(objective) else objective
    return State(status, float(objective), -math.inf if bound is None else float(bound), method)


def _ours(source, gap, cap):
    solver, options = pyo.SolverFactory(OURS), {"mipgap": gap, "time_limit": cap}
    solver.solve(facilities(sites=5, customers=8, scenarios=40))  # loads the modules and kernels
    yield
    if isinstance(source, TwoStageProblem):
        solution = solve(source, **options)
    else:
        solver.solve(source, options=options)
        solution = solver.solution
    objective = solution.objective if solution.gap < math.inf else None
    yield _state(str(solution.status), objective, solution.bound, solution.method)


def _highs(source, gap, cap):
    options = {"mip_rel_gap": gap, "time_limit": float(cap), "threads": HIGHS_THREADS}
    call = _highs_on_arrays if isinstance(source, TwoStageProblem) else _highs_from_pyomo
    return call(source, options)


def _highs_from_pyomo(model, options):
    solver = pyo.SolverFactory("highs")
    solver.available()  # imports highspy
    yield
    results = solver.solve(model, options=options, load_solutions=False)
    if pyo.check_optimal_termination(results):
        model.solutions.load_from(results)
    status = str(results.solver.termination_condition)
    yield _state(status, results.problem.upper_bound, results.problem.lower_bound)


def _highs_on_arrays(problem, options):
    import highspy

    form, highs = extensive_form(problem), highspy.Highs()
    matrix = form.matrix
    for name, value in options.items():
        highs.setOptionValue(name, value)
    yield
    highs.passModel(
        *(*matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kColwise)),
        *(int(highspy.ObjSense.kMinimize), form.constant, form.cost),
        *(form.lower, form.upper, form.row_lower, form.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, form.is_integer.astype(np.int32)),
    )
    highs.run()
    info, status = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus())
    yield _state(status, info.objective_function_value, info.mip_dual_bound)


def _scip(problem, gap, cap):
    """Building SCIP's model, which goes through Python term by term, is not timed."""
    import pyscipopt

    form, model = extensive_form(problem), pyscipopt.Model()
    matrix, kinds = sp.csr_array(form.matrix), np.where(form.is_integer, "I", "C")
    columns = zip(*(v.tolist() for v in (kinds, form.lower, form.upper, form.cost)), strict=True)
    variables = [model.addVar(vtype=k, lb=low, ub=high, obj=cost) for k, low, high, cost in columns]
    for i, sides in enumerate(zip(form.row_lower.tolist(), form.row_upper.tolist(), strict=True)):
        own = slice(*matrix.indptr[i : i + 2])
        terms = zip(matrix.data[own].tolist(), matrix.indices[own], strict=True)
        total = pyscipopt.quicksum(a * variables[j] for a, j in terms)
        model.addCons(pyscipopt.ExprCons(total, *sides))
    model.addObjoffset(form.constant)
    model.setParams({"limits/gap": gap, "limits/time": cap})
    yield
    model.optimize()
    objective = model.getPrimalbound() if model.getNSols() else None
    yield _state(model.getStatus(), objective, model.getDualbound())


def _hedging(problem, gap, _cap):
    steps = progressive_hedging(problem)
    yield next(steps)
    for objective, bound in steps:
        if relative_gap(objective, bound) <= gap:
            yield State("optimal", objective, bound)
            return
        yield State(CAPPED, objective, bound)


SOLVERS = {OURS: _ours, "highs": _highs, "scip": _scip, "hedging": _hedging}


def measure(solver, build, gap, cap):
    """The run of one of `SOLVERS` on what `build()` returns, to a relative gap or for `cap` s."""
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(far_end, solver, build, gap, cap))
    child.start()
    far_end.close()
    last = IntegerRun(float(cap), CAPPED)
    try:
        pipe.recv()  # the clock starts
        # Progressive hedging has no limit of its own, and reports as it goes.
        end = time.perf_counter() + cap + (0 if solver == "hedging" else _GRACE)
        while pipe.poll(max(end - time.perf_counter(), 0)) and (report := pipe.recv()):
            seconds, state = report
            last = IntegerRun(float(cap) if state.status == CAPPED else seconds, *state)
        return last
    except EOFError:
        return IntegerRun(math.nan, "crashed")
    finally:
        child.kill()
        child.join()
        pipe.close()


def _serve(pipe, solver, build, gap, cap):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # The peers' logs would land inside a table.
    states = SOLVERS[solver](build(), gap, cap)
    pipe.send(next(states))
    start = time.perf_counter()
    for state in states:
        pipe.send((time.perf_counter() - start, state))
    pipe.send(None)
