import pyomo.environ as pyo
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.modeling.reading.patterns import find, find_typed, names_one, patterns_of


@pytest.fixture(scope="module")
def model():
    m = pyo.ConcreteModel()
    m.z = pyo.Var()
    m.one = pyo.Var([1])
    m.x = pyo.Var([1, 2], ["a", "b"])
    m.odd = pyo.Var([0.5, "7", "New-York", "a, b", "c]d.e"])
    m.unit = pyo.Block([1, 2], rule=lambda b, _: b.add_component("on", pyo.Var(["a", "b"])))
    return m


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        *[(pattern, 4) for pattern in ("x", "x[*]", "x[]", "x[*,*]", "unit", "unit[*].on[*]")],
        *[(pattern, 2) for pattern in ("x[1,*]", "x[:, a]", "unit[2]", "unit[*].on['b']")],
        *[(pattern, 1) for pattern in ("z", "z[*]", "x[(1,a)]", "odd[7]", "odd[New-York]")],
        *[(pattern, 0) for pattern in ("z[1]", "x[1]", "x[3,*]", "z.on", "unit[1].off")],
    ],
)
def test_patterns(model, pattern, count):
    assert len(find_typed(model, pattern)) == count


def test_every_variable_is_found_by_its_own_name(model):
    for variable in model.component_data_objects(pyo.Var):
        (pattern,) = patterns_of(variable)
        assert [id(each) for each in find(model, pattern)] == [id(variable)]
        assert names_one(model, pattern)
    assert not names_one(model, "one")
    assert patterns_of([model.x[1, :], "z"]) == ["x[1,a]", "x[1,b]", "z"]


def test_a_malformed_pattern(model):
    with pytest.raises(InputError, match=r"cannot read 'x\[1'"):
        find(model, "x[1")
