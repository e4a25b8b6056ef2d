"""In trees and SMPS files, a scenario is a leaf, with its own constant and first-stage prices."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.tests.examples import farmer
from mpisppy.utils.sputils import create_EF
from scipy.optimize import linprog

from pyomo_cluster import ScenarioTree, read_smps, studies
from tests.formats.smps.decks import write_deck
from tests.modeling.trees.cases import near, solve
from tests.studies import spellings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def newsvendor(random_price):
    rng = np.random.default_rng(0)
    demand, price = rng.uniform(50, 150, 10).round(), rng.uniform(2, 12, 10).round(1)
    m = pyo.ConcreteModel()
    m.demand, m.price = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=5)
    m.x, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.x)
    m.cost = pyo.Objective(expr=m.price * m.x + 9 * (m.demand - m.sold))
    data = {"demand": demand} | ({"price": price} if random_price else {})
    costs = 80 * data.get("price", 5) + 9 * np.maximum(demand - 80, 0)
    return ScenarioTree.from_template(m, ["x"], data), costs


@pytest.mark.parametrize(("random_price", "objective"), [(False, 1426.2), (True, 1972.575)])
def test_a_template_s_random_constant_and_price(random_price, objective):
    tree, costs = newsvendor(random_price)
    assert studies.mean_cvar(tree, 1, 0.8).solution.objective == near(objective)
    assert studies.evaluate(tree, {"x": 80}).costs == near(costs)


def test_a_tree_sees_changed_probabilities():
    names, weights = ["scen0", "scen1", "scen2"], [0.8, 0.1, 0.1]
    made = {name: farmer.scenario_creator(name, num_scens=3) for name in names}
    for model, weight in zip(made.values(), weights, strict=True):
        model._mpisppy_probability = weight
    whole = create_EF(names, made.get)
    pyo.SolverFactory("highs").solve(whole)
    tree = ScenarioTree.from_creator(names, farmer.scenario_creator, num_scens=3)
    assert solve(tree, probabilities=weights) == near(pyo.value(whole.EF_Obj))
    assert solve(tree) == near(-108390)
    for name, weight in zip(names, weights, strict=True):
        tree.model(name)._mpisppy_probability = weight
    assert solve(tree) == near(pyo.value(whole.EF_Obj))
    assert tree.probabilities == near(weights)
    tree.model("scen0")._mpisppy_probability = 0.5
    with pytest.raises(ValueError, match="0.7"):
        solve(tree)


@pytest.mark.parametrize("write", [spellings.tree, spellings.template])
def test_the_option_replaces_a_tree_s_probabilities_for_one_call(write):
    d = spellings.program(0)
    other = spellings.Program(**{**vars(d), "p": np.random.default_rng(0).dirichlet(5 * d.p)})
    tree = write(d)
    found = studies.mean_cvar(tree, 2, 0.7, probabilities=other.p).solution.objective
    assert found == near(d.sense * spellings.optimum(other, 2, 0.7))
    assert solve(tree) == near(d.sense * spellings.optimum(d))


# Three stages: order X, top up Y once the first demand is known, and buy Z after the second. The
# price of X and the constant are known only at the end.
EARLY = [(0.4, 20.0, 6.0), (0.6, 50.0, 4.0)]  # probability, demand, price of Y
LATE = [(0.7, 10.0, 2.0, 5.0), (0.3, 40.0, 5.0, 90.0)]  # probability, demand, price of X, constant
LEAVES = [
    (k, p * q, a, a + b, [of_x, of_y, 11.0], constant)
    for (k, (p, a, of_y)), (q, b, of_x, constant) in product(enumerate(EARLY), LATE)
]
CHANCE = np.array([leaf[1] for leaf in LEAVES])


def by_highs(weight=0.0, plan=None, shared=True):
    """The least mean + weight * CVaR at 0.7, and the leaves' costs there."""
    unit = np.eye(17)
    eta, excess = unit[12], unit[13:]
    rows, sides, costs = [], [], []
    for s, (k, _, first, both, prices, constant) in enumerate(LEAVES):
        x, y, z = v = unit[[0, 4 + k, 8 + s] if shared else [s, 4 + s, 8 + s]]
        costs.append(prices @ v)
        rows += [-x - y, -x - y - z, costs[-1] - eta - excess[s]]
        sides += [-first, -both, -constant]
    total = CHANCE @ costs + weight * (eta + CHANCE @ excess / 0.3)
    bounds = [(plan or 0, plan), *((None if is_eta else 0, None) for is_eta in eta[1:])]
    found, constants = linprog(total, rows, sides, bounds=bounds), [leaf[-1] for leaf in LEAVES]
    return found.fun + CHANCE @ constants, costs @ found.x + constants


def leaf_model(name):
    k, p, first, both, prices, constant = LEAVES[int(name[-1])]
    m = pyo.ConcreteModel()
    m.X, m.Y, m.Z = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.early = pyo.Constraint(expr=first - m.X - m.Y <= 0)
    m.late = pyo.Constraint(expr=both - m.X - m.Y - m.Z <= 0)
    m.cost = pyo.Objective(expr=prices[0] * m.X + prices[1] * m.Y + prices[2] * m.Z + constant)
    m._mpisppy_probability = p
    m._mpisppy_node_list = [
        ScenarioNode("ROOT", 1.0, 1, 0, [m.X], m),
        ScenarioNode(f"ROOT_{k}", EARLY[k][0], 2, 0, [m.Y], m, parent_name="ROOT"),
    ]
    return m


NAMES = [f"leaf{s}" for s in range(4)]


def from_pysp(_):
    import networkx

    graph = networkx.DiGraph()
    graph.add_node("root", variables=["X"], cost="cost")
    for name, (k, p, *_) in zip(NAMES, LEAVES, strict=True):
        graph.add_node(f"node{k}", variables=["Y"], cost="cost")
        graph.add_node(name, variables=["Z"], cost="cost")
        graph.add_edge("root", f"node{k}", weight=EARLY[k][0])
        graph.add_edge(f"node{k}", name, weight=p / EARLY[k][0])
    return ScenarioTree.from_pysp(lambda name, nodes: leaf_model(name), graph)


def from_smps(folder, stoch):
    core = (
        "NAME\nROWS\n N COST\n G EARLY\n G LATE\nCOLUMNS\n X COST 1 EARLY 1\n X LATE 1\n"
        " Y COST 1 EARLY 1\n Y LATE 1\n D LATE -1\n Z COST 11 LATE 1\n E LATE -1\n"
        "RHS\n RHS EARLY 1\nENDATA\n"
    )
    time = "TIME\nPERIODS\n X COST T0\n Y EARLY T1\n Z LATE T2\nENDATA\n"
    texts = {"cor": core, "tim": time, "sto": f"STOCH\n{stoch}ENDATA\n"}
    return read_smps(write_deck(folder, texts))


def from_blocks(folder):
    stoch = "BLOCKS DISCRETE\n"
    for p, demand, price in EARLY:
        stoch += f" BL ONE T1 {p}\n RHS EARLY {demand}\n LO BND D {demand}\n Y COST {price}\n"
    for p, demand, price, constant in LATE:
        stoch += f" BL TWO T2 {p}\n LO BND E {demand}\n X COST {price}\n RHS COST {-constant}\n"
    return from_smps(folder, stoch)


def from_listed(folder):
    stoch = "SCENARIOS DISCRETE\n"
    for s, (_, p, first, both, prices, constant) in enumerate(LEAVES):
        stoch += f" SC S{s} S{s - 1} {p} T2\n" if s % 2 else f" SC S{s} ROOT {p} T1\n"
        stoch += "" if s % 2 else f" RHS EARLY {first}\n Y COST {prices[1]}\n"
        stoch += f" RHS LATE {both}\n X COST {prices[0]}\n RHS COST {-constant}\n"
    return from_smps(folder, stoch)


SOURCES = {
    "creator": lambda _: ScenarioTree.from_creator(NAMES, leaf_model),
    "extensive form": lambda _: create_EF(NAMES, leaf_model),
    "PySP": from_pysp,
    "SMPS blocks": from_blocks,
    "SMPS scenarios": from_listed,
}


@pytest.mark.parametrize("kind", SOURCES)
def test_the_leaves_of_a_deep_tree_are_its_scenarios(kind, tmp_path):
    source = SOURCES[kind](tmp_path)
    assert studies.mean_cvar(source, 2, 0.7).solution.objective == near(by_highs(2)[0])
    assert studies.evaluate(source, [15]).costs == near(by_highs(plan=15)[1])
    value = studies.value_of_information(source)
    assert value.evpi == near(by_highs()[0] - by_highs(shared=False)[0])
    first = studies.restricted_recourse(source, ["Z"], max_rounds=0).points[0]
    (x,), bought = first.solution.x, []
    for _, _, early, both, *_ in LEAVES:  # Y pays for the low second demand, but not for the high
        bought.append(max(both - max(x, early + LATE[0][1]), 0))
    assert first.dispersion == near(CHANCE @ np.abs(bought - CHANCE @ bought), 1e-5)
