"""A template's problem: a first stage and one scenario group, from one walk over the model.

Randomness that touches only the first stage is exact too. A random cost becomes its
expectation, though studies see each scenario's own. A random row or bound becomes a row of every
scenario.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.problem import FIRST, FirstStage, Places, ScenarioGroup, TwoStageProblem
from ...core.scenario_paths import Paths, Scenarios
from ...errors import InputError
from ...formulas.terms import OBJECTIVE, NonlinearTerms, united
from ...support.matrices import MatrixStack
from ...support.positions import first_of
from ...support.ranks import Ranks
from ...support.warning import warn
from ..reading.components import Contents, bounded_body, check_is_plain
from ..reading.nodes import is_random
from ..reading.patterns import name_in
from ..reading.rows import naming
from ..user_models import objective_of
from .data import TemplateData
from .terms import Expander, Polynomial, Scaled


@dataclass(frozen=True, eq=False)
class TemplateComponents:
    """The model's components in the problem's order. A variable as a row is a random bound."""

    first_variables: list[Any]
    variables: list[Any]
    first_rows: list[Any]
    rows: list[Any]


@dataclass(frozen=True, eq=False)
class _TemplateOutcomes:
    """The objective in each scenario, and the first-stage column of each variable that has one."""

    cost: Polynomial
    x: dict[int, int]

    def scenarios(self, problem: TwoStageProblem) -> Scenarios:
        costs: dict[str, Any] = {
            "constant": _stacked([self.cost.get((), 0.0)])[:, 0],
            "cost": _stacked([self.cost.get((j,), 0.0) for j in self.x]),
            "hessian": _second_derivatives(self.cost, self.x, self.x),
        }
        return Scenarios(problem, [replace(Paths.of(problem, g), **costs) for g in problem.groups])


class _Row(NamedTuple):
    """lower <= sum of terms[j] times variable j + the nonlinear terms <= upper."""

    component: Any
    terms: dict[int, Any]
    lower: Any
    upper: Any
    nonlinear: Sequence[Scaled] = ()


def template_problem(
    model: Any, first_stage: Iterable[Any], data: TemplateData, ranks: Ranks
) -> tuple[TwoStageProblem, TemplateComponents]:
    """The problem with this rank's scenarios. Collective."""
    contents = Contents([model])
    reader = _Reader(model, data)
    objective = objective_of(model, "the template")
    cost, curved = reader.objective(objective)
    rows = [reader.row(row) for row in contents.constraints]
    members = [[reader.expander.number_of(v) for v in each.members] for each in contents.sets]
    variables = reader.expander.variables
    bounds = [reader.bounds(j) for j in range(len(variables))]
    shared = {id(variable) for variable in first_stage}
    x = _numbered(j for j, variable in enumerate(variables) if id(variable) in shared)
    y = _numbered(j for j in range(len(variables)) if j not in x)
    for j in x:
        if is_random(bounds[j].lower) or is_random(bounds[j].upper):
            rows.append(_with_sides(bounds[j], random=True))
            bounds[j] = _with_sides(bounds[j], random=False)
    if ranks.rank == 0:
        _warn_of_unused(model, data, reader.expander)

    first_rows = [row for row in rows if _belongs_to_first_stage(row, x)]
    rows = [row for row in rows if not _belongs_to_first_stage(row, x)]
    mean = _expectations({k: c for k, c in cost.items() if all(j in x for j in k)}, data, ranks)
    common, own = ([t for t in curved if _is_common([t], x) == side] for side in (True, False))
    columns, count = y | {j: ~k for j, k in x.items()}, len(data.probabilities)
    start = np.array([variable.value for variable in variables], dtype=float)
    first = FirstStage(
        terms=_nonlinear(first_rows, common, x, 1),
        start=start[list(x)],
        cost=[mean.get((j,), 0.0) for j in x],
        matrix=_coefficients(first_rows, x),
        hessian=_second_derivatives(mean, x, x),
        integer=[variables[j].is_integer() for j in x],
        **_sides(first_rows, [bounds[j] for j in x]),
    )
    group = ScenarioGroup(
        terms=_nonlinear(rows, own, columns, count),
        start=start[None, list(y)],
        probability=data.probabilities,
        technology=_coefficients(rows, x),
        recourse=_coefficients(rows, y),
        cost=_stacked([cost.get((j,), 0.0) for j in y]),
        hessian=_second_derivatives(cost, y, y),
        cross_hessian=_second_derivatives(cost, y, x),
        integer=[variables[j].is_integer() for j in y],
        **_sides(rows, [bounds[j] for j in y]),
    )
    layout = TemplateComponents(
        [variables[j] for j in x],
        [variables[j] for j in y],
        [row.component for row in first_rows],
        [row.component for row in rows],
    )
    problem = TwoStageProblem(
        first,
        [group] if len(data.probabilities) else [],
        constant=mean.get((), 0.0),
        maximize=not objective.is_minimizing(),
        names=_names(model, layout, data),
        comm=ranks.comm,
        sets=[
            each._replace(members=places)
            for each, columns in zip(contents.sets, members, strict=True)
            for places in _copies(columns, x, y, group.n_scenarios)
        ],
        outcomes=_TemplateOutcomes(cost, x),
    )
    return problem, layout


class _Reader:
    """Expands the model's components, and names the scenario in which a number is faulty."""

    def __init__(self, model: Any, data: TemplateData) -> None:
        self._model, self._data = model, data
        self.expander = Expander(dict(zip(map(id, data.params), data.values, strict=True)))

    def objective(self, objective: Any) -> tuple[Polynomial, list[Scaled]]:
        terms, nonlinear = self._terms(objective.expr, objective, products=True)
        for coefficient in terms.values():
            self._check(coefficient, objective, "a coefficient")
        return terms, nonlinear

    def row(self, constraint: Any) -> _Row:
        try:
            lower, body, upper = bounded_body(constraint)
        except ValueError as error:
            raise InputError(f"{error} Write it as two constraints.") from None
        terms, nonlinear = self._terms(body, constraint)
        constant = terms.pop((), 0.0)
        for coefficient in terms.values():
            self._check(coefficient, constraint, "a coefficient")
        linear = {key[0]: coefficient for key, coefficient in terms.items()}
        return self._between(constraint, linear, lower, upper, constant)._replace(
            nonlinear=nonlinear
        )

    def bounds(self, j: int) -> _Row:
        check_is_plain(variable := self.expander.variables[j])
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(
                f"{name_in(self._model, variable)} has the domain {variable.domain}, which is "
                "not an interval of reals or integers; give it one that is"
            )
        if variable.fixed:
            return self._between(variable, {j: 1.0}, variable.value, variable.value, 0.0)
        return self._between(variable, {j: 1.0}, variable.lower, variable.upper, 0.0)

    def _between(self, component: Any, terms: Any, lower: Any, upper: Any, constant: Any) -> _Row:
        sides = []
        for side, absent in ((lower, -np.inf), (upper, np.inf)):
            if side is not None:
                with np.errstate(invalid="ignore"):
                    side = self._terms(side, component)[0].get((), 0.0) - constant
                self._check(side, component, "a bound", infinite=True)
            sides.append(absent if side is None else side)
        return _Row(component, terms, sides[0], sides[1])

    def _terms(
        self, expression: Any, component: Any, products: bool = False
    ) -> tuple[Polynomial, list[Scaled]]:
        with naming(lambda: name_in(self._model, component)):
            terms, nonlinear = self.expander.expanded(expression, products)
        for scale, term in nonlinear:
            for number in (scale, *term.constants):
                self._check(number, component, "a constant")
        return terms, nonlinear

    def _check(self, values: Any, component: Any, what: str, infinite: bool = False) -> None:
        if (s := first_of(np.isnan(values) if infinite else ~np.isfinite(values))) is not None:
            names = self._data.names[self._data.own]
            where = f" in scenario '{names[s]}'" if is_random(values) else ""
            raise InputError(
                f"{what} of {name_in(self._model, component)}{where} is {np.ravel(values)[s]}; "
                "look for a division by zero, or a function outside its domain"
            )


def _warn_of_unused(model: Any, data: TemplateData, expander: Expander) -> None:
    """A rule that calls value(param) freezes the Param, which would otherwise pass unseen."""
    used = {id(p.parent_component()) for p in data.params if id(p) in expander.known.seen}
    components = {id(p.parent_component()): p.parent_component() for p in data.params}
    for component in (c for key, c in components.items() if key not in used):
        warn(
            f"the data of {name_in(model, component)} has no effect, since no active constraint, "
            "bound or objective holds that Param; was its value() taken when the model was built?"
        )


def _copies(members: list[int], x: dict[int, int], y: dict[int, int], count: int) -> list[Places]:
    """Where these variables are in each scenario; only once if all are in the first stage."""
    later = np.array([j in y for j in members], dtype=bool)
    group, column = np.where(later, 0, FIRST), np.array([y.get(j, x.get(j)) for j in members], int)
    return [Places(group, s * later, column) for s in range(count if later.any() else 1)]


def _numbered(variables: Iterable[int]) -> dict[int, int]:
    return {j: column for column, j in enumerate(variables)}


def _with_sides(row: _Row, random: bool) -> _Row:
    """The row with only its random sides, or only the others."""
    return row._replace(
        lower=row.lower if is_random(row.lower) == random else -np.inf,
        upper=row.upper if is_random(row.upper) == random else np.inf,
    )


def _belongs_to_first_stage(row: _Row, x: dict[int, int]) -> bool:
    numbers = (row.lower, row.upper, *row.terms.values())
    linear = all(j in x for j in row.terms) and not any(map(is_random, numbers))
    return linear and _is_common(row.nonlinear, x)


def _is_common(terms: Sequence[Scaled], x: dict[int, int]) -> bool:
    """Whether the terms have first-stage variables only, and nothing random."""
    return all(
        all(j in x for j in term.variables) and not any(map(is_random, (scale, *term.constants)))
        for scale, term in terms
    )


def _nonlinear(rows: list[_Row], costs: list[Scaled], columns: dict[int, int], count: int) -> Any:
    """The terms of the objective and of these rows, in each of `count` scenarios."""
    found = []
    for row, terms in [(OBJECTIVE, costs), *enumerate(row.nonlinear for row in rows)]:
        for scale, term in terms:
            numbers = np.column_stack([np.broadcast_to(c, count) for c in (scale, *term.constants)])
            own = np.tile([columns[j] for j in term.variables], (count, 1))
            places = np.arange(count), np.full(count, row)
            found.append(NonlinearTerms(term.formula, *places, numbers[:, 0], own, numbers[:, 1:]))
    return united(found)


def _expectations(terms: Polynomial, data: TemplateData, ranks: Ranks) -> Polynomial:
    random = [key for key, coefficient in terms.items() if is_random(coefficient)]
    means = ranks.sum(np.array([data.probabilities @ terms[key] for key in random]))
    return {**terms, **dict(zip(random, means, strict=True))}


def _stacked(coefficients: Sequence[Any]) -> np.ndarray:
    """The coefficients as columns: (S, n) if any is random, and (1, n) if none is."""
    count = next((len(c) for c in coefficients if is_random(c)), 1)
    table = np.empty((count, len(coefficients)))
    for j, coefficient in enumerate(coefficients):
        table[:, j] = coefficient
    return table


def _sides(rows: list[_Row], bounds: list[_Row]) -> dict[str, np.ndarray]:
    return {
        prefix + side: _stacked([getattr(row, side) for row in members])
        for prefix, members in (("row_", rows), ("", bounds))
        for side in ("lower", "upper")
    }


def _matrix(shape: tuple[int, int], entries: list[tuple[int, int, Any]]) -> MatrixStack:
    entries.sort(key=lambda entry: entry[:2])
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return MatrixStack.from_entries(shape, rows, columns, _stacked(values))


def _coefficients(rows: list[_Row], columns: dict[int, int]) -> MatrixStack:
    entries = [
        (i, columns[j], coefficient)
        for i, row in enumerate(rows)
        for j, coefficient in row.terms.items()
        if j in columns
    ]
    return _matrix((len(rows), len(columns)), entries)


def _second_derivatives(
    cost: Polynomial, rows: dict[int, int], columns: dict[int, int]
) -> MatrixStack:
    entries = [
        (rows[i], columns[j], coefficient)
        for key, coefficient in cost.items()
        if len(key) == 2
        for i, j in (key, key[::-1])
        if i in rows and j in columns
    ]
    return _matrix((len(rows), len(columns)), entries)


def _names(model: Any, layout: TemplateComponents, data: TemplateData) -> dict[str, Any]:
    def named(components: list[Any]) -> list[str]:
        return [name_in(model, component) for component in components]

    return {
        "columns": named(layout.first_variables),
        "rows": named(layout.first_rows),
        "scenarios": [data.names[data.own]],
        "scenario_columns": [named(layout.variables)],
        "scenario_rows": [named(layout.rows)],
    }
