"""One model by every route, and files that have been damaged."""

import gzip
import random
import warnings

import pyomo.environ as pyo
import pytest

from pyomo_cluster import solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.endings import read_plain
from pyomo_cluster.modeling.plain import translate_plain
from tests.formats.models import everything
from tests.mutations import mutated

ENDINGS = ["mps", "lp", "nl"]


def written(model, path, **labels):
    model.write(str(path), io_options=labels)
    return path


def optimum(path):
    solution = solve(translate_plain(read_plain(path), Options()).problem, mipgap=1e-7)
    assert solution.status == "optimal"
    return solution.objective


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_each_route_gives_one_optimum(seed, quadratic, discrete, tmp_path):
    m = everything(seed, quadratic, discrete)
    pyo.SolverFactory("ipcluster" if quadratic or discrete else "highs").solve(m)
    for ending in ENDINGS:
        path = written(m, tmp_path / f"plan.{ending}", symbolic_solver_labels=bool(seed))
        if seed:
            zipped = path.with_name(f"{path.name}.gz")
            zipped.write_bytes(gzip.compress(path.read_bytes()))
            path = zipped
        assert optimum(path) == pytest.approx(pyo.value(m.cost), rel=1e-5), ending


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_damaged_file_is_read_or_gets_its_line(ending, tmp_path):
    path = written(everything(1, True, True), tmp_path / f"plan.{ending}")
    text, rng, refused = path.read_text(encoding="utf-8"), random.Random(0), 0
    for _ in range(400):
        path.write_text(mutated(text, rng), encoding="utf-8")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                read_plain(path)
        except InputError as error:
            assert "line " in str(error) and path.name in str(error)
            refused += 1
    assert refused > 150


@pytest.mark.parametrize("ending", ["lp", "nl"])
def test_a_file_that_is_cut_short_never_passes_in_silence(ending, tmp_path):
    path = written(everything(0, True, True), tmp_path / f"plan.{ending}")
    text = path.read_text(encoding="utf-8").rstrip()
    for size in range(0, len(text), 3):
        path.write_text(text[:size], encoding="utf-8")
        with pytest.raises((InputError, UserWarning)), warnings.catch_warnings():
            warnings.simplefilter("error")
            read_plain(path)
