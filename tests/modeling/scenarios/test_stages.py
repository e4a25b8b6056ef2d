"""The stages that are found, and that the answer is the model's whatever they are."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_cluster
from examples import farmer
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import FIRST
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.modeling.reading.extraction import extract
from pyomo_cluster.modeling.scenarios.stages import Reading, find_stages
from pyomo_cluster.modeling.scenarios.translation import ModelTranslation
from pyomo_cluster.modeling.translation import ABSENT
from tests.modeling.kkt_check import assert_kkt, with_suffixes
from tests.modeling.random_models import N_FIRST, N_SECOND, STYLES, random_model


def solved(model, **options):
    solver = pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(model, options=options))
    assert_kkt(model)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    assert solver.solution.objective == pytest.approx(pyo.value(objective), abs=1e-8)
    return solver.solution


def shapes(solution):
    return len(solution.x), [y.shape for y in solution.y]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("style", STYLES)
def test_each_style_gives_one_group_and_one_first_stage(style, seed):
    count = 60 if style == "anonymous" else 5
    solution = solved(random_model(style, seed, count))
    assert shapes(solution) == (N_FIRST, [(count, N_SECOND)])
    assert len(solution.first_duals) == 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("style", STYLES)
def test_rough_structure_is_still_exact(style, seed):
    solved(random_model(style, seed, count=6, rough=True))


@pytest.mark.parametrize("seed", range(28))
def test_a_random_reading_is_still_exact(seed):
    model = random_model(STYLES[seed % len(STYLES)], seed, rough=seed % 3 == 0)
    flat, rng = extract([model]), np.random.default_rng(seed)
    count = rng.integers(1, 12)
    columns, rows = (rng.integers(FIRST, count, size) for size in flat.matrix.shape[::-1])
    reading = Reading("chance", columns, rows, range(count))
    stages = find_stages(flat, reading, rng.random(len(columns)) < 0.1)
    probabilities = rng.dirichlet(np.ones(count))
    translation = ModelTranslation(flat, stages, probabilities)
    solution = pyomo_cluster.solve(translation.problem)
    assert solution.status == "optimal"
    translation.load(solution)
    assert_kkt(model)


def flat_farmer(yields, index):
    """Scenarios and crops are both index sets, and the model also falls apart by crop."""
    model = with_suffixes(pyo.ConcreteModel())
    model.S, model.crops = index(len(yields)), index(3)
    model.x = pyo.Var(model.crops, bounds=(0, None))
    model.y = pyo.Var(model.S, model.crops, bounds=(0, 300))
    model.land = pyo.Constraint(expr=sum(model.x.values()) <= 500)
    model.sales = pyo.Constraint(
        model.S, model.crops, rule=lambda m, s, c: m.y[s, c] == yields[s - 1] * m.x[c]
    )
    p = np.arange(1, len(yields) + 1) / sum(range(len(yields) + 1))
    revenue = sum(p[s - 1] * (2 + c) * y for (s, c), y in model.y.items())
    model.cost = pyo.Objective(expr=sum(model.x.values()) - revenue)
    return model, p


@pytest.mark.parametrize("index", [pyo.RangeSet, lambda n: pyo.Set(initialize=range(1, n + 1))])
def test_sets_with_equal_members_and_a_yield_of_one_do_not_mislead(index):
    model, p = flat_farmer([0.8, 1.0, 1.2], index)
    assert shapes(solved(model)) == (3, [(3, 3)])
    (group,) = translate(model, Options()).problem.groups
    assert group.probability == pytest.approx(p)
    assert len(group.cost) == 1 and group.recourse.shared


@pytest.mark.parametrize("how", ["variables", "tuple", "text", "suffix"])
def test_first_stage_overrides_the_guess(how):
    model = random_model("anonymous", 0)
    x = [model.v[1], model.v[2], model.v[3]]
    model.spare = pyo.Var(bounds=(0, 1))  # in one row only, so that it looks like recourse
    model.rows.add(model.spare + x[0] <= 9)
    x.append(model.spare)
    assert shapes(solved(model))[0] != 4
    if how == "suffix":
        model.first_stage = pyo.Suffix()
        model.first_stage.update([(v, True) for v in x] + [(model.v[4], False)])
    given = {
        "variables": x,
        "tuple": ("v[1]", *x[1:]),
        "text": "v[1], v[2],v[3],spare",
        "suffix": None,
    }
    assert shapes(solved(model, first_stage=given[how])) == (4, [(5, 4)])


def test_a_name_inside_the_blocks_moves_every_scenario_s_variable_without_tying_them():
    model = random_model("chain", 0)
    assert shapes(solved(model, first_stage=["x", "y[0]"])) == (3 + 5, [(5, 3)])


def test_rows_across_scenarios_are_linking_rows_however_many():
    model = random_model("shared", 0, count=80)
    y = [block.y[0] for block in model.case.values()]
    model.rows.add(sum(y) <= pyo.value(sum(y)))
    model.pairs = pyo.Constraint(range(40), rule=lambda _, k: y[2 * k] - y[2 * k + 1] <= 3)
    solution = solved(model)
    assert shapes(solution) == (3, [(80, 4)]) and len(solution.linking_duals) == 41


def test_near_matches_are_padded_into_one_group():
    model = random_model("shared", 0, count=8)
    model.case[2].rows[1].deactivate()
    model.case[5].extra = pyo.Var(bounds=(0, 1))
    model.case[5].cap = pyo.Constraint(expr=model.case[5].extra >= model.x[0] - 2)
    assert shapes(solved(model)) == (3, [(8, 5)])


def test_an_outsize_scenario_does_not_inflate_the_others():
    model = random_model("shared", 0, count=30)
    model.case[7].more = pyo.Var(range(300), bounds=(0, 1))
    model.case[7].cap = pyo.Constraint(expr=sum(model.case[7].more.values()) >= model.x[0])
    assert sorted(shapes(solved(model))[1]) == [(1, 304), (29, 4)]


def test_scenarios_that_share_no_pattern_stay_scenarios():
    model, rng = with_suffixes(pyo.ConcreteModel()), np.random.default_rng(0)
    model.x, model.case = pyo.Var(range(100), bounds=(0, 1)), pyo.Block(range(60))
    for block in model.case.values():
        block.y = pyo.Var(bounds=(0, None))
        block.need = pyo.Constraint(expr=block.y + sum(model.x[j] for j in rng.choice(100, 3)) >= 1)
    model.cost = pyo.Objective(expr=sum(model.case[:].y) + 0.7 * sum(model.x.values()))
    assert shapes(solved(model)) == (100, [(60, 1)])


def test_random_rows_on_the_first_stage_alone_stay_in_their_scenarios():
    model = random_model("star", 0, count=12)
    for s, block in model.case.items():
        block.limit = pyo.Constraint(expr=block.x[0] + s * block.x[1] <= 2 + 2 * s)
    assert len(solved(model).first_duals) == 1


def test_a_scenario_s_own_parts_are_not_taken_for_scenarios():
    model = with_suffixes(pyo.ConcreteModel())
    model.v = pyo.VarList(bounds=(0, 9))
    model.rows = pyo.ConstraintList()
    x = [model.v.add() for _ in range(10)]
    model.rows.add(sum(x) <= 30)
    for s in range(30):
        for j in range(10):
            model.rows.add(model.v.add() + x[j] >= (s * j) % 7)
    model.cost = pyo.Objective(expr=sum(model.v.values()) + 8 * sum(x))
    assert shapes(solved(model)) == (10, [(30, 10)])


def test_scenario_blocks_inside_other_blocks_are_found():
    model = with_suffixes(pyo.ConcreteModel())
    model.unit = pyo.Block(range(3))
    for g, unit in model.unit.items():
        unit.size = pyo.Var(bounds=(0, 10))
        unit.output = pyo.Var(range(50), bounds=(0, None))
        unit.cap = pyo.Constraint(range(50), rule=lambda u, s: u.output[s] <= u.size)
        unit.cost = pyo.Expression(expr=(3 - g) * unit.size + g * sum(unit.output.values()) / 30)
    model.demand = pyo.Constraint(range(50), rule=lambda m, s: sum(m.unit[:].output[s]) >= s / 2)
    model.cost = pyo.Objective(expr=sum(model.unit[:].cost))
    assert shapes(solved(model)) == (3, [(50, 3)])


def test_locate_finds_each_variable_s_value():
    model = random_model("star", 1)
    model.spare = pyo.Var()
    translation = translate(model, Options())
    solution = pyomo_cluster.solve(translation.problem)
    translation.load(solution)
    wanted = [model.case[3].y[2], model.case[4].x[1], model.spare]
    group, scenario, column = translation.locate(wanted)
    assert group.tolist() == [0, FIRST, ABSENT]
    assert solution.y[0][scenario[0], column[0]] == wanted[0].value
    assert solution.x[column[1]] == wanted[1].value == model.x[1].value


def test_the_example_has_the_textbook_answer():
    model = farmer.build()
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solution = solved(model)
    assert solution.objective == pytest.approx(-108390)
    assert solution.x == pytest.approx([170, 80, 250])


def test_no_unnamed_index_is_read_as_scenarios_that_have_integers():
    model, units = pyo.ConcreteModel(), range(5)
    model.on, model.x = pyo.Var(units, within=pyo.Binary), pyo.Var(bounds=(0, None))
    model.need = pyo.Constraint(units, rule=lambda m, k: m.x + 3 * m.on[k] >= k)
    model.cost = pyo.Objective(expr=9 * model.x + 5 * sum(model.on.values()))
    pyo.SolverFactory("ipcluster").solve(model, options={"method": "partition"})
    assert pyo.value(model.cost) == pytest.approx(24)  # x = 1, and the last three units


@pytest.mark.parametrize("name", ["scenarios", "A"])
@pytest.mark.parametrize("plan", [range(3), range(1, 4)])
def test_two_variables_of_a_plan_in_a_row_are_no_lag_between_two_scenarios(name, plan):
    model, both = with_suffixes(pyo.ConcreteModel()), pyo.RangeSet(2)
    model.add_component(name, both)
    model.x, model.y = pyo.Var(plan, bounds=(0, 3)), pyo.Var(both, bounds=(0, None))
    x, y, third = model.x, model.y, model.x[min(set(plan) - {1, 2})]
    model.cap = pyo.Constraint(both, rule=lambda _, s: 3 * x[1] - x[2] + 2 * y[s] <= 9.5 + s / 2)
    model.use = pyo.Constraint(both, rule=lambda _, s: third + 2 * x[2] + y[s] == 2.4 + 2.7 * s)
    model.cost = pyo.Objective(expr=third - 2 * x[1] + 3 * y[1] + y[2])
    solution = solved(model)
    assert shapes(solution) == (3, [(2, 1)]) and solution.structure.scenarios == 2
