"""`ipcluster solve` on one model file, and the AMPL solver protocol."""

import os
import shutil
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.opt import ReaderFactory

from benchmarks.problems.integer import facilities
from tests.formats.models import everything
from tests.processes import python
from tests.reference import ROOT

WITHOUT_THE_IMPORT = """
import sys
import pyomo.environ as pyo

m, demands = pyo.ConcreteModel(), range(1, 100)
m.order, m.short = pyo.Var(bounds=(0, None)), pyo.Var(demands, bounds=(0, None))
m.meet = pyo.Constraint(demands, rule=lambda m, s: m.order + m.short[s] >= s)
m.cost = pyo.Objective(expr=m.order + 4 * sum(m.short.values()) / 99)
m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
results = pyo.SolverFactory("ipcluster").solve(m, options={"mipgap": 0.01})
pyo.assert_optimal_termination(results)
print(m.order.value, 99 * m.dual[m.meet[90]], 99 * m.rc[m.short[1]])
"""


@pytest.mark.parametrize("ending", ["mps", "lp", "nl"])
def test_a_file_has_its_scenarios_found_and_its_values_named(ending, ipcluster):
    m = facilities(sites=5, customers=10, scenarios=28, random_costs=True)
    m.write(f"plan.{ending}", io_options={"symbolic_solver_labels": True})
    done = ipcluster("solve", f"plan.{ending}", "--format", "json", "--mipgap", "0", "-v")
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    assert "Scenarios: 28" in done.err and (done.code, done.json["method"]) == (0, "benders")
    assert done.json["bound"] == pytest.approx(m.cost()) == done.json["objective"]
    plan = {
        name.replace("(", "[").replace(")", "]"): v for name, v in done.json["first_stage"].items()
    }
    assert plan == pytest.approx({v.name: v.value for v in m.open.values()})
    assert len(done.json["values"]) == m.nvariables()


def test_what_a_model_file_cannot_do_is_refused(ipcluster):
    everything(0).write("plan.lp")
    assert "Values:" in ipcluster("solve", "plan.lp").out
    for words, message in (
        (("solve", "plan.lp", "--cvar-weight", 1), "states no scenarios"),
        (("solve", "plan.lp", "--scenarios", 3), "no meaning for a model file"),
        (("solve", "plan.lp", "--sites", 3), "unrecognized arguments"),
        (("solve", "other.nl"), "cannot read other.nl"),
    ):
        done = ipcluster(*words)
        assert done.code == 2 and message in done.err


def test_an_mps_file_is_a_core_if_the_other_two_are_beside_it(ipcluster):
    for old, new in (("cor", "a.mps"), ("tim", "a.tim"), ("sto", "a.sto"), ("cor", "b.mps")):
        shutil.copy(ROOT / f"examples/smps/bakery.{old}", new)
    whole, alone = (ipcluster("solve", name, "--format", "json") for name in ("a.mps", "b.mps"))
    assert "values" in alone.json and "values" not in whole.json and not alone.err
    os.remove("a.mps")
    assert "if a.sto belongs to it" in ipcluster("solve", "b.mps").err


def test_the_solver_has_its_name_without_the_import():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = python("-c", WITHOUT_THE_IMPORT, PATH=path).stdout.split()[-3:]
    assert list(map(float, printed)) == pytest.approx([75, 4, 4])


def answer(ipcluster, model, *words):
    """The results, as Pyomo reads stub.sol, with the names of its symbols."""
    _, symbols = model.write("stub.nl")
    done = ipcluster("stub", "-AMPL", *words)
    assert done.code == 0, done.err
    results = ReaderFactory("sol")("stub.sol", suffixes=["dual", "ipopt_z._out"])
    results._smap = model.solutions.symbol_map[symbols]
    return results


@pytest.mark.parametrize("seed", [0, 1])
def test_duals_have_the_usual_sign_in_either_sense(seed, ipcluster):
    m = everything(seed)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.solutions.load_from(answer(ipcluster, m, "tol", "1e-9", "wantsol=1"))
    ours = [m.cost(), *(m.dual[row] for row in m.rows.values())]
    pyo.SolverFactory("highs").solve(m)
    assert ours == pytest.approx([m.cost(), *(m.dual[row] for row in m.rows.values())], abs=1e-6)


def test_result_codes_and_options(ipcluster, monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.cost, m.row = pyo.Objective(expr=m.x + m.y), pyo.Constraint(expr=m.x + 2 * m.y <= 0)
    assert answer(ipcluster, m).solver.id == 300
    m.x.setlb(1)
    assert answer(ipcluster, m).solver.id == 200
    monkeypatch.setenv("ipcluster_options", "max_iter=0 outlev=0")
    assert answer(ipcluster, everything(0)).solver.id == 473
    assert answer(ipcluster, everything(0), "maxiter=99").solver.id == 0
    os.remove("stub.sol")
    for word, message in (("speed=9", "unknown option 'speed'"), ("tol", "name=value")):
        done = ipcluster("stub.nl", "-AMPL", word)
        assert done.code == 2 and message in done.err and not os.path.exists("stub.sol")


@pytest.mark.parametrize("sense", [1, -1])
def test_bound_duals_are_where_jump_looks_and_added_columns_are_not(sense, ipcluster):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(50), bounds=(1, 2)), pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=sense * (sum(m.x.values()) ** 2 - 3 * m.y), sense=sense)
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.solutions.load_from(answer(ipcluster, m))
    duals = [suffix[v] for v in (m.x[7], m.y) for suffix in (m.ipopt_zL_out, m.ipopt_zU_out)]
    assert duals == pytest.approx([100 * sense, 0, 0, -3 * sense], abs=1e-4)
    done = ipcluster("solve", "stub.nl", "--format", "json")
    assert len(done.json["values"]) == 51 and not done.json["duals"]
