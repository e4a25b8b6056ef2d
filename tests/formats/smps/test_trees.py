"""Distributions and stages: against path-by-path models, closed forms and sample statistics."""

import ast
import re

import numpy as np
import pytest
from scipy import stats

from pyomo_cluster import read_smps
from pyomo_cluster.errors import InputError
from tests.formats.smps.decks import EXAMPLE, RandomProgram, assert_same, write_deck
from tests.reference import reference_optimum


def stoch(text):
    return f"STOCH\n{text}\nENDATA\n"


def demands(problem):
    return problem.groups[0].row_upper[:, 2]


@pytest.mark.parametrize("kind", ["independent", "listed"])
@pytest.mark.parametrize("stages", [2, 3, 4])
@pytest.mark.parametrize("seed", range(8))
def test_random_programs_match_a_model_written_path_by_path(tmp_path, seed, stages, kind):
    program = RandomProgram(seed, stages, quadratic=seed % 4 == 3)
    text, paths = getattr(program, kind)()
    problem = read_smps(write_deck(tmp_path, program.texts(text, explicit=seed % 2)))
    status, value = program.optimum(paths)
    assert status == "optimal"
    assert reference_optimum(problem) == (status, pytest.approx(value, rel=1e-7))
    assert problem.n_scenarios == len({nodes[1] for _, nodes, _ in paths})


def test_example_is_enumerated_with_shared_data_stored_once():
    problem = read_smps(EXAMPLE)
    (group,) = problem.groups
    assert problem.maximize
    assert group.probability == pytest.approx(np.outer([0.3, 0.5, 0.2], [0.75, 0.25]).ravel())
    assert demands(problem).tolist() == [120, 120, 200, 200, 320, 320]
    assert group.upper[:, 1].tolist() == [20, 60] * 3
    assert group.cost[:, 1].tolist() == [8, 11] * 3
    assert group.recourse.shared and group.technology.shared and len(group.lower) == 1
    assert problem.names.column(1) == "OVEN"
    assert problem.names.scenario_row(0, 5, 2) == "BREADCAP"


def test_a_sample_is_seeded_independent_and_equally_weighted():
    problem = read_smps(EXAMPLE, scenarios=20_000, seed=3)
    (group,) = problem.groups
    assert (group.probability == 1 / 20_000).all()
    counts = np.unique(demands(problem) * 100 + group.upper[:, 1], return_counts=True)[1]
    assert stats.chisquare(counts, 20_000 * read_smps(EXAMPLE).groups[0].probability).pvalue > 0.01
    assert (demands(read_smps(EXAMPLE, scenarios=50, seed=3)) == demands(problem)[:50]).all()
    assert (demands(read_smps(EXAMPLE, scenarios=50, seed=4)) != demands(problem)[:50]).any()


@pytest.mark.parametrize(
    ("header", "parameters", "law"),
    [
        ("UNIFORM", "100 MORNING 300", stats.uniform(100, 200)),
        ("NORMAL", "150 MORNING 400", stats.norm(150, 20)),
        ("NORMAL ADD", "0 400", stats.norm(200, 20)),
        ("UNIFORM MULTIPLY", "0.5 1.5", stats.uniform(100, 200)),
    ],
)
def test_continuous_distributions(bakery, header, parameters, law):
    core = bakery(sto=stoch(f"INDEP {header}\n RHS BREADCAP {parameters}"))
    assert stats.kstest(demands(read_smps(core, scenarios=5000)), law.cdf).pvalue > 0.01
    with pytest.raises(InputError, match=r"line 3: .* has to be sampled.*--scenarios 1000"):
        read_smps(core)


def test_listed_scenarios_are_sampled_by_probability(bakery):
    lines = [f" SC S{v} ROOT {p} MORNING\n RHS BREADCAP {v}" for v, p in enumerate([0.8, 0, 0.2])]
    core = bakery(sto=stoch("SCENARIOS\n" + "\n".join(lines)))
    assert read_smps(core).names.scenario(0, 2) == "S2"
    shares = np.bincount(demands(read_smps(core, scenarios=5000)).astype(int)) / 5000
    assert shares == pytest.approx([0.8, 0, 0.2], abs=0.02) and shares[1] == 0


def test_a_random_bound_or_side_may_be_infinite(bakery):
    text = "BLOCKS DISCRETE\n BL B .5\n BL B .5\n UP BND CAKE inf\n RHS BREADCAP 1e30"
    (group,) = read_smps(bakery(sto=stoch(text))).groups
    assert (group.upper[1, 1], *group.row_upper[:, 2]) == (np.inf, 200, np.inf)


def test_operations_compose_in_file_order(bakery):
    text = "INDEP DISCRETE ADD\n RHS BREADCAP 10 0.5\n RHS BREADCAP 20 0.5\n"
    text += "BLOCKS DISCRETE MULTIPLY\n BL B 0.5\n BL B 0.5\n RHS BREADCAP 2"
    assert demands(read_smps(bakery(sto=stoch(text)))).tolist() == [210, 420, 220, 440]


def test_a_random_coefficient_need_not_be_in_the_core(bakery):
    text = "INDEP DISCRETE\n OVEN BREADCAP 0 0.5\n OVEN BREADCAP -3 0.5"
    technology = read_smps(bakery(sto=stoch(text))).groups[0].technology
    assert [technology.matrix(s)[2, 1] for s in (0, 1)] == [0, -3]


@pytest.mark.parametrize(
    "text",
    [
        "INDEP DISCRETE\n FLOUR PROFIT -1 .75\n FLOUR PROFIT -3 .25\n"
        " RHS PROFIT 2 1\n RHS CASH 9 1",
        "SCENARIOS\n SC A ROOT .75 EVENING\n RHS CASH 9\n"
        " SC B A .25 MORNING\n FLOUR PROFIT -3\n RHS PROFIT 8",
    ],
)
def test_random_first_stage_costs_and_constants_count_by_their_mean(bakery, text):
    problem = read_smps(bakery(sto=stoch(text)))
    assert (problem.first.cost[0], problem.constant, problem.first.row_upper[0]) == (-1.5, -2, 9)


def test_an_empty_distribution_is_the_core_alone(bakery):
    problem = read_smps(bakery(sto=stoch("INDEP DISCRETE")))
    assert problem.groups[0].probability.tolist() == [1] and demands(problem).tolist() == [200]


def test_one_period_is_a_first_stage_alone(bakery):
    two = read_smps(bakery(sto=stoch("")))
    one = read_smps(bakery(sto=stoch(""), tim="TIME\nPERIODS\n FLOUR CASH NOW\nENDATA"))
    assert not one.groups
    assert_same(one, two)


def test_data_may_be_revealed_before_its_stage(tmp_path):
    program = RandomProgram(0, 3, quadratic=False)
    values = (4.0, 9.0)
    for period, branch in (("T1", 1), ("T2", 2)):
        text = "INDEP DISCRETE\n" + "".join(f" RHS R2 {v} {period} 0.5\n" for v in values)
        paths = [
            (0.5, [0] * branch + [v] * (3 - branch), program.core | {("RHS", "R2"): v})
            for v in values
        ]
        problem = read_smps(write_deck(tmp_path, program.texts(text, explicit=False)))
        assert problem.n_scenarios == 3 - branch
        assert reference_optimum(problem)[1] == pytest.approx(program.optimum(paths)[1])
    assert problem.names.scenario_column(0, 0, 6) == "X20[1]"


def test_multistage_samples_branch_at_every_stage(tmp_path):
    program = RandomProgram(1, 3, quadratic=False)
    text = "INDEP UNIFORM\n RHS R1 4 5\n RHS R2 6 9\n"
    core = write_deck(tmp_path, program.texts(text, explicit=False))
    problem = read_smps(core, scenarios=(4, 3))
    sides = problem.groups[0].row_lower
    assert sides.shape == (4, 1 + 3) and len(np.unique(sides)) == 16
    paths = [
        (1 / 12, [0, s, (s, k)], program.core | {("RHS", "R1"): row[0], ("RHS", "R2"): row[k]})
        for s, row in enumerate(sides)
        for k in (1, 2, 3)
    ]
    assert reference_optimum(problem)[1] == pytest.approx(program.optimum(paths)[1])
    with pytest.raises(InputError, match=r"line 4: .*scenarios=\(10, 10\) or --scenarios 10,10"):
        read_smps(core, scenarios=4)


@pytest.mark.parametrize("kind", ["independent", "listed"])
def test_one_sample_size_keeps_later_stages_whole(tmp_path, kind):
    program = RandomProgram(2, 3, quadratic=False)
    core = write_deck(tmp_path, program.texts(getattr(program, kind)()[0], explicit=False))

    def subtrees(problem):
        return {
            (
                *g.cost[s % len(g.cost)],
                *g.row_lower[s % len(g.row_lower)],
                *g.recourse.matrix(s).data,
            )
            for g in problem.groups
            for s in range(g.n_scenarios)
        }

    sample = read_smps(core, scenarios=200)
    assert sample.n_scenarios == 200 and subtrees(sample) == subtrees(read_smps(core))


@pytest.mark.parametrize("size", [0, -3, 2.5, "ten", True, [], [5, 5], float("nan"), 10**30])
def test_bad_sample_sizes(size):
    with pytest.raises(InputError, match="scenarios"):
        read_smps(EXAMPLE, scenarios=size)


@pytest.mark.parametrize("periods", [8, 12, 40])
@pytest.mark.parametrize("law", ["DISCRETE", "UNIFORM"])
def test_a_suggested_sample_is_one_that_is_taken(tmp_path, periods, law):
    def lines(pattern, start=0):
        return "".join(pattern.format(t=t) for t in range(start, periods))

    outcomes = [f"{k} T{{t}} 0.1" for k in range(10)] if law == "DISCRETE" else ["0 T{t} 9"]
    files = {
        "cor": "ROWS\n N COST\n"
        + lines(" G D{t}\n")
        + "COLUMNS\n"
        + lines(" X{t} COST 1 D{t} 1\n"),
        "tim": "PERIODS\n" + lines(" X{t} D{t} T{t}\n"),
        "sto": f"INDEP {law}\n" + lines("".join(f" RHS D{{t}} {each}\n" for each in outcomes), 1),
    }
    core = write_deck(tmp_path, {ending: f"{text}ENDATA\n" for ending, text in files.items()})
    with pytest.raises(InputError, match="give a sample size") as refusal:
        read_smps(core)
    draws = ast.literal_eval(re.search(r"scenarios=(\(.*?\))", str(refusal.value))[1])
    assert len(draws) == periods - 1 and 100 <= np.prod(draws) <= 1000
    assert read_smps(core, scenarios=draws).n_scenarios == draws[0]
