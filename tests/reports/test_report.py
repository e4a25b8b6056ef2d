"""The pictures show the solution's numbers, and the page is whole, escaped and self-contained."""

import base64
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve, studies
from pyomo_cluster.core.solution import Clusters
from pyomo_cluster.errors import InputError, MissingExtraError
from tests.processes import on_ranks

HOSTILE = '<script>alert("x")</script> $\\frac$ & 风'
DEMAND = np.arange(1.0, 13.0)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def newsvendor(most=None):
    """Buy at 1 now or at 2.5 later: the optimum buys 8."""
    group = ScenarioGroup(np.full(12, 1 / 12), [[1.0]], [[1.0]], [2.5], DEMAND[:, None], upper=most)
    names = {"columns": [HOSTILE], "scenarios": [[f"{HOSTILE[: 40 - k]}{k}" for k in range(12)]]}
    return TwoStageProblem(FirstStage([1.0], upper=most), [group], names=names)


@pytest.fixture(scope="module")
def solution():
    return solve(newsvendor(), kkt="cluster", compression=0.7)


def test_convergence(solution):
    errors, steps, clusters = studies.plot_convergence(solution).axes
    gap = next(line for line in errors.lines if line.get_label() == "gap")
    assert gap.get_ydata()[0] == solution.history[0].gap
    assert sum(bar.get_height() for bar in steps.patches) == solution.krylov_iterations
    assert clusters.patches[-1].get_height() == solution.history[-1].clusters
    assert len(studies.plot_convergence(solve(newsvendor(), kkt="schur")).axes) == 1


def test_clusters(solution):
    found = Clusters([np.array([7, 3, 7])], [np.array([False, True, False])], [np.r_[1.0, 9, 2]])
    points, sizes = studies.plot_clusters(replace(solution, clusters=found), "abc").axes
    together, alone = (np.asarray(each.get_offsets()) for each in points.collections)
    assert (together.round().tolist(), alone.tolist()) == ([[2, 1], [2, 2]], [[1, 9]])
    assert [text.get_text() for text in points.texts] == ["b", "c"]
    assert [bar.get_height() for bar in sizes.patches] == [1, 2]
    with pytest.raises(InputError, match="kkt='cluster'"):
        studies.plot_clusters(replace(solution, clusters=None))


def test_costs_are_weighted_by_probability():
    (axes,) = studies.plot_costs([10.0, 20.0, 50.0], [0.9, 0.08, 0.02]).axes
    assert [line.get_xdata()[0] for line in axes.lines] == pytest.approx([11.6, 10, 20])
    heights = axes.patches[0].get_data().values
    assert heights[heights > 0] == pytest.approx([0.9, 0.08, 0.02])
    assert studies.plot_costs([5.0, 5.0]).axes[0].patches[0].get_data().values.max() == 1
    with pytest.raises(InputError, match="one probability per scenario"):
        studies.plot_costs([1.0, 2.0], [1.0])


def test_frontier():
    frontier = studies.restricted_recourse(newsvendor(), max_rounds=3)
    line = studies.plot_frontier(frontier).axes[0].lines[0]
    assert line.get_xydata().tolist() == np.c_[frontier.dispersions, frontier.costs].tolist()


def test_a_cvar_frontier():
    points = {weight: studies.mean_cvar(newsvendor(), weight, 0.5) for weight in (0, 9)}
    axes = studies.plot_frontier(points).axes[0]
    assert axes.lines[0].get_xydata().tolist() == sorted([p.cvar, p.mean] for p in points.values())
    assert [text.get_text() for text in axes.texts] == ["0", "9"]
    with pytest.raises(ValueError, match="results of mean_cvar"):
        studies.plot_frontier([1.0])


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_page_escapes_names_and_needs_no_other_file(tmp_path, solution):
    studies.write_report(tmp_path / "a.html", newsvendor(), solution, title=HOSTILE)
    page = Page(tmp_path / "a.html")
    assert not page.tags & {"script", "link"}
    assert page.text.count(HOSTILE) == 3
    assert float(page.text[page.text.index("objective") + 1]) == pytest.approx(8 + 25 / 12)
    assert len(page.sources) == 3
    for source in page.sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_the_page_under_mpi_covers_every_rank(tmp_path):
    script = """
from pyomo_cluster import solve, studies
from mpi4py.MPI import COMM_WORLD
problem = studies.market.market_problem(studies.market.build_market(scenarios=7), COMM_WORLD)
studies.write_report("a.html", problem, solve(problem, kkt="cluster", compression=0.5))
"""
    on_ranks(2, "-c", script, folder=tmp_path)
    text = [each for each in Page(tmp_path / "a.html").text if each.strip()]
    listed = text[text.index("cluster size") + 1 : -1]
    assert sorted(zip(listed[::4], listed[1::4], strict=True)) == [
        (str(s + 1), str(s)) for s in range(7)
    ]


def test_a_failed_solve_gets_a_page_without_decisions(tmp_path):
    problem = newsvendor(most=2.0)
    studies.write_report(tmp_path / "a.html", problem, solve(problem))
    text = Page(tmp_path / "a.html").text
    assert (
        any(each.startswith("infeasible (") for each in text)
        and "First-stage decisions" not in text
    )


def test_without_matplotlib_the_old_page_stays(tmp_path, solution, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    (tmp_path / "a.html").write_text("old")
    with pytest.raises(MissingExtraError, match="pip install matplotlib"):
        studies.write_report(tmp_path / "a.html", newsvendor(), solution)
    assert (tmp_path / "a.html").read_text() == "old"
