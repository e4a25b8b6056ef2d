"""A flat model with known scenarios as a problem, and the way back."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks.objective_size import ObjectiveSize
from ...core.advice import Advice
from ...core.problem import (
    FIRST,
    FirstStage,
    OrderedSet,
    Places,
    TwoStageProblem,
    distinct_sets,
)
from ...core.solution import Point, Solution
from ...errors import InputError
from ...support.matrices import MatrixStack, sums_by
from ...support.ranks import Ranks
from ...support.words import counted, size_in_words
from ..last_check import Answer, fault_of
from ..reading.extraction import FlatModel
from ..reading.lookup import resolve
from ..reading.suffixes import marks_of
from ..translation import Pairs, Translation
from ..writing import load_suffixes, load_values, slack_of
from .building.arrangement import Arrangement
from .building.grouping import PADDING, on_first_stage, scenario_group
from .building.merging import share_reduced_costs, tie_duals
from .building.names import ModelNames
from .building.placing import with_terms
from .indices import indices_of
from .stages import Stages


class ModelTranslation(Translation):
    """The problem for a flat model, its stages and its scenarios' probabilities.

    Attributes:
        own_columns, own_rows: where the problem's first stage has this model's, which is all of it
            unless `ranks` have joined their models.
        has_declared_copies: whether a tree declares the copies, and no rows of the user's.
    """

    ranks, has_declared_copies = Ranks(), False

    def __init__(self, flat: FlatModel, stages: Stages, probabilities: np.ndarray) -> None:
        self.flat, self.stages, self.probabilities = flat, stages, probabilities
        self.has_objective = any(each is not None for each in flat.contents.objectives)
        self.arranged = model = Arrangement(flat, indices_of(flat), stages)
        self.first_columns = model.first_columns
        self.own_columns = np.arange(len(model.first_columns))
        self.own_rows = np.arange(len(model.first_rows))
        self.problem = _problem_of(model, sums_by(stages.scenarios, probabilities, 0))
        self.summary = f"Model: {size_in_words(*ModelTranslation.size(self))}"
        if copies := int(np.count_nonzero(flat.used != model.merged.flat.used)):
            self.summary += (
                f"\nMerged: {counted(copies, 'copy of a variable', 'copies of variables')}"
            )

    def fault(self, solution: Solution, tol: float, *, plan_only: bool = False) -> str:
        multipliers = None
        if not (plan_only or solution._discrete):
            multipliers = self.row_duals(solution), self.column_reduced_costs(solution)
        answer = Answer(
            self.column_values(solution),
            solution._discrete,
            None if plan_only else solution.objective,
            ObjectiveSize.of(self.problem, self.ranks),
            multipliers,
            self.over_copies,
            self.has_declared_copies,
        )
        return fault_of(self.flat, answer, tol, self.ranks)

    def over_copies(self, numbers: np.ndarray) -> np.ndarray:
        """For each column, the sum of the numbers of all its copies."""
        original = self.stages.original
        return np.bincount(original, numbers)[original] if len(self.stages.ties) else numbers

    def objective(self, solution: Solution) -> float | None:
        written = self.flat.written
        return self.ranks.sum(written(self.column_values(solution))) if written else None

    def advice(self) -> Advice:
        flat, original = self.flat, self.stages.original
        marks = flat.marks or marks_of(flat.contents)
        if marks is None or self.ranks.size > 1:
            return Advice()

        def table(given: dict[int, float], size: int, missing: float = np.nan) -> np.ndarray:
            numbers = np.full(size, missing)
            numbers[list(given)] = list(given.values())
            return numbers

        n, m, sign = len(flat.cost), len(flat.row_lower), -1.0 if flat.maximize else 1.0
        scales = multipliers = None
        if marks.column_scales or marks.row_scales:
            own = table(marks.column_scales, n), table(marks.row_scales, m)
            scales = self._arranged(*map(np.abs, own))
        if marks.lower_multipliers or marks.upper_multipliers or marks.duals:
            costs = table(marks.lower_multipliers, n, 0.0) + table(marks.upper_multipliers, n, 0.0)
            duals = table(marks.duals, m, 0.0)
            multipliers = self._arranged(sign * sums_by(original, costs, n), sign * duals)
        if marks.objective_scale < 0:
            raise InputError(
                "the objective's scaling_factor is negative, which turns the objective round; "
                "give the objective its sense, and a positive factor"
            )
        return Advice(scales, marks.objective_scale, multipliers)

    def _arranged(self, columns: np.ndarray, rows: np.ndarray) -> Point:
        """Numbers by flat column and row, in the problem's order."""
        model, columns, rows = self.arranged, np.append(columns, np.nan), np.append(rows, np.nan)
        return Point(
            columns[model.first_columns],
            [columns[layout.columns] for layout in model.layouts],
            rows[model.first_rows],
            [rows[layout.rows] for layout in model.layouts],
            rows[model.linking_rows],
        )

    def size(self) -> tuple[int, int]:
        return int(np.count_nonzero(self.flat.used)), self.flat.n_constraints

    def locate(self, variables: Iterable[Any]) -> Places:
        columns = self.flat.columns_of(resolve(self.flat.contents.models, variables))
        places = self.arranged.places(columns)
        first = places.group == FIRST
        places.column[first] = self.own_columns[places.column[first]]
        return places

    def load(self, solution: Solution) -> None:
        load_values(*self.values(solution))
        self.load_suffixes(solution)

    def load_suffixes(self, solution: Solution) -> None:
        load_suffixes(self.flat.contents.models, self.suffixes(solution))

    def values(self, solution: Solution) -> Pairs:
        return self._of_free_variables(self.column_values(solution))

    def duals(self, solution: Solution) -> Pairs:
        return self._of_constraints(self.row_duals(solution))

    def reduced_costs(self, solution: Solution) -> Pairs:
        return self._of_free_variables(self.column_reduced_costs(solution))

    def slacks(self, solution: Solution) -> Pairs:
        flat = self.flat
        activity = flat.activity(self.column_values(solution))
        return self._of_constraints(slack_of(activity, flat.row_lower, flat.row_upper))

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
        model, duals = self.arranged, np.zeros(len(self.flat.row_lower) + 1)
        duals[model.first_rows] = solution.first_duals[self.own_rows]
        duals[model.linking_rows] = solution.linking_duals
        for layout, values in zip(model.layouts, solution.scenario_duals, strict=True):
            duals[layout.rows] = values
        return duals[:PADDING]

    def _by_column(self, first: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
        numbers = np.zeros(len(self.flat.cost) + 1)
        numbers[self.first_columns] = first[self.own_columns]
        for layout, values in zip(self.arranged.layouts, groups, strict=True):
            numbers[layout.columns] = values
        return numbers[:PADDING]

    def _of_free_variables(self, numbers: np.ndarray) -> Pairs:
        free = self.flat.used & ~self.flat.fixed
        return list(compress(self.flat.variables, free.tolist())), numbers[free].tolist()

    def _of_constraints(self, numbers: np.ndarray) -> Pairs:
        return self.flat.constraints, numbers[: len(self.flat.constraints)].tolist()


def _problem_of(model: Arrangement, probabilities: np.ndarray) -> TwoStageProblem:
    """With a probability for each block."""
    flat, x = model.merged.flat, model.first_columns
    rows, linking = model.first_rows, model.linking_rows

    def on_x(step: str, matrix: sp.csr_array, rows: np.ndarray) -> MatrixStack:
        return flat.memo.call(step, on_first_stage, matrix, rows, model.x, len(x))

    first = FirstStage(
        cost=flat.cost[x],
        matrix=on_x("first rows", flat.matrix, rows),
        row_lower=flat.row_lower[rows],
        row_upper=flat.row_upper[rows],
        lower=flat.lower[x],
        upper=flat.upper[x],
        hessian=on_x("first hessian", flat.hessian, x),
        integer=flat.integer[x],
        start=None if flat.start is None else flat.start[x],
    )
    problem = TwoStageProblem(
        first,
        [scenario_group(flat, layout, probabilities[layout.members]) for layout in model.layouts],
        linking_matrix=on_x("linking rows", flat.matrix, linking),
        linking_lower=flat.row_lower[linking],
        linking_upper=flat.row_upper[linking],
        constant=flat.constant,
        maximize=flat.maximize,
        names=ModelNames(model),
        sets=_sets_of(model),
    )
    return with_terms(problem, flat, flat.terms, model.layouts, (model.x, rows, linking))


def _sets_of(model: Arrangement) -> list[OrderedSet]:
    """Those of copies of the first stage count once."""
    if not (sets := model.flat.sets):
        return []
    places = np.array(model.places(np.arange(len(model.x))))
    return distinct_sets(each._replace(members=Places(*places[:, each.members])) for each in sets)
