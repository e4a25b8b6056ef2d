"""`ipcluster market`, and the market example."""

import csv
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from examples import market as example
from pyomo_cluster.cli import main
from pyomo_cluster.market.tables import TABLE_NAMES
from pyomo_cluster.studies.market import build_market, clear_market, clear_real_time, generate_grid
from tests.market.cases import BIDS, QUIRKS, WIND, highs, saved
from tests.processes import on_ranks

STUDY = ["market", "case.m", "--wind", "wind.csv", "--bids", "bids.csv", "--network", "dc", "-q"]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wind = WIND.replace("calm", "=1+1").replace("mild", "<b>mild")
    for name, text in (("case.m", QUIRKS), ("wind.csv", wind), ("bids.csv", BIDS)):
        saved(tmp_path, name, text)


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return {row[0]: row[1:] for row in csv.reader(file)}


def market():
    return build_market("case.m", wind="wind.csv", bids="bids.csv", network="dc")


def test_a_whole_study(capsys):
    assert main([*STUDY, "--output", "out", "--report", "study.html"]) == 0
    cost, duals = highs(market())
    assert f"{cost:,.2f}" in capsys.readouterr().out
    written = {path.stem for path in Path("out").iterdir()}
    assert written == {
        name for name in TABLE_NAMES if "level" not in name and "reserve" not in name
    }
    stochastic, mean_forecast = map(float, table("out/summary.csv")["expected cost"])
    assert stochastic == pytest.approx(cost, rel=1e-6) and mean_forecast > stochastic
    buses, prices = table("out/buses.csv"), table("out/scenario_prices.csv")
    assert float(buses["71"][1]) == pytest.approx(duals[0, 5], abs=1e-3)
    assert buses["80"][1] == ""
    assert prices["bus"] == ["'=1+1", "<b>mild", "gale"]
    assert float(prices["10"][0]) == pytest.approx(duals[1, 1] / 0.2, abs=1e-3)
    page = Path("study.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;mild" in page and "<b>" not in page


def test_the_default_grid_and_the_seed(capsys):
    assert main(["market", "--scenarios", "2", "--seed", "4", "--no-comparison", "-q"]) == 0
    out = capsys.readouterr().out
    assert f"{highs(build_market(scenarios=2, seed=4))[0]:,.1f}"[:-2] in out
    assert "mean forecast" not in out


def test_no_results_without_an_optimum(capsys):
    assert main([*STUDY, "--max-iter", "1", "--output", "out"]) == 1
    captured = capsys.readouterr()
    assert "did not clear (iteration_limit)" in captured.err and not captured.out
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--report", "wind.csv"], "must end in .html"),
        (["--bids", "suppliers.csv", "--output", "."], "one of the inputs"),
        (["--report", "absent/a.html"], "does not exist"),
        (["--output", "case.m"], "give a folder"),
        (["--bids", "wind.csv"], "no header row"),
    ],
)
def test_bad_input_is_refused_before_solving(capsys, flags, message):
    Path("suppliers.csv").write_text(BIDS)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main([*STUDY, *flags]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_only_the_report_needs_matplotlib(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main([*STUDY, "--report", "a.html"]) == 2
    assert "pip install matplotlib" in capsys.readouterr().err
    assert main(STUDY) == 0


def test_under_mpi():
    """One of the three ranks has no scenario."""
    Path("wind.csv").write_text("probability,W30,W5\n0.3,3.5,0\n0.7,190,31\n")
    done = on_ranks(3, "-m", "pyomo_cluster", *STUDY, "--output", "out")
    assert done.stdout.count("Market on case") == 1
    cost, duals = highs(market())
    assert float(table("out/summary.csv")["expected cost"][0]) == pytest.approx(cost, rel=1e-6)
    price = float(table("out/scenario_prices.csv")["10"][0])
    assert price == pytest.approx(duals[1, 1] / 0.3, abs=1e-3)


def test_the_example(capsys):
    model = example.main(buses=20, scenarios=8)
    cost = highs(build_market(generate_grid(20), scenarios=8))[0]
    assert pyo.value(model.cost) == pytest.approx(cost, rel=1e-6)
    assert "cluster" in capsys.readouterr().out


def test_a_generated_day_with_every_comparison(capsys):
    words = "market --periods 4 --hours 6 --scenarios 3 --unseen 2 --foresight --error load=0.02 -q"
    assert main([*words.split(), "--out", "out", "--report", "day.html"]) == 0
    assert {path.stem for path in Path("out").iterdir()} == set(TABLE_NAMES)
    seen, unseen = build_market(periods=4, hours=6, scenarios=5, errors={"load": 0.02}).split(3)
    clearing, comparison = clear_market(seen), table("out/comparison.csv")
    costs = clearing.expected_cost, clear_real_time(unseen, clearing).expected_cost
    assert list(map(float, comparison["stochastic"][:2])) == pytest.approx(costs, rel=1e-5)
    assert float(comparison["perfect foresight"][0]) < costs[0]
    assert (
        f"On 2 unseen scenarios the schedule costs {costs[1]:,.0f}"[:-2] in capsys.readouterr().out
    )
    page = Path("day.html").read_text(encoding="utf-8")
    for heading in ("The network", "Dispatch", "Prices over time", "Storage"):
        assert f'<img alt="{heading}"' in page
