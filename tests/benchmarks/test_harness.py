"""The measuring tools: a wrong figure from them would be published as a fact."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.harness.cost_model import CostModel, fit_messages, fit_phases
from benchmarks.harness.isolated import CAPPED, Result, measure
from benchmarks.harness.peers import LINEAR_ONLY, PEERS
from benchmarks.harness.report import Table, replace_region
from benchmarks.papers.cao import matches
from benchmarks.problems import instances
from benchmarks.problems.generated import capacity_problem
from benchmarks.suite import Comparison, compare, verdict
from pyomo_cluster.core.extensive import extensive_form
from tests.reference import needs_data, reference_optimum


def test_a_comparison_in_separate_processes_finds_the_optimum():
    problem = capacity_problem(12, extreme=0.1)
    first, (group,) = problem.first, problem.groups
    problem = replace(
        problem,
        first=replace(first, cost=-first.cost),
        groups=[replace(group, cost=-group.cost)],
        maximize=True,
        constant=7.0,
    )
    found = compare(problem, ["clarabel"], cap=120, method="ipm", kkt="schur")
    for run in (found.ours, found.peers["clarabel"]):
        assert run.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-6)
        assert run.iterations > 0 and run.peak_mb > 0
    assert found.ratio == found.peers["clarabel"].seconds / found.ours.seconds


def test_a_run_is_stopped_at_its_cap():
    run = measure("clarabel", capacity_problem(2000, sites=30), cap=0)
    assert (run.status, run.finished) == (CAPPED, False)


@pytest.mark.parametrize(
    ("peer", "curvature"),
    [(p, c) for p in PEERS for c in (0.0, 0.1) if not c or p not in LINEAR_ONLY],
)
def test_each_peer_is_given_the_right_problem(peer, curvature):
    if peer in ("piqp", "hipo"):
        pytest.importorskip({"piqp": "piqp", "hipo": "highspy_extras"}[peer])
    problem = capacity_problem(5, extreme=0.2)
    hessian = curvature * (np.eye(6) + 0.3)
    problem = replace(problem, first=replace(problem.first, hessian=hessian))
    status, objective, _ = PEERS[peer](extensive_form(problem))()
    assert status == "optimal"
    assert objective == pytest.approx(reference_optimum(problem)[1], rel=1e-6)


def optimal(seconds, objective=5.0):
    return Result("optimal", seconds, objective)


@pytest.mark.parametrize(
    ("ours", "peers", "ratio", "is_bound"),
    [
        (optimal(2), [optimal(30), optimal(20)], 10, False),
        (optimal(2), [optimal(4, 5.001), Result("MaxIter", 1), optimal(20)], 10, False),
        (optimal(2), [Result(CAPPED, 100), Result("MaxIter", 1)], 50, True),
        (optimal(2, 5.001), [optimal(30), optimal(20)], None, False),
        (optimal(2), [optimal(30, 6.0), Result(CAPPED, 100)], None, False),
        (Result("numerical_error", 2, 5.0), [optimal(30), optimal(20)], None, False),
        (Result(CAPPED, 100), [Result(CAPPED, 100)], None, False),
        (optimal(2), [], None, False),
    ],
)
def test_only_confirmed_runs_make_a_ratio(ours, peers, ratio, is_bound):
    found = Comparison(ours, dict(zip(PEERS, peers, strict=False)), cap=100)
    assert (found.ratio, found.is_bound) == (ratio, is_bound)


def test_the_verdict_marks_bounds_and_names_what_it_leaves_out():
    runs = {"a": optimal(4), "b": Result(CAPPED, 100), "c": optimal(9, 6.0), "d": optimal(9)}
    text = verdict({name: Comparison(optimal(1), {"ipx": run}, 100) for name, run in runs.items()})
    assert "2 of 4 instances: 6.00. Lowest: 4.00 (a)" in text
    assert "No peer finished b" in text and "no confirmed optimum on c" in text


def test_caps_alone_make_no_mean():
    text = verdict({"a": Comparison(optimal(2), {"ipx": Result(CAPPED, 100)}, 100)})
    assert text.startswith("**Lowest: ≥ 50.0 (a).**") and "Geometric" not in text


def test_a_printed_table_replaces_its_region_and_no_other(tmp_path, capsys):
    with Table("t", ["Name", "Count", "Seconds"], timed=False) as table:
        table.row(r"a\1", 12345, 0.5)
    text = capsys.readouterr().out.strip()
    assert r"| a\1 | 12,345 | 0.500 |" in text
    rest = "\nprose\n<!-- table: t-2 -->\nkept\n<!-- end table -->\n"
    page = tmp_path / "README.md"
    page.write_text("<!-- table: t -->\nold\n<!-- end table -->" + rest)
    assert replace_region("t", text, tmp_path)
    assert not replace_region("absent", text, tmp_path)
    assert page.read_text(encoding="utf-8") == text + rest


def test_the_cost_model_recovers_known_costs():
    samples = [
        (s, k, {"factor": 0.01 * k + 1e-4 * k * s, "total": 0.5 + 0.01 * k + 1e-4 * k * s})
        for s in (8, 64, 512)
        for k in (5, 30)
    ]
    model = CostModel(fit_phases(samples), level_seconds=0.02)
    # 100 scenarios on 8 ranks put 13 on the fullest, which is two batches of 8.
    assert model.predict(100, 40, ranks=8) == pytest.approx((1e-4 * 40 * 16, 0.9, 0.06))
    probes = [(size, 2e-6 + 1e-9 * size) for size in (8, 1000, 10**6)]
    assert fit_messages(probes) == pytest.approx([2e-6, 1e-9])


@pytest.mark.parametrize(
    ("status", "iterations", "krylov", "met"),
    [("optimal", 19, 50, True), ("optimal", 20, 50, False), ("optimal", 19, 51, False)]
    + [("time_limit", 3, 10, False)],
)
def test_the_score_needs_an_optimum_within_both_counts(status, iterations, krylov, met):
    solution = SimpleNamespace(
        status=status, iterations=iterations, krylov_iterations=krylov, krylov_solves=10
    )
    assert matches(solution, 19, 5) is met


@needs_data
@pytest.mark.parametrize(
    ("name", "size"),
    {
        **{"ssn": 353_089, "20term": 611_263, "storm": 629_621, "lands": 600_004, "gbd": 500_017},
        **{"cargo": 761_908, "market": 458_433, "QSC205": 40_803, "AUG3DC": 127_809},
    }.items(),
)
def test_the_suite_has_its_stated_sizes(name, size):
    assert instances.variables(instances.load(name)) == size


@needs_data
def test_a_qp_is_read_with_its_bounds_and_without_false_ones():
    problem = instances.maros_meszaros("PRIMALC1")  # which stores no bound as 9.999999999999998e19
    expected = instances.expected_optima()["PRIMALC1"]
    assert reference_optimum(problem)[1] == pytest.approx(expected, rel=1e-6)
    assert np.isinf(problem.first.row_lower).all()
