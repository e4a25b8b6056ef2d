"""One stock problem, written as PySP decks in each style, and its optimum worked out directly."""

from itertools import product

import pyomo.environ as pyo

from tests.modeling.trees.cases import highs

GOODS = ("nut", "bolt")
CHANCE = {"L": 0.25, "H": 0.75}

MODEL = """
import pyomo.environ as pyo
{imports}
model = pyo.AbstractModel()
model.T = pyo.RangeSet({stages})
model.G = pyo.Set(initialize=["nut", "bolt"])
model.demand = pyo.Param(model.T, model.G)
model.make = pyo.Var(model.T, model.G, bounds=(0, 9))

@model.Block(model.T)
def store(b, t):
    b.kept = pyo.Var(["nut", "bolt"], bounds=(0, None))

@model.Constraint(model.T, model.G)
def balance(m, t, g):
    before = m.store[t - 1].kept[g] if t > 1 else 0
    return m.store[t].kept[g] == before + m.make[t, g] - m.demand[t, g]

@model.Expression(model.T)
def cost(m, t):
    return sum(1.4**t * m.make[t, g] + 0.1 * m.store[t].kept[g] for g in m.G)
"""
OBJECTIVE = "\nmodel.total = pyo.Objective(rule=lambda m: sum(m.cost.values()))\n"

INSTANCE_CALLBACK = """
def pysp_instance_creation_callback({arguments}):
    {check}
    table = {demands}
    demand = {{(t, g): table[n][g] for t, n in enumerate(nodes, 1) for g in table[n]}}
    return model.create_instance({{None: {{"demand": demand}}}})
"""

GRAPH = """
import networkx

def graph():
    tree = networkx.DiGraph()
    for node in {nodes}:
        t = len(node)
        tree.add_node(node, variables=[f"make[{{t}},*]"], cost=f"cost[{{t}}]")
        if t > 1:
            tree.add_edge(node[:-1], node, weight={chance}[node[-1]])
    return tree
"""


def nodes(stages):
    return ["R" + "".join(way) for t in range(stages) for way in product("LH", repeat=t)]


def leaves(stages):
    return [node for node in nodes(stages) if len(node) == stages]


def demand(node, good):
    return 1 + len(good) / 4 + 3 * node.count("H") + (node[-1] == "H") * (good == "nut")


def optimum(stages):
    """The objective and the root's production, from a model with one variable per node."""
    m = pyo.ConcreteModel()
    m.make = pyo.Var(nodes(stages), GOODS, bounds=(0, 9))
    m.stock, total = pyo.ConstraintList(), 0
    for node, good in product(nodes(stages), GOODS):
        way = [node[: t + 1] for t in range(len(node))]
        kept = sum(m.make[n, good] - demand(n, good) for n in way)
        m.stock.add(kept >= 0)
        p = CHANCE["L"] ** node.count("L") * CHANCE["H"] ** node.count("H")
        total += p * (1.4 ** len(node) * m.make[node, good] + 0.1 * kept)
    m.total = pyo.Objective(expr=total)
    return highs(m), {f"make[1,{good}]": m.make["R", good].value for good in GOODS}


def structure(stages, variables="make[{t},*]", derived="", by_node=False, cost="StageCost"):
    names, times = nodes(stages), range(1, stages + 1)
    lines = [
        f"param ScenarioBasedData := {not by_node} ;",
        "set Stages := " + " ".join(f"T{t}" for t in times) + " ;",
        f"set Nodes := {' '.join(names)} ;",
        "param NodeStage := " + " ".join(f"{n} T{len(n)}" for n in names) + " ;",
        *(f"set Children[{n}] := {n}L {n}H ;" for n in names if len(n) < stages),
        "param ConditionalProbability := R 1",
        *(f"  {n} {CHANCE[n[-1]]}" for n in names[1:]),
        ";",
        "set Scenarios := " + " ".join(f"s{n}" for n in leaves(stages)) + " ;",
        "param ScenarioLeafNode := " + " ".join(f"s{n} {n}" for n in leaves(stages)) + " ;",
        *(f"set StageVariables[T{t}] := {variables.format(t=t)} ;" for t in times),
        *(f"set StageDerivedVariables[T{t}] := {derived.format(t=t)} ;" for t in times if derived),
        f"param {cost} := " + " ".join(f"T{t} cost[{t}]" for t in times) + " ;",
    ]
    return "\n".join(lines) + "\n"


def instance_callback(stages, arguments="name, nodes", check="pass"):
    demands = {node: {good: demand(node, good) for good in GOODS} for node in nodes(stages)}
    return INSTANCE_CALLBACK.format(arguments=arguments, check=check, demands=demands)


def graph(stages):
    return GRAPH.format(nodes=nodes(stages), chance=CHANCE)


def write(folder, stages, code=OBJECTIVE, imports="", tree=True, data=True, **style):
    """Write a deck into `folder`; `style` goes to `structure`."""
    folder.mkdir(exist_ok=True)
    (folder / "ReferenceModel.py").write_text(MODEL.format(imports=imports, stages=stages) + code)
    if tree:
        (folder / "ScenarioStructure.dat").write_text(structure(stages, **style))
    files = {f"s{n}": [n[: t + 1] for t in range(stages)] for n in leaves(stages)}
    if style.get("by_node"):
        files = {node: [node] for node in nodes(stages)}
    for stem, way in files.items() if data else ():
        entries = "".join(f"{len(n)} {g} {demand(n, g)}\n" for n in way for g in GOODS)
        (folder / f"{stem}.dat").write_text(f"param demand :=\n{entries};\n")
    return folder
