"""Scripts written for PySP's rapper."""

import runpy

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.pysp import StochSolver
from tests.modeling.pysp import decks
from tests.modeling.trees.cases import near

TREE = "\ndef pysp_scenario_tree_model_callback():\n    return graph()\n"


def check(solver, stages, subsolver="ipcluster"):
    objective, root = decks.optimum(stages)
    pyo.assert_optimal_termination(solver.solve_ef(subsolver))
    assert solver.root_E_obj() == near(objective)
    assert pyo.value(solver.ef_instance.MASTER) == near(objective)
    assert dict(solver.root_Var_solution()) == near(root, 1e-5)


@pytest.mark.parametrize("stages", [2, 3])
def test_an_abstract_model_solved_twice(tmp_path, stages):
    decks.write(tmp_path, stages, by_node=True)
    solver = StochSolver(
        str(tmp_path / "ReferenceModel.py"), None, str(tmp_path / "ScenarioStructure.dat")
    )
    with pytest.raises(InputError, match="call solve_ef first"):
        solver.root_E_obj()
    check(solver, stages, "highs")
    check(solver, stages)


def test_callbacks_by_name_and_by_object(tmp_path, monkeypatch):
    callback = decks.instance_callback(3).replace("pysp_instance_creation_callback", "build")
    decks.write(tmp_path, 3, code=callback + decks.graph(3) + TREE, tree=False, data=False)
    path = (tmp_path / "ReferenceModel.py").rename(tmp_path / "stock_deck.py")
    script = runpy.run_path(str(path))
    check(StochSolver("ignored", fsfct=script["build"], tree_model=script["graph"]()), 3)
    check(StochSolver(str(path), "build"), 3)
    monkeypatch.syspath_prepend(tmp_path)
    check(StochSolver("stock_deck.py", "build"), 3)
    with pytest.raises(InputError, match="defines no function built"):
        StochSolver("stock_deck", "built")
    with pytest.raises(InputError, match="there is no file absent_deck.py"):
        StochSolver("absent_deck.py", "build")


def test_old_imports_give_this_solver():
    import pyomo.pysp.util.rapper as older
    from pysp.util import rapper

    assert rapper.StochSolver is older.StochSolver is StochSolver


def test_derived_variables_are_reported_and_the_form_can_be_solved_by_hand(tmp_path):
    solver = StochSolver(decks.write(tmp_path, 2, derived="store[{t}] cost[{t}]"))
    ef = solver.make_ef()
    ef.extra = pyo.Constraint(expr=ef.sRH.make[1, "nut"] == 3)
    pyo.SolverFactory("ipcluster").solve(ef)
    root = dict(solver.root_Var_solution())
    assert root["make[1,nut]"] == near(3)
    assert root["store[1].kept[nut]"] == near(3 - decks.demand("R", "nut"))
    assert root["cost[1]"] == near(pyo.value(ef.sRL.cost[1]))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("weight", [0.0, 2.0])
def test_cvar_is_the_mean_of_the_tail(tmp_path, sign, weight):
    objective = f"model.total = pyo.Objective(rule=lambda m: {sign} * sum(m.cost.values()), "
    solver = StochSolver(decks.write(tmp_path, 2, code=objective + f"sense={sign})"))
    solver.solve_ef("ipcluster", generate_weighted_cvar=True, cvar_weight=weight, risk_alpha=0.1)
    ef = solver.ef_instance
    low, high = (pyo.value(block.total) for block in (ef.sRL, ef.sRH))
    tail = np.dot([0.15, 0.75], [low, high]) / 0.9
    expected = solver.root_E_obj() + weight * tail if weight else tail
    assert pyo.value(ef.MASTER) == near(expected)


def test_a_chance_constraint_and_the_gap(tmp_path):
    code = """
model.served = pyo.Var(domain=pyo.Binary)
model.plenty = pyo.Constraint(rule=lambda m: m.store[2].kept["nut"] >= 4 * m.served)
"""
    solver = StochSolver(decks.write(tmp_path, 2, code=code))
    _, gap = solver.solve_ef("highs", need_gap=True, cc_indicator_var_name="served", cc_alpha=0.8)
    ef = solver.ef_instance
    assert (ef.sRL.served.value, ef.sRH.served.value) == near((1, 0))
    assert gap is None or gap < 1e-3


@pytest.mark.parametrize("subsolver", ["ipcluster", "highs"])
def test_a_failed_solve_gives_no_solution(tmp_path, subsolver):
    solver = StochSolver(decks.write(tmp_path, 2))
    solver.solve_ef(subsolver)
    solver.ef_instance.sRH.make.setub(1)
    assert solver.solve_ef(subsolver).solver.termination_condition == "infeasible"
    with pytest.raises(InputError, match="ended with 'infeasible'"):
        solver.root_Var_solution()


def test_options_reach_the_solver(tmp_path):
    results = StochSolver(decks.write(tmp_path, 2)).solve_ef("ipcluster", {"max_iter": 1})
    assert results.solver.termination_condition == "maxIterations"
