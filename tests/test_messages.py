"""A newcomer's slips: each message names the fault, and the nearest right name or the next step."""

import re
import shlex
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import pyomo_cluster
from examples import farmer
from pyomo_cluster import ScenarioTree, read_smps, studies
from pyomo_cluster import solve as arrays
from pyomo_cluster.cli import main
from pyomo_cluster.errors import InputError
from pyomo_cluster.studies import market
from pyomo_cluster.support.files import path_suggestion
from pyomo_cluster.support.spelling import listed, nearest
from pyomo_cluster.support.words import counted
from tests.reference import ROOT


@pytest.fixture(autouse=True)
def at_the_root(monkeypatch):
    monkeypatch.chdir(ROOT)


def shop(**demand):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, **demand)
    m.order, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=10 * m.sold - 3 * m.order, sense=pyo.maximize)
    m.shelf = pyo.Block([1], ["a"], rule=lambda b, *_: b.add_component("space", pyo.Var()))
    return m


def solve(model=None, **options):
    return pyo.SolverFactory("ipcluster").solve(model or farmer.build(), options=options)


def template(first_stage="order", probabilities=None, **data):
    data = data or {"demand": [1, 2]}
    return ScenarioTree.from_template(shop(), first_stage, data, probabilities)


def build(**arguments):
    return market.build_market(market.generate_grid(buses=4), **arguments)


@pytest.mark.parametrize(
    ("name", "known", "meant"),
    [
        ("alpah", ["weight", "alpha"], "alpha"),
        ("DC", ["dc", "ac"], "dc"),
        ("g7", ["G1", "G7"], "G7"),
        ("G99", ["G9", "G98"], None),
        ("tea", ["threads"], None),
        (3, [], None),
    ],
)
def test_the_nearest_name(name, known, meant):
    assert nearest(name, known) == meant


def test_counts_and_lists():
    assert [counted(n, "bus", "buses") for n in (1, 2000)] == ["1 bus", "2,000 buses"]
    assert [listed(range(n))[-6:] for n in (0, 10, 11)] == ["none", ", 8, 9", "9, ..."]


def test_a_common_ending_makes_no_two_files_alike(tmp_path):
    (tmp_path / "wind.json").touch()
    assert path_suggestion(tmp_path / "plan.json") == ""
    for name in ("wnd.json", "wind.jsn", "wind"):
        assert path_suggestion(tmp_path / name).endswith("wind.json'?")


SLIPS = {
    "did you mean 'schur'?": lambda: solve(kkt="shur"),
    "Did you mean 'tol'?": lambda: solve(tolerance=1e-6),
    "pass tee=True": lambda: solve(verbose=True),
    "did you mean 'acres'?": lambda: solve(first_stage="acers"),
    "did you mean 'acres[wheat]'?": lambda: solve(first_stage="acres[weat]"),
    "it has acres[wheat], acres[corn]": lambda: solve(first_stage="acres[7]"),
    "did you mean 'scenario[*].sold'?": lambda: solve(first_stage="sld"),
    "its Vars are: acres, scenario[*]": lambda: solve(first_stage="x"),
    "No index is 'por'; did you mean 'poor'?": lambda: solve(scenarios=["good", "average", "por"]),
    "did you mean 'good'? The": lambda: solve(probabilities={"god": 1, "average": 0, "poor": 0}),
    "the Param demand has no value); give it one": lambda: solve(shop()),
    "Call the function": lambda: solve(farmer.build),
    "ScenarioTree.from_models": lambda: solve({"slow": shop()}),
    "pyomo_cluster.read_smps": lambda: solve("bakery.cor"),
    "did you mean 'order'?": lambda: template("ordr"),
    "did you mean 'shelf[*,*].space'?": lambda: template("space"),
    "stock is a Constraint": lambda: template("stock"),
    "did you mean 'demand'?": lambda: template(demnd=[1]),
    "pass probabilities='prob'": lambda: template(demand=[1], prob=[1]),
    "did you mean 'prob'?": lambda: template(probabilities="porb", demand=[1], prob=[1]),
    "did you mean 'size'?": lambda: ScenarioTree.from_creator(["a"], lambda _, size: 0, sise=2),
    "give a function": lambda: ScenarioTree.from_creator(["a"], shop()),
    "did you mean 'examples/smps/bakery.cor'?": lambda: read_smps("exmples/smps/bakry.cor"),
    "write scenarios=100": lambda: read_smps("examples/smps", 100),
    "did you mean 'relaxed'?": lambda: build(commitment="relax"),
    "did you mean 'wind'?": lambda: build(errors={"wnd": 0.2}),
    "did you mean 'thermal'?": lambda: build(bids={"supplier": ["termal"], "price": [3]}),
    "did you mean 'price'?": lambda: build(bids={"supplier": ["thermal"], "prise": [3]}),
    "that build_market returns": lambda: market.clear_market(market.generate_grid(buses=4)),
}


@pytest.mark.parametrize("text", SLIPS)
def test_a_slip_in_python(text):
    with pytest.raises(InputError, match=re.escape(text)):
        SLIPS[text]()


def test_a_subpackage_that_is_not_imported(monkeypatch):
    monkeypatch.delattr(pyomo_cluster, "studies")
    with pytest.raises(AttributeError, match=re.escape("run `import pyomo_cluster.studies`")):
        pyomo_cluster.studies  # noqa: B018


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("slove examples/smps", "did you mean 'solve'?"),
        ("examples/smps", "did you mean 'ipcluster solve examples/smps'?"),
        ("solve", "`ipcluster solve --help` lists the flags"),
        ("solve examples/smps --time_limit 3", "did you mean '--time-limit'?"),
        ("solve examples/smps --alpha=0.9", "did you mean '--risk-alpha'?"),
        ("solve examples/smps --tee", "did you mean '--verbose'?"),
        ("solve examples/smps --format jsn", "did you mean 'json'?"),
        ("solve examples/smps kkt=schur", "as in --kkt schur"),
        ("solve examples/farmr.py", "did you mean 'examples/farmer.py'?"),
        ("solve examples.farmr", "did you mean 'examples.farmer'?"),
        ("solve farmr --num-scens 3", "no file or module 'farmr'"),
        ("market --netwrok dc", "did you mean '--network'?"),
    ],
)
def test_a_slip_on_the_command_line(line, text, capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    try:
        code = main(shlex.split(line))
    except SystemExit as end:
        code = end.code
    said = capsys.readouterr().err
    assert code == 2
    assert text in said
    assert len(said.splitlines()) <= 3


def cleared():
    return market.clear_market(build(scenarios=2))


def bakery(count):
    return read_smps("examples/smps", scenarios=count)


def solved_tree():
    tree = ScenarioTree.from_template(shop(), ["order"], {"demand": [1.0, 2.0]})
    solve(tree)
    return tree


@pytest.mark.parametrize(
    ("slip", "text"),
    [
        (lambda: studies.mean_cvar(farmer.build(), alpah=0.9), "Did you mean 'alpha'?"),
        (lambda: studies.evaluate(farmer.build(), {}, confidance=0.9), "mean 'confidence'?"),
        (lambda: studies.evaluate(farmer.build(), {"acres[weat]": 1}), "correct 'acres[weat]'"),
        (lambda: studies.evaluate(farmer.build(), "plan.json"), "give the plan as a dict"),
        (lambda: studies.restricted_recourse(read_smps("examples/smps"), "BRED"), "'BREAD'?"),
        (lambda: pyo.SolverFactory("ipcluster").solve(shop(), load_solution=1), "'load_solutions'"),
        (lambda: pyo.SolverFactory("ipcluster").solve(shop(), options=3), "give a dict"),
        (lambda: solved_tree().values("sld"), "did you mean 'sold'?"),
        (lambda: solved_tree().values("stock"), "stock is a Constraint"),
        (lambda: solved_tree().model("1"), "no scenario '1'; it has 0, 1"),
        (lambda: ScenarioTree({"a": shop()}), "ScenarioTree.from_models"),
        (lambda: pyomo_cluster.TwoStageProblem(None), "takes a FirstStage"),
        (lambda: market.market_tables(market.generate_grid(5)), "what clear_market(market)"),
        (lambda: market.market_tables(cleared(), build()), "mean_forecast is a Market; give"),
        (lambda: market.market_tables(cleared(), unseen=cleared()), "give a list of what"),
        (lambda: market.write_market_report("x", cleared(), foresight=1), "foresight is an int"),
        (lambda: market.clear_on_mean_forecast(cleared()), "market is a Clearing"),
        (lambda: market.clear_real_time(cleared(), build()), "market is a Clearing"),
        (lambda: market.clear_real_time(build(), None), "schedule is None"),
        (lambda: market.settle_model(build(), shop()), "that market_model returned"),
        (lambda: build().split(0.5), "count is a float"),
        (lambda: studies.plot_prices(build()), "clearing is a Market"),
        (lambda: studies.plot_convergence(solve()), "such as opt.solution"),
        (lambda: studies.plot_clusters(shop()), "solution is a ConcreteModel"),
        (lambda: studies.plot_costs([1, float("inf")]), "leave the infeasible scenarios out"),
        (lambda: studies.write_report("x", shop(), None), "a report needs a TwoStageProblem"),
        (lambda: studies.write_report("x", bakery(2), arrays(bakery(3))), "not a solution of this"),
        (lambda: studies.evaluate(farmer.build(), solve()), "such as opt.solution"),
        (lambda: studies.evaluate(farmer.build(), farmer.build().acres), "x is an IndexedVar"),
        (lambda: studies.evaluate(farmer.build(), {"acres": {}}), "a key such as 'acres[wheat]'"),
        (lambda: solved_tree().values(["sold", "ordr"]), "did you mean 'order'?"),
        (lambda: solved_tree().to_frame("stok"), "did you mean 'stock'?"),
        (lambda: solve(SimpleNamespace(ef=shop())), "its attribute ef"),
        (lambda: ScenarioTree.from_creator([0], lambda s: 1 / 0), "zero (test_messages.py, line"),
    ],
)
def test_a_slip_in_a_study_or_a_result(slip, text):
    with pytest.raises(InputError, match=re.escape(text)):
        slip()


def test_a_limit_says_how_to_go_on(caplog):
    solve(max_iter=1)
    assert "raise max_iter" in caplog.text and "load_from(results)" in caplog.text


def test_a_misspelt_argument_gets_the_right_one():
    with pytest.raises(TypeError, match="'reserve'; did you mean 'reserves'"):
        market.build_market(reserve={})
    with pytest.raises(TypeError, match="'uper'; did you mean 'upper'"):
        pyomo_cluster.FirstStage([1], uper=2)
    with pytest.raises(TypeError, match="'sufix'; did you mean 'suffix'"):
        pyomo_cluster.to_frame(shop().order, sufix="rc")


def test_a_load_in_kilowatts_draws_a_warning():
    peak = market.generate_grid(buses=4).demand.sum()
    build(load={"hour": [1, 2], "total": [peak, peak]})
    with pytest.warns(UserWarning, match="check that the table is in MW"):
        build(load={"hour": [1, 2], "total": [1000 * peak] * 2})


@pytest.mark.parametrize(
    ("name", "text"),
    [("scenario_creator", "give --scenarios in place"), ("scenario_creater", "creator. If scen")],
)
def test_a_slip_with_a_scenario_creator(name, text, tmp_path, capsys):
    (script := tmp_path / f"has_{name}.py").write_text(f"def {name}(name): pass")
    assert main(["solve", str(script), "--num-scens", "3"]) == 2
    assert text in capsys.readouterr().err


def test_integers_without_a_feasible_point_show_a_next_step_and_no_bound():
    m = pyo.ConcreteModel()
    m.n = pyo.Var([1, 2], domain=pyo.Integers, bounds=(0, 5))
    m.odd = pyo.Constraint(expr=2 * m.n[1] + 2 * m.n[2] == 3)
    m.cost = pyo.Objective(expr=m.n[1])
    text = solve(m)._repr_html_()
    assert "relax_integers=True" in text and "Bound" not in text


def test_columns_of_scenarios_that_pass_for_farms_draw_a_warning():
    wind = {"hour": [1, 2], "w1": [5, 6], "w2": [9, 8], "w3": [2, 3]}
    with pytest.warns(UserWarning, match="single scenario.*column 'scenario'"):
        market.build_market(market.generate_grid(5), wind=wind)


def test_mpi_sppys_own_keywords_are_understood():
    from mpisppy.tests.examples.farmer import scenario_creator

    keywords = {"scenario_creator_kwargs": {"crops_multiplier": 2}, "all_nodenames": ["ROOT"]}
    solve(tree := ScenarioTree.from_creator(["scen0", "scen1"], scenario_creator, **keywords))
    assert len(tree.first_stage_values()) == 6
