"""The methods and the studies under a real launcher. Run as a script, this is the ranks' part."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import recourse as generated
from pyomo_cluster import solve, studies
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.errors import InputError
from tests.methods.decomposition.problems import VARIANTS
from tests.processes import checks_on_ranks
from tests.reference import reference_optimum


@pytest.mark.parametrize("size", [2, 3])
def test_ranks_agree_with_one_process(size):
    done = checks_on_ranks(size, "tests.methods.decomposition.test_mpi")
    assert done.stdout.count("agreed") == size


def spread(problem, comm):
    """The last two ranks share the scenarios, so that with three the first has none."""
    (group,) = problem.groups
    cut = {comm.size - 2: slice(0, 5), comm.size - 1: slice(5, None)}.get(comm.rank)
    return replace(problem, groups=[take_scenarios(group, cut)] if cut else [], comm=comm)


def check_methods(comm):
    for problem, variants in (
        (generated.capacity_expansion(16), VARIANTS),
        (generated.chance_constraint(12, n=2), VARIANTS[:1] + VARIANTS[-1:]),
    ):
        expected = reference_optimum(problem)[1]
        for options in variants:
            solution = solve(spread(problem, comm), **options)
            assert solution.status == "optimal"
            assert solution.objective == pytest.approx(expected, rel=1e-7)
    problem = generated.capacity_expansion(16)
    (group,) = problem.groups
    cost = np.tile(group.cost, (16, 1))
    cost[-1] += 1
    with pytest.raises(InputError, match="costs are random"):
        solve(spread(replace(problem, groups=[replace(group, cost=cost)]), comm), method="level")


def check_studies(comm):
    whole = generated.capacity_expansion(12)
    options = {"method": "partition"}

    def figures(problem):
        value = studies.value_of_information(problem, method="ipm")
        fresh = studies.evaluate(problem, np.full(3, 3.5), method="ipm")
        risk = studies.mean_cvar(problem, 2.0, 0.8, **options)
        frontier = studies.restricted_recourse(problem, max_rounds=0, **options)
        return [
            *(value.evpi, value.mean_value, len(value.infeasible), *fresh.costs, *fresh.interval),
            *(risk.solution.objective, *frontier.costs),
        ]

    assert figures(spread(whole, comm)) == pytest.approx(figures(whole), rel=1e-5)
    whole = generated.separate_simple_recourse(12)
    frontiers = [
        studies.restricted_recourse(problem, [0, 1], max_rounds=2, **options)
        for problem in (whole, spread(whole, comm))
    ]
    assert frontiers[1].costs == pytest.approx(frontiers[0].costs)
    assert frontiers[1].dispersions == pytest.approx(frontiers[0].dispersions)


if __name__ == "__main__":
    from mpi4py import MPI

    check_methods(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.size == 3:
        check_studies(MPI.COMM_WORLD)
    print("agreed")
