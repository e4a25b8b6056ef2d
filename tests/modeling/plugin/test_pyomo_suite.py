"""The tests that the installed Pyomo runs on HiGHS, run on our solver instead."""

import inspect

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as suite

import pyomo_cluster  # noqa: F401

FOR_NAMED_SOLVERS = ("test_node_limit",)
CLASSES = [cls for name, cls in vars(suite).items() if name.startswith("Test")]


def _undecorated(copy):
    inner = inspect.getclosurevars(copy).nonlocals.get("func")
    return copy if inner is None else _undecorated(inner)


def run_on_highs():
    """Each test's class and undecorated function, from the copies that are made per solver."""
    for cls in CLASSES:
        for name, copy in vars(cls).items():
            if name.endswith("_highs"):
                function = _undecorated(copy)
                if function.__name__ not in FOR_NAMED_SOLVERS:
                    yield pytest.param(cls, function, id=f"{cls.__name__}.{function.__name__}")


TESTS = list(run_on_highs())


def test_the_suite_was_found():
    assert len(TESTS) >= 30


@pytest.mark.parametrize(("cls", "function"), TESTS)
def test_pyomo(cls, function, monkeypatch):
    solver = SolverFactory.get_class("ipcluster")
    # The suite checks duals only for the solvers on this list, and asks the factory for NAME_v2.
    monkeypatch.setattr(suite, "dual_solvers", [("ipcluster", solver)], raising=False)
    legacy = pyo.SolverFactory.get_class("ipcluster")
    monkeypatch.setitem(pyo.SolverFactory._cls, "ipcluster_v2", legacy)
    arguments = (cls(), "ipcluster", solver, None)
    function(*arguments[: function.__code__.co_argcount])
