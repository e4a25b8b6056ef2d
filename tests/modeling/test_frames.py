"""Values and duals as DataFrames, against the numbers on the models themselves."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from examples import farmer
from pyomo_cluster import ScenarioTree, read_smps, solve, studies, to_frame
from tests.reference import ROOT


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(model))
    return model


def shipping(demands):
    m = pyo.ConcreteModel()
    m.arcs, m.days = pyo.Set(initialize=[(1, "a"), (2, "b")]), pyo.Set(initialize=list(demands))
    m.need = pyo.Param(m.days, initialize=demands, mutable=True)
    m.built, m.flow = pyo.Var(bounds=(0, 2)), pyo.Var(m.arcs, m.days, bounds=(0, None))
    m.meet = pyo.Constraint(
        m.arcs, m.days, rule=lambda m, i, j, d: m.flow[i, j, d] + m.built >= i * m.need[d]
    )
    m.cost = pyo.Objective(expr=m.built + sum(k[0] * v for k, v in m.flow.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_the_rows_are_the_models_indices_and_the_levels_its_sets():
    m = solved(shipping({10: 5.0, 20: 7.0}))
    table = to_frame(m.flow, m.meet)
    assert table.index.names == ["arcs_1", "arcs_2", "days"] and list(table.index) == list(m.flow)
    assert table["flow"].to_dict() == pytest.approx({k: k[0] * m.need[k[2]]() - 2 for k in m.flow})
    assert table["meet"].to_dict() == pytest.approx({k: k[0] for k in m.meet})
    assert to_frame(m.need)["need"].to_dict() == {10: 5.0, 20: 7.0}
    assert to_frame(m.built, m.cost).iloc[0].tolist() == [m.built.value, m.cost()]
    assert list(to_frame(m.flow[2, "b", :]).index) == [(2, "b", 10), (2, "b", 20)]


def test_blocks_add_their_indices_and_what_is_missing_is_nan():
    m = solved(farmer.build())
    table = to_frame(m.scenario[:].bought, m.scenario[:].sold, m.scenario[:].feed)
    assert table.index.names == ["scenario", "crops"]
    assert np.isnan(table.loc[("poor", "beets"), "bought"])
    for (s, crop), row in table.iterrows():
        assert row["sold"] == m.scenario[s].sold[crop].value
        assert row["feed"] == m.dual[m.scenario[s].feed[crop]]


def test_components_of_one_name_keep_their_paths():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.x, m.b.x = pyo.Var([1, 2], initialize=3), pyo.Var([1, 2])
    table = to_frame(m.a.x, m.b.x)
    assert table["a.x"].tolist() == [3, 3] and table["b.x"].isna().all()


def test_what_cannot_be_a_table_is_explained():
    m = shipping({10: 5.0})
    with pytest.raises(ValueError, match="holds no duals for meet"):
        to_frame(m.meet)
    with pytest.raises(ValueError, match=r"flow\[1, .* and need\[10\] have different numbers"):
        to_frame(m.flow, m.need)
    for wrong in (m, "flow", m.days):
        with pytest.raises(ValueError, match="to_frame takes variables"):
            to_frame(wrong)


@pytest.mark.parametrize("way", ["models", "template"])
def test_a_tree_adds_the_scenarios(way):
    needs = {"low": 3.0, "high": 9.0}
    models = {name: shipping({10: need}) for name, need in needs.items()}
    tree = ScenarioTree.from_models(models, ["built"])
    if way == "template":
        tree = ScenarioTree.from_template(
            models["low"], ["built"], pd.DataFrame({"need[10]": needs})
        )
    table = solved(tree).to_frame("flow", "meet")
    assert table.index.names == ["scenario", "arcs_1", "arcs_2", "days"] and len(table) == 4
    for (s, i, _, _), row in table.iterrows():
        assert row.tolist() == pytest.approx([i * needs[s] - 2, i / 2])
    assert tree.to_frame("built")["built"].to_dict() == pytest.approx({"low": 2, "high": 2})
    with pytest.raises(ValueError, match="no variable or constraint 'flw'; did you mean 'flow'"):
        tree.to_frame("flw")


def test_a_problem_gives_its_numbers_by_scenario_and_name():
    problem = read_smps(ROOT / "examples/smps")
    solution = solve(problem)
    values, duals = (problem.to_frame(solution, duals=flag) for flag in (False, True))
    assert values["value"]["first stage", "OVEN"] == solution.x[1]
    assert values["value"][4, "CAKE"] == solution.y[0][4, 1] and len(values) == 2 + 6 * 3
    assert duals["dual"][3, "BREADCAP"] == solution.scenario_duals[0][3, 2]


def test_the_studies_label_their_scenarios_as_the_user_does():
    weather = {2031: 1.2, 2029: 0.8, 2030: 1.0}
    plan = {"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250}
    table = studies.evaluate(farmer.build(weather), plan).to_frame()
    # Birge and Louveaux (2011), section 1.1
    assert table["cost"].to_dict() == pytest.approx({2031: -167000, 2029: -48820, 2030: -109350})
    risk = studies.mean_cvar(farmer.build(weather), alpha=0.9)
    table = risk.to_frame()
    assert table["cost"] @ table["probability"] == pytest.approx(risk.mean)
    assert table["cost"][2029] == pytest.approx(risk.cvar)
    assert studies.value_of_information(farmer.build()).to_frame()["value"]["vss"] == pytest.approx(
        1150
    )
    frontier = studies.restricted_recourse(farmer.build(), max_rounds=2)
    assert frontier.to_frame()["cost"].tolist() == frontier.costs.tolist()


def test_sets_are_matched_by_name_and_no_number_replaces_another():
    m = pyo.ConcreteModel()
    m.S, m.T, m.U = (pyo.Set(initialize=members) for members in ([1, 2], [1, 2], [2, 3]))
    m.a = pyo.Var(m.S, m.T, initialize=lambda m, s, t: 10 * s + t)
    m.b = pyo.Var(m.T, m.S, initialize=lambda m, t, s: 10 * s + t)
    table = to_frame(m.a, m.b)
    assert table.index.names == ["S", "T"] and table["b"].tolist() == [11, 12, 21, 22]
    twin = m.clone()
    twin.a[1, 1] = 0
    assert to_frame(m.a, twin.a).iloc[0].to_dict() == {"a_1": 11, "a_2": 0}
    assert to_frame(m.a[1, :], m.a[2, :]).equals(to_frame(m.a))
    assert list(to_frame(pyo.Reference(m.a[:, 1]), pyo.Reference(m.b[1, :]))) == ["a", "b"]
    m.c = pyo.Var(m.S, m.U)
    with pytest.raises(ValueError, match="indexed by T where another has U"):
        to_frame(m.a, m.c)
    with pytest.warns(UserWarning, match="hold no numbers"):
        to_frame(m.c)


def test_sets_that_only_share_numbers_are_not_joined():
    m = pyo.ConcreteModel()
    m.scenarios, m.hours, m.later = pyo.RangeSet(3), pyo.RangeSet(5), pyo.RangeSet(2, 5)
    m.a, m.b, m.c = (pyo.Var(each, initialize=1) for each in (m.scenarios, m.hours, m.later))
    with pytest.raises(ValueError, match="indexed by hours where another has scenarios"):
        to_frame(m.a, m.b)
    assert to_frame(m.c, m.b).index.name == "hours"
    m.d = pyo.Var(range(9), initialize=1)
    assert to_frame(m.b, m.d).index.name is None


def test_plain_ranges_are_matched_by_their_members():
    m = pyo.ConcreteModel()
    m.a = pyo.Var(range(2), range(3), initialize=lambda m, s, t: 10 * s + t)
    m.b = pyo.Var(range(3), range(2), initialize=lambda m, t, s: 10 * s + t)
    table = to_frame(m.a, m.b)
    assert table["a"].tolist() == table["b"].tolist() == [0, 1, 2, 10, 11, 12]
    with pytest.warns(UserWarning, match="argument 2 of to_frame has no members"):
        to_frame(m.a, m.b[7, :])


def test_any_suffix_can_be_asked_for():
    m = shipping({10: 5.0})
    with pytest.raises(ValueError, match="only from a solve that ends at an optimum"):
        to_frame(m.meet)
    with pytest.raises(ValueError, match="model.rc = Suffix"):
        to_frame(solved(m).built, suffix="rc")
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert to_frame(solved(m).built, suffix="rc")["built"][0] == pytest.approx(1 - 3)


def test_a_problem_refuses_a_solution_that_would_mislead():
    problem = read_smps(ROOT / "examples/smps")
    with pytest.raises(ValueError, match="holds no optimum"):
        problem.to_frame(solve(problem, max_iter=1))
    with pytest.raises(ValueError, match="not a solution of this problem"):
        problem.to_frame(solve(read_smps(ROOT / "examples/smps", scenarios=3)))


def test_a_picture_and_a_study_leave_a_trees_results():
    tree = solved(ScenarioTree.from_models({d: shipping({10: d}) for d in (3.0, 9.0)}, ["built"]))
    before = tree.to_frame(["flow", "meet"])
    assert tree.to_frame(("flow", "meet")).equals(before)
    studies.plot_structure(tree)
    studies.value_of_information(tree, probabilities=[0.9, 0.1])
    assert tree.to_frame("flow", "meet").equals(before) and list(tree.probabilities) == [0.5, 0.5]
