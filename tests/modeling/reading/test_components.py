"""Whatever changes the meaning of a Pyomo model is honoured, or refused by name."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.mpec import Complementarity, complements
from pyomo.repn.beta.matrix import compile_block_linear_constraints

from pyomo_cluster import ScenarioTree


def solved(source):
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(source)
    return solver.solution.objective


def either(transformation):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5), initialize=1), pyo.Var(bounds=(0, 5), initialize=0.2)
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 1) ** 2)
    pyo.TransformationFactory(transformation).apply_to(m)
    return m


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_a_complementarity_that_is_only_marked_is_refused(transformation):
    with pytest.raises(ValueError, match="either is a complementarity"):
        solved(either(transformation))


def test_the_transformations_that_the_refusal_names_work():
    assert solved(either("mpec.simple_nonlinear")) == pytest.approx(1, abs=1e-5)
    pyo.TransformationFactory("gdp.bigm").apply_to(m := either("mpec.simple_disjunction"))
    assert solved(m) == pytest.approx(1, abs=1e-5)


def marked(number, direction=pyo.Suffix.EXPORT):
    m = pyo.ConcreteModel()
    m.x, m.worth = pyo.Var(range(3), bounds=(0, 1)), pyo.Param(mutable=True, initialize=4)
    m.gain = pyo.Objective(expr=m.worth * m.x[0] + m.x[1] + 2 * m.x[2], sense=pyo.maximize)
    m.sosno, m.ref = pyo.Suffix(direction=direction), pyo.Suffix(direction=direction)
    m.sosno[m.x] = number
    m.ref.update([(m.x[k], k) for k in range(3)])
    return m


@pytest.mark.parametrize(("number", "best"), [(1, 4), (-1, 5), (0, 7)])
def test_sosno_and_ref_make_ordered_sets(number, best):
    assert solved(marked(number)) == pytest.approx(best)
    assert solved(
        ScenarioTree.from_template(marked(number), ["x[0]"], {"worth": [3, 5]})
    ) == pytest.approx(best)
    assert solved(marked(number, pyo.Suffix.LOCAL)) == pytest.approx(7)


def test_ref_orders_the_members_and_is_needed():
    m = marked(-1)
    m.ref[m.x[1]] = 9
    assert solved(m) == 6
    del m.ref[m.x[1]]
    with pytest.raises(ValueError, match=r"x\[1\] is in the SOS2 set"):
        solved(m)


@pytest.mark.parametrize("name", ["sos", "sosref", "relax", "relaxation_only_equations"])
def test_other_suffixes_that_change_the_model_are_refused(name):
    m = marked(0)
    m.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
    m.component(name)[m.x[0]] = 1
    with pytest.raises(ValueError, match=f"the Suffix {name};"):
        solved(m)


def test_a_derivative_needs_its_discretisation():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, bounds=(0, 9))
    m.speed = DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == 2)
    m.way = pyo.Objective(expr=m.x[1])
    with pytest.raises(ValueError, match=r"speed\[0\] is a DerivativeVar"):
        solved(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert solved(m) == pytest.approx(2)


def test_a_kernel_component_of_an_unknown_kind_is_refused():
    class Rule(pmo.constraint):
        pass

    Rule._ctype = Rule
    m = pmo.block()
    m.x = pmo.variable(lb=0)
    m.rule, m.cost = Rule(m.x >= 1), pmo.objective(m.x)
    with pytest.raises(ValueError, match="rule is an active Rule"):
        solved(m)


def with_matrix(compiled):
    """At the optimum x is (1, 0, 3), and the rows' duals are -3 and 2."""
    m = pyo.ConcreteModel()
    m.x, m.price = pyo.Var(range(3), bounds=(0, 4)), pyo.Param(mutable=True, initialize=3)
    m.cost = pyo.Objective(expr=-m.x[0] - 2 * m.x[1] - m.price * m.x[2])
    if compiled:
        m.room, m.need = pyo.Constraint(expr=sum(m.x[:]) <= 4), pyo.Constraint(expr=m.x[0] == 1)
        compile_block_linear_constraints(m, "rows")
    else:
        entries = [1, 1, 1, 1], [0, 1, 2, 0], [0, 3, 4]
        m.rows = MatrixConstraint(*entries, [None, 1], [4, 1], list(m.x.values()))
    return m


@pytest.mark.parametrize("compiled", [False, True])
def test_a_matrix_constraint_is_honoured(compiled):
    m, solver = with_matrix(compiled), pyo.SolverFactory("ipcluster")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(m, symbolic_solver_labels=True)
    room, need = sorted((m.rows[0], m.rows[1]), key=lambda row: row.equality)
    assert [m.cost(), m.dual[room], m.dual[need]] == pytest.approx([-10, -3, 2])
    need.deactivate()
    solver.solve(m)
    assert m.cost() == pytest.approx(-12)
    models = {name: with_matrix(compiled) for name in "ab"}
    assert solved(ScenarioTree.from_models(models, ["x[0]"])) == pytest.approx(-10)
    template = ScenarioTree.from_template(with_matrix(compiled), ["x[0]"], {"price": [1.0, 5.0]})
    assert solved(template) == pytest.approx(-1 - (6 + 15) / 2)
