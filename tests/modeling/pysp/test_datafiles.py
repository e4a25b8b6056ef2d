"""Faults in .dat files are traced to their lines."""

import random
import re
import shutil

import pytest

from pyomo_cluster import ScenarioTree
from pyomo_cluster.errors import InputError
from tests.mutations import mutated
from tests.reference import ROOT

TREE = "ScenarioStructure.dat"


@pytest.fixture
def deck(tmp_path):
    return shutil.copytree(ROOT / "examples/pysp_reservoir", tmp_path / "deck")


@pytest.mark.parametrize(
    ("name", "old", "new", "line"),
    [
        (TREE, "Wet Summer", "Wett Summer", 8),
        (TREE, ":= WetDry WetWet", ":= WetDry Wetwet", 13),
        (TREE, "DryWet 0.3", "DryWet 0.4", 18),
        (TREE, "turn WetDry", "turn", 21),
        (TREE, "fuel[2]", "fuel[9]", 24),
        (TREE, "cost[3] ;", "cost[3]", 27),
        ("Root.dat", "param start", "param strat", 2),
        ("Root.dat", "2 3 ", "2 high ", 4),
        ("Root.dat", "3 80", "4 80", 3),
    ],
)
def test_a_fault_has_its_line(deck, name, old, new, line):
    (deck / name).write_text((deck / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"{name}[:,] [a-z ]*line {line}\b"):
        ScenarioTree.from_pysp(deck)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mutations_end_in_a_tree_or_an_error_with_a_line(deck):
    rng, read = random.Random(0), 0
    for _ in range(150):
        path = deck / rng.choice([TREE, TREE, "Root.dat", "Dry.dat"])
        text = path.read_text()
        path.write_text(mutated(text, rng), encoding="utf-8")
        try:
            assert ScenarioTree.from_pysp(deck).probabilities.sum() == pytest.approx(1)
            read += 1
        except InputError as error:
            # A statement that is gone has no line, so the message names what is missing.
            assert re.search(r"line \d|value is undefined|ScenarioBasedData asks", str(error))
        path.write_text(text)
    assert read > 15
