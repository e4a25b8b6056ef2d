"""A table of units changes the case's, and adds others."""

import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market, clear_market, generate_grid

GRID = generate_grid(6)


def test_a_table_adds_a_unit_with_a_name_of_its_own():
    units = {"unit": ["North Sea"], "bus": [3], "capacity": [40], "must_run": ["yes"]}
    wind = {"scenario": ["a", "b"], "North Sea": [10, 30]}
    clearing = clear_market(build_market(GRID, units=units, wind=wind, commitment="relaxed"))
    k = clearing.market.suppliers.names.index("North Sea")
    assert clearing.market.suppliers.kind[k] == "wind" and clearing.dispatch[k] == pytest.approx(20)
    assert clearing.scenario_dispatch[:, k] == pytest.approx([10, 30])


@pytest.mark.parametrize(
    ("names", "message"),
    [(["G1", "g1"], "row 2: 'g1' is already on row 1"), (["G1", ""], "row 2: the row has no unit")],
)
def test_each_row_needs_a_name_of_its_own(names, message):
    with pytest.raises(InputError, match=message):
        build_market(GRID, units={"unit": names, "ramp": [5, 6]})
