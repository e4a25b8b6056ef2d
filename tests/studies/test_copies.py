"""Every study's result can be pickled and copied."""

import copy
import pickle
from functools import partial

import pytest

from pyomo_cluster import studies
from pyomo_cluster.errors import InputError
from tests.studies import spellings
from tests.studies.test_labels import supply

STUDIES = [
    studies.mean_cvar,
    studies.value_of_information,
    partial(studies.restricted_recourse, max_rounds=0),
    lambda source: studies.evaluate(source, studies.mean_cvar(source)),
]
SOURCES = [
    supply,
    lambda: spellings.tree(spellings.program(1)),
]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("study", STUDIES)
def test_a_copy_has_the_same_figures(study, source):
    result = study(source())
    for twin in (pickle.loads(pickle.dumps(result)), copy.copy(result), copy.deepcopy(result)):
        assert str(twin) == str(result)
        assert twin.to_frame().equals(result.to_frame())


def test_a_copied_frontier_loads_onto_the_model_and_a_pickled_one_says_why_not():
    model = supply()
    frontier = studies.restricted_recourse(model, max_rounds=0)
    for twin in (copy.copy(frontier), copy.deepcopy(frontier)):
        model.buy["gas"].value = None
        twin.load()
        assert model.buy["gas"].value == pytest.approx(3)
    with pytest.raises(InputError, match="was pickled"):
        pickle.loads(pickle.dumps(frontier)).load()
