"""Variables, rows and terms that do not plainly bear their scenario's index."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import studies
from tests.studies.test_scenarios import DEMAND, SHORT, P, costs, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

USUAL = 401 + 9 * SHORT


def usual(m, scenarios):
    return 5 * m.x + sum(P[s] * (9 * m.y[s] + m.z[s]) for s in scenarios)


@pytest.mark.parametrize("keywords", [{}, {"scenarios": "S"}])
@pytest.mark.parametrize("members", [[2], [1, 2]])
@pytest.mark.parametrize("pairs", [False, True])
def test_a_variable_on_a_subset_of_the_scenarios_is_theirs(members, pairs, keywords):
    m = shop(usual)
    m.bad = pyo.Set(within=m.S, initialize=members)
    m.pairs = pyo.Set(within=m.bad * ["a"], initialize=[(s, "a") for s in members])
    m.extra = pyo.Var(m.pairs if pairs else m.bad)
    m.need = pyo.ConstraintList()
    for s, extra in zip(members, m.extra.values(), strict=True):
        m.need.add(extra >= DEMAND[s] - 0.5 * m.x)
        m.cost.expr += P[s] * extra
    assert costs(m, **keywords) == USUAL + [(DEMAND[s] - 40) * (s in members) for s in range(3)]


def test_a_first_stage_row_on_a_subset_of_the_scenarios_is_theirs():
    m = shop(usual)
    m.bad = pyo.Set(within=m.S, initialize=[1, 2])
    m.least = pyo.Constraint(m.bad, rule=lambda m, s: m.x >= 0.7 * DEMAND[s])
    assert studies.evaluate(m, {"x": 80}).infeasible == ["2"]
    assert studies.value_of_information(m).wait_and_see == pytest.approx(1 + 5 * np.dot(P, DEMAND))
