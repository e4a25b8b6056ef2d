"""The picture of the matrix, read back from its pixels."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.ndimage import label

from benchmarks.problems.shapes import SHAPES
from examples import farmer, reactor
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve, studies
from pyomo_cluster.core.extensive import extensive_form
from pyomo_cluster.reports.drawing import BLUE, ORANGE


def inked(axes, *colours):
    image = np.asarray(axes.images[0].get_array())
    return np.any([np.isclose(image, to_rgb(colour)).all(axis=2) for colour in colours], axis=0)


def test_the_marks_are_the_entries_of_the_extensive_form():
    rng = np.random.default_rng(0)
    technology, recourse = (rng.random((4, 3, n)) < 0.5 for n in (2, 3))
    group = ScenarioGroup(np.full(4, 0.25), technology, recourse, np.ones(3), row_lower=-1.0)
    problem = TwoStageProblem(FirstStage([1.0, 1.0], [[1.0, 0.0]], row_upper=1.0), [group])
    left, _ = studies.plot_structure(problem).axes
    matrix = extensive_form(problem).matrix.toarray() != 0
    middles = [((np.arange(n) + 0.5) / n * 600).astype(int) for n in matrix.shape]
    assert (inked(left, BLUE, ORANGE)[np.ix_(*middles)] == matrix).all()
    assert label(inked(left, BLUE))[1] == recourse.sum() and left.get_title() == "4 scenarios"


def test_the_pieces_are_those_of_a_solve():
    from benchmarks.problems.instances import from_pyomo

    problem = from_pyomo(SHAPES["expansion"](regions=2, hours=240))
    count = solve(problem, max_iter=0).structure.pieces.count
    titles = [axes.get_title() for axes in studies.plot_structure(problem).axes]
    assert titles == ["3 scenarios", f"8 of {count} pieces"]


def test_a_model_gives_its_names_and_a_notebook_gets_a_png():
    figure = studies.plot_structure(farmer.build())
    assert [text.get_text() for text in figure.axes[0].get_xticklabels()] == list(farmer.WEATHER)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("source", "title"),
    [
        (lambda: reactor.build_model(samples=3, steps=4), "3 scenarios"),
        (lambda: TwoStageProblem(FirstStage([1.0])), "no scenarios"),
        (lambda: TwoStageProblem(FirstStage([1.0], [[1.0]], row_upper=-1.0)), "no scenarios"),
    ],
)
def test_nonlinear_empty_and_infeasible_problems_are_drawn(source, title):
    assert studies.plot_structure(source()).axes[0].get_title() == title
