import pytest

from pyomo_cluster.methods.integer import method


@pytest.fixture(autouse=True)
def no_problem_is_small(monkeypatch):
    """These tests' problems are tiny, and `auto` is to treat them as it would large ones."""
    monkeypatch.setattr(method, "SMALL_PROBLEM", -float("inf"))
