"""What a user can hand to HiGHS: a start, and options of its own."""

import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree, solve
from pyomo_cluster.cli import main
from pyomo_cluster.core.options import Options, parse_options
from pyomo_cluster.core.run import Run
from pyomo_cluster.core.solution import Point
from pyomo_cluster.errors import OptionError
from pyomo_cluster.methods.extensive_mip import extensive
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.support.ranks import Ranks
from tests.methods.integer.problems import switched
from tests.reference import reference_optimum

USED, UNUSED = "HiGHS starts from the model's values", "No feasible point was found from"


def market_split():
    """The model holds a feasible point, which is hard to find. Its objective, 0, is optimal."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    weights, known = rng.integers(0, 100, (6, 50)), rng.integers(0, 2, 50)
    m.x = pyo.Var(range(50), within=pyo.Binary, initialize=dict(enumerate(known.tolist())))
    m.over = pyo.Var(bounds=(0, 0.5), initialize=0)

    @m.Constraint(range(6))
    def split(m, i):
        return sum(int(weights[i, j]) * m.x[j] for j in m.x) - m.over == int(weights[i] @ known)

    m.cost = pyo.Objective(expr=m.over)
    return m


def logged(model, solver=None, **options):
    solver, log = solver or pyo.SolverFactory("ipcluster"), io.StringIO()
    solver.solve(model, tee=log, load_solutions=False, **options)
    return solver.solution, log.getvalue()


@pytest.mark.parametrize(
    "changes",
    [{}, {"over": None, "x[3]": None, "x[7]": 0.5}, {"over": 0.3}, {"over": 7}],
    ids=["whole", "partial", "wrong continuous value", "out of bounds"],
)
def test_a_warm_start_finds_what_the_search_would_not(changes):
    m = market_split()
    for name, value in changes.items():
        m.find_component(name).set_value(value, skip_validation=True)
    solution, log = logged(m, warmstart=True, max_iter=1)
    assert solution.status == "optimal" and solution.objective == 0 and USED in log


def test_each_solve_reads_the_values_anew_and_only_if_asked():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("ipcluster")
    m.x = pyo.Var(range(2), within=pyo.Binary)
    m.one = pyo.Constraint(expr=m.x[0] + m.x[1] == 1)
    m.cost = pyo.Objective(expr=m.x[0] + 2 * m.x[1])
    for values, asked, said in (
        ((None, None), True, UNUSED),
        ((0, 1), True, USED),
        ((1, 1), True, UNUSED),
        ((0, 1), False, None),
    ):
        m.x.set_values(dict(enumerate(values)))
        solution, log = logged(m, solver, warmstart=asked)
        assert solution.objective == 1
        assert [line in log for line in (USED, UNUSED)] == [said == USED, said == UNUSED]


def test_a_tree_s_first_stage_has_the_values_of_any_copy():
    def scenario(name):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(range(2), within=pyo.Binary), pyo.Var(bounds=(0, None))
        m.x[0].value = 1 if name == 1 else None
        m.need = pyo.Constraint(expr=m.x[0] + m.x[1] + m.y >= name)
        m.cost = pyo.Objective(expr=m.x[0] + m.x[1] + 3 * m.y)
        return m

    tree = ScenarioTree.from_models({name: scenario(name) for name in range(3)}, ["x"])
    start = translate(tree, Options(warmstart=True)).problem.first.start
    assert np.array_equal(start, [1, np.nan], equal_nan=True)
    assert USED in logged(tree, warmstart=True, method="highs")[1]


def test_an_incumbent_is_kept_even_if_no_node_is_searched():
    problem = switched(1)
    best = solve(problem, mipgap=0)
    point = Point(best.x, best.y, best.first_duals, best.scenario_duals, best.linking_duals)
    run = Run(Options(max_iter=0), Ranks(), io.StringIO())
    assert extensive(problem, run, point).point.x == pytest.approx(best.x)
    assert "HiGHS starts from the incumbent" in run.stream.getvalue()


def test_a_poor_start_is_the_answer_at_a_limit_but_no_bound():
    problem = switched(1)
    optimum = reference_optimum(problem)[1]
    for first in (replace(problem.first, lower=1), replace(problem.first, upper=0)):
        poor = solve(replace(problem, first=first))
        started = replace(
            problem,
            first=replace(problem.first, start=poor.x),
            groups=[replace(problem.groups[0], start=poor.y[0])],
        )
        found = solve(started, method="highs", warmstart=True, time_limit=0)
        assert found.status == "time_limit" and found.objective == pytest.approx(poor.objective)
        assert found.bound <= optimum


def test_options_reach_highs():
    problem, logs = switched(1), []
    for options in (None, {"presolve": "off", "mip_detect_symmetry": False, "random_seed": 3}):
        found = solve(problem, method="highs", highs_options=options, tee=(log := io.StringIO()))
        assert found.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-4)
        logs.append("Presolving model" in log.getvalue())
    assert logs == [True, False]


def test_options_for_highs_as_text(tmp_path, capsys):
    parsed = parse_options({"highs_options": "presolve = off, random_seed=3 parallel=on"})
    assert parsed.highs_options == {"presolve": "off", "random_seed": "3", "parallel": "on"}
    market_split().write(path := str(tmp_path / "split.nl"))
    assert main(["solve", path, "-v", "--warmstart", "--highs-options", "presolve=off"]) == 0
    assert USED in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mip_heuristic_efort": 0.2}, "'mip_heuristic_efort'.*mean 'mip_heuristic_effort'"),
        ({"mip_heuristic_effort": 2}, "mip_heuristic_effort=2, which HiGHS does not take"),
        ({"mip_rel_gap": 0.1}, "mipgap"),
        ({"objective_bound": 3}, "objective_bound"),
        ("presolve", "name=value"),
        (3, "name=value"),
    ],
)
def test_bad_options_for_highs_are_refused_whatever_the_method(options, message, capfd):
    with pytest.raises(OptionError, match=message):
        solve(switched(1), method="benders", highs_options=options)
    assert not capfd.readouterr().out
