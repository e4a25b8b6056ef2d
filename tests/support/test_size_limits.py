"""An absurd size is refused at once, with the figure and the limit."""

import itertools
import time

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree, read_smps
from pyomo_cluster.cli import main
from pyomo_cluster.errors import InputError
from pyomo_cluster.studies import market
from tests.formats.smps.decks import EXAMPLE, RandomProgram, write_deck

MODELS, VARIABLES = "2,000,000", "200,000,000"


def template(data):
    m = pyo.ConcreteModel()
    m.need, m.buy, m.rush = pyo.Param(mutable=True), pyo.Var(), pyo.Var(range(3))
    return ScenarioTree.from_template(m, ["buy"], {"need": data})


def deep_sample(folder):
    program = RandomProgram(0, 4, quadratic=False)
    read_smps(
        write_deck(folder, program.texts(program.independent()[0], False)), scenarios=[10**4] * 3
    )


CALLS = {
    "sample": (lambda _: read_smps(EXAMPLE, scenarios=1e9), "3,000,000,000", VARIABLES),
    "tree": (deep_sample, "1,000,000,000,000", VARIABLES),
    "names": (lambda _: ScenarioTree.from_creator(range(10**30), None), r"1.00e\+30", MODELS),
    "endless": (lambda _: ScenarioTree.from_creator(itertools.count(), None), "at least", MODELS),
    "models": (lambda _: ScenarioTree.from_models([None] * 3_000_000), "3,000,000", MODELS),
    "array": (lambda _: template(np.broadcast_to(1.0, 10**9)), "3,000,000,000", VARIABLES),
    "range": (lambda _: template(range(10**12)), "3,000,000,000,000", VARIABLES),
    "wind": (lambda _: market.build_market(scenarios=10**9), "1,000,000,000", MODELS),
    "buses": (lambda _: market.generate_grid(10**9), "1,000,000,000", "1,000,000 buses"),
}


@pytest.mark.parametrize("name", CALLS)
def test_calls(name, tmp_path):
    call, figure, limit = CALLS[name]
    start = time.thread_time()
    with pytest.raises(InputError, match=figure) as caught:
        call(tmp_path)
    assert limit in str(caught.value) and time.thread_time() - start < 1


def test_a_market_that_fits_as_data_but_not_as_a_problem():
    study = market.build_market(market.generate_grid(2000), scenarios=30_000)
    for build in (market.market_problem, market.market_model):
        with pytest.raises(InputError, match=f"30,000 scenarios of the market .* {VARIABLES}"):
            build(study)
    with pytest.raises(InputError, match=f"400,000,000 values, and the limit is {VARIABLES}"):
        market.build_market(study.grid, scenarios=2_000_000)


@pytest.mark.parametrize("words", [["solve", EXAMPLE], ["value", "creator.py"], ["market"]])
def test_commands(words, tmp_path, monkeypatch, capsys):
    (tmp_path / "creator.py").write_text("scenario_creator = None")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert main([*map(str, words), "--scenarios", "1000000000"]) == 2
    said = capsys.readouterr().err
    assert "1,000,000,000 scenarios" in said and (MODELS in said or VARIABLES in said)
