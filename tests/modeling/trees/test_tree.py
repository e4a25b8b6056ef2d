"""Trees from models and from mpi-sppy creators."""

import subprocess
import sys
from importlib import import_module

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import FIRST
from pyomo_cluster.errors import InputError
from pyomo_cluster.modeling.inputs import translate
from tests.modeling.trees.cases import (
    assert_kkt,
    highs,
    highs_on_copies,
    in_root,
    near,
    plant,
    solve,
    with_suffixes,
)
from tests.reference import ROOT

AIRCOND = {"branching_factors": [3, 2, 2], "start_seed": 7, "mu_dev": 0.0, "sigma_dev": 60.0}


def three_plants(**keywords):
    return {
        "dry": plant(9, 6, limit=2, **keywords),
        "mild": plant(3, 4, limit=3, **keywords),
        "wet": plant(6, 5, limit=2, lines=3, **keywords),
    }


def example(name):
    return import_module(f"mpisppy.tests.examples.{name}").scenario_creator


@pytest.mark.parametrize(
    ("name", "count", "keywords"),
    [
        ("farmer", 3, {"num_scens": 3}),
        ("farmer", 9, {"sense": pyo.maximize, "crops_multiplier": 2, "num_scens": 9}),
        ("apl1p", 12, {"num_scens": 12}),
        ("aircond", 12, AIRCOND),
        ("aircond", 4, {**AIRCOND, "branching_factors": [1, 2, 2]}),
    ],
)
def test_mpisppy_examples_agree_with_highs_by_both_routes(name, count, keywords):
    from mpisppy.utils.sputils import create_EF

    names = [f"scen{s}" for s in range(count)]

    def extensive_form():
        return create_EF(names, example(name), scenario_creator_kwargs=keywords)

    expected = highs(extensive_form())
    assert solve(extensive_form()) == near(expected)
    tree = ScenarioTree.from_creator(names, example(name), **keywords)
    assert solve(tree) == near(expected)
    objectives = [next(tree.model(n).component_data_objects(pyo.Objective, True)) for n in names]
    assert tree.probabilities @ [pyo.value(each) for each in objectives] == near(expected)


@pytest.mark.parametrize("curvature", [0.0, 0.3])
def test_four_stages_have_one_block_per_subtree_and_the_right_multipliers(curvature):
    names = [f"scen{s}" for s in (0, 4, 8, 1, 5, 9, 2, 6, 10, 3, 7, 11)]
    tree = ScenarioTree.from_creator(names, example("aircond"), QuadShortCoeff=curvature, **AIRCOND)
    problem = translate(tree, Options()).problem
    assert [group.n_scenarios for group in problem.groups] == [3]
    assert problem.first.n_columns == 3
    models = [with_suffixes(tree.model(name)) for name in names]
    solve(tree, tol=1e-9)

    def node_of(s, variable):
        for node in models[s]._mpisppy_node_list:
            tied = node.nonant_vardata_list + node.nonant_ef_suppl_vardata_list
            if any(variable is each for each in tied):
                return node.name
        return s

    assert_kkt(models, tree.probabilities, node_of)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("p", [(0.5, 0.3, 0.2), (0.0, 0.6, 0.4)])
def test_models_get_values_and_multipliers(sense, p):
    models = three_plants(sense=sense)
    tree = ScenarioTree.from_models(models, ["x"], dict(zip(models, p, strict=True)))
    assert solve(tree) == near(highs_on_copies(models.values(), p, ["x"]))
    assert_kkt(models.values(), p, in_root("x"))
    assert tree.duals("meet") == near([m.dual[m.meet] for m in models.values()])
    assert tree.values("buy") == near([m.buy.value for m in models.values()])
    assert tree.first_stage_values() == {v.name: v.value for v in models["dry"].x.values()}


def test_duals_are_derivatives_of_the_expectation_and_copies_share_by_probability():
    p, step = np.array([0.5, 0.3, 0.2]), 1e-3
    models = three_plants()
    tree = ScenarioTree.from_models(models, ["x"], p)
    base = solve(tree)
    meet, budget = tree.duals("meet"), tree.duals("budget")
    assert meet[0] == near(0.5 * 6)
    # The tightest bound on x[old] is that of the first and the last scenario.
    costs = np.array([m.rc[m.x["old"]] for m in models.values()])
    assert costs.sum() < -0.1
    assert costs == near(costs.sum() * np.array([5, 0, 2]) / 7)
    for m in models.values():
        m.budget.set_value(m.budget.body <= 3 + step)
    slope = (solve(tree) - base) / step
    assert slope < -0.1
    assert budget == near(p * slope, 1e-3)


def test_arrays_have_a_row_per_scenario():
    models = three_plants()
    tree = ScenarioTree.from_models(models, [models["wet"].x])
    with pytest.raises(InputError, match="holds no solution"):
        tree.values("y")
    solve(tree)
    y = tree.values("y")
    assert y.shape == (3, 3)
    assert np.isnan(y[:2, 2]).all()
    assert list(y[2]) == [v.value for v in models["wet"].y.values()]
    assert list(tree.values("y[0]")) == list(tree.values(models["dry"].y[0])) == list(y[:, 0])
    assert tree.values("x").shape == (3, 2)
    assert dict(tree.scenario_values())["wet"]["y[0]"] == y[2, 0]
    with pytest.raises(InputError, match="no variable 'z'"):
        tree.values("z")
    with pytest.raises(InputError, match="no constraint 'y'"):
        tree.duals("y")
    with pytest.raises(InputError, match="no scenario 'hot'"):
        tree.model("hot")


def test_an_infeasible_solve_forgets_the_last_solution():
    models = three_plants()
    tree = ScenarioTree.from_models(models, "x")
    solve(tree)
    models["mild"].x["new"].fix(0.5)
    assert solve(tree) == near(highs_on_copies(models.values(), [1 / 3] * 3, ["x"]))
    assert list(tree.values("x[new]")) == near([0.5] * 3)
    models["wet"].x["new"].fix(1.0)
    results = pyo.SolverFactory("ipcluster").solve(tree)
    assert results.solver.termination_condition == "infeasible"
    assert "x[new]" in results.solver.message
    with pytest.raises(InputError, match="holds no solution"):
        tree.values("x")


def test_one_scenario_and_no_second_stage():
    assert solve(ScenarioTree.from_models([plant()], ["x"])) == near(highs(plant()))
    models = [plant(3), plant(5)]
    tree = ScenarioTree.from_models(models, ["x", "y", "buy"])
    assert solve(tree) == near(highs(plant(5)))
    assert_kkt(models, [0.5, 0.5], in_root("x", "y", "buy"))


def test_locate_finds_first_and_second_stage():
    tree = ScenarioTree.from_models(three_plants(), ["x"])
    places = translate(tree, Options()).locate([tree.model("wet").x["old"], "buy"])
    assert list(places.group) == [FIRST, 0, 0, 0]
    assert (places.column[0], list(places.scenario[1:])) == (1, [0, 1, 2])


def test_rounded_probabilities_are_rescaled_with_a_warning():
    with pytest.warns(UserWarning, match="sum to 0.999; rescaled"):
        tree = ScenarioTree.from_models(three_plants(), ["x"], [0.333] * 3)
    assert tree.probabilities == near([1 / 3] * 3, 1e-12)


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        ([0.5, 0.3, 0.198], "sum to 0.998 .'dry': 0.5"),
        ([0.7, -0.1, 0.4], "scenario 'mild' has probability -0.1"),
        ([0.5, 0.5, np.nan], "scenario 'wet' has probability nan"),
        ({"dry": 0.5, "mild": 0.5}, "scenario 'wet' has no probability"),
        ({"dry": 0.5, "mild": 0.5, "wet": 0, "hot": 0}, "'hot', which is not a scenario"),
        ([0.5, 0.5], "there are 3 scenarios"),
        (1.0, "there are 3 scenarios"),
    ],
)
def test_bad_probabilities(probabilities, message):
    with pytest.raises(InputError, match=message):
        ScenarioTree.from_models(three_plants(), ["x"], probabilities)


def _borrowed(models):
    models["wet"].link = pyo.Constraint(expr=models["wet"].buy >= models["dry"].buy)


@pytest.mark.parametrize(
    ("spoil", "first_stage", "message"),
    [
        (None, "y", r"y\[2\] belongs to the first stage in scenario 'wet', but not in .*'dry'"),
        (lambda ms: ms["mild"].del_component("x"), "x", "'x', but scenario 'mild' has no such"),
        (lambda ms: ms.update(wet=plant(sense=pyo.maximize)), "x", "scenario 'wet' maximises"),
        (lambda ms: ms["wet"].cost.deactivate(), "x", "'wet' must have one active objective"),
        (lambda ms: ms.update(wet=ms["dry"]), "x", "'dry' and 'wet' are the same model"),
        (lambda ms: ms.update(wet=pyo.AbstractModel()), "x", "'wet' is an abstract model"),
        (lambda ms: ms.clear(), "x", "no scenarios"),
        (None, None, "'dry' has no _mpisppy_node_list"),
        (
            lambda ms: ms["wet"].use.set_value(pyo.ceil(ms["wet"].buy) <= 1),
            "x",
            "use in scenario 'wet'",
        ),
        (_borrowed, "x", "buy is used outside its own model, and belongs to scenario 'dry'"),
    ],
)
def test_errors_name_the_scenario(spoil, first_stage, message):
    models = three_plants()
    if spoil:
        spoil(models)
    with pytest.raises(InputError, match=message):
        solve(ScenarioTree.from_models(models, first_stage))


def test_faults_of_a_creator_name_the_scenario():
    def creator(name):
        model = example("aircond")(name, **AIRCOND)
        if name == "scen4":
            model._mpisppy_node_list[2].name = "ROOT_0_0"
        return model

    with pytest.raises(InputError, match="node 'ROOT_0_0' follows 'ROOT_1' in scenario 'scen4'"):
        ScenarioTree.from_creator(["scen0", "scen4"], creator)
    with pytest.raises(InputError, match="two scenarios are named 'scen0'"):
        ScenarioTree.from_creator(["scen0", "scen0"], creator)
    with pytest.raises(InputError, match="scenario 'b' failed with KeyError: 'b'"):
        ScenarioTree.from_creator(["b"], lambda name: {}[name])
    with pytest.raises(InputError, match="scenario 'b' is None, not"):
        ScenarioTree.from_creator(["b"], lambda name: None)


def test_models_and_templates_import_nothing_of_mpi():
    script = """
import sys
import pyomo_cluster.pysp
from examples.newsvendor import main
from tests.modeling.trees.cases import plant, solve
main(20)
solve(pyomo_cluster.ScenarioTree.from_models([plant(3), plant(5)], "x"))
assert not {"mpi4py", "mpisppy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, timeout=300)
