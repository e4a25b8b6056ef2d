"""Options from values or from text, and what is said of those that cannot be used."""

import pytest

from pyomo_cluster.core.options import parse_options
from pyomo_cluster.errors import InputError


def test_text_means_what_the_value_does():
    text = {"tol": "1e-6", "threads": "2", "crossover": "yes", "kkt": "Schur"}
    values = {"tol": 1e-6, "threads": 2, "crossover": True, "kkt": "schur"}
    assert parse_options(text) == parse_options(values) != parse_options({})


def test_a_callers_own_keyword_is_suggested():
    with pytest.raises(InputError, match="Did you mean 'alpha'"):
        parse_options({"alpah": 0.9}, keywords=("weight", "alpha"))
