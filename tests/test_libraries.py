"""Each library that the package requires does its part. `make oldest` runs this on the lowest."""

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from pyomo_cluster import read_smps, solve
from pyomo_cluster.kernels import ordering
from pyomo_cluster.kernels.team import BLAS
from pyomo_cluster.studies import market
from tests.formats.smps.decks import BAKERY, write_deck
from tests.reference import reference_optimum

ROUTES = [
    *({"kkt": name} for name in ("schur", "cluster", "full")),
    *({"method": name} for name in ("lshaped", "level", "partition")),
]


@pytest.mark.parametrize("options", ROUTES, ids=lambda options: str(*options.values()))
def test_each_route_reaches_the_optimum(tmp_path, options):
    texts = BAKERY | {"sto": "STOCH\nINDEP UNIFORM\n RHS BREADCAP 100 300\nENDATA"}
    problem = read_smps(write_deck(tmp_path, texts), scenarios=100)
    expected = reference_optimum(problem)[1]
    assert solve(problem, **options).objective == pytest.approx(expected, rel=1e-5)


def test_a_dc_market_reaches_the_optimum():
    study = market.build_market(market.generate_grid(300), scenarios=4, network="dc")
    problem = market.market_problem(study)
    assert solve(problem).objective == pytest.approx(reference_optimum(problem)[1], rel=1e-6)


@pytest.mark.parametrize("order", [ordering._minimum_degree, ordering._nested_dissection])
def test_an_order_puts_the_hub_of_a_star_last(order):
    spokes = sp.csr_array((np.ones(299), (np.zeros(299, dtype=int), range(1, 300))), (300, 300))
    found = order(spokes + spokes.T)
    assert sorted(found) == list(range(300)) and found[-1] == 0


def test_the_blas_of_scipy_is_found_and_kept_to_one_thread():
    with BLAS.single():
        found = [each for each in threadpool_info() if each["user_api"] == "blas"]
    assert {each["num_threads"] for each in found} == {1}
    assert any("scipy" in each["filepath"] for each in found) or len(found) == 1
