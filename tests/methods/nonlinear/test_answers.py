"""Local optima against published values, Ipopt, and the KKT conditions by Pyomo's derivatives."""

import logging
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from benchmarks.problems.nonlinear import cute_problems, power_flow
from examples import ac_dispatch, reactor
from pyomo_cluster import FirstStage, ScenarioTree, TwoStageProblem, solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.nl.reader import read_nl
from pyomo_cluster.modeling.plain import translate_plain
from tests.methods.nonlinear import models
from tests.methods.nonlinear.models import solved
from tests.methods.nonlinear.small import INFEASIBLE, PROBLEMS, Small
from tests.modeling.kkt_check import assert_kkt, with_suffixes
from tests.processes import checks_on_ranks
from tests.reference import DATA, needs_data


@pytest.mark.parametrize("name", PROBLEMS)
def test_small_problems(name):
    model, optimum = with_suffixes(PROBLEMS[name].model()), PROBLEMS[name].optimum
    solution = solved(model)
    if optimum == INFEASIBLE:
        assert solution.status == "infeasible" and solution.certificate is None
        assert solution.is_local == (name not in ("disjoint discs", "beyond its bounds"))
        assert "row[" in solution.message and ("no proof" in solution.message) == solution.is_local
    elif name != "trapped" or solution.status == "optimal":
        assert solution.status == "optimal"
        assert_kkt(model)
        assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=1e-7)


@needs_data
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("share", range(4))
def test_cute_problems_are_solved_and_few_end_above_ipopts_optimum(share):
    above = []
    for name, (path, objective) in list(cute_problems().items())[share::4]:
        solution = translate_plain(read_nl(path).model, Options()).solve(False, {})
        assert solution.status == "optimal", name
        above += [name] * (solution.objective > objective + 1e-5 * (1 + abs(objective)))
    assert len(above) <= 2


@pytest.fixture(scope="module")
def optimum():
    model = with_suffixes(models.flat(11))
    found = solved(model, method="ipopt")
    assert_kkt(model)
    return found.objective


@pytest.mark.parametrize("kkt", ["full", "schur", "cluster", "sample", "eliminate", "naive"])
def test_every_strategy_finds_ipopts_optimum(kkt, optimum):
    model = with_suffixes(models.flat(11))
    solution = solved(model, kkt=kkt)
    assert (solution.kkt, solution.objective) == (kkt, pytest.approx(optimum, rel=1e-7))
    assert solution.is_local and solution.structure.scenarios == 11
    assert_kkt(model)


@pytest.mark.parametrize("form", [models.tree, models.template])
def test_trees_and_templates_give_the_flat_models_answer(form, optimum):
    flat, tree = with_suffixes(models.flat(11)), form(11)
    solved(flat)
    assert solved(tree).objective == pytest.approx(optimum, rel=1e-7)
    expected = [flat.dual[b.need] for b in flat.scenario.values()]
    assert tree.duals("need") == pytest.approx(expected, rel=1e-5)


def test_an_nl_file_keeps_its_functions_its_named_parts_and_its_start(tmp_path, optimum):
    models.flat(11).write(str(path := tmp_path / "plan.nl"))
    problem = translate_plain(read_nl(path).model, Options()).problem
    assert solve(problem).objective == pytest.approx(optimum, rel=1e-7)
    for start in (-2.0, 2.0):
        Small(0, [start], lambda x: [(x[1] ** 2 - 1) ** 2]).model().write(str(path))
        problem = translate_plain(read_nl(path).model, Options()).problem
        assert solve(problem).x == pytest.approx([start / 2])


@pytest.mark.parametrize("kkt", ["auto", "schur", "cluster"])
def test_terms_in_linking_rows_and_across_scenarios(kkt):
    model = with_suffixes(models.linked())
    assert solved(model, kkt=kkt).status == "optimal"
    assert_kkt(model)
    assert model.dual[model.mean] < -1e-3 and model.dual[model.pair] < -1e-3


def test_a_chain_without_scenarios_is_cut_into_pieces():
    model = with_suffixes(models.chain(2000))
    assert solved(model).structure.pieces.count > 8
    assert_kkt(model)


def test_copies_of_the_first_stage_are_merged_and_their_ties_get_duals(optimum):
    (demands, p), m = models.data(11), with_suffixes(pyo.ConcreteModel())
    m.scenario = pyo.Block(range(11))
    blocks = list(m.scenario.values())
    pairs = zip(blocks, demands, p, strict=True)
    costs = (w * (models.first_stage(b) + models.recourse(b, b.size, d)) for b, d, w in pairs)
    m.cost = pyo.Objective(expr=sum(costs))
    m.ties = pyo.Constraint(
        range(1, 11), range(3), rule=lambda m, s, k: blocks[s].size[k] == blocks[0].size[k]
    )
    solution = solved(m)
    assert (len(solution.x), solution.objective) == (3, pytest.approx(optimum, rel=1e-7))
    assert_kkt(m)


def test_rows_that_differ_only_inside_a_term_are_both_kept():
    def functions(x):
        return [-sum(x.values()), x[1] * x[2] + x[3] * x[4] <= 1, x[1] * x[4] + x[3] * x[2] <= 1]

    model = with_suffixes(Small(0, [0.5, 0.4, 0.3, 0.2], functions, 0.1, 2).model())
    solved(model)
    assert_kkt(model)


@pytest.mark.parametrize("kkt", ["schur", "cluster"])
def test_each_nonconvex_scenario_leaves_its_hilltop(kkt):
    m, tilts = pyo.ConcreteModel(), np.linspace(-0.3, 0.3, 12)
    m.x, m.y = pyo.Var(), pyo.Var(range(12), initialize=0.0)
    m.near = pyo.Constraint(range(12), rule=lambda m, s: (-3, m.y[s] - m.x, 3))
    wells = sum((m.y[s] ** 2 - 1) ** 2 + float(tilts[s]) * m.y[s] for s in range(12))
    m.cost = pyo.Objective(expr=m.x**2 + wells / 12)
    solution = solved(m, kkt=kkt, first_stage="x")
    assert solution.structure.scenarios == 12
    assert np.array([y.value for y in m.y.values()]) == pytest.approx(-np.sign(tilts), abs=0.05)


def test_a_start_at_a_saddle_is_not_called_an_optimum():
    problem = TwoStageProblem(FirstStage([0, 0], lower=-1, upper=1, hessian=[[0, 1], [1, 0]]))
    assert solve(problem).objective == pytest.approx(-1)
    model = Small(0, [0, 0], lambda x: [x[1] ** 2 + x[2] ** 2, x[1] * x[2] == 1]).model()
    assert solved(model).objective == pytest.approx(2)


def test_a_square_far_from_the_origin_keeps_its_digits():
    model = Small(0, [1e7], lambda x: [x[1], (x[1] - 1e7) ** 2 <= 1e-2]).model()
    solved(model)
    assert model.x[1].value == pytest.approx(1e7 - 0.1, abs=2e-3)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (Small(0, [1], lambda x: [-8 / (1 + x[1])], 0), -8),
        (Small(0, [1], lambda x: [-pyo.log(x[1])], 0, 1e15), -np.log(1e15)),
        (Small(0, [0], lambda x: [-1e-6 * x[1] ** 2], -1e4, 1e4), -100),
        (Small(0, [0] * 3, lambda x: [-x[1] * x[2] * x[3]], -1, 1), -1),
        (Small(0, [1e8], lambda x: [(x[1] / 1e9 - 2) ** 4 + x[1] / 2e9]), 0.8125),
        (Small(0, [1, 1], lambda x: [1e3 * (x[1] + 2 * x[2]), x[1] * x[2] >= 1e-6], 0), 8**0.5),
    ],
)
def test_flat_tails_symmetric_starts_and_odd_scales(problem, expected):
    solution = solved(problem.model())
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


def test_a_pipeline_has_one_optimum_in_bars_and_in_pascals():
    def pipeline(bar):
        m = pyo.ConcreteModel()
        m.width, m.scenario = pyo.Var(bounds=(0.1, 10), initialize=1), pyo.Block(range(9))
        for s, b in m.scenario.items():
            b.p = pyo.Var(range(7), bounds=(30 * bar, 80 * bar), initialize=50 * bar)
            b.ratio, b.pipe = pyo.Var(bounds=(1, 2)), pyo.ConstraintList()
            b.pipe.add(b.p[0] == 50 * bar * b.ratio)
            for i in range(6):
                loss = 0.1 * (bar * (0.6 + s / 10) * (100 - 10 * i)) ** 2
                b.pipe.add((b.p[i] ** 2 - b.p[i + 1] ** 2) * m.width**5 == loss)
        power = sum(b.ratio**0.23 - 1 for b in m.scenario.values())
        m.cost = pyo.Objective(expr=4e6 * power + 9e6 * m.width)
        return m

    found, expected = solved(pipeline(1e5)), solved(pipeline(1.0), method="ipopt")
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected.objective))


def test_long_sums_inside_functions_keep_the_matrix_sparse():
    m, sizes = with_suffixes(pyo.ConcreteModel()), (60, 70, 5)
    m.x, m.scenario = pyo.Var(range(2000), initialize=0.1), pyo.Block(range(3))
    for b, size in zip(m.scenario.values(), sizes, strict=True):
        b.y = pyo.Var(range(size), initialize=0.5)
        b.ball = pyo.Constraint(
            expr=pyo.sqrt(1 + sum((y - m.x[0]) ** 2 for y in b.y.values())) <= 3
        )
    spread = pyo.log(sum(pyo.exp(x + np.sin(k)) for k, x in m.x.items()) + 2)
    own = sum(y for b in m.scenario.values() for y in b.y.values()) / 300
    m.cost = pyo.Objective(expr=spread + own + sum(x**2 for x in m.x.values()) / 100)
    assert solved(m).status == "optimal"
    assert_kkt(m)


def test_zeros_switch_variables_off_even_if_they_have_no_values():
    m, data = pyo.ConcreteModel(), 2 * np.exp(-0.5 * np.arange(4))
    m.a, m.k, m.off = pyo.Var(), pyo.Var(), pyo.Param(mutable=True, initialize=0)
    m.misfit = pyo.Objective(
        expr=sum((m.a * pyo.exp(-m.k * t) - y) ** 2 for t, y in enumerate(data))
    )
    solved(m)
    assert (m.a.value, m.k.value) == pytest.approx((2, 0.5))
    m.k.value = None
    m.misfit.set_value((m.a * pyo.exp(m.off * m.k) - 3) ** 2 + m.a / (1 + m.off * pyo.log(m.k)))
    assert not solved(m).is_local and m.a.value == pytest.approx(2.5)


@pytest.mark.parametrize("as_template", [False, True])
def test_a_long_product_and_a_recurrence_of_named_expressions(as_template):
    m = pyo.ConcreteModel()
    m.r, m.first = pyo.Var(bounds=(0, 1), initialize=0.2), pyo.Param(mutable=True, initialize=0.1)
    m.state, goal = pyo.Expression(range(31)), 0.1
    m.state[0] = m.first
    for t in range(30):
        m.state[t + 1] = m.state[t] + m.r * m.state[t] * (1 - m.state[t])
        goal += 0.1 * goal * (1 - goal)
    m.parts = pyo.Var(range(300), bounds=(0.5, 1), initialize=1)
    m.sound = pyo.Constraint(expr=math.prod(m.parts.values()) >= 0.9)
    m.cost = pyo.Objective(expr=(m.state[30] - goal) ** 2)
    solved(ScenarioTree.from_template(m, "r", {"first": [0.1]}) if as_template else m)
    assert m.r.value == pytest.approx(0.1, rel=1e-4)


def test_a_template_with_a_zero_under_a_root():
    m = pyo.ConcreteModel()
    m.d, m.x, m.y = pyo.Param(mutable=True, initialize=1), pyo.Var(), pyo.Var(bounds=(0, None))
    m.cost = pyo.Objective(expr=m.x**2 + m.y - pyo.sqrt(m.d * m.y))
    tree = ScenarioTree.from_template(m, "x", {"d": [0, 2]})
    assert solved(tree).objective == pytest.approx(-0.25)


def test_a_second_solve_sees_new_params_and_fixings():
    model, solver = models.single(3.0), pyo.SolverFactory("ipcluster")
    solver.solve(model)
    for change in (lambda: model.demand.set_value(5.0), model.size[1].fix, model.size[1].unfix):
        change()
        solver.solve(model)
        assert solver.solution.objective == pytest.approx(solved(model.clone()).objective, rel=1e-7)


@pytest.mark.parametrize("method", ["ipm", "ipopt"])
def test_statuses_are_those_that_scripts_for_ipopt_expect(method, caplog):
    options, new = (
        {"method": method, "max_cpu_time": 60, "mu_init": 0.01},
        SolverFactory("ipcluster"),
    )
    results = pyo.SolverFactory("ipcluster").solve(models.flat(), options=options)
    assert pyo.check_optimal_termination(results) and "locally optimal" in results.solver.message
    assert results.problem.lower_bound == -np.inf

    model = models.flat()
    model.scenario[3].odd = pyo.Constraint(expr=model.scenario[3].made[0] ** 2 >= 50)
    with caplog.at_level(logging.WARNING):
        results = pyo.SolverFactory("ipcluster").solve(model, options=options)
    assert results.solver.termination_condition == "infeasible"
    assert "scenario[3].odd" in caplog.text and model.size[0].value == 1
    settings = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = new.solve(model, solver_options=options, **settings)
    assert results.termination_condition is TerminationCondition.locallyInfeasible

    runaway = Small(0, [1, 1], lambda x: [-x[1] - x[2], x[1] * x[2] >= 1], 0).model()
    assert solved(runaway, method=method).status == "unbounded"
    assert solved(models.flat(), method=method, max_iter=2).status == "iteration_limit"


@pytest.mark.parametrize("sign", [1, -1])
def test_bound_multipliers_and_slacks_load_as_with_ipopt(sign):
    model = Small(
        0, [1, 1], lambda x: [sign * (x[1] ** 3 - x[2] ** 3), x[1] * x[2] <= 5], 1, 2
    ).model()
    model.objective.sense = sign
    for name in ("ipopt_zL_out", "ipopt_zU_out", "slack"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solved(model)
    assert [model.ipopt_zL_out[x] for x in model.x.values()] == pytest.approx([3 * sign, 0])
    assert [model.ipopt_zU_out[x] for x in model.x.values()] == pytest.approx([0, -12 * sign])
    assert model.slack[model.row[1]] == pytest.approx(3)


def test_print_level_zero_silences_the_iterations(capsys):
    for level in (0, 5):
        pyo.SolverFactory("ipcluster").solve(
            models.flat(), tee=True, options={"print_level": level}
        )
        assert ("objective" in capsys.readouterr().out) == bool(level)


@pytest.mark.parametrize("options", [{"method": "lshaped"}, {"crossover": True}, {}])
def test_what_needs_a_linear_model_says_so(options):
    model = models.single(3.0)
    model.size[0].domain = pyo.Reals if options else pyo.Integers
    with pytest.raises(InputError, match="room is nonlinear|crossover needs a linear"):
        solved(model, **options)


def test_the_examples_reach_ipopts_objective():
    grid = ac_dispatch.GRID
    for make in (
        lambda: reactor.build_model(9, 10),
        lambda: ac_dispatch.build_model(grid, ac_dispatch.load_factors(grid, 9)),
    ):
        expected = solved(make(), method="ipopt").objective
        assert solved(make()).objective == pytest.approx(expected, rel=1e-7)


@needs_data
@pytest.mark.parametrize(
    ("path", "published", "digits"),
    [
        ("rts-gmlc/RTS_Data/FormattedData/MATPOWER/RTS_GMLC.m", 231_536.19, 0.01),
        ("grids/pglib_opf_case300_ieee.m", 5.6522e5, 5),
    ],
)
def test_optimal_power_flow_from_a_flat_start(path, published, digits):
    solution = solved(power_flow(DATA / path))
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(published, abs=digits),
    )


def test_two_ranks_give_the_serial_answer():
    assert checks_on_ranks(2, "tests.methods.nonlinear.on_ranks").stdout.count("done") == 2
