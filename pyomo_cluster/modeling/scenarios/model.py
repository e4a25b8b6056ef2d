"""A Pyomo model as a problem, and the problem's solution as that of the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, OptionError
from ...options import Options
from ...problem import FirstStage, Provenance, Scenarios, TwoStageProblem
from ...solution import Solution
from ...support.names import Names
from ..reading.components import resolve
from ..reading.extraction import FlatModel, extract
from ..translation import ABSENT, FIRST, Pairs, Places, Translation
from ..writing import load_suffixes, load_values
from .doubts import Strays, hidden_ties
from .evidence import find_scenarios
from .grouping import PADDING, lay_out, scenario_group
from .indices import Indices, line_up
from .merging import merge, share_reduced_costs, tie_duals
from .objective import Shares, split_objective
from .paths import Arrangement, scenarios_of
from .probabilities import Weights, choose_weights
from .stages import LINKING, Stages, row_owners


def translate_model(model: Any, options: Options, studied: bool) -> ModelTranslation:
    """Extract a model, and find its scenarios and their probabilities."""
    flat = extract([model])
    indices = Indices(flat.contents)
    first = _declared_first_stage(model, flat, options)
    verdict = find_scenarios(flat, indices, first, options, studied)
    stages, weights, shares = verdict.stages, Weights(np.zeros(0), ""), None
    if stages.n_blocks:
        shares = split_objective(flat, stages) if studied else None
        slots = line_up(indices.variables, stages.leaves, stages.leaves)
        weights = choose_weights(
            flat, stages, slots, options.probabilities, shares.factors if shares else None
        )
    elif options.probabilities is not None:
        raise OptionError(
            "probabilities are given, but no index or block of the model reads as scenarios; "
            "name them with the option scenarios="
        )
    translation = ModelTranslation(flat, indices, stages, weights.values, options)

    def scenarios(problem: TwoStageProblem) -> Scenarios:
        found = translation.scenarios(shares or split_objective(flat, stages), problem)
        doubts = [*verdict.doubts, *(() if weights.seen else verdict.unless_weighted)]
        if not doubts and len(stages.reading.names) > 1 and not stages.reading.own_models:
            strays = Strays(flat, indices, stages)
            if not isinstance(options.scenarios, Mapping):
                doubts += strays.variables(first)
            doubts += [*strays.rows(), *hidden_ties(flat, stages, slots)]
        return replace(found, doubts=(*doubts, *weights.doubts, *found.doubts))

    provenance = Provenance(f"{verdict.evidence}\n{weights.evidence}".strip(), len(weights.values))
    translation.problem = replace(translation.problem, _provenance=provenance, _scenarios=scenarios)
    return translation


def _declared_first_stage(model: Any, flat: FlatModel, options: Options) -> np.ndarray | None:
    declared = options.first_stage
    if declared is None:
        marks = [s for s in flat.contents.suffixes if s.local_name == "first_stage"]
        declared = [key for suffix in marks for key, mark in suffix.items() if mark] or None
    if declared is None:
        return None
    columns = flat.columns_of(variables := resolve([model], declared))
    for k in np.flatnonzero(columns < 0):
        if variables[k].model() is not model.model():
            raise InputError(
                f"the first-stage variable {variables[k].name} belongs to another model; "
                "give this model's variable, or its name"
            )
    return np.isin(np.arange(len(flat.cost)), columns)


class ModelTranslation(Translation):
    """The problem for a flat model, its stages and its scenarios' probabilities."""

    def __init__(
        self,
        flat: FlatModel,
        indices: Indices,
        stages: Stages,
        probabilities: np.ndarray,
        options: Options,
    ) -> None:
        self.flat, self.stages = flat, stages
        self.has_objective = any(each is not None for each in flat.contents.objectives)
        if not options.relax_integers:
            _check_integers(flat, stages, options.method)
        self.merged = merged = merge(flat, stages)
        homes = np.where(
            stages.reading.rows == FIRST,
            row_owners(flat.matrix, stages.leaves),
            stages.reading.rows,
        )
        slots = (
            line_up(indices.variables, stages.leaves, merged.columns),
            line_up(indices.constraints, homes, merged.rows),
        )
        self.layouts = lay_out(merged, stages.n_blocks, slots)
        self._arrangement = Arrangement(flat, indices, stages, merged, self.layouts, probabilities)
        self.first_columns = np.flatnonzero(merged.flat.used & (merged.columns == FIRST))
        self.first_rows = np.flatnonzero(merged.kept & (merged.rows == FIRST))
        self.linking_rows = np.flatnonzero(merged.kept & (merged.rows == LINKING))

        weights = np.bincount(stages.scenarios, probabilities)
        data, x = merged.flat, self.first_columns
        first = FirstStage(
            cost=data.cost[x],
            matrix=data.matrix[self.first_rows][:, x],
            row_lower=data.row_lower[self.first_rows],
            row_upper=data.row_upper[self.first_rows],
            lower=data.lower[x],
            upper=data.upper[x],
            hessian=data.hessian[x][:, x],
            integer=data.integer[x] & (not options.relax_integers),
        )
        self.problem = TwoStageProblem(
            first,
            [scenario_group(data, layout, weights[layout.members]) for layout in self.layouts],
            linking_matrix=data.matrix[self.linking_rows][:, x],
            linking_lower=data.row_lower[self.linking_rows],
            linking_upper=data.row_upper[self.linking_rows],
            constant=flat.constant,
            maximize=flat.maximize,
            names=_ModelNames(self),
        )
        self.summary = _summary(flat, int(flat.used.sum() - data.used.sum()))

    def scenarios(self, shares: Shares, problem: TwoStageProblem, places: Any = None) -> Scenarios:
        """Those of `problem`, in whose x this one's first columns have `places` if they moved."""
        x = np.full(len(self.flat.cost), -1)
        x[self.first_columns] = np.arange(len(self.first_columns)) if places is None else places
        return scenarios_of(self._arrangement, shares, x[self.stages.original], problem)

    def size(self) -> tuple[int, int]:
        return int(self.flat.used.sum()), len(self.flat.constraints)

    def locate(self, variables: Iterable[Any]) -> Places:
        # The extra, last entry is that of unknown variables and of padding.
        places = np.zeros((3, len(self.flat.cost) + 1), dtype=int)
        for g, layout in enumerate(self.layouts):
            places[0, layout.columns] = g - ABSENT
            places[1:, layout.columns] = np.indices(layout.columns.shape)
        places[0, self.first_columns] = FIRST - ABSENT
        places[2, self.first_columns] = np.arange(len(self.first_columns))
        places[:, PADDING] = 0
        places[0] += ABSENT
        columns = self.flat.columns_of(resolve(self._models(), variables))
        return Places(*places[:, np.append(self.stages.original, PADDING)[columns]])

    def load(self, solution: Solution) -> None:
        load_values(*self.values(solution))
        self.load_suffixes(solution)

    def load_suffixes(self, solution: Solution) -> None:
        load_suffixes(
            self._models(), lambda: self.duals(solution), lambda: self.reduced_costs(solution)
        )

    def values(self, solution: Solution) -> Pairs:
        return self._of_free_variables(self.column_values(solution))

    def duals(self, solution: Solution) -> Pairs:
        if self.problem.first.integer.any():
            return (), ()
        constraints = self.flat.constraints
        return constraints, self.row_duals(solution)[: len(constraints)].tolist()

    def reduced_costs(self, solution: Solution) -> Pairs:
        if self.problem.first.integer.any():
            return (), ()
        return self._of_free_variables(self.column_reduced_costs(solution))

    def column_values(self, solution: Solution) -> np.ndarray:
        """The value of every flat column; zero where it is not used."""
        return self._by_column(solution.x, solution.y)[self.stages.original]

    def column_reduced_costs(self, solution: Solution) -> np.ndarray:
        """The reduced cost of every flat column."""
        merged = self._by_column(solution.first_reduced_costs, solution.scenario_reduced_costs)
        return share_reduced_costs(self.flat, self.stages, merged)

    def row_duals(self, solution: Solution) -> np.ndarray:
        """The dual of every flat row. Of rows that repeat, the first takes it all."""
        flat, duals = self.flat, np.zeros(len(self.flat.row_lower) + 1)
        duals[self.first_rows] = solution.first_duals
        duals[self.linking_rows] = solution.linking_duals
        for layout, values in zip(self.layouts, solution.scenario_duals, strict=True):
            duals[layout.rows] = values
        duals = duals[:PADDING]
        if len(self.stages.ties):
            gradient = flat.cost + flat.hessian @ self.column_values(solution)
            excess = gradient - flat.matrix.T @ duals - self.column_reduced_costs(solution)
            duals[self.stages.ties] = tie_duals(flat, self.stages, excess)
        return duals

    def _models(self) -> list[Any]:
        return [scope.block for scope in self.flat.contents.scopes]

    def _by_column(self, first: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
        numbers = np.zeros(len(self.flat.cost) + 1)
        numbers[self.first_columns] = first
        for layout, values in zip(self.layouts, groups, strict=True):
            numbers[layout.columns] = values
        return numbers[:PADDING]

    def _of_free_variables(self, numbers: np.ndarray) -> Pairs:
        free, variables = np.flatnonzero(self.flat.used & ~self.flat.fixed), self.flat.variables
        return [variables[j] for j in free.tolist()], numbers[free].tolist()


class _ModelNames(Names):
    """Pyomo's names, made only when a message needs one."""

    def __init__(self, translation: ModelTranslation) -> None:
        self._flat, self._stages = translation.flat, translation.stages
        self._layouts, self._columns = translation.layouts, translation.first_columns
        self._rows, self._linking_rows = translation.first_rows, translation.linking_rows

    def column(self, j: int) -> str:
        return self._flat.column_name(self._columns[j])

    def row(self, i: int) -> str:
        return self._flat.row_name(self._rows[i])

    def linking_row(self, i: int) -> str:
        return self._flat.row_name(self._linking_rows[i])

    def scenario(self, group: int, s: int) -> str:
        members = self._members(group, s)
        name = str(self._stages.reading.names[members[0]])
        return name if len(members) == 1 else f"{name} and {len(members) - 1} more"

    def scenario_column(self, group: int, s: int, j: int) -> str:
        j = self._layouts[group].columns[s, j]
        if j == PADDING:
            return "(no variable)"
        return self._flat.column_name(j) + self._of(group, s, self._stages.reading.columns[j])

    def scenario_row(self, group: int, s: int, i: int) -> str:
        i = self._layouts[group].rows[s, i]
        if i == PADDING:
            return "(no constraint)"
        return self._flat.row_name(i) + self._of(group, s, self._stages.reading.rows[i])

    @cached_property
    def _scenarios(self) -> list[list[int]]:
        """The scenarios that make up each block."""
        found: list[list[int]] = [[] for _ in range(self._stages.n_blocks)]
        for scenario, block in enumerate(self._stages.scenarios.tolist()):
            found[block].append(scenario)
        return found

    def _members(self, group: int, s: int) -> list[int]:
        return self._scenarios[self._layouts[group].members[s]]

    def _of(self, group: int, s: int, scenario: int) -> str:
        """Which scenario is meant, where separate models in one block share their names."""
        clear = self._flat.contents.labels is None or len(self._members(group, s)) == 1
        return "" if clear or scenario == FIRST else f" of '{self._stages.reading.names[scenario]}'"


def _check_integers(flat: FlatModel, stages: Stages, method: str) -> None:
    later = flat.integer & (stages.columns != FIRST)
    if later.any():
        j = int(later.argmax())
        name = stages.reading.names[stages.reading.columns[j]]
        raise InputError(
            f"{flat.column_name(j)} in scenario '{name}' is an integer variable; set "
            "relax_integers=True to solve the relaxation. "
            "method='partition' keeps integer variables, but only those of the first stage"
        )
    if flat.integer.any() and method != "partition":
        raise InputError(
            f"{flat.column_name(int(flat.integer.argmax()))} is an integer variable; use "
            "method='partition' to keep first-stage integers, or relax_integers=True to solve "
            "the relaxation"
        )


def _summary(flat: FlatModel, copies: int) -> str:
    lines = [f"Model: {flat.used.sum():,} variables, {len(flat.constraints):,} constraints"]
    if copies:
        lines.append(f"Merged: {copies:,} copies of variables, and the rows that then repeat")
    return "\n".join(lines)
