"""Ipopt's name, its options and its Suffixes, and Pyomo's tools that call it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from scipy.optimize import curve_fit

from pyomo_cluster import register_as
from pyomo_cluster.errors import InputError, OptionError
from tests.methods.nonlinear import models
from tests.methods.nonlinear.models import solved
from tests.methods.nonlinear.small import Small

pytestmark = pytest.mark.filterwarnings("ignore:.*Ipopt:UserWarning")


@pytest.fixture
def as_ipopt():
    with register_as("ipopt"):
        yield


def test_a_name_is_lent_and_given_back():
    def kinds():
        return type(pyo.SolverFactory("ipopt")), type(SolverFactory("ipopt"))

    before = kinds()
    with register_as("ipopt"):
        for solver in (pyo.SolverFactory("ipopt"), SolverFactory("ipopt")):
            solver.solve(models.flat())
            assert solver.solution.status == "optimal"
    assert kinds() == before
    with pytest.raises(InputError, match="a solver's name"):
        register_as("")


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_everyday_options_are_taken(method):
    options = {"nlp_scaling_method": "gradient-based", "bound_push": "1e-6", "max_soc": "2"}
    options |= {"warm_start_init_point": "yes", "acceptable_tol": 1e-5, "mu_strategy": "adaptive"}
    options |= {"mu_max": 100, "halt_on_ampl_error": "yes"}
    model = Small(0, [1], lambda x: [x[1] - 2 * pyo.log(x[1])], 0.1, 9).model()
    solved(model, method=method, **options)
    assert model.x[1].value == pytest.approx(2)


def test_an_ignored_option_gets_one_note_and_reaches_ipopt(capsys, tmp_path):
    options = {"mu_strategy": "adaptive", "output_file": str(tmp_path / "log")}
    pyo.SolverFactory("ipcluster").solve(models.flat(), options=options, tee=True)
    assert capsys.readouterr().out.count("mu_strategy") == 1 and not (tmp_path / "log").exists()
    solved(models.flat(), method="ipopt", **options)
    assert (tmp_path / "log").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bound_psuh": 1e-3}, "bound_push"),
        ({"bound_frac": 2}, "bound_frac"),
        ({"nlp_scaling_method": "mine"}, "gradient-based"),
        ({"method": "ipopt", "mu_strategy": "bold"}, "refuses the value 'bold'"),
    ],
)
def test_a_misspelt_option_or_a_bad_value_is_an_error(options, words):
    with pytest.raises(OptionError, match=words):
        solved(models.flat(), **options)


def test_bound_push_moves_the_start():
    for push in (1e-1, 1e-5):
        model = Small(0, [0], lambda x: [pyo.exp(x[1])], 0).model()
        first = solved(model, bound_push=push).history[0].objective
        assert first == pytest.approx(np.exp(push), rel=1e-9)


def test_constr_viol_tol_is_absolute():
    def violation(**options):
        model = Small(0, [9], lambda x: [x[1], 1e6 * x[1] ** 3 == 2e6]).model()
        solved(model, tol=1e-3, **options)
        return abs(model.row[1].body() - 2e6)

    assert violation(constr_viol_tol=1e-7) <= 1e-7 < violation()


def test_an_acceptable_point_ends_a_solve_that_cannot_reach_its_tolerance(caplog):
    solution = solved(models.flat(), tol=1e-18, acceptable_tol=1e-6)
    assert solution.objective == pytest.approx(solved(models.flat()).objective)
    assert solution.status == "optimal" and "acceptable" in caplog.text


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_warm_start_from_the_suffixes(method, sense):
    m = models.flat()
    m.cost.set_value(int(sense) * m.cost.expr)
    m.cost.sense = sense
    m.size[0].setub(0.6)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in "LU":
        m.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    cold = solved(m, method=method)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    pushes = {"warm_start_bound_push": 1e-9, "warm_start_mult_bound_push": 1e-9, "mu_init": 1e-9}
    warm = solved(m, method=method, warm_start_init_point="yes", **pushes)
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations <= 3 < cold.iterations / 2


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_scale_factors_make_odd_units_harmless(method):
    def run(unit):
        def functions(x):
            a, b = x[1] / unit, x[2]
            return [(a - 2) ** 4 + pyo.exp(b), unit * (a**2 - b) == unit]

        m = Small(0, [3 * unit, 0], functions, (unit / 2, None)).model()
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x[1]] = m.scaling_factor[m.row] = 1 / unit
        return solved(m, method=method, nlp_scaling_method="user-scaling")

    plain, odd = run(1.0), run(2.0**30)
    assert odd.objective == pytest.approx(plain.objective)
    assert abs(odd.iterations - plain.iterations) <= 1


def test_a_scale_factor_of_zero_is_named():
    m = models.flat()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.room] = 0
    with pytest.raises(InputError, match="scaling_factor has 0 for room"):
        solved(m)


def test_a_negative_scale_factor_of_the_objective_is_refused():
    m = Small(0, [1], lambda x: [pyo.exp(x[1]) - 2 * x[1]], 0, 3).model()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.objective] = -1
    with pytest.raises(InputError, match="turns the objective round"):
        solved(m)


def test_under_ipopt_s_name_integers_are_relaxed_with_a_warning(as_ipopt, caplog):
    m = Small(0, [1], lambda x: [pyo.exp(x[1]) - 4 * x[1]], 0, 3).model()
    m.x[1].domain = pyo.Integers
    pyo.SolverFactory("ipopt").solve(m)
    assert m.x[1].value == pytest.approx(np.log(4)) and "treated as continuous" in caplog.text


def test_under_ipopt_s_name_an_unfinished_point_is_loaded(as_ipopt, caplog):
    m = Small(0, [9], lambda x: [pyo.exp(x[1]) - x[1]]).model()
    results = pyo.SolverFactory("ipopt").solve(m, options={"max_iter": 3})
    assert results.solver.termination_condition == "maxIterations"
    assert 1 < m.x[1].value < 9 and "not optimal" in caplog.text


def test_the_setting_that_idaes_gives_to_pyomo_s_writer_is_taken():
    solver, model = pyo.SolverFactory("ipcluster"), models.flat()
    solver.config.writer_config.linear_presolve = False
    assert pyo.check_optimal_termination(solver.solve(model))


@pytest.mark.filterwarnings("ignore")
def test_parmest_gives_the_estimates_and_the_covariance_of_least_squares(as_ipopt):
    import pandas as pd
    from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment
    from pyomo.contrib.parmest.parmest import Estimator

    data = pd.DataFrame({"hour": [1, 2, 3, 5, 8], "y": [7.9, 12.4, 16.0, 17.1, 19.6]})
    estimator = Estimator([RooneyBieglerExperiment(r) for _, r in data.iterrows()], "SSE")
    expected = curve_fit(lambda t, a, k: a * (1 - np.exp(-k * t)), data.hour, data.y, (15, 0.5))
    assert [*dict(estimator.theta_est()[1]).values()] == pytest.approx(expected[0], rel=1e-5)
    assert estimator.cov_est().to_numpy() == pytest.approx(expected[1], rel=1e-3)


def test_mindtpy_finds_the_best_whole_value(as_ipopt):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(0, 9)), pyo.Var(domain=pyo.Integers, bounds=(0, 5), initialize=0)
    m.room = pyo.Constraint(expr=pyo.exp(m.x) <= 2 + 3 * m.n)
    m.cost = pyo.Objective(expr=m.n - 3.5 * m.x)
    pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs")
    assert m.cost() == pytest.approx(min(n - 3.5 * np.log(2 + 3 * n) for n in range(6)))


def test_gdpopt_finds_the_best_disjunct(as_ipopt):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(-9, 9), initialize=0) for _ in range(2))
    discs = [[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in ((0, 0), (4, 1), (2, 4))]
    m.one = Disjunction(expr=discs)
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + (m.y - 5) ** 2)
    pyo.SolverFactory("gdpopt.enumerate").solve(m, mip_solver="appsi_highs")
    assert m.cost() == pytest.approx((10**0.5 - 1) ** 2)
