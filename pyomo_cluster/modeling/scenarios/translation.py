"""A flat model with known scenarios as a problem, and the way back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...core.problem import (
    FIRST,
    FirstStage,
    OrderedSet,
    Places,
    TwoStageProblem,
    distinct_sets,
    is_discrete,
)
from ...core.scenario_paths import Scenarios
from ...core.solution import Solution
from ...support.ranks import Ranks
from ...support.words import counted, size_in_words
from ..last_check import Answer, fault_of
from ..reading.extraction import FlatModel, same_objects
from ..reading.lookup import resolve
from ..translation import ABSENT, Pairs, Translation
from ..writing import load_suffixes, load_values, slack_of
from .apart.objective import Shares
from .apart.paths import Arrangement, scenarios_of
from .building.grouping import PADDING, Layout, lay_out, scenario_group
from .building.merging import merge, share_reduced_costs, tie_duals
from .building.names import ModelNames
from .building.placing import with_terms
from .finding.evidence import Verdict
from .indices import Indices, line_up
from .stages import LINKING, Stages, row_owners

_Slots = tuple[np.ndarray, np.ndarray]


def indices_of(flat: FlatModel, earlier: ModelTranslation | None) -> Indices:
    """The earlier ones, if the model has the same variables and constraints."""
    if earlier and all(
        same_objects(getattr(flat, kind), getattr(earlier.flat, kind))
        for kind in ("variables", "constraints")
    ):
        return earlier.indices
    return Indices(flat.contents)


def pattern_of(flat: FlatModel) -> list[np.ndarray]:
    matrices = flat.matrix, flat.hessian, *((flat.pattern, flat.products) if flat.terms else ())
    return [flat.used, flat.is_nonlinear, *(a for m in matrices for a in (m.indptr, m.indices))]


def all_equal(one: Sequence[Any], other: Sequence[Any]) -> bool:
    return len(one) == len(other) and all(map(np.array_equal, one, other))


class ModelTranslation(Translation):
    """The problem for a flat model, its stages and its scenarios' probabilities.

    `found` has the verdict on its scenarios and the declared first stage, if no option named them.
    """

    found: tuple[Verdict, np.ndarray | None] | None = None

    def __init__(
        self,
        flat: FlatModel,
        indices: Indices,
        stages: Stages,
        probabilities: np.ndarray,
        earlier: ModelTranslation | None = None,
    ) -> None:
        self.flat, self.indices, self.stages = flat, indices, stages
        self.has_objective = any(each is not None for each in flat.contents.objectives)
        self.merged = merged = merge(flat, stages)
        self.slots, self.layouts = self._laid_out(earlier)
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
            integer=data.integer[x],
            start=None if data.start is None else np.nan_to_num(data.start[x]),
        )
        problem = TwoStageProblem(
            first,
            [scenario_group(data, layout, weights[layout.members]) for layout in self.layouts],
            linking_matrix=data.matrix[self.linking_rows][:, x],
            linking_lower=data.row_lower[self.linking_rows],
            linking_upper=data.row_upper[self.linking_rows],
            constant=flat.constant,
            maximize=flat.maximize,
            names=ModelNames(flat, stages, self.layouts, x, self.first_rows, self.linking_rows),
            sets=self._sets(),
        )
        places = np.full(len(flat.cost), -1)
        places[x] = np.arange(len(x))
        in_first = places, self.first_rows, self.linking_rows
        self.problem = with_terms(problem, data, data.terms, self.layouts, in_first)
        self.summary = _summary(flat, int(flat.used.sum() - data.used.sum()))

    def _laid_out(self, earlier: ModelTranslation | None) -> tuple[_Slots, list[Layout]]:
        """The slots and the layouts, with as much of the earlier ones as still holds."""

        def shape(own: ModelTranslation) -> list[Any]:
            merged, reading = own.merged, own.stages.reading
            places = merged.columns, merged.rows, merged.kept, reading.columns, reading.rows
            return [*pattern_of(merged.flat), *places]

        def values(own: ModelTranslation) -> list[Any]:
            return [own.merged.flat.matrix.data, own.merged.flat.hessian.data]

        stages, merged, indices = self.stages, self.merged, self.indices
        if earlier and earlier.indices is indices and all_equal(shape(self), shape(earlier)):
            if all_equal(values(self), values(earlier)):
                return earlier.slots, earlier.layouts
            groups = [layout.members for layout in earlier.layouts]
            return earlier.slots, lay_out(merged, stages.n_blocks, earlier.slots, groups)
        rows = stages.reading.rows
        homes = np.where(rows == FIRST, row_owners(self.flat.pattern, stages.leaves), rows)
        slots = (
            line_up(indices.variables, stages.leaves, merged.columns),
            line_up(indices.constraints, homes, merged.rows),
        )
        return slots, lay_out(merged, stages.n_blocks, slots)

    def _sets(self) -> list[OrderedSet]:
        """Those of copies of the first stage count once."""
        places = self._places() if self.flat.sets else np.zeros((3, 0))
        sets = (s._replace(members=Places(*places[:, s.members])) for s in self.flat.sets)
        return distinct_sets(sets)

    def scenarios(self, shares: Shares, problem: TwoStageProblem, places: Any = None) -> Scenarios:
        """Those of `problem`, in whose x this one's first columns have `places` if they moved."""
        x = np.full(len(self.flat.cost), -1)
        x[self.first_columns] = np.arange(len(self.first_columns)) if places is None else places
        return scenarios_of(self._arrangement, shares, x[self.stages.original], problem)

    def fault(self, solution: Solution, tol: float, *, plan_only: bool = False) -> str:
        multipliers = None
        if not (plan_only or solution._discrete):
            multipliers = self.row_duals(solution), self.column_reduced_costs(solution)
        values, objective = self.column_values(solution), None if plan_only else solution.objective
        answer = Answer(values, solution._discrete, objective, multipliers, self._over_copies)
        return fault_of(self.flat, answer, tol, Ranks())

    def _over_copies(self, numbers: np.ndarray) -> np.ndarray:
        original = self.stages.original
        return np.bincount(original, numbers)[original] if len(self.stages.ties) else numbers

    def objective(self, solution: Solution) -> float | None:
        written = self.flat.written
        return written(self.column_values(solution)) if written else None

    def size(self) -> tuple[int, int]:
        return int(self.flat.used.sum()), self.flat.n_constraints

    def locate(self, variables: Iterable[Any]) -> Places:
        columns = self.flat.columns_of(resolve(self.flat.contents.models, variables))
        return Places(*self._places()[:, columns])

    def _places(self) -> np.ndarray:
        """Each flat column's group, scenario and column, and then those of an unknown variable."""
        places = np.zeros((3, len(self.flat.cost) + 1), dtype=int)
        for g, layout in enumerate(self.layouts):
            places[0, layout.columns] = g - ABSENT
            places[1:, layout.columns] = np.indices(layout.columns.shape)
        places[0, self.first_columns] = FIRST - ABSENT
        places[2, self.first_columns] = np.arange(len(self.first_columns))
        places[:, PADDING] = 0
        places[0] += ABSENT
        return places[:, np.append(self.stages.original, PADDING)]

    def load(self, solution: Solution) -> None:
        load_values(*self.values(solution))
        self.load_suffixes(solution)

    def load_suffixes(self, solution: Solution) -> None:
        load_suffixes(self.flat.contents.models, self.suffixes(solution))

    def values(self, solution: Solution) -> Pairs:
        return self._of_free_variables(self.column_values(solution))

    def duals(self, solution: Solution) -> Pairs:
        if is_discrete(self.problem):
            return (), ()
        constraints = self.flat.constraints
        return constraints, self.row_duals(solution)[: len(constraints)].tolist()

    def reduced_costs(self, solution: Solution) -> Pairs:
        if is_discrete(self.problem):
            return (), ()
        return self._of_free_variables(self.column_reduced_costs(solution))

    def slacks(self, solution: Solution) -> Pairs:
        flat = self.flat
        activity = flat.activity(self.column_values(solution))
        found = slack_of(activity, flat.row_lower, flat.row_upper)
        return flat.constraints, found[: len(flat.constraints)].tolist()

    def column_values(self, solution: Solution) -> np.ndarray:
        """The value of every flat column; zero where it is not used."""
        return self._by_column(solution.x, solution.y)[self.stages.original]

    def column_reduced_costs(self, solution: Solution) -> np.ndarray:
        """The reduced cost of every flat column."""
        return share_reduced_costs(self.flat, self.stages, self.merged_reduced_costs(solution))

    def merged_reduced_costs(self, solution: Solution) -> np.ndarray:
        """By flat column, with that of all copies on their original."""
        return self._by_column(solution.first_reduced_costs, solution.scenario_reduced_costs)

    def row_duals(self, solution: Solution) -> np.ndarray:
        """The dual of every flat row. Of rows that repeat, the first takes it all."""
        flat, duals = self.flat, self.kept_duals(solution)
        if len(self.stages.ties):
            excess = flat.reduced_costs(self.column_values(solution), duals)
            excess -= self.column_reduced_costs(solution)
            duals[self.stages.ties] = tie_duals(flat, self.stages, excess)
        return duals

    def kept_duals(self, solution: Solution) -> np.ndarray:
        """The same, but zero for the ties."""
        duals = np.zeros(len(self.flat.row_lower) + 1)
        duals[self.first_rows] = solution.first_duals
        duals[self.linking_rows] = solution.linking_duals
        for layout, values in zip(self.layouts, solution.scenario_duals, strict=True):
            duals[layout.rows] = values
        return duals[:PADDING]

    def _by_column(self, first: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
        numbers = np.zeros(len(self.flat.cost) + 1)
        numbers[self.first_columns] = first
        for layout, values in zip(self.layouts, groups, strict=True):
            numbers[layout.columns] = values
        return numbers[:PADDING]

    def _of_free_variables(self, numbers: np.ndarray) -> Pairs:
        free, variables = np.flatnonzero(self.flat.used & ~self.flat.fixed), self.flat.variables
        return [variables[j] for j in free.tolist()], numbers[free].tolist()


def _summary(flat: FlatModel, copies: int) -> str:
    lines = [f"Model: {size_in_words(int(flat.used.sum()), flat.n_constraints)}"]
    if copies:
        lines.append(f"Merged: {counted(copies, 'copy of a variable', 'copies of variables')}")
    return "\n".join(lines)
