"""How a seed and a number of scenarios reach a scenario creator, or fail to."""

from pathlib import Path

import pytest

from pyomo_cluster import read_smps, studies
from pyomo_cluster.studies.market import build_market
from tests.formats.smps.decks import EXAMPLE
from tests.reference import ROOT

# The order covers the largest demand, and scenario k has a demand of 10 k + shift.
SHOP = """
from types import SimpleNamespace
import pyomo.environ as pyo

def scenario_creator(name, {parameters}):
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(10 * int(name[4:]) + {shift}, None))
    m.cost = pyo.Objective(expr=m.order)
    m._mpisppy_node_list = [SimpleNamespace(name="ROOT", nonant_vardata_list=[m.order])]
    return m

def inparser_adder(cfg):
    cfg.add_to_config("instance", description="", domain=str, default="shop_2")
    {declares}

def kw_creator(cfg):
    {keywords}
"""
SEED = "cfg.add_to_config('seed', description='', domain=int, default=0)"
COUNT = "cfg.add_and_assign('num_scens', '', int, None, int(cfg.instance[5:])); return {}"


def solved(ipcluster, *flags, more="", **parts):
    parts = {"parameters": "", "shift": 0, "declares": "", "keywords": "return {}"} | parts
    Path("shop.py").write_text(SHOP.format(**parts) + more)
    return ipcluster("solve", "shop.py", "--format", "json", *flags)


@pytest.mark.parametrize(
    ("parameters", "shift", "declares", "keywords", "flags", "reaches"),
    [
        ("seed=0", "seed", "", "{}", [], True),
        ("start=None", "start", SEED, "{'start': cfg.seed}", [], True),
        ("cfg", "cfg.seed", SEED, "{'cfg': cfg}", [], True),
        ("start=0", "start", SEED, "{'start': cfg.seed}", ["--instance", "a"], True),
        ("start=0", "start", SEED, "{'start': cfg.seed}", [], False),
        ("seedoffset=0", "seedoffset", "", "{}", [], False),
        ("**more", "more.get('seed', 0)", "", "{}", [], False),
        ("cfg", "0", SEED, "{'cfg': cfg}", [], False),
        ("seed=0", "seed", "", "{}", ["--creator-arg", "seed=0"], False),
    ],
)
def test_a_seed_changes_the_scenarios_or_draws_a_warning(
    ipcluster, parameters, shift, declares, keywords, flags, reaches
):
    parts = {"parameters": parameters, "shift": shift, "declares": declares}
    done = solved(
        ipcluster, "--scenarios", 2, "--seed", 3, *flags, keywords=f"return {keywords}", **parts
    )
    assert done.json["objective"] == pytest.approx(13 if reaches else 10)
    assert ("--seed 3 does not reach" in done.err) != reaches


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        ([ROOT / "examples" / "pysp_reservoir"], "--seed 1 does not reach a PySP deck"),
        ([EXAMPLE], "the seed 1 draws nothing"),
        ([EXAMPLE, "--scenarios", 4], ""),
    ],
)
def test_evaluate_says_when_its_scenarios_are_not_fresh(ipcluster, source, warning):
    assert "warning" not in ipcluster("solve", *source, "--output", "plan.json").err
    done = ipcluster("evaluate", *source, "--seed", 1, "--decision", "plan.json")
    assert done.code == 0 and warning in done.err
    assert done.err.count("seed 1") + done.err.count("seed goes") == bool(warning)


def test_a_seed_that_draws_nothing_in_python():
    problem = read_smps(EXAMPLE)
    with pytest.warns(UserWarning, match="evaluate draws no scenarios"):
        studies.evaluate(problem, studies.mean_cvar(problem), seed=1)
    with pytest.warns(UserWarning, match="the seed 1 draws nothing"):
        build_market(wind={"scenario": ["a", "b"], "W1": [5, 9]}, seed=1)


NAMES = "def scenario_names_creator(count): return [f'scen{k}' for k in range(count or 6)]"
DEFAULT = "cfg.add_to_config('num_scens', description='', domain=int, default=4)"


@pytest.mark.parametrize(
    ("flags", "parts", "count"),
    [
        (["--instance", "shop_3"], {"keywords": COUNT}, 3),
        ([], {"keywords": COUNT}, 2),
        (["--instance", "a"], {"keywords": "cfg.branching_factors = [5]; return {}"}, 5),
        (["--instance", "a"], {"declares": DEFAULT}, 4),
        (["--instance", "a", "--scenarios", 2], {"declares": DEFAULT}, 2),
        ([], {"more": NAMES}, 6),
    ],
)
def test_a_module_may_work_out_the_number_of_scenarios(ipcluster, flags, parts, count):
    assert solved(ipcluster, *flags, **parts).json["objective"] == pytest.approx(10 * (count - 1))


def test_a_module_that_needs_the_number_is_told_so(ipcluster):
    done = solved(ipcluster, "--instance", "a", keywords="return {'n': cfg.num_scens + 1}")
    assert done.code == 2 and "say which scenarios" in done.err
