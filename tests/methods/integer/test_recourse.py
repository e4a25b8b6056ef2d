"""Integers in the scenarios: those that the first stage decides, and those that go to HiGHS."""

import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, TwoStageProblem, read_smps, solve, studies
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.errors import InputError
from tests.methods.decomposition.problems import anything
from tests.methods.integer.problems import by_enumeration, switched
from tests.methods.test_products import check_products
from tests.processes import checks_on_ranks
from tests.reference import DATA, needs_data, reference_optimum


def with_integer_recourse(seed):
    problem, rng = anything(seed, integers=True), np.random.default_rng(seed)
    groups = [replace(g, integer=rng.random(g.n_columns) < 0.5) for g in problem.groups]
    return replace(problem, groups=groups)


@pytest.mark.parametrize("seed", range(24))
def test_awkward_problems_agree_with_highs(seed):
    status, expected = reference_optimum(problem := with_integer_recourse(seed))
    solution = solve(problem, mipgap=0)
    assert solution.status in (("infeasible", "unbounded") if status == "unknown" else (status,))
    if status == "optimal":
        assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)


def plant(rule, scenarios=6):
    """Each scenario has its own copy of `both`, which `rule` ties to the first stage, or not."""
    m = pyo.ConcreteModel()
    m.scenarios = pyo.RangeSet(scenarios)
    m.build = pyo.Var([0, 1], within=pyo.Binary)
    m.both = pyo.Var(m.scenarios, within=pyo.Binary)
    m.make, m.buy = (pyo.Var(m.scenarios, bounds=(0, None)) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for s in m.scenarios:
        for row in (*rule(m, s), m.make[s] + m.buy[s] >= 3 * s):
            m.rows.add(row)
    later = sum(10 * m.both[s] + m.make[s] + 4 * m.buy[s] for s in m.scenarios) / scenarios
    m.cost = pyo.Objective(expr=2 * sum(m.build.values()) + later)
    return m


def conjunction(m, s):
    yield from (m.both[s] <= m.build[k] for k in m.build)
    yield from (m.both[s] >= sum(m.build.values()) - 1, m.make[s] <= 14 * m.both[s])


def fixed_charge(m, s):
    return sum(m.build.values()) <= 2 * m.both[s], m.make[s] <= 7 * sum(m.build.values())


def true_recourse(m, s):
    return m.both[s] <= m.build[0], m.make[s] <= 14 * m.both[s]


def optimum(model):
    pyo.SolverFactory("highs").solve(other := model.clone(), options={"mip_rel_gap": 0})
    return pyo.value(other.cost)


@pytest.mark.parametrize(
    ("rule", "is_derived"), [(conjunction, True), (fixed_charge, True), (true_recourse, False)]
)
def test_a_binary_counts_as_first_stage_only_if_that_decides_it(rule, is_derived, capsys):
    model, solver = plant(rule), pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(model, tee=True))
    assert solver.solution.method == "benders"
    assert pyo.value(model.cost) == pytest.approx(optimum(model))
    assert {v.value for v in model.both.values()} == ({1} if is_derived else {0, 1})
    assert ("so they join it" in capsys.readouterr().out) == is_derived


def test_partitions_name_integer_recourse():
    with pytest.raises(InputError, match=r"both\[1\] in scenario '1'.*continuous recourse"):
        pyo.SolverFactory("ipcluster").solve(plant(true_recourse), method="partition")


def test_the_studies_take_integer_recourse():
    model = plant(true_recourse)
    risk = studies.mean_cvar(model, 1.0, 5 / 6, mipgap=0)
    # The worst scenario builds, makes 14 and buys 4.
    assert risk.cvar == pytest.approx(2 + 10 + 14 + 16)
    assert risk.mean == pytest.approx(optimum(model))
    assert studies.evaluate(model, [1, 0]).mean == pytest.approx(optimum(model))


def test_a_big_m_does_not_slip_through_the_tolerance():
    rows = {
        "matrix": [[-1e9, 1.0, 0.0], [0.0, 1.0, 1.0]],
        "row_lower": [-np.inf, 50],
        "row_upper": [0, np.inf],
    }
    first = FirstStage([100.0, 0.0, 3.0], **rows, upper=[1, np.inf, np.inf], integer=[1, 0, 0])
    solution = solve(TwoStageProblem(first), tee=(log := io.StringIO()))
    assert (solution.status, solution.method, solution.objective) == ("optimal", "highs", 100)
    assert "no scenarios to take apart, HiGHS solves" in log.getvalue()


@needs_data
def test_dcap233_keeps_its_integers():
    """SIPLIB's optimum is 1834.57, and the relaxation's 877.65."""
    solution = solve(read_smps(DATA / "smps/dcap233"), mipgap=0.05)
    assert (solution.status, solution.method) == ("optimal", "highs")
    assert 0.95 * solution.objective <= solution.bound <= 1834.57 <= solution.objective + 0.01


def test_ranks_agree_with_one_process():
    assert checks_on_ranks(2, "tests.methods.integer.test_recourse").stdout.count("agreed") == 2


def check_ranks(comm):
    from pyomo_cluster.core.options import Options
    from pyomo_cluster.modeling.inputs import translate

    models = [plant(conjunction), plant(true_recourse)]
    cases = [(switched(seed), by_enumeration(switched(seed))) for seed in (0, 1)]
    cases += [(translate(model, Options()).problem, optimum(model)) for model in models]
    for problem, expected in cases:
        own = take_scenarios(problem.groups[0], slice(3 * comm.rank, 3 * comm.rank + 3))
        part = replace(problem, groups=[own], comm=comm, names=None)
        solution = solve(part, mipgap=0, crossover=True)
        assert solution.status == "optimal" and len(solution.y[0]) == 3
        assert solution.objective == pytest.approx(expected)


if __name__ == "__main__":
    from mpi4py import MPI

    check_ranks(MPI.COMM_WORLD)
    check_products(MPI.COMM_WORLD)
    print("agreed")
