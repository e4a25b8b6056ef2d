"""The solver as Pyomo's users call it: settings, results, and every way that a solve can end."""

import json
import pickle
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from io import StringIO
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

import pyomo_cluster
from examples import farmer
from pyomo_cluster.errors import InputError, OptionError
from tests.modeling.kkt_check import assert_kkt
from tests.modeling.random_models import random_model
from tests.reference import ROOT


@pytest.fixture
def solver():
    return pyo.SolverFactory("ipcluster")


def untouched(model):
    return all(v.value is None for v in model.component_data_objects(pyo.Var)) and not model.dual


def test_tee_and_logfile_get_the_same_log(solver, tmp_path, capsys):
    solver.solve(farmer.build(), tee=True, logfile=tmp_path / "log")
    log = capsys.readouterr().out
    assert log == (tmp_path / "log").read_text()
    assert "Scenarios: 3\n  They are the blocks scenario" in log and "Strategy" in log
    solver.solve(farmer.build())
    assert capsys.readouterr().out == ""


def test_a_bad_logfile_is_named_and_a_refusal_keeps_the_old_log(solver, tmp_path):
    with pytest.raises(InputError, match="cannot write the log to .*absent"):
        solver.solve(farmer.build(), logfile=tmp_path / "absent" / "log")
    (tmp_path / "log").write_text("old")
    with pytest.raises(OptionError):
        solver.solve(farmer.build(), logfile=tmp_path / "log", options={"first_stage": "z"})
    assert (tmp_path / "log").read_text() == "old"


def test_a_call_s_options_override_the_solver_s_and_do_not_outlast_it():
    solver = pyo.SolverFactory("ipcluster", options={"kkt": "full"}, solver_io=None)
    for settings, kkt in [
        ({"options": {"kkt": "schur"}}, "schur"),
        ({"options": "kkt=schur tol=1e-7"}, "schur"),
        ({"options_string": "kkt=schur"}, "schur"),
        ({"timelimit": 0}, "full"),
        ({}, "full"),
    ]:
        solver.solve(farmer.build(), **settings)
        assert solver.solution.kkt == kkt
    assert solver.solution.status == "optimal"
    solver.options["kkt"] = "schur"
    solver.options.max_iter = 1
    solver.solve(farmer.build())
    assert (solver.solution.kkt, solver.solution.iterations) == ("schur", 1)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize("route", ["options", "solver_options", "keyword", "config", "standing"])
def test_a_scalar_variable_is_an_option_s_value_by_every_route(factory, route):
    model, solver = pyo.ConcreteModel(), factory("ipcluster")
    model.x, model.v = pyo.Var(initialize=1), pyo.VarList(bounds=(0, None))
    model.need = pyo.Constraint(range(4), rule=lambda m, s: m.v.add() + m.x >= s)
    model.cost = pyo.Objective(expr=1.5 * model.x + sum(model.v.values()))
    option = {"first_stage": model.x}
    if route == "config":
        solver.config.first_stage = model.x
    if route == "standing":
        solver.config.solver_options["first_stage"] = model.x
    solver.solve(
        model, **{"keyword": option, "config": {}, "standing": {}}.get(route, {route: option})
    )
    assert solver.solution.x == pytest.approx([2]) and solver.solution.y[0].shape == (4, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"options": {"compresion": 0.5}}, "Did you mean 'compression'"),
        ({"options": {"kkt": "fast"}}, "option kkt is 'fast'"),
        ({"options": "kkt"}, "name=value"),
        ({"tees": True}, "unknown option 'tees'"),
        ({"options": {"first_stage": ["acre"]}}, "no variable named 'acre'"),
        ({"options": {"first_stage": "acres[rye"}}, "no variable named"),
        ({"options": {"first_stage": "land"}}, "land is not a variable"),
        ({"options": {"first_stage": 3}}, "3 is not a variable"),
        ({"options": {"first_stage": farmer.build().acres}}, "another model"),
        ({"suffixes": ["iis"]}, "no suffix 'iis'"),
    ],
)
def test_bad_settings_are_named(solver, settings, message):
    model = farmer.build()
    with pytest.raises(InputError, match=message):
        solver.solve(model, **settings)
    assert untouched(model)


def test_load_from_gives_values_duals_and_reduced_costs(solver):
    model = random_model("star", 3)
    before = model.x[0].value
    results = solver.solve(model, load_solutions=False)
    assert model.x[0].value == before and not model.dual
    model.solutions.load_from(results)
    assert_kkt(model)
    bounds = results.problem.lower_bound, results.problem.upper_bound
    assert bounds == pytest.approx((pyo.value(model.cost),) * 2) and bounds[0] <= bounds[1]


def test_suffixes_are_returned_on_request(solver):
    model = farmer.build()
    del model.dual
    results = solver.solve(model, load_solutions=False, suffixes=["dual"])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.solutions.load_from(results)
    assert model.dual[model.land] == pytest.approx(-275)


def test_a_solved_model_and_its_results_can_be_copied(solver):
    model = farmer.build()
    results = pickle.loads(pickle.dumps(solver.solve(model)))
    for copy in (model.clone(), model):
        copy.solutions.store_to(results)
        assert results.solution.variable["acres[corn]"]["Value"] == pytest.approx(80)
    assert pickle.loads(pickle.dumps(solver.solution)).objective == solver.solution.objective


def test_an_unused_variable_does_not_break_the_report(solver):
    model = farmer.build()
    model.spare = pyo.Var()
    results = solver.solve(model)
    model.solutions.store_to(results)
    assert pyo.check_optimal_termination(results) and model.spare.value is None


def test_infeasibility_is_told_in_the_user_s_names(solver, caplog):
    model = farmer.build()
    model.scenario["poor"].bought.setub(0)
    model.land.set_value(sum(model.acres.values()) <= 180)
    results = solver.solve(model)
    assert results.solver.termination_condition == "infeasible" and untouched(model)
    for name in ("scenario 'poor'", "scenario[poor].feed[corn]", "land"):
        assert name in results.solver.message and name in caplog.text
    assert "good" not in results.solver.message
    with pytest.raises(NoOptimalSolutionError, match="scenario 'poor'"):
        SolverFactory("ipcluster").solve(model)


def test_copies_with_conflicting_bounds_name_their_tie(solver):
    model = random_model("star", 0)
    model.case[1].x[0].bounds = (7, 8)
    model.case[1].rows.deactivate()  # or these would conflict with the new bounds too
    results = solver.solve(model)
    assert results.solver.termination_condition == "infeasible"
    assert "ties[4]" in results.solver.message


def test_unboundedness_names_the_variable(solver):
    model = farmer.build()
    model.scenario["good"].feed["corn"].deactivate()
    results = solver.solve(model)
    assert results.solver.termination_condition == "unbounded" and untouched(model)
    assert "scenario[good].sold[corn]" in results.solver.message


class Interrupter(StringIO):
    def write(self, text):
        if text.split()[:1] == ["2"]:
            signal.raise_signal(signal.SIGINT)
        return len(text)


@pytest.mark.parametrize(
    ("settings", "legacy", "condition"),
    [
        ({"max_iter": 2}, "maxIterations", TerminationCondition.iterationLimit),
        ({"time_limit": 0}, "maxTimeLimit", TerminationCondition.maxTimeLimit),
        ({"tee": Interrupter()}, "resourceInterrupt", TerminationCondition.interrupted),
        ({"tol": 1e-300}, "error", TerminationCondition.error),
    ],
)
def test_an_early_end_has_its_true_status_and_loads_nothing(solver, settings, legacy, condition):
    model = farmer.build({s: 0.7 + s / 13 for s in range(9)})
    results = solver.solve(model, **settings)
    assert results.solver.termination_condition == legacy and untouched(model)
    assert not pyo.check_optimal_termination(results) and results.solution.status != "optimal"
    assert results.problem.lower_bound == -float("inf")

    new = SolverFactory("ipcluster")
    with pytest.raises(NoOptimalSolutionError):
        new.solve(model, **settings)
    new.config.raise_exception_on_nonoptimal_result = False
    results = new.solve(model, load_solutions=False, **settings)
    assert results.termination_condition is condition and untouched(model)
    assert results.solution_status is not SolutionStatus.optimal
    results.solution_loader.load_vars()
    assert pyo.value(model.cost) == pytest.approx(new.solution.objective)


def test_an_infeasible_iterate_is_not_loaded_even_without_exceptions():
    model, solver = farmer.build(), SolverFactory("ipcluster")
    with pytest.raises(NoFeasibleSolutionError):
        solver.solve(model, max_iter=0, raise_exception_on_nonoptimal_result=False)
    assert untouched(model)


def test_first_stage_integers_are_kept_by_partition_or_relaxed(solver):
    def build():
        model = farmer.build({"poor": 0.83, "good": 1.17})
        model.acres.domain = pyo.NonNegativeIntegers
        for block in model.scenario.values():
            block.sold["beets"].setub(5999.5)
        return model

    exact, reference, relaxed = build(), build(), build()
    del reference.dual
    pyo.SolverFactory("highs").solve(reference, options={"mip_rel_gap": 0})
    pyo.assert_optimal_termination(solver.solve(exact, options={"method": "partition"}))
    assert pyo.value(exact.cost) == pytest.approx(pyo.value(reference.cost), rel=1e-8)
    assert not exact.dual
    solver.solve(relaxed, options={"relax_integers": True})
    assert pyo.value(relaxed.cost) < pyo.value(exact.cost) - 1
    exact.scenario["good"].over_quota.domain = pyo.NonNegativeIntegers
    with pytest.raises(InputError, match="over_quota in scenario 'good'.*relax_integers"):
        solver.solve(exact, options={"method": "partition"})


def _values(solver, seed, **settings):
    model = random_model("star", seed, count=20)
    solver.solve(model, **settings)
    return [v.value for v in model.component_data_objects(pyo.Var)] + list(model.dual.values())


def test_a_second_solve_times_its_analysis_too(solver):
    model = random_model("star", 0, count=20)
    for _ in range(2):
        solver.solve(model)
        assert {"presolve", "analysis", "scaling"} <= set(solver.solution.timings)


def test_one_solver_serves_two_threads(solver):
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda seed: _values(solver, seed), range(6)))
    for seed, values in enumerate(found):
        # A solve may start from an earlier one's iterate, which changes the last digits.
        assert values == pytest.approx(_values(type(solver)(), seed), abs=1e-6)


def test_a_solve_in_the_middle_of_another_shares_no_workspace_with_it(solver):
    inner = []

    class Interrupting(StringIO):
        def write(self, text):
            if not inner and re.match(r"\s*2 ", text):
                inner.append(ThreadPoolExecutor(1).submit(_values, solver, 2).result())
            return super().write(text)

    outer = _values(solver, 1, tee=Interrupting())
    assert [outer, *inner] == [_values(type(solver)(), seed) for seed in (1, 2)]


def test_the_pyomo_command(tmp_path):
    source = (ROOT / "examples" / "farmer.py").read_text().replace("import pyomo_cluster", "")
    (tmp_path / "model.py").write_text(source)
    command = [Path(sys.executable).with_name("pyomo"), "solve", "--solver=ipcluster", "model.py"]
    flags = ["--solver-options=kkt=schur tol=1e-9", "--results-format=json", "--stream-solver"]
    done = subprocess.run(
        command + flags, cwd=tmp_path, capture_output=True, text=True, timeout=140
    )
    assert "schur" in done.stdout, done.stdout + done.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(-108390)
    assert solution["Constraint"]["land"]["Dual"] == pytest.approx(-275)


def test_importing_the_package_loads_nothing_heavy():
    script = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_cluster;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "pyomo_cluster" in loaded
    assert not {"numpy", "scipy", "numba", "highspy", "sklearn", "mpi4py"} & set(loaded)
    assert all(callable(getattr(pyomo_cluster, name)) for name in pyomo_cluster.__all__)


def test_reset_forgets_the_solution_and_keeps_the_options():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.cost = pyo.Objective(expr=m.x)
    solver = pyo.SolverFactory("ipcluster", options={"method": "lshaped"})
    solver.solve(m)
    solver.reset()
    assert solver.solution is None
    solver.solve(m)
    assert (solver.solution.method, m.x.value) == ("lshaped", pytest.approx(1))
