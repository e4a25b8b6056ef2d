"""Problems of our own, which need no data files."""

import numpy as np
import scipy.sparse as sp

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.core.extensive import extensive_form

_ROUTES = 3
_SHORTAGE_PRICE = 400.0
_SURGE = 6.0


def capacity_problem(scenarios, sites=6, extreme=0.0, seed=0):
    """Buy capacity at sites on a ring, then serve random demands from the nearest three.

    Demand that is not served is paid for at a high price. In a share `extreme` of the
    scenarios, three neighbouring sites see six times their usual demand. These few
    scenarios decide how much is built, and the others leave most of it idle.
    """
    rng = np.random.default_rng(seed)
    price = rng.uniform(0.8, 1.2, sites)
    demand = rng.uniform(5, 15, sites) * rng.uniform(0.7, 1.3, (scenarios, sites))
    for scenario in rng.choice(scenarios, round(extreme * scenarios), replace=False):
        demand[scenario, (rng.integers(sites) + np.arange(_ROUTES)) % sites] *= _SURGE

    identity = sp.eye_array(sites, format="csr")
    routes = [identity[np.roll(np.arange(sites), shift)] for shift in range(_ROUTES)]
    first = FirstStage(cost=price, matrix=np.ones((1, sites)), row_upper=100.0 * sites)
    group = ScenarioGroup(
        probability=np.full(scenarios, 1 / scenarios),
        technology=sp.vstack([-identity, sp.csr_array((sites, sites))]),
        recourse=sp.block_array([[*[identity] * _ROUTES, None], [*routes, identity]]),
        cost=np.repeat([*range(1, _ROUTES + 1), _SHORTAGE_PRICE], sites),
        row_lower=np.c_[np.full_like(demand, -np.inf), demand],
        row_upper=np.c_[np.zeros_like(demand), demand],
    )
    return TwoStageProblem(first, [group])


def bare(problem, shuffled=False):
    """The extensive form as a first stage with no scenarios."""
    form, rng = extensive_form(problem), np.random.default_rng(0)
    i, j = (rng.permutation(n) if shuffled else np.arange(n) for n in form.matrix.shape)
    sides = form.row_lower[i], form.row_upper[i], form.lower[j], form.upper[j]
    return TwoStageProblem(FirstStage(form.cost[j], form.matrix.tocsr()[i][:, j], *sides))
