"""The models at full size, cut down to a few hours."""

import pytest

from benchmarks.full_size import measured
from benchmarks.harness.report import ROOT
from benchmarks.problems.full_size import year
from benchmarks.problems.instances import data_folder
from tests.reference import needs_data, reference_optimum


@needs_data
def test_a_day_of_the_year_has_the_optimum_of_another_solver():
    run = measured(ROOT, "year", 24, threads=1, cap=100)
    assert run.finished and run.peak_mb > 0
    assert run.objective == pytest.approx(reference_optimum(year(data_folder(), 24))[1], rel=1e-6)
