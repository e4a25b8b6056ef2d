"""The studies' commands, on a newsvendor whose figures follow by hand.

An order costs 1, a shortage 1.5, and the demand is 10, 20 or 60 with probability 0.5, 0.3, 0.2.
"""

from pathlib import Path

import pytest

from tests.formats.smps.decks import write_deck
from tests.reference import ROOT

NEWSVENDOR = {
    "cor": "NAME\nROWS\n N C\n G D\nCOLUMNS\n ORDER C 1 D 1\n SHORT C 1.5 D 1\nENDATA",
    "tim": "TIME\nPERIODS\n ORDER C NOW\n SHORT D LATER\nENDATA",
    "sto": "STOCH\nINDEP DISCRETE\n RHS D 10 .5\n RHS D 20 .3\n RHS D 60 .2\nENDATA",
}


@pytest.fixture
def study(ipcluster, tmp_path):
    core = write_deck(tmp_path, NEWSVENDOR)
    return lambda command, *words: ipcluster(command, core, "--format=json", *words)


def test_value(study):
    result = study("value").json
    assert result["stochastic"] == pytest.approx(29.5)
    assert (result["evpi"], result["vss"]) == pytest.approx((29.5 - 23, 34.1 - 29.5))


def test_cvar(study):
    result = study("solve", "--cvar-weight", 3, "--risk-alpha", 0.8).json
    assert result["first_stage"]["ORDER"] == pytest.approx(60)
    assert (result["objective"], result["cvar"]) == pytest.approx((240, 60))


def test_evaluate_takes_a_result_or_plain_values(study):
    study("solve", "-o", "plan.json")
    assert study("evaluate", "--decision", "plan.json").json["mean"] == pytest.approx(29.5)
    Path("plan.json").write_text('{"ORDER": 20}', encoding="utf-16")
    result = study("evaluate", "--decision", "plan.json", "--scenarios", 400, "--confidence", 0.999)
    assert 20 < result.json["interval"]["lower"] < 32 < result.json["interval"]["upper"] < 40


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"ORDER":\n', "line 2: not valid JSON"),
        ("[20]", "holds no first stage"),
        ('{"ORDER": "many"}', "not a number"),
        ('{"OTHER": 1}', "no value for the first-stage variable ORDER"),
        ('{"format": "ipcluster-result", "format_version": 2}', "format version 2"),
    ],
)
def test_bad_decisions(study, text, message):
    Path("plan.json").write_text(text)
    run = study("evaluate", "--decision", "plan.json")
    assert run.code == 2 and message in run.err


def test_restrict(study):
    result = study("restrict", "--variable", "SHORT", "--factor", 0.5, "--max-rounds", 1).json
    assert result["stopped"] == "max_rounds" and result["width"] == [None, pytest.approx(25)]
    assert result["cost"] == pytest.approx([29.5, 35 + 0.2 * 1.5 * 25])


def test_a_study_that_stops_short_is_not_solved(study):
    run = study("value", "--max-iter", 1)
    assert run.code == 1 and "iteration_limit" in run.err


@pytest.mark.parametrize(
    "words", [["value"], ["evaluate", "--decision", "plan.json"], ["restrict", "--max-rounds", 1]]
)
def test_only_evaluate_on_a_deeper_tree_gets_a_warning(ipcluster, words):
    for folder, deep in (("pysp_reservoir", True), ("smps", False)):
        ipcluster("solve", ROOT / "examples" / folder, "-o", "plan.json")
        run = ipcluster(*words, ROOT / "examples" / folder, "--quiet")
        assert run.code == 0, run.err
        assert "optimistic" in run.err if deep and words[0] == "evaluate" else not run.err


def test_probabilities_replace_a_tree_s_and_are_refused_for_smps(ipcluster):
    creator = ("mpisppy.tests.examples.farmer", "--scenarios", 3, "--format", "json")
    for given in ("0,1,0", "scen1=1,scen0=0,scen2=0"):  # the average year, as in the textbook
        solved = ipcluster("solve", *creator, "--probabilities", given, "--all-stages").json
        assert solved["objective"] == pytest.approx(-118_600)
        assert [each["probability"] for each in solved["scenarios"]] == [0, 1, 0]
    value = ipcluster("value", *creator, "--probabilities", "0,1,0").json
    assert value["wait_and_see"] == pytest.approx(-118_600)
    for command in ("solve", "value"):
        run = ipcluster(command, ROOT / "examples" / "smps", "--probabilities", "0.5,0.5")
        assert run.code == 2 and "option probabilities is for Pyomo models" in run.err
