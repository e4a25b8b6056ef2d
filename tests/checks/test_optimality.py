"""The residuals on the original data."""

from dataclasses import astuple

import numpy as np
import pytest

from benchmarks.problems.generated import bare
from pyomo_cluster.checks import optimality
from pyomo_cluster.core.solution import Point
from pyomo_cluster.support.ranks import Ranks
from tests.generators import production


def test_a_long_first_stage_has_the_same_residuals_in_chunks(monkeypatch):
    problem, rng = bare(production(9)), np.random.default_rng(0)
    x, duals = rng.normal(size=problem.first.n_columns), rng.normal(size=problem.first.n_rows)
    point = Point(x, [], duals, [], np.zeros(0))
    whole = astuple(optimality.measure(problem, point, 1e-8, Ranks()).residuals)
    monkeypatch.setattr(optimality, "_CHUNK_ENTRIES", 7)
    in_chunks = astuple(optimality.measure(problem, point, 1e-8, Ranks()).residuals)
    assert min(whole) > 0 and in_chunks == pytest.approx(whole, rel=1e-12)
