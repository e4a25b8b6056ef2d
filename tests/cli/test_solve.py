import csv
import json
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

from pyomo_cluster import read_smps
from pyomo_cluster.core.options import Options
from tests.formats.smps.decks import BAKERY, EXAMPLE, write_deck
from tests.reference import ROOT, reference_optimum

DECK = ROOT / "examples" / "pysp_reservoir"
JSON = ("--format", "json")
# Order at 1 and buy what is short at `price`. Scenario k has a demand of 10 k + seed.
CREATOR = """
from types import SimpleNamespace
import pyomo.environ as pyo

def scenario_creator(name, price=2.5, seed=0, num_scens=None):
    print("creating", name)
    m = pyo.ConcreteModel()
    m.order, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.order + m.short >= 10 * int(name[4:]) + seed)
    m.cost = pyo.Objective(expr=m.order + price * m.short)
    m._mpisppy_node_list = [SimpleNamespace(name="ROOT", nonant_vardata_list=[m.order])]
    m._mpisppy_probability = 1 / num_scens
    return m
"""


def optimum(**sample):
    return pytest.approx(reference_optimum(read_smps(EXAMPLE, **sample))[1], rel=1e-6)


def test_text_result(ipcluster):
    run = ipcluster("solve", EXAMPLE.parent)
    assert (run.code, run.err) == (0, "")
    lines = [line.split() for line in run.out.splitlines()]
    assert lines[0] == ["Status:", "optimal"] and float(lines[1][1]) == optimum()
    assert [(name, float(v)) for name, v in lines[-2:]] == [
        ("FLOUR", pytest.approx(108)),
        ("OVEN", pytest.approx(21)),
    ]


def test_json_result_adds_up_to_its_objective(ipcluster):
    files = (EXAMPLE.with_suffix(ending) for ending in (".cor", ".tim", ".sto"))
    run = ipcluster("solve", *files, "--all-stages", "-o", "out.json", "--kkt", "full", *JSON)
    result = json.loads(Path("out.json").read_text())
    assert result == run.json
    assert (result["format_version"], result["status"], result["kkt"]) == (1, "optimal", "full")
    profit = -result["first_stage"]["FLOUR"] - 12 * result["first_stage"]["OVEN"]
    for scenario, price in zip(result["scenarios"], [8, 11] * 3, strict=True):
        y = scenario["values"]
        profit += scenario["probability"] * (3 * y["BREAD"] + price * y["CAKE"] - 2.5 * y["RUSH"])
    assert profit == optimum() and result["objective"] == optimum()
    assert sum(s["duals"]["USEOVEN"] for s in result["scenarios"]) == pytest.approx(12)


def test_csv_keeps_names_as_text(ipcluster, tmp_path):
    texts = {k: v.replace(" OVEN ", " =OVEN ").replace("RUSH", "-R,1") for k, v in BAKERY.items()}
    assert ipcluster("solve", write_deck(tmp_path, texts), "--all-stages", "-o", "a.CSV").code == 0
    rows = {tuple(row[:3]): row[3] for row in csv.reader(Path("a.CSV").read_text().splitlines())}
    assert float(rows["objective", "", ""]) == optimum()
    assert float(rows["first_stage", "", "'=OVEN"]) == pytest.approx(21)
    assert float(rows["values", "0", "'-R,1"]) == pytest.approx(0, abs=1e-5)


def test_sampling(ipcluster):
    run = ipcluster("solve", EXAMPLE, "--scenarios", 30, "--seed", 4, *JSON)
    assert run.json["objective"] == optimum(scenarios=30, seed=4)
    assert run.json["objective"] != optimum(scenarios=30)


def test_every_option_is_a_flag(ipcluster):
    text = ipcluster("solve", "--help").out
    for option in fields(Options):
        assert (f"--{option.name.replace('_', '-')}" in text) == (option.name != "first_stage")
    assert "--scenarios N " in text  # the size of a sample, not the option for Pyomo models


def test_not_solved_has_its_own_code_and_no_values(ipcluster, tmp_path):
    run = ipcluster("solve", EXAMPLE, "--max-iter", 1, *JSON)
    assert (run.code, run.json["status"], run.json["objective"]) == (1, "iteration_limit", None)
    assert "first_stage" not in run.json
    core = write_deck(tmp_path, BAKERY | {"cor": BAKERY["cor"].replace("400.0", "-1")})
    run = ipcluster("solve", core, *JSON)
    assert (run.code, run.json["status"]) == (1, "infeasible")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.cor"], "cannot read absent.cor"),
        (["absent"], "cannot read absent"),
        (["absent.py"], "cannot read absent.py"),
        (["."], "holds no SMPS core file"),
        ([EXAMPLE, EXAMPLE], "CORE TIME STOCH"),
        ([EXAMPLE, "--stoch", EXAMPLE], "line 4: section OBJSENSE is not supported"),
        ([EXAMPLE, "--kkt", "best"], "option kkt is 'best'"),
        ([EXAMPLE, "--kkt", "full", "--compression", 0.5], "no meaning"),
        ([EXAMPLE, "--scenarios", "0"], "not a whole number"),
        ([EXAMPLE, "--tree", "."], "--tree has no meaning for SMPS files"),
        ([EXAMPLE, "-o", "out.txt"], "must end in .json or .csv"),
        ([EXAMPLE, "-o", "a/out.csv"], "the folder a does not exist"),
        ([EXAMPLE, "--report", "page.cor"], "must end in .html"),
        ([EXAMPLE, "--risk-alpha", 95], "alpha is 95"),
        ([DECK, "--scenarios", 3], "--scenarios has no meaning for a PySP deck"),
        (["shop.py"], "say which scenarios"),
        (
            ["shop.py", "--scenario-names", "oops"],
            "creating scenario 'oops' failed with ValueError",
        ),
        (["shop.py", "--scenarios", 2, "--creator-arg", "price"], "NAME=VALUE"),
        (["empty.py"], "empty.py has no scenario_creator"),
    ],
)
def test_bad_input(ipcluster, words, message):
    Path("shop.py").write_text(CREATOR)
    Path("empty.py").touch()
    run = ipcluster("solve", *words)
    assert (run.code, run.out) == (2, "") and message in run.err


def test_warnings_are_one_line(ipcluster, tmp_path):
    core = write_deck(tmp_path, BAKERY | {"sto": BAKERY["sto"].replace("0.3\n", "0.3001\n")})
    (line,) = ipcluster("solve", core).err.splitlines()
    assert line.startswith("ipcluster: warning: ") and line.endswith("rescaled to 1")


@pytest.mark.parametrize(
    ("words", "order"),
    [
        (["shop.py", "--scenarios", 4], 20),
        (["shop", "--scenarios", 4, "--creator-arg", "price=5"], 30),
        (["shop.py", "--scenarios", 4, "--first-scenario", 1, "--seed", 3], 33),
        (["shop.py", "--scenario-names", "scen1,scen7"], 70),
    ],
)
def test_scenario_creator(ipcluster, words, order):
    Path("shop.py").write_text(CREATOR)
    result = ipcluster("solve", *words, "--all-stages", *JSON).json
    assert result["first_stage"] == {"order": pytest.approx(order)}
    assert result["scenarios"][-1]["values"]["order"] == pytest.approx(order)


def test_pysp_deck_in_one_folder_or_in_two(ipcluster):
    expected = ipcluster("runef", "-m", DECK, "--solve", "--solver", "highs", *JSON).json
    shutil.copytree(DECK, "deck/nodedata")
    Path("deck/models").mkdir()
    shutil.move("deck/nodedata/ReferenceModel.py", "deck/models")
    for words in ([DECK], ["deck"], ["deck/models/ReferenceModel.py", "--tree", "deck/nodedata"]):
        result = ipcluster("solve", *words, *JSON).json
        assert result["objective"] == pytest.approx(expected["objective"], rel=1e-6)


def test_report(ipcluster):
    assert ipcluster("solve", EXAMPLE, "--report", "page.html").code == 0
    assert "<h1>bakery.cor</h1>" in Path("page.html").read_text()


def test_the_log_goes_to_standard_error_on_request(ipcluster):
    run = ipcluster("solve", EXAMPLE, "--verbose", *JSON)
    assert "Scenarios: 6" in run.err and run.json["status"] == "optimal"
