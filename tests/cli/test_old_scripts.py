"""mpi-sppy's own examples with their own flags, and PySP's remaining ones."""

import math
import shutil
from importlib import import_module
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_cluster.pysp import StochSolver
from tests.reference import ROOT

EXAMPLES = [
    ("farmer", "--num-scens 4 --crops-multiplier 2"),
    ("farmer", "--num-scens 3 --farmer-with-integers"),
    ("apl1p", "--num-scens 6"),
    ("distr.distr", "--num-scens 3"),
    ("aircond", "--branching-factors 3_2"),
    ("aircond", "--branching-factors 2_2 --start-ups"),
    ("aircondB", "--branching-factors 2_2"),
    ("aircondMulti", "--branching-factors 2_2"),
]


def by_highs(name, flags):
    """The optimum of mpi-sppy's own extensive form."""
    from mpisppy.utils.config import Config
    from mpisppy.utils.sputils import create_EF

    module, config = import_module(name), Config()
    module.inparser_adder(config)
    if "num_scens" not in config and "--num-scens" in flags:
        config.num_scens_optional()
    config.import_argparse(config.create_parser().parse_args(flags))
    count = config.get("num_scens") or math.prod(config.branching_factors)
    names = module.scenario_names_creator(count)
    form = create_EF(names, module.scenario_creator, module.kw_creator(config))
    pyo.SolverFactory("highs").solve(form, options={"mip_rel_gap": 0})
    return form, pyo.value(form.EF_Obj)


@pytest.mark.parametrize(("example", "flags"), EXAMPLES)
def test_an_example_takes_its_own_flags(example, flags, ipcluster):
    name, flags = f"mpisppy.tests.examples.{example}", [w.replace("_", " ") for w in flags.split()]
    form, expected = by_highs(name, flags)
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(form, mipgap=0)
    done = ipcluster("solve", name, *flags, "--mipgap", 0, "-o", "out.json")
    assert done.code == 0, done.err
    objective = float(done.out.split("Objective: ")[1].split()[0])
    assert [objective, solver.solution.objective] == pytest.approx([expected] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--crops", "x", "--num-scens", 3], "farmer: "),
        (["--acres", 3, "--scenarios", 3], "unrecognized arguments: --acres"),
        (["--num-scens", 4, "--scenarios", 3], "different numbers"),
        (["--crops-multiplier", 2], "say which scenarios"),
    ],
)
def test_a_bad_flag_is_named(flags, message, ipcluster):
    done = ipcluster("solve", "mpisppy.tests.examples.farmer", *flags)
    assert done.code == 2 and message in done.err


MODULE = """
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

def inparser_adder(cfg):
    cfg.num_scens_required()
    for name, default in (("seed", 0), ("floor", 7), ("tol", 0), ("relax", 0)):
        cfg.add_to_config(name, description=name, domain=int, default=default)

def kw_creator(cfg):
    return {"floor": cfg.floor, "more": 1000 * cfg.seed}

def scenario_creator(name, more=None, floor=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(floor + more, None))
    m.cost = pyo.Objective(expr=m.x)
    attach_root_node(m, m.x, [m.x])
    return m
"""


def test_flags_and_defaults_that_both_sides_have(ipcluster):
    Path("shared_flags.py").write_text(MODULE, encoding="utf-8")

    def solve(*flags):
        return ipcluster("solve", "shared_flags.py", "--format", "json", *flags)

    assert solve("--num-scens", 2, "--seed", 3).json["objective"] == pytest.approx(3007)
    plain = solve("--scenarios", 2)
    assert plain.json["objective"] == pytest.approx(1) and "floor is 1" in plain.err
    for flags in (["--tol", 1e-3], ["--relax"]):
        assert f"{flags[0]} is a flag of shared_flags.py" in solve("--num-scens", 2, *flags).err


MODEL = """
import pyomo.environ as pyo

def pysp_instance_creation_callback(name, nodes):
    m, demand = pyo.ConcreteModel(), 2.5 * int(name[1:])
    m.order = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 20))
    m.sold, m.served = pyo.Var(bounds=(0, demand)), pyo.Var(within=pyo.Binary)
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.all = pyo.Constraint(expr=m.sold >= demand * m.served)
    m.first, m.second = pyo.Expression(expr=-3 * m.order), pyo.Expression(expr=4.5 * m.sold)
    return m
"""
TREE = """
set Stages := One Two; set Nodes := Root N1 N2 N3 N4; set Children[Root] := N1 N2 N3 N4;
param NodeStage := Root One N1 Two N2 Two N3 Two N4 Two;
param ConditionalProbability := Root 1 N1 0.25 N2 0.25 N3 0.25 N4 0.25;
set Scenarios := S1 S2 S3 S4; param ScenarioLeafNode := S1 N1 S2 N2 S3 N3 S4 N4;
set StageVariables[One] := order; set StageVariables[Two] := sold served;
param StageCost := One first Two second;
param Bundling := True;
set Bundles := Low High;
set BundleScenarios[Low] := S1 S2;
set BundleScenarios[High] := S3 S4;
"""


def profit(order):
    return sum(4.5 * min(order, 2.5 * s) for s in (1, 2, 3, 4)) / 4 - 3 * order


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["-o", "max"], profit(5)),
        (["-o", "min"], -60),
        (["--objective-sense-stage-based", "maximize", "--method", "highs"], profit(5)),
        (["-o", "max", "--cc-indicator-var", "served", "--cc-alpha", 0.3], profit(8)),
        (["-o", "max", "--cc-indicator-var", "served", "--relax-integers"], profit(10)),
        (["-o", "max", "--relax-integers", "--method", "ipm", "-o", "a.json"], profit(5)),
        (["-o", "max", "--solver", "highs", "--relax-integers"], profit(5)),
    ],
)
def test_runef_on_a_deck_with_bundles(flags, expected, ipcluster):
    Path("ReferenceModel.py").write_text(MODEL, encoding="utf-8")
    Path("ScenarioStructure.dat").write_text(TREE, encoding="utf-8")
    done = ipcluster("runef", "--solve", "--format", "json", *flags)
    assert done.code == 0, done.err
    assert done.json["objective"] == pytest.approx(expected)


def test_solve_ph_gives_the_exact_solution(tmp_path):
    rapper = import_module("pysp.util.rapper")
    folder = shutil.copytree(ROOT / "examples/pysp_reservoir", tmp_path / "deck")
    files = folder / "ReferenceModel.py", None, folder / "ScenarioStructure.dat"
    reference, solver = StochSolver(*files), StochSolver(*files)
    reference.solve_ef("highs")
    ph = solver.solve_ph(subsolver="ipcluster", default_rho=1, phopts={"--max-iterations": "2"})
    objective, xhat = rapper.xhat_from_ph(ph)
    assert objective == solver.root_E_obj() == pytest.approx(reference.root_E_obj())
    root = next(iter(xhat))
    walked = {name: value for node, name, value in rapper.xhat_walker(xhat) if node == root}
    assert walked and walked.items() <= dict(solver.root_Var_solution()).items()
