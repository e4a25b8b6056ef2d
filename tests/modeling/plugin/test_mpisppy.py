"""mpi-sppy's own examples, through mpi-sppy unmodified."""

import pyomo.environ as pyo
import pytest
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.opt.ph import PH
from mpisppy.tests.examples import aircond, apl1p, farmer
from mpisppy.utils import sputils

import pyomo_cluster  # noqa: F401
from tests.modeling.kkt_check import assert_kkt, with_suffixes

AIRCOND = {name: default for name, (_, default) in aircond.parms.items()}


def names(count):
    return [f"scen{s}" for s in range(count)]


@pytest.mark.parametrize(("sense", "optimum"), [(pyo.minimize, -108390), (pyo.maximize, 108390)])
def test_farmer(sense, optimum, tmp_path):
    options = {"solver": "ipcluster", "solver_log_dir": str(tmp_path / "logs")}
    keywords = {"num_scens": 3, "sense": sense}
    form = ExtensiveForm(options, names(3), farmer.scenario_creator, keywords)
    form.solve_extensive_form(solver_options={"kkt": "schur"})
    assert form.get_objective_value() == pytest.approx(optimum, rel=1e-9)
    assert sorted(form.get_root_solution().values()) == pytest.approx([80, 170, 250])
    assert form.solver.solution.y[0].shape == (3, 9) and len(form.solver.solution.first_duals) == 1
    assert "mpi-sppy extensive form" in next((tmp_path / "logs").iterdir()).read_text()


@pytest.mark.parametrize(
    ("example", "count", "keywords", "blocks"),
    [
        (farmer, 10, {"num_scens": 10, "crops_multiplier": 2}, [10]),
        (farmer, 1, {"num_scens": 1}, []),
        (apl1p, 12, {"num_scens": 12}, [12]),
        (aircond, 24, {"branching_factors": [4, 3, 2], **AIRCOND}, [4]),
        (aircond, 6, {"branching_factors": [1, 3, 2], **AIRCOND}, [3]),
    ],
)
def test_extensive_forms_agree_with_highs(example, count, keywords, blocks):
    model = with_suffixes(sputils.create_EF(names(count), example.scenario_creator, keywords))
    solver = pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(model))
    assert [len(y) for y in solver.solution.y] == blocks
    assert_kkt(model)
    ours = pyo.value(model.EF_Obj)
    pyo.SolverFactory("highs").solve(model)
    assert ours == pytest.approx(pyo.value(model.EF_Obj), rel=1e-7)


def test_a_fixed_first_stage_is_evaluated():
    model = with_suffixes(sputils.create_EF(names(3), farmer.scenario_creator, {"num_scens": 3}))
    for _, scenario in sputils.ef_scenarios(model):
        for variable, acres in zip(scenario.DevotedAcreage.values(), (120, 80, 300), strict=True):
            variable.fix(acres)
    pyo.SolverFactory("ipcluster").solve(model)
    assert pyo.value(model.EF_Obj) == pytest.approx(-107240)
    assert_kkt(model)


def test_progressive_hedging_gets_optimal_subproblems():
    def creator(name):
        return with_suffixes(farmer.scenario_creator(name, num_scens=3))

    options = dict.fromkeys(("verbose", "display_progress", "display_timing"), False)
    options |= {"solver_name": "ipcluster", "PHIterLimit": 4, "defaultPHrho": 1, "convthresh": 0}
    options |= {"iter0_solver_options": None, "iterk_solver_options": None}
    method = PH(options, names(3), creator)
    _, _, wait_and_see = method.ph_main()
    assert wait_and_see == pytest.approx(-115405.56, abs=0.01)
    for scenario in method.local_scenarios.values():
        assert scenario._mpisppy_model.prox_on.value == 1
        assert_kkt(scenario)
