"""PySP decks in each style, against a model written node by node and solved by HiGHS."""

import gzip
import sys

import pytest

from pyomo_cluster import ScenarioTree
from pyomo_cluster.errors import InputError, MissingExtraError
from tests.modeling.pysp import decks
from tests.modeling.pysp.decks import OBJECTIVE, graph, instance_callback
from tests.modeling.trees.cases import highs, near, solve
from tests.reference import ROOT

ANNOTATED = """
def annotate(m):
    m.random_sides = StochasticConstraintBoundsAnnotation()
    m.random_sides.declare(m.balance, lb=False)
model.annotate = pyo.BuildAction(rule=annotate)
"""
TREE_CALLBACK = "\ndef pysp_scenario_tree_model_callback():\n    {}\n"
FROM_GRAPH = """from {}.scenariotree.tree_structure_model import ScenarioTreeModelFromNetworkX
    return ScenarioTreeModelFromNetworkX(graph())"""


def callbacks(stages, body, *arguments):
    code = OBJECTIVE + instance_callback(stages, *arguments) + graph(stages)
    return {"code": code + TREE_CALLBACK.format(body), "tree": False, "data": False}


STYLES = {
    "by scenario": lambda _: {},
    "by node": lambda _: {"by_node": True},
    "single indices": lambda _: {"variables": "make[{t},nut] make[{t},bolt]"},
    "whole blocks": lambda _: {"variables": "make[{t},*] store[{t}]"},
    "nested": lambda _: {"variables": 'make[{t},*] "store[{t}].kept[*]"'},
    "derived": lambda _: {"derived": '"store[{t}].kept" cost[{t}]'},
    "stage costs": lambda _: {"code": ""},
    "old stage costs": lambda _: {"code": "", "cost": "StageCostVariable"},
    "annotations": lambda _: {
        "imports": "from pysp.annotations import StochasticConstraintBoundsAnnotation",
        "code": OBJECTIVE + ANNOTATED,
    },
    "older annotations": lambda _: {
        "imports": "from pyomo.pysp.annotations import *",
        "code": OBJECTIVE + ANNOTATED,
    },
    "instance callback": lambda n: {"code": OBJECTIVE + instance_callback(n), "data": False},
    "callback with the tree": lambda n: {
        "code": instance_callback(n, "tree, name, nodes", "assert tree.get_scenario(name)"),
        "data": False,
    },
    "graph callback": lambda n: callbacks(
        n, "return graph()", "g, name, nodes", "assert name in g"
    ),
    "tree model callback": lambda n: callbacks(n, FROM_GRAPH.format("pysp")),
    "older tree model callback": lambda n: callbacks(n, FROM_GRAPH.format("pyomo.pysp")),
}


def check(tree, stages):
    objective, root = decks.optimum(stages)
    assert solve(tree) == near(objective)
    assert {name: tree.first_stage_values()[name] for name in root} == near(root, 1e-5)


@pytest.mark.parametrize("stages", [2, 3])
@pytest.mark.parametrize("style", STYLES)
def test_each_style_agrees_with_highs(tmp_path, style, stages):
    check(ScenarioTree.from_pysp(decks.write(tmp_path, stages, **STYLES[style](stages))), stages)


def test_the_two_stage_tree_model_of_old_scripts(tmp_path):
    body = """from pysp.scenariotree.tree_structure_model import (
        CreateConcreteTwoStageScenarioTreeModel)
    tree = CreateConcreteTwoStageScenarioTreeModel(2)
    tree.StageVariables[tree.Stages.first()].add("make[1,*]")
    for node, p in zip(tree.Children["RootNode"], (0.25, 0.75)):
        tree.ConditionalProbability[node] = p
    return tree"""
    rename = 'nodes = ["R", {"Scenario1": "RL", "Scenario2": "RH"}[name]]'
    check(
        ScenarioTree.from_pysp(
            decks.write(tmp_path, 2, **callbacks(2, body, "name, nodes", rename))
        ),
        2,
    )


def test_separate_folders_a_sibling_module_and_a_tree_in_python(tmp_path):
    data = decks.write(tmp_path / "data", 3)
    models = tmp_path / "models"
    models.mkdir()
    (data / "ReferenceModel.py").rename(models / "stock_base.py")
    (models / "ReferenceModel.py").write_text("from stock_base import model\n")
    check(ScenarioTree.from_pysp(str(models), str(data)), 3)
    (data / "ScenarioStructure.dat").rename(tmp_path / "tree.dat")
    check(ScenarioTree.from_pysp(models, tmp_path / "tree.dat", data_path=data), 3)
    for leaf in decks.leaves(3):
        (data / f"s{leaf}.dat").rename(data / f"{leaf}.dat")
    (data / "ScenarioStructure.py").write_text(graph(3) + "tree = graph()\n")
    check(ScenarioTree.from_pysp(models / "ReferenceModel.py", data), 3)
    assert str(models) not in sys.path


def test_derived_variables_are_not_tied(tmp_path):
    tree = ScenarioTree.from_pysp(decks.write(tmp_path, 2, derived="make[2,*]"))
    check(tree, 2)
    low, high = tree.values("make[2,nut]")
    assert high > low + 1


def test_the_example_agrees_with_mpisppy_and_highs():
    from mpisppy.utils.pysp_model import PySPModel
    from mpisppy.utils.sputils import create_EF

    folder = str(ROOT / "examples" / "pysp_reservoir")
    with PySPModel(folder, folder) as deck:
        expected = highs(create_EF(deck.all_scenario_names, deck.scenario_creator))
    assert solve(ScenarioTree.from_pysp(folder)) == near(expected)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"# caf\xe9\n{text}# no newline".replace(" ", "\t").encode("latin-1"),
        lambda text: text.replace(" ", "\xa0").replace("\n", "\r").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_data_files_as_editors_save_them(tmp_path, encode):
    for path in decks.write(tmp_path, 2).glob("*.dat"):
        path.write_bytes(encode(path.read_text()))
    check(ScenarioTree.from_pysp(tmp_path), 2)


def edited(folder, name, old, new):
    path = decks.write(folder, 3) / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return folder


def test_rounded_probabilities_are_rescaled_node_by_node(tmp_path):
    edited(tmp_path, "ScenarioStructure.dat", "RLL 0.25\n  RLH 0.75", "RLL 0.2502\n  RLH 0.7506")
    with pytest.warns(UserWarning, match="nodes below 'RL' sum to 1.0008"):
        check(ScenarioTree.from_pysp(tmp_path), 3)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ScenarioStructure.dat", "RHL 0.25", "RHL 0.3", "below 'RH' sum to 1.05 .'RHL': 0.3"),
        ("ScenarioStructure.dat", "  RHL 0.25\n", "", "no ConditionalProbability for 'RHL'"),
        ("ScenarioStructure.dat", "make[2,*]", "mak[2,*]", r"'mak\[2,\*\]', but scenario 'sRLL'"),
        ("ScenarioStructure.dat", "make[2,*]", "make[7,*]", r"node 'RL' names 'make\[7,\*\]'"),
        ("ScenarioStructure.dat", "make[2,*]", "demand[2,*]", "which is not a variable"),
        ("ScenarioStructure.dat", "set StageVariables[T2] := make[2,*] ;", "", "no variables"),
        ("ScenarioStructure.dat", "sRHH RHH", "sRHH RH", "'sRHH' ends at node 'RH', which is not"),
        ("ScenarioStructure.dat", "sRHH RHH", "sRHH RHL", "both end at node 'RHL'"),
        ("ScenarioStructure.dat", ":= RHL RHH", ":= RLL RHL RHH", "'RLL' has two parents"),
        ("ScenarioStructure.dat", "[R] := RL RH", "[R] := RL", "without a parent are: 'R', 'RH'"),
        ("ScenarioStructure.dat", ":= True", ":= False", r"needs .*R\.dat, which does not exist"),
        (
            "ScenarioStructure.dat",
            "set Nodes :=",
            "set Nodes = =",
            r"ScenarioStructure\.dat.*line 3",
        ),
        ("sRHL.dat", "2 nut", "2 \u00a7", r"sRHL\.dat: line 4 has a character"),
        ("sRHL.dat", ";", "", r"cannot read .*sRHL\.dat"),
        ("sRHL.dat", "3 nut", "4 nut", r"from .*sRHL\.dat failed"),
        ("ReferenceModel.py", "import pyomo.environ", "import pyomo.nviron", "ModuleNotFoundError"),
        ("ReferenceModel.py", "model.total", "other = pyo.AbstractModel()\nmodel.total", "several"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        ScenarioTree.from_pysp(edited(tmp_path, name, old, new))


def test_missing_parts_and_a_callbacks_own_error(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"ReferenceModel\.py does not exist"):
        ScenarioTree.from_pysp(tmp_path)
    with pytest.raises(InputError, match="no scenario tree found"):
        ScenarioTree.from_pysp(decks.write(tmp_path, 2, tree=False))
    decks.write(tmp_path, 2, code=instance_callback(2, "tree, name, nodes", "len(7)"))
    with pytest.raises(InputError, match="scenario 'sRL' failed with TypeError: .* has no len"):
        ScenarioTree.from_pysp(tmp_path)
    monkeypatch.setitem(sys.modules, "mpisppy.utils.pysp_model.tree_structure_model", None)
    with pytest.raises(MissingExtraError, match="pip install mpi-sppy"):
        ScenarioTree.from_pysp(tmp_path)
