"""linopy models and a PyPSA network, against linopy's own HiGHS."""

import io

import numpy as np
import pandas as pd
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.linopy import solve

linopy = pytest.importorskip("linopy", reason="linopy needs Python 3.11 or later")
xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def stock(sense="min", dim="scenario", quadratic=False, integer=False):
    """Orders of three goods, one of which is masked out of one scenario."""
    rng, m = np.random.default_rng(0), linopy.Model()
    goods, cases = pd.Index(list("abc"), name="good"), pd.RangeIndex(7, name=dim)
    demand = xr.DataArray(rng.uniform(1, 9, (3, 7)), [goods, cases])
    mask = demand > demand.min()
    order = m.add_variables(0, 20, coords=[goods], name="order", integer=integer)
    short = m.add_variables(0, coords=[goods, cases], name="short", mask=mask)
    m.add_constraints(order + short >= demand, name="meet", mask=mask)
    m.add_constraints(order.sum() <= 14.3, name="room")
    cost = (xr.DataArray([1.0, 1.1, 1.3], [goods]) * order).sum() + 0.57 * short.sum()
    cost = cost + 0.1 * (order * order).sum() if quadratic else cost
    m.add_objective(cost if sense == "min" else -cost, sense=sense)
    return m


@pytest.mark.parametrize("form", [{}, {"sense": "max"}, {"quadratic": True}, {"integer": True}])
def test_values_and_duals_agree_with_highs(form):
    ours, theirs = stock(**form), stock(**form)
    assert solve(ours, mipgap=0) == theirs.solve("highs", output_flag=False) == ("ok", "optimal")
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    xr.testing.assert_allclose(ours.solution, theirs.solution, atol=1e-4)
    if "integer" not in form:
        xr.testing.assert_allclose(ours.dual, theirs.dual, atol=1e-4)


@pytest.mark.parametrize(("dim", "options"), [("scenario", {}), ("k", {"scenarios": "k"})])
def test_a_dimension_gives_the_scenarios(dim, options):
    solve(stock(dim=dim), tee=(log := io.StringIO()), **options)
    assert f"Scenarios: 7\n  They are the dimension {dim}" in log.getvalue()


def test_an_ordered_set():
    m = linopy.Model()
    x = m.add_variables(0, 1, coords=[pd.RangeIndex(4, name="k")], name="x")
    m.add_sos_constraints(x, 2, "k")
    m.add_objective((xr.DataArray([3, 1, 2, 2.5], x.coords) * x).sum(), sense="max")
    solve(m)
    assert x.solution.values.tolist() == [0, 0, 1, 1]


def choices(size=3, lower=0, upper=np.inf, gains=(3, 1, 2), **keywords):
    m = linopy.Model()
    x = m.add_variables(lower, upper, coords=[pd.RangeIndex(size, name="k")], name="x", **keywords)
    m.add_objective((xr.DataArray(list(gains[:size]), x.coords) * x).sum(), sense="max")
    return m, x


@pytest.mark.parametrize("scaling", [1, 50, 0.02])
@pytest.mark.parametrize(("width", "upper"), [(1, np.inf), (2, np.inf), (1, 4), (2, 25)])
def test_a_big_m_bounds_the_members_of_its_set(width, upper, scaling):
    m, x = choices(upper=upper, scaling=scaling)
    m.add_sos_constraints(x, width, "k", big_m=10)
    assert solve(m) == ("ok", "optimal")
    assert x.solution.values == pytest.approx(min(upper, 10) * (np.arange(3) < width), abs=1e-6)
    assert (x.upper == upper).all()


def test_a_big_m_serves_members_that_nothing_else_bounds():
    m, x = choices(gains=(-2, -1, -3))
    m.add_sos_constraints(x, 1, "k", big_m=10)
    m.add_constraints(x.sum() >= 3)
    assert solve(m) == ("ok", "optimal") and m.objective.value == pytest.approx(-3)


@pytest.mark.parametrize("size", [0, 1])
def test_a_set_without_a_choice_restricts_nothing(size):
    m, x = choices(size, upper=25)
    m.add_sos_constraints(x, 1, "k", big_m=10)
    assert solve(m) == ("ok", "optimal") and m.objective.value == pytest.approx(75 * size)


def test_the_neighbours_of_a_masked_member_are_adjacent():
    m, x = choices(4, upper=1, gains=(3, 9, 2, 1), mask=np.array([True, False, True, True]))
    m.add_sos_constraints(x, 2, "k")
    assert solve(m) == ("ok", "optimal") and m.objective.value == pytest.approx(3 + 2)


def test_a_binary_with_wider_bounds_stays_binary():
    m, x = choices(upper=1, gains=(3, -1, 2), binary=True)
    x.update(lower=-2, upper=5)
    solve(m)
    assert x.solution.values.tolist() == [1, 0, 1]


def test_the_objective_keeps_a_constant():
    m, _ = choices(upper=1)
    m.objective.expression.const, m.objective.scaling = 7.0, 0.1
    assert solve(m) == ("ok", "optimal") and m.objective.value == pytest.approx(6 + 7)


def scale(m, order):
    order.scaling = xr.DataArray([30, 1, 0.2], order.coords)
    m.constraints["meet"].scaling, m.objective.scaling = 8, 0.01


def pay_along_a_curve(m, order, method):
    paid = m.add_variables(coords=order.coords, name="paid")
    m.add_piecewise_formulation((paid, [0, 2, 2.5, 9]), (order, [0, 3, 8, 20]), method=method)
    m.objective = m.objective.expression + paid.sum()


CHANGES = {
    "scaled": scale,
    "fixed": lambda m, order: order.fix(2),
    "relaxed": lambda m, order: order.relax(),
    "soft": lambda m, order: m.constraints["room"].soften(penalty=0.1),
    "frozen": lambda m, order: m.add_constraints(order >= 4.5, freeze=True, scaling=3),
    "removed": lambda m, order: m.remove_constraints("room"),
    "sos2": lambda m, order: pay_along_a_curve(m, order, "sos2"),
    "incremental": lambda m, order: pay_along_a_curve(m, order, "incremental"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_model_agrees_with_highs(change):
    ours, theirs = (stock(integer=change == "relaxed") for _ in range(2))
    for m in (ours, theirs):
        CHANGES[change](m, m.variables["order"])
    assert solve(ours, mipgap=0) == ("ok", "optimal")
    theirs.solve("highs", reformulate_sos="auto", mip_rel_gap=0, output_flag=False)
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    xr.testing.assert_allclose(ours.solution["order"], theirs.solution["order"], atol=1e-4)
    if change not in ("sos2", "incremental"):
        xr.testing.assert_allclose(ours.dual, theirs.dual, atol=1e-4)


def test_what_is_not_understood_is_refused_by_name():
    m, _ = choices(lower=1, upper=4, semi_continuous=True)
    with pytest.raises(InputError, match="x is semi-continuous"):
        solve(m)
    m, x = choices(upper=4)
    m.add_indicator_constraints(m.add_variables(binary=True), 1, x.sum() <= 1, name="shut")
    with pytest.raises(InputError, match="shut is an indicator constraint"):
        solve(m)
    assert m.status == "initialized"


def test_other_endings_and_bad_input(caplog):
    solve(m := stock())
    for options, message in (({"scenarios": "year"}, "good, scenario"), ({"speed": 1}, "speed")):
        with pytest.raises(InputError, match=message):
            solve(m, **options)
    assert m.status == "ok" and solve(m, max_iter=0) == ("warning", "iteration_limit")
    m.add_constraints(m.variables["order"].loc["b"] >= 15, name="promise")
    assert solve(m) == ("warning", "infeasible") and "promise" in caplog.text
    assert "solution" not in m.variables["order"].data
    with pytest.raises(InputError, match="create_model"):
        solve("network")


def test_a_stochastic_network_gets_its_capacities_and_prices():
    from benchmarks.problems.networks import stochastic_network

    ours, theirs = (stochastic_network(buses=3, hours=12, scenarios=3) for _ in range(2))
    assert solve(ours.optimize.create_model(include_objective_constant=False)) == ("ok", "optimal")
    ours.optimize.assign_solution()
    ours.optimize.assign_duals()
    ours.optimize.post_processing()
    theirs.optimize(solver_name="highs", include_objective_constant=False, output_flag=False)
    assert ours.objective == pytest.approx(theirs.objective)
    built = [n.generators.p_nom_opt.values for n in (ours, theirs)]
    assert built[0] == pytest.approx(built[1], rel=1e-4, abs=1e-2)
    # Where a battery is full or empty, several prices are optimal.
    prices = [n.buses_t.marginal_price.values for n in (ours, theirs)]
    assert np.isclose(*prices, rtol=1e-4, atol=1e-3).mean() > 0.9
