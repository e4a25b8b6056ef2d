"""A product that is added as one function reaches the arrays, the model and the settlement."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster.studies import market
from pyomo_cluster.studies.market import parts


@pytest.fixture
def cleared_with(monkeypatch):
    study = market.build_market(market.generate_grid(buses=10), scenarios=3)

    def clear(part):
        monkeypatch.setattr(parts, "PARTS", [*parts.PARTS, part])
        return market.clear_market(study)

    return clear


def test_a_cost_of_one_name_counts_in_both_stages(cleared_with):
    def add_fee(stage):
        stage.pay("fee", np.arange(stage["dispatch"].shape[1]), 3 - -stage["dispatch"] / 2)

    plain, clearing = cleared_with(lambda stage: None), cleared_with(add_fee)
    study = clearing.market
    fee = 3 * len(study.suppliers.names) + study.grid.demand.sum() / 2
    model = market.market_model(study)
    pyo.SolverFactory("ipcluster").solve(model)
    costs = [clearing.expected_cost, clearing.solutions[0].objective, model.cost()]
    assert costs == pytest.approx([plain.expected_cost + 2 * fee] * 3)
    baseline = market.clear_on_mean_forecast(study)
    assert baseline.expected_cost == pytest.approx(baseline.solutions[-1].objective)


def test_what_the_settlement_or_the_arrays_would_drop_is_refused(cleared_with):
    def sell(stage):
        stage.sell(
            "balance", np.zeros(1, dtype=int), stage["dispatch"][[0]], np.zeros(1, dtype=int)
        )

    def square(stage):
        forward = (stage.forward or stage.named)["dispatch"]
        stage.pay("regret", 0, 0.0 * forward, forward, 1.0)

    with pytest.raises(ValueError, match="only forward sales"):
        cleared_with(sell)
    parts.PARTS.remove(sell)
    with pytest.raises(ValueError, match="regret is nonlinear in a variable"):
        cleared_with(square)
