"""ipcluster's own route, against HiGHS on the extensive form as one Pyomo model."""

from pathlib import Path

import highspy
import pytest

from tests.reference import ROOT

DECK = ROOT / "examples" / "pysp_reservoir"
CVAR = ("--generate-weighted-cvar", "--risk-alpha", 0.6)
TWO_STAGES = """
import networkx
import pyomo.environ as pyo

def pysp_instance_creation_callback(name, nodes):
    m = pyo.ConcreteModel()
    m.order, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.order + m.short >= int(name[1:]))
    m.now, m.later = pyo.Expression(expr=m.order), pyo.Expression(expr=1.5 * m.short)
    m.cost = pyo.Objective(expr=m.now + m.later)
    return m

def pysp_scenario_tree_model_callback():
    tree = networkx.DiGraph()
    tree.add_node("root", cost="now", variables=["order"])
    for name, weight in (("d10", 0.5), ("d20", 0.3), ("d60", 0.2)):
        tree.add_node(name, cost="later", variables=["short"])
        tree.add_edge("root", name, weight=weight)
    return tree
"""


@pytest.mark.parametrize("risk", [(), (*CVAR, "--cvar-weight", 2), (*CVAR, "--cvar-weight", 0)])
@pytest.mark.parametrize("deck", [("-m", DECK, "-i", DECK), ("--model-location=two.py",)])
def test_agrees_with_highs(ipcluster, deck, risk):
    Path("two.py").write_text(TWO_STAGES)
    words = ("runef", *deck, *risk, "--solve", "--all-stages", "--format=json")
    ours, theirs = ipcluster(*words).json, ipcluster(*words, "--solver=highs").json
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-6)
    assert [s["name"] for s in ours["scenarios"]] == [s["name"] for s in theirs["scenarios"]]


def test_solver_options_and_log(ipcluster):
    words = ("runef", "-m", DECK, "-s", DECK / "ScenarioStructure.dat", "--solve")
    run = ipcluster(*words, "--solver-options", "kkt=full max_iter=1", "--output-solver-log")
    assert run.code == 1 and "iteration_limit" in run.out and "Strategy: full" in run.out


def test_without_solve_it_writes_the_extensive_form(ipcluster):
    assert ipcluster("runef", "-m", DECK).code == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("efout.lp")
    highs.run()
    result = ipcluster("runef", "-m", DECK, "--solve", "--format=json").json
    assert result["objective"] == pytest.approx(highs.getObjectiveValue(), rel=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--solve", "--solver-options", "tolerance=1"], "unknown option 'tolerance'"),
        (["--solve", "--solver-options", "'"], "cannot split"),
        (["--solve", "--solver", "no_such_solver"], "not available"),
        (["--solve", "--cvar-weight", 2], "need --generate-weighted-cvar"),
        (["--solve", "-s", "absent"], "absent does not exist"),
        (["-o", "out.json"], "no results without --solve"),
        (["--output-file", "ef.txt"], "must end in one of"),
    ],
)
def test_bad_input(ipcluster, words, message):
    run = ipcluster("runef", "-m", DECK, *words)
    assert run.code == 2 and message in run.err and not list(Path().iterdir())
