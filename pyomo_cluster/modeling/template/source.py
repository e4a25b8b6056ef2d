"""A template: one model, with the values of its mutable Params in every scenario."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base import Var

from ...checks.nonlinear import first_stage_activity
from ...core.options import Options
from ...core.problem import FIRST, Places, Provenance
from ...core.solution import Solution
from ...errors import OptionError
from ...support.ranks import Ranks
from ...support.words import counted
from ..reading.extraction import positions
from ..reading.lookup import resolve
from ..reading.patterns import find_typed, name_in, names_one, patterns_of
from ..translation import ABSENT, Pairs, Translation
from ..trees.source import Label, Source, Table, solved, stated_by
from ..user_models import checked_model, objective_of, variables_named
from ..writing import load_suffixes, load_values, slack_of, with_bound_multipliers
from .data import TemplateData, read_data
from .problem import template_problem
from .terms import InScenarios


class Template(Source):
    """Every solve walks the model afresh. The model itself receives the first stage only."""

    def __init__(
        self, model: Any, first_stage: Any, data: Any, probabilities: Any, ranks: Ranks
    ) -> None:
        self.template, self.ranks = checked_model(model, "the template"), ranks
        patterns = patterns_of(first_stage, [model])
        self.first_stage = variables_named(model, patterns, "the template")
        self.data = data = read_data(model, self.first_stage, data, probabilities, ranks)
        self.all_names, self.names = data.names, data.names[data.own]
        self.positions = range(len(data.names))[data.own]
        self.probabilities = data.probabilities
        self.record: tuple[_TemplateTranslation, Solution] | None = None

    def translate(self, options: Options) -> Translation:
        if isinstance(options.probabilities, str):
            raise OptionError(
                f"probabilities is '{options.probabilities}'; for a template give a number for "
                "each scenario, or name the column of its data in from_template"
            )
        self.probabilities = self.data.probabilities
        data = replace(self.data, probabilities=self.weights(options.probabilities))
        translation = _TemplateTranslation(self, data, options)
        self.record = None
        return translation

    def first_stage_values(self) -> dict[str, float]:
        translation, solution = solved(self.record)
        x = dict(zip(map(id, translation.layout.first_variables), solution.x.tolist(), strict=True))
        return {name_in(self.template, v): x.get(id(v), v.value) for v in self.first_stage}

    def table(self, component: Any, ctype: Any, label: Label) -> Table:
        translation, solution = solved(self.record)
        model = self.template
        patterns = patterns_of(component, [model])
        members = [member for pattern in patterns for member in find_typed(model, pattern, ctype)]
        read = translation.scenario_values if ctype is Var else translation.scenario_duals
        labels = [label(model, member) for member in members]
        single = len(members) == 1 and names_one(model, patterns[0])
        return Table(labels, read(solution, members, slice(None)), single)

    def model(self, s: int) -> Any:
        twins: dict[Any, Any] = {}
        model = self.template.clone(memo=twins)

        def copies(components: Sequence[Any]) -> list[Any]:
            return [twins[id(component)] for component in components]

        for param, values in zip(copies(self.data.params), self.data.values, strict=True):
            param.set_value(float(values[s]))
        if self.record is not None:
            translation, solution = self.record
            layout, one = translation.layout, slice(s, s + 1)
            variables = layout.first_variables + layout.variables
            rows = [row for row in layout.first_rows + layout.rows if row.ctype is not Var]
            values = translation.scenario_values(solution, variables, one)[0]
            duals = translation.scenario_duals(solution, rows, one)[0]
            costs = translation.scenario_reduced_costs(solution, variables, one)[0]
            for variable, value in zip(copies(variables), values.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            numbers = {"slack": lambda: (copies(rows), [_slack(row) for row in copies(rows)])}
            if not solution._discrete:
                numbers["dual"] = lambda: (copies(rows), duals.tolist())
                numbers["rc"] = lambda: (copies(variables), costs.tolist())
            load_suffixes([model], with_bound_multipliers(numbers, translation.problem.maximize))
        return model


class _TemplateTranslation(Translation):
    def __init__(self, source: Template, data: TemplateData, options: Options) -> None:
        self._source, self._data, self._probabilities = source, data, data.probabilities
        problem, self.layout = template_problem(
            source.template, source.first_stage, data, source.ranks
        )
        evidence = f"They are the rows of the template's data.\n{stated_by(options)}"
        self.problem = replace(problem, provenance=Provenance(evidence, len(source.all_names)))
        self.summary = f"Template: {counted(len(data.params), 'random Param')}"

    def fault(self, solution: Solution, tol: float, *, plan_only: bool = False) -> str:
        """Nothing is tied, merged or padded, so the problem is the template as it was read."""
        return ""

    def objective(self, solution: Solution) -> float | None:
        layout, data = self.layout, self._data
        y = solution.y[0] if solution.y else np.zeros((0, len(layout.variables)))
        known = [*data.params, *layout.first_variables, *layout.variables]
        values = dict(zip(map(id, known), [*data.values, *solution.x, *y.T], strict=True))
        objective = objective_of(self._source.template, "the template")
        costs = InScenarios(random=values).number(objective.expr)
        return self._source.ranks.sum(float(np.sum(data.probabilities * costs)))

    def size(self) -> tuple[int, int]:
        layout, count = self.layout, len(self._source.all_names)
        return (
            len(layout.first_variables) + count * len(layout.variables),
            len(layout.first_rows) + count * len(layout.rows),
        )

    def locate(self, variables: Iterable[Any]) -> Places:
        """One entry for each first-stage variable, and one per scenario for each other one."""
        wanted = resolve([self._source.template], variables)
        first = positions(self.layout.first_variables, wanted)
        later = positions(self.layout.variables, wanted)
        counts = np.where(later >= 0, len(self._source.names), 1)
        group = np.where(first >= 0, FIRST, np.where(later >= 0, 0, ABSENT))
        scenario = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        column = np.maximum(np.maximum(first, later), 0)
        return Places(np.repeat(group, counts), scenario, np.repeat(column, counts))

    def load(self, solution: Solution) -> None:
        load_values(*self.values(solution))
        load_suffixes([self._source.template], self.suffixes(solution))
        self._source.record, self._source.probabilities = (self, solution), self._probabilities

    def values(self, solution: Solution) -> Pairs:
        return self.layout.first_variables, solution.x.tolist()

    def duals(self, solution: Solution) -> Pairs:
        return self.layout.first_rows, solution.first_duals.tolist()

    def reduced_costs(self, solution: Solution) -> Pairs:
        return self.layout.first_variables, solution.first_reduced_costs.tolist()

    def slacks(self, solution: Solution) -> Pairs:
        first = self.problem.first
        found = slack_of(first_stage_activity(first, solution.x), first.row_lower, first.row_upper)
        return self.layout.first_rows, found.tolist()

    def scenario_values(self, solution: Solution, variables: list[Any], some: slice) -> np.ndarray:
        """One row for each of `some` scenarios. A variable outside the problem keeps its value."""
        table = self._blank(variables, some)
        table[:] = np.array([variable.value for variable in variables], dtype=float)
        _fill(table, variables, self.layout.first_variables, solution.x[None])
        for y in solution.y:
            _fill(table, variables, self.layout.variables, y[some])
        return table

    def scenario_duals(self, solution: Solution, rows: list[Any], some: slice) -> np.ndarray:
        """Likewise; the scenarios share a first-stage row's dual by probability."""
        table = self._blank(rows, some)
        if not solution._discrete:
            weights = self._probabilities[some]
            _fill(table, rows, self.layout.first_rows, solution.first_duals[None], weights)
            for duals in solution.scenario_duals:
                _fill(table, rows, self.layout.rows, duals[some])
        return table

    def scenario_reduced_costs(
        self, solution: Solution, variables: list[Any], some: slice
    ) -> np.ndarray:
        """Likewise; that of a first-stage variable includes the dual of its random bound."""
        table, layout = self._blank(variables, some), self.layout
        weights = self._probabilities[some]
        _fill(table, variables, layout.first_variables, solution.first_reduced_costs[None], weights)
        for costs, duals in zip(
            solution.scenario_reduced_costs, solution.scenario_duals, strict=True
        ):
            _fill(table, variables, layout.variables, costs[some])
            of_random_bounds = np.zeros_like(table)
            _fill(of_random_bounds, variables, layout.rows, duals[some])
            table += of_random_bounds
        return table

    def _blank(self, components: list[Any], some: slice) -> np.ndarray:
        return np.full((len(self._probabilities[some]), len(components)), np.nan)


def _slack(row: Any) -> float:
    lower, upper = -np.inf if row.lb is None else row.lb, np.inf if row.ub is None else row.ub
    return float(slack_of(row(), lower, upper))


def _fill(
    table: np.ndarray,
    wanted: list[Any],
    known: list[Any],
    numbers: np.ndarray,
    weights: np.ndarray | None = None,
) -> None:
    """Set the columns of those wanted components that are among the known ones."""
    places = positions(known, wanted)
    chosen = numbers[:, places[places >= 0]]
    table[:, places >= 0] = chosen if weights is None else weights[:, None] * chosen
