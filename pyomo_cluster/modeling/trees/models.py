"""A tree of scenario models as a problem, and its solution back on the models.

The copies of a node's variables are merged, and each subtree below the root becomes one block.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import Param, Var, value

from ...core.options import Options
from ...core.problem import FIRST, FirstStage, Provenance
from ...core.solution import Solution
from ...errors import InputError, OptionError
from ...support.matrices import row_entries, sums_by
from ...support.ranks import Ranks
from ...support.words import counted, size_in_words
from ..reading.extraction import FlatModel, extract, positions
from ..reading.hints import name_hint
from ..reading.patterns import find, find_typed, names_one, patterns_of
from ..scenarios.building.merging import first_equal_rows
from ..scenarios.outcomes import TreeOutcomes
from ..scenarios.stages import Reading, Stages, lowest_connected, tightest_bounds
from ..scenarios.translation import ModelTranslation
from ..translation import Translation
from ..writing import load_values
from .join import join
from .share import Share, current_probabilities, maximizes, ties_of
from .source import Label, Source, Table, joined, solved, stated_by

_LEAST_WEIGHT = 1e-200
"""With this floor, copies whose scenarios all have probability zero share a dual equally."""


class _Record(NamedTuple):
    """A solution by flat column and row."""

    flat: FlatModel
    values: np.ndarray
    duals: np.ndarray
    first_stage: dict[str, float]


class Models(Source):
    """Scenarios that each have a model. Every solve reads what has changed in them."""

    def __init__(self, share: Share, ranks: Ranks) -> None:
        self.share, self.ranks = share, ranks
        self.all_names, self.positions = tuple(share.all_names), share.positions
        self.names = tuple(share.all_names[s] for s in share.positions)
        self.probabilities = share.all_probabilities[share.positions]
        self.models = [scenario.model for scenario in share.scenarios]
        self.record: _Record | None = None
        self.earlier: FlatModel | None = None

    def translate(self, options: Options) -> Translation:
        given = options.probabilities
        if isinstance(given, str) or (hasattr(given, "ctype") and not given.is_indexed()):
            given = self._of_each_model(patterns_of(given, self.models)[0])
        if given is None:
            self.probabilities = current_probabilities(self.share, self.ranks)[self.positions]
        translation = _TreeTranslation(self, self.weights(given), options)
        self.record = None
        return translation

    def _of_each_model(self, pattern: str) -> dict[Any, Any]:
        """Each scenario's value of a Param, over all ranks. Collective."""
        mine = {}
        for name, model in zip(self.names, self.models, strict=True):
            found = find(model, pattern)
            if len(found) != 1 or getattr(found[0], "ctype", Param) is not Param:
                raise OptionError(
                    f"probabilities names '{pattern}', but scenario '{name}' has no single Param "
                    "of that name" + name_hint(model, pattern, Param)
                )
            mine[name] = value(found[0], exception=False)
        return {name: p for part in self.ranks.gather(mine) for name, p in part.items()}

    def model(self, s: int) -> Any:
        return self.models[s]

    def first_stage_values(self) -> dict[str, float]:
        return dict(solved(self.record).first_stage)

    def table(self, component: Any, ctype: Any, label: Label) -> Table:
        record = solved(self.record)
        patterns = patterns_of(component, self.models)
        found = [[c for p in patterns for c in find_typed(m, p, ctype)] for m in self.models]
        members = [member for each in found for member in each]
        if ctype is Var:
            numbers = np.append(record.values, np.nan)[record.flat.columns_of(members)]
        else:
            numbers = np.append(record.duals, np.nan)[positions(record.flat.constraints, members)]
        parts, start = [], 0
        for s, (model, each) in enumerate(zip(self.models, found, strict=True)):
            labels = [label(model, member) for member in each]
            single = len(each) == 1 and names_one(model, patterns[0])
            parts.append(([s], Table(labels, numbers[start : start + len(each)], single)))
            start += len(each)
        return joined(parts, len(self.models))


class _TreeTranslation(ModelTranslation):
    """This rank's models, with the first stage of all ranks. Copies share their multipliers."""

    has_declared_copies = True

    def __init__(self, source: Models, p: np.ndarray, options: Options) -> None:
        self._source, self.ranks = source, source.ranks
        ranks, scenarios = source.ranks, source.share.scenarios
        roots = [(name, v) for s in scenarios for name, v in s.nodes[0].variables.items()]
        ties, labels = ties_of(scenarios), [str(name) for name in source.names]
        keep = [variable for _, variable in roots]
        flat = extract(
            source.models,
            p,
            ties,
            labels=labels,
            keep=keep,
            earlier=source.earlier,
            warmstart=options.warmstart,
        )
        maximize = maximizes(source.share, ranks, flat.contents.objectives)
        root_columns = flat.columns_of(keep)
        stages = _stages(flat, source, root_columns, len(ties))
        super().__init__(flat, stages, p)
        source.earlier, self.has_objective = flat, True
        label = dict(zip(root_columns.tolist(), (name for name, _ in roots), strict=True))
        problem, self.own_columns, self.own_rows = join(
            self.problem, [label[j] for j in self.first_columns], maximize, ranks
        )
        self._share_multipliers(problem.first)

        depth = int(ranks.max(max((len(scenario.nodes) for scenario in scenarios), default=0)))
        counts = [stages.n_blocks, *super().size()]
        blocks, *sizes = (int(count) for count in ranks.sum(np.array(counts, dtype=float)))
        self._size = sizes[0], sizes[1]
        self.summary = f"Models: {size_in_words(*self._size)}"
        evidence = "They are the models of the scenario tree."
        if depth > 1:
            evidence = (
                f"They are the leaves of a tree of {depth + 1} stages, in "
                f"{counted(blocks, 'subtree')} below its root."
            )
        provenance = Provenance(f"{evidence}\n{stated_by(options)}", len(source.all_names))
        outcomes = TreeOutcomes(self.arranged, p, self.own_columns)
        self.problem = replace(problem, provenance=provenance, outcomes=outcomes)

    def _share_multipliers(self, first: FirstStage) -> None:
        """Each copy's share of a merged row's dual, and of a merged bound's. Collective."""
        flat, reading, original = self.flat, self.stages.reading, self.stages.original
        weight = np.append(np.maximum(self.probabilities, _LEAST_WEIGHT), _LEAST_WEIGHT)

        def shares(weights: np.ndarray, *copies: Any) -> np.ndarray:
            return weights / np.maximum(self._totals(weights, *copies), _LEAST_WEIGHT)

        self._twins = first_equal_rows(self.arranged.merged.flat, np.arange(len(flat.row_lower)))
        rows = self._twins, self._twins[self.arranged.first_rows], self.own_rows, first.n_rows
        self._row_shares = shares(weight[reading.rows], *rows)
        self._copies = original, self.first_columns, self.own_columns, first.n_columns
        self._bound_shares = []
        for own, tightest, common in zip(
            (flat.lower, flat.upper),
            tightest_bounds(flat, original),
            (first.lower, first.upper),
            strict=True,
        ):
            tightest[self.first_columns] = common[self.own_columns]
            weights = weight[reading.columns] * (own == tightest[original])
            self._bound_shares.append(shares(weights, *self._copies))

    def _totals(
        self, numbers: np.ndarray, original: np.ndarray, first: Any, places: Any, size: int
    ) -> np.ndarray:
        """The sums over each item's copies. Those that are `first` have `places` on all ranks."""
        totals = sums_by(original, numbers, len(original))
        totals[first] = self.ranks.sum(sums_by(places, totals[first], size))[places]
        return totals[original]

    def over_copies(self, numbers: np.ndarray) -> np.ndarray:
        """Collective."""
        return self._totals(numbers, *self._copies)

    def size(self) -> tuple[int, int]:
        return self._size

    def load(self, solution: Solution) -> None:
        load_values(*self.values(solution))
        super().load_suffixes(solution)
        flat, values = self.flat, self.column_values(solution)
        values[~flat.used] = [flat.variables[j].value for j in np.flatnonzero(~flat.used)]
        duals = (
            np.full(len(flat.row_lower), np.nan) if solution._discrete else self.row_duals(solution)
        )
        plan = dict(zip(self.problem.names.columns, solution.x.tolist(), strict=True))
        self._source.probabilities = self.probabilities
        self._source.record = _Record(flat, values, duals, plan)

    load_suffixes = load  # A tree's results are all of one solution.

    def row_duals(self, solution: Solution) -> np.ndarray:
        duals = self.kept_duals(solution)
        return sums_by(self._twins, duals, len(duals))[self._twins] * self._row_shares

    def column_reduced_costs(self, solution: Solution) -> np.ndarray:
        costs = self.merged_reduced_costs(solution)[self.stages.original]
        return costs * np.where((costs > 0) != self.flat.maximize, *self._bound_shares)


def _stages(flat: FlatModel, source: Models, root_columns: np.ndarray, n_ties: int) -> Stages:
    """The stages as the tree declares them, whichever of its subtrees this rank holds."""
    n, m = len(flat.cost), len(flat.row_lower)
    scenario = _declaring_scenarios(flat, source)
    ties = np.arange(m - n_ties, m)
    pairs = row_entries(flat.matrix, ties)[1].reshape(-1, 2)
    original = lowest_connected(n, pairs[:, 0], pairs[:, 1])
    in_root = np.isin(original, original[root_columns])

    numbers: dict[Any, int] = {}
    scenarios = source.share.scenarios
    subtree = np.array(
        [numbers.setdefault(each.subtree(s), len(numbers)) for s, each in enumerate(scenarios)], int
    )
    columns = np.where(in_root, FIRST, subtree[scenario])
    rows = np.full(m, FIRST)
    np.maximum.at(rows, flat.pattern.rows, columns[flat.pattern.columns])
    reading = Reading("the tree", scenario, flat.row_model, source.names, own_models=True)
    return Stages(reading, columns, rows, subtree, original, ties)


def _declaring_scenarios(flat: FlatModel, source: Models) -> np.ndarray:
    """The scenario of each column. No scenario may use a variable from outside its model."""
    scenario = flat.column_model
    numbers = {id(model): s for s, model in enumerate(source.models)}
    for j in np.flatnonzero(scenario == FIRST):
        block = flat.variables[j].parent_block()
        while block is not None and id(block) not in numbers:
            block = block.parent_block()
        scenario[j] = numbers.get(id(block), FIRST)
    user, column = flat.row_model[flat.pattern.rows], flat.pattern.columns
    left, right = flat.products
    strays = np.r_[
        np.flatnonzero(scenario == FIRST),
        column[(user != FIRST) & (user != scenario[column])],
        right[scenario[left] != scenario[right]],
    ]
    if len(strays):
        j = strays[0]
        home = "no scenario" if scenario[j] == FIRST else f"scenario '{source.names[scenario[j]]}'"
        raise InputError(
            f"{flat.column_name(j)} is used outside its own model, and belongs to {home}; each "
            "scenario must declare its own variables. To solve one model that holds all "
            "scenarios, pass it to the solver as it is"
        )
    return scenario
