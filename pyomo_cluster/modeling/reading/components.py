"""What a Pyomo model holds, from one walk over its blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from pyomo.core.base import (
    Block,
    ConcreteModel,
    Constraint,
    Objective,
    SOSConstraint,
    Suffix,
    Var,
    value,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable

from ...core.problem import OrderedSet
from ...errors import InputError
from ...support.arguments import kind_of
from .hints import model_hint

_KERNEL_OTHERS = (IBlock, IExpression, IParameter, ISOS, ISuffix)

_COMPLEMENTARITY = frozenset(("_complementarity", "_complementarity_type"))
"""The marks that mpec.nl and mpec.standard_form leave on a constraint."""

_REFUSED_SUFFIXES = {
    "sos": "use SOSConstraint, or the Suffixes sosno and ref",
    "sosref": "use SOSConstraint, or the Suffixes sosno and ref",
    "relax": "give those variables a continuous domain",
    "relaxation_only_equations": "deactivate those constraints",
}
"""Export Suffixes that change what a model means for other solvers, each with what to do."""


class Span(NamedTuple):
    """A Var or a Constraint, and the run of columns or rows that it declares."""

    component: Any
    start: int
    stop: int


class Scope(NamedTuple):
    """An active block, its runs of columns and rows (sub-blocks included), and its own parts."""

    block: Any
    columns: slice
    rows: slice
    spans: list[Span]
    children: list[Scope]


class Contents:
    """The variables, active constraints, SOS and Suffixes of some models, in declaration order.

    `labels` are the models' scenario names, for messages. Whatever is active and is neither
    algebra nor data is refused, since ignoring it would change the problem. A model of
    `pyomo.kernel` has no Sets or Params that could show scenarios, so its scope has an empty block.
    """

    def __init__(self, models: Sequence[Any], labels: Sequence[str] | None = None) -> None:
        self.models, self.labels = models, labels
        self.is_kernel = any(isinstance(model, IBlock) for model in models)
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.sets: list[OrderedSet] = []
        self.suffixes: list[Any] = []
        self.objectives: list[Any] = []
        self.scopes: list[Scope] = []
        self._seen: set[int] = set()
        for model in models:
            first = len(self.suffixes)
            self._add(model)
            self.sets += _sets_of_suffixes(self.suffixes[first:], self.where(len(self.scopes) - 1))

    def where(self, model: int) -> str:
        """What follows a component's name in a message."""
        return "" if self.labels is None else f" in scenario '{self.labels[model]}'"

    def variable_name(self, j: int) -> str:
        return self.variables[j].name + self.home(j, "columns")

    def constraint_name(self, i: int) -> str:
        return self.constraints[i].name + self.home(i, "rows")

    def relations(self) -> list[Any]:
        """Each constraint's expression. It is new at every call for one that keeps none."""
        if self.is_kernel:
            return [_ranged(each.lb, each.body, each.ub) for each in self.constraints]
        try:
            return list(map(attrgetter("expr"), self.constraints))
        except AttributeError:
            return [
                each.expr if hasattr(each, "expr") else _ranged(*bounded_body(each))
                for each in self.constraints
            ]

    def home(self, position: int, kind: str) -> str:
        """What follows the name of one of the "rows" or "columns" in a message."""
        runs = enumerate(getattr(scope, kind) for scope in self.scopes)
        return "".join(self.where(k) for k, run in runs if run.start <= position < run.stop)

    def _add(self, model: Any) -> None:
        where, start = self.where(len(self.scopes)), len(self.constraints)
        objectives: list[Any] = []
        references: list[Any] = []
        if isinstance(model, IBlock):
            scope = self._walk_kernel(model, objectives)
        elif not isinstance(model, BlockData):
            raise InputError(
                f"ipcluster got {kind_of(model)}{where}; give it a ConcreteModel, a block "
                "of pyomo.environ or pyomo.kernel, or a ScenarioTree" + model_hint(model)
            )
        elif not model.parent_component().is_constructed():
            raise InputError(f"the model{where} is abstract; solve model.create_instance(data)")
        else:
            scope = self._walk(model, objectives, references)
        if references:
            known = set(map(id, self.constraints[start:]))
            extra = {id(row): row for row in references if id(row) not in known}
            self.constraints += extra.values()
        objectives = list({id(objective): objective for objective in objectives}.values())
        if len(objectives) > 1:
            raise InputError(
                f"{objectives[0].name} and {objectives[1].name}{where} are both active "
                "objectives; deactivate all but one"
            )
        self.objectives.append(objectives[0] if objectives else None)
        self.scopes.append(scope._replace(rows=slice(start, len(self.constraints))))

    def _walk(self, block: Any, objectives: list[Any], references: list[Any]) -> Scope:
        variables, constraints = self.variables, self.constraints
        column, row, spans, children = len(variables), len(constraints), [], []
        self._seen.add(id(block))
        # Pyomo's own iterators take longer than the solve on a model of many small blocks.
        for component, _ in block._decl_order:
            if component is None:
                continue
            ctype = component._ctype
            if ctype is Var:
                if not component.is_reference():
                    start = len(variables)
                    variables += component._data.values()
                    spans.append(Span(component, start, len(variables)))
            elif not isinstance(component, ActiveComponent) or not component.active:
                continue
            elif ctype is Constraint:
                if not _COMPLEMENTARITY.isdisjoint(vars(component)):
                    raise InputError(
                        f"{block.name}{self.where(len(self.scopes))} is a complementarity "
                        "condition, which ipcluster cannot solve in this form; use the "
                        "transformation mpec.simple_nonlinear or mpec.simple_disjunction"
                    )
                if component.is_reference():
                    references += _active(component)
                else:
                    start = len(constraints)
                    constraints += _active(component)
                    spans.append(Span(component, start, len(constraints)))
            elif ctype is Block:
                for child in _active(component):
                    if id(child) not in self._seen:
                        children.append(self._walk(child, objectives, references))
            elif ctype is Objective:
                objectives += _active(component)
            elif ctype is SOSConstraint:
                self.sets += [_ordered(each, each.get_items()) for each in _active(component)]
            elif ctype is Suffix:
                self.suffixes.append(component)
            elif not hasattr(component, "_data") or _active(component):
                raise InputError(_refusal(component, self.where(len(self.scopes))))
        columns, rows = slice(column, len(variables)), slice(row, len(constraints))
        return Scope(block, columns, rows, spans, children)

    def _walk_kernel(self, model: Any, objectives: list[Any]) -> Scope:
        column, row = len(self.variables), len(self.constraints)
        lists = {IVariable: self.variables, IConstraint: self.constraints, IObjective: objectives}
        for ctype, found in (lists | {ISuffix: self.suffixes}).items():
            found += model.components(ctype, active=True)
        self.sets += [_ordered(each, each.items()) for each in model.components(ISOS, active=True)]
        for ctype in model.collect_ctypes(active=True) - {*lists, *_KERNEL_OTHERS}:
            if (other := next(model.components(ctype, active=True), None)) is not None:
                raise InputError(_refusal(other, self.where(len(self.scopes))))
        columns, rows = slice(column, len(self.variables)), slice(row, len(self.constraints))
        return Scope(ConcreteModel(), columns, rows, [], [])


def bounded_body(constraint: Any) -> tuple[Any, Any, Any]:
    """The lower side, the body and the upper side. A row of a MatrixConstraint has no `expr`."""
    if hasattr(constraint, "expr"):
        return constraint.to_bounded_expression()
    return constraint.lower, constraint.body, constraint.upper


def _ranged(lower: Any, body: Any, upper: Any) -> RangedExpression:
    return RangedExpression((lower, body, upper), (False, False))


def check_is_plain(variable: Any) -> None:
    """Refuse a free derivative that no discretisation has tied to its state."""
    ctype = variable.ctype
    if ctype is not Var and ctype is not IVariable and not variable.fixed:
        raise InputError(
            f"{variable.name} is a {ctype.__name__}, which ipcluster cannot solve for; transform "
            "the model first, as dae.collocation and dae.finite_difference do"
        )


def _ordered(sos: Any, pairs: Iterable[tuple[Any, Any]]) -> OrderedSet:
    return OrderedSet(sos.name, int(sos.level), _by_weight(pairs))


def _by_weight(pairs: Iterable[tuple[Any, Any]]) -> list[Any]:
    return [variable for variable, _ in sorted(pairs, key=lambda pair: value(pair[1]))]


def _sets_of_suffixes(suffixes: Sequence[Any], where: str) -> Iterator[OrderedSet]:
    """The ordered sets that AMPL's Suffixes declare: type 1 if sosno is positive, or else 2."""
    marks: dict[str, dict[int, tuple[Any, Any]]] = {"sosno": {}, "ref": {}}
    for suffix in (each for each in suffixes if each.direction & Suffix.EXPORT):
        if (advice := _REFUSED_SUFFIXES.get(suffix.local_name)) and any(suffix.values()):
            raise InputError(f"ipcluster does not take the Suffix {suffix.name}{where}; {advice}")
        for key, mark in suffix.items() if suffix.local_name in marks else ():
            members = key.values() if hasattr(key, "values") else [key]
            marks[suffix.local_name] |= {id(member): (member, mark) for member in members}
    sets: dict[Any, list[tuple[Any, Any]]] = {}
    for key, (variable, number) in marks["sosno"].items():
        if not value(number):
            continue
        if getattr(variable, "ctype", None) not in (Var, IVariable):
            raise InputError(f"the Suffix sosno marks {variable}{where}; mark variables only")
        if value(number) < 0 and key not in marks["ref"]:
            raise InputError(
                f"{variable.name}{where} is in the SOS2 set with sosno {number}, but has no place "
                "in it; give it a weight in an export Suffix named ref"
            )
        sets.setdefault(value(number), []).append(marks["ref"].get(key, (variable, 0)))
    for number, pairs in sets.items():
        yield OrderedSet(f"sosno {number:g}", 1 if number > 0 else 2, _by_weight(pairs))


def _active(component: Any) -> list[Any]:
    data = component._data
    return [each for each in (data.values() if hasattr(data, "values") else data) if each.active]


def _refusal(component: Any, where: str) -> str:
    return (
        f"{component.name}{where} is an active {component.ctype.__name__}, which ipcluster "
        "cannot solve; transform it into plain constraints, or deactivate it"
    )
