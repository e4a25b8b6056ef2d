"""The market's pictures show the clearing's numbers."""

import numpy as np
import pytest

from pyomo_cluster import studies
from pyomo_cluster.studies.market import build_market, clear_market, generate_grid


def test_prices():
    clearing = clear_market(build_market(generate_grid(30, seed=2), scenarios=5))
    spread, _, forward, _ = (p.get_data() for p in studies.plot_prices(clearing).axes[0].patches)
    assert forward.values == pytest.approx(np.sort(clearing.price), abs=1e-3)
    assert spread.values.max() == clearing.scenario_price.max()
    assert spread.baseline.min() == clearing.scenario_price.min()
