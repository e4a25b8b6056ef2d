"""The integer benchmarks' models, and what their tables make of the runs."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.harness.integer_runs import SOLVERS, IntegerRun
from benchmarks.harness.isolated import CAPPED
from benchmarks.integer_reliability import falsehood, verdicts
from benchmarks.integers import contradict, ratio, saved_or_new, time_text
from benchmarks.problems.instances import from_pyomo
from benchmarks.problems.integer import NETWORKS, facilities, network_design, network_optimum
from tests.reference import needs_data, reference_optimum

DONE, SLOW = IntegerRun(2.0, "optimal", 10, 9.999), IntegerRun(8.0, "optimal", 10, 10)
STOPPED = IntegerRun(60.0, CAPPED, 12, 9)


def test_a_capped_run_gives_a_bound_on_the_ratio_and_no_number():
    assert ratio(DONE, [STOPPED, SLOW]) == ("4.00", 4)
    assert ratio(DONE, [STOPPED]) == ("> 30.0", None)
    assert ratio(STOPPED, [DONE]) == ("< 0.0333", None)
    assert time_text(STOPPED) == "> 60.0 (gap 25.0%)"


def test_a_bound_above_another_s_objective_is_noticed():
    assert not contradict([DONE, SLOW, STOPPED])
    assert contradict([DONE, IntegerRun(60.0, CAPPED, 12, 11)])


def test_saved_runs_are_reused_only_if_asked(tmp_path):
    def run(reuse, new):
        args = SimpleNamespace(results=tmp_path / "runs.jsonl", reuse=reuse)
        return saved_or_new(args, "model", "highs", lambda: new)

    unknown = IntegerRun(60.0, CAPPED)
    assert [run([], DONE), run(None, unknown), run([], SLOW)] == [DONE, unknown, unknown]
    assert [run(["scip"], SLOW), run(["highs"], DONE)] == [SLOW, SLOW]


def test_facilities_without_lost_sales_are_feasible_and_highs_gets_the_same_model():
    model = facilities(sites=2, customers=1, scenarios=30, sigma=2, lost_sales=False)
    problem = from_pyomo(model)
    status, optimum = reference_optimum(problem)
    for source in (model, problem):
        _, state = SOLVERS["highs"](source, 0.0, 60)
        assert state.status == status == "optimal" and state.objective == pytest.approx(optimum)


@needs_data
def test_a_network_has_its_published_optimum():
    optimum = reference_optimum(from_pyomo(network_design(NETWORKS[0])))[1]
    assert optimum == pytest.approx(network_optimum(NETWORKS[0]), abs=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_false_claims_at_a_limit_are_noticed(sign):
    def claim(objective, bound):
        numbers = {"objective": sign * objective, "bound": sign * bound, "gap": 0.1}
        solution = SimpleNamespace(status="time_limit", history=[], **numbers)
        return falsehood(solution, sign, "optimal", 10)

    assert not claim(11, 9) and not claim(11, -np.inf)
    assert "bound" in claim(11, 10.1) and "objective" in claim(9.9, 9)


@pytest.mark.parametrize("seed", [529, 2523], ids=["tiny probability", "ray that HiGHS misses"])
def test_every_method_is_right_on_a_hard_seed(seed):
    assert set(verdicts(seed).values()) <= {"Right", "Refused"}
