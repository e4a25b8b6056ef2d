"""However a program is written, each study gives HiGHS's figures, or warns of what it assumed."""

import warnings
from functools import partial

import numpy as np
import pytest

from pyomo_cluster import studies
from tests.studies import spellings as ways

TELLING, MUTE = ("scenarios", "plants", "hours"), ("A", "B", "C")

# Each way, and the keywords that settle it. Those that have none must never warn.
WAYS = {
    "telling names": (partial(ways.flat, names=TELLING, param="probability"), "scenarios"),
    "telling, last": (partial(ways.flat, names=TELLING, scenario_first=False), "scenarios"),
    "mute names": (partial(ways.flat, names=MUTE), "A"),
    "mute names, last": (partial(ways.flat, names=MUTE, scenario_first=False, param="w"), "A"),
    "ranges": (ways.flat, "z[s,*]"),
    "ranges, last": (partial(ways.flat, scenario_first=False), "y[*,*,s]"),
    "expanded": (partial(ways.flat, names=MUTE, expanded=True), "A"),
    "expanded ranges": (partial(ways.flat, expanded=True, param="w"), "z[s,*]"),
    "blocks": (ways.blocks, "part"),
    "blocks with copies": (partial(ways.blocks, names=MUTE, copies=True), "part"),
    "mpi-sppy": (ways.extensive_form, None),
    "tree": (ways.tree, None),
    "template": (ways.template, None),
}


def near(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-4)


def assert_evaluation(d, source, **keywords):
    count, plants, _ = d.sizes
    plan = np.linspace(5, 20, plants)
    costs = d.sense * np.array([ways.alone(d, s, plan) for s in range(count)])
    found = studies.evaluate(source, plan, **keywords)
    assert found.costs == near(costs)
    assert found.mean == near(d.p @ costs)


def assert_risk(d, source, **keywords):
    found = studies.mean_cvar(source, 2, 0.7, **keywords)
    assert found.solution.objective == near(d.sense * ways.optimum(d, 2, 0.7))
    assert found.mean + 2 * found.cvar == near(found.solution.objective)


def assert_information(d, source, **keywords):
    informed = d.p @ [ways.alone(d, s) for s in range(len(d.p))]
    found = studies.value_of_information(source, **keywords)
    assert found.wait_and_see == near(d.sense * informed)
    assert found.evpi == near(ways.optimum(d) - informed)
    assert found.mean_value == near(d.sense * ways.optimum(ways.mean_of(d)))


def assert_frontier(d, source, **keywords):
    frontier = studies.restricted_recourse(source, "z", factor=0.5, max_rounds=1, **keywords)
    widths = [None, *(point.width for point in frontier.points[1:])]
    assert frontier.costs == near([d.sense * ways.optimum(d, width=w) for w in widths])


STUDIES = (assert_evaluation, assert_risk, assert_information, assert_frontier)


def doubts(check, *arguments, **keywords):
    """The warnings of a study, which must be right if it gives none."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", UserWarning)
        try:
            check(*arguments, threads=1, **keywords)
        except (AssertionError, ValueError):
            if not told:
                raise
    return [str(each.message) for each in told]


@pytest.mark.parametrize(("seed", "way"), list(enumerate([*WAYS] * 2)))
def test_every_study_is_right_or_warns(seed, way):
    d, (write, scenarios) = ways.program(seed), WAYS[way]
    source = write(d)
    for check in STUDIES:
        told = doubts(check, d, source)
        assert all("scenarios=" in text or "probabilities=" in text for text in told)
        if told:
            assert scenarios is not None, told
            told = doubts(check, d, source, scenarios=scenarios, probabilities=d.p)
            assert all("cannot settle that" in text for text in told)
            assert not told or "expanded" in way
