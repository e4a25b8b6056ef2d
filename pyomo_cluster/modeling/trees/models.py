"""A tree of scenario models as a problem, and its solution back on the models.

The copies of a node's variables are merged, and each subtree below the root becomes one block.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import Param, Var, value

from ...core.options import Options
from ...core.problem import FIRST, Places, Provenance, TwoStageProblem
from ...core.scenario_paths import Scenarios
from ...core.solution import Solution
from ...errors import InputError, OptionError
from ...support.ranks import Ranks
from ...support.words import counted, size_in_words
from ..last_check import Answer, fault_of
from ..reading.extraction import FlatModel, extract, positions
from ..reading.hints import name_hint
from ..reading.patterns import find, find_typed, names_one, patterns_of
from ..scenarios.apart.objective import own_objectives
from ..scenarios.building.merging import first_equal_rows
from ..scenarios.stages import Reading, Stages, entry_rows, lowest_connected
from ..scenarios.translation import ModelTranslation, indices_of
from ..translation import Pairs, Translation
from ..writing import load_suffixes, load_values
from .join import join
from .share import Scenario, Share, current_probabilities, maximizes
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
        self.earlier: ModelTranslation | None = None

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


class _TreeTranslation(Translation):
    def __init__(self, source: Models, p: np.ndarray, options: Options) -> None:
        self._probabilities = p
        self._source, ranks, scenarios = source, source.ranks, source.share.scenarios
        roots = [(name, v) for s in scenarios for name, v in s.nodes[0].variables.items()]
        ties = _ties(scenarios)
        labels = [str(name) for name in source.names]
        keep = [variable for _, variable in roots]
        earlier = source.earlier
        flat = extract(
            source.models,
            p,
            ties,
            labels=labels,
            keep=keep,
            earlier=earlier.flat if earlier else None,
        )
        maximize = maximizes(source.share, ranks, flat.contents.objectives)
        root_columns = flat.columns_of(keep)
        stages = _stages(flat, source, root_columns, len(ties))
        own = ModelTranslation(flat, indices_of(flat, earlier), stages, p, earlier)
        self._own = source.earlier = own
        label = dict(zip(root_columns.tolist(), (name for name, _ in roots), strict=True))
        self._joined = join(own.problem, [label[j] for j in own.first_columns], maximize, ranks)
        self._share_multipliers(ranks)

        depth = int(ranks.max(max((len(scenario.nodes) for scenario in scenarios), default=0)))
        counts = [stages.n_blocks, *own.size()]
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
        self.problem = replace(self._joined.problem, provenance=provenance, outcomes=self._apart)

    def _apart(self, problem: TwoStageProblem) -> Scenarios:
        return self._own.scenarios(own_objectives(self._own.flat), problem, self._joined.columns)

    def _share_multipliers(self, ranks: Ranks) -> None:
        """Each copy's share of a merged row's dual, and of a merged bound's. Collective."""
        own, first = self._own, self._joined.problem.first
        flat, reading, original = own.flat, own.stages.reading, own.stages.original
        weight = np.append(np.maximum(self._probabilities, _LEAST_WEIGHT), _LEAST_WEIGHT)

        def shares(weights: Any, originals: Any, local: Any, common: Any, size: int) -> np.ndarray:
            totals = np.bincount(originals, weights, len(originals)).astype(float)
            totals[local] = ranks.sum(np.bincount(common, totals[local], size))[common]
            return weights / np.maximum(totals[originals], _LEAST_WEIGHT)

        self._twins = first_equal_rows(own.merged.flat, np.arange(len(flat.row_lower)))
        rows = (self._twins[own.first_rows], self._joined.rows, first.n_rows)
        self._row_shares = shares(weight[reading.rows], self._twins, *rows)
        columns = (own.first_columns, self._joined.columns, first.n_columns)
        self._bound_shares = []
        for bounds, common in ((flat.lower, first.lower), (-flat.upper, -first.upper)):
            tightest = bounds.copy()
            np.maximum.at(tightest, original, bounds)
            tightest[own.first_columns] = common[self._joined.columns]
            weights = weight[reading.columns] * (bounds == tightest[original])
            self._bound_shares.append(shares(weights, original, *columns))

    def size(self) -> tuple[int, int]:
        return self._size

    def locate(self, variables: Iterable[Any]) -> Places:
        places = self._own.locate(variables)
        first = places.group == FIRST
        places.column[first] = self._joined.columns[places.column[first]]
        return places

    def load(self, solution: Solution) -> None:
        flat, names = self._own.flat, self.problem.names.columns
        load_values(*self.values(solution))
        duals = self.duals(solution)
        load_suffixes(self._source.models, {**self.suffixes(solution), "dual": lambda: duals})
        values = self._own.column_values(self._joined.local(solution))
        values[~flat.used] = [flat.variables[j].value for j in np.flatnonzero(~flat.used)]
        self._source.probabilities = self._probabilities
        self._source.record = _Record(
            flat,
            values,
            np.array(duals[1]) if duals[0] else np.full(len(flat.constraints), np.nan),
            dict(zip(names, solution.x.tolist(), strict=True)),
        )

    def values(self, solution: Solution) -> Pairs:
        return self._own.values(self._joined.local(solution))

    def slacks(self, solution: Solution) -> Pairs:
        return self._own.slacks(self._joined.local(solution))

    def duals(self, solution: Solution) -> Pairs:
        if solution._discrete:
            return (), ()
        constraints = self._own.flat.constraints
        return constraints, self._row_duals(solution)[: len(constraints)].tolist()

    def reduced_costs(self, solution: Solution) -> Pairs:
        if solution._discrete:
            return (), ()
        flat = self._own.flat
        free = np.flatnonzero(flat.used & ~flat.fixed)
        return [flat.variables[j] for j in free], self._reduced_costs(solution)[free].tolist()

    def fault(self, solution: Solution, tol: float, *, plan_only: bool = False) -> str:
        multipliers = None
        if not (plan_only or solution._discrete):
            multipliers = self._row_duals(solution), self._reduced_costs(solution)
        values = self._own.column_values(self._joined.local(solution))
        objective = None if plan_only else solution.objective
        answer = Answer(values, solution._discrete, objective, multipliers, self._over_copies, True)
        return fault_of(self._own.flat, answer, tol, self._source.ranks)

    def objective(self, solution: Solution) -> float | None:
        return self._source.ranks.sum(self._own.objective(self._joined.local(solution)) or 0.0)

    def _over_copies(self, numbers: np.ndarray) -> np.ndarray:
        """Collective."""
        original, own, common = (
            self._own.stages.original,
            self._own.first_columns,
            self._joined.columns,
        )
        sums = np.bincount(original, numbers, len(original)).astype(float)
        in_root = np.bincount(common, sums[own], self.problem.first.n_columns).astype(float)
        sums[own] = self._source.ranks.sum(in_root)[common]
        return sums[original]

    def _row_duals(self, solution: Solution) -> np.ndarray:
        duals = self._own.kept_duals(self._joined.local(solution))
        return np.bincount(self._twins, duals, len(duals))[self._twins] * self._row_shares

    def _reduced_costs(self, solution: Solution) -> np.ndarray:
        own, original = self._own, self._own.stages.original
        costs = own.merged_reduced_costs(self._joined.local(solution))[original]
        return costs * np.where((costs > 0) != own.flat.maximize, *self._bound_shares)


def _ties(scenarios: list[Scenario]) -> list[tuple[Any, Any]]:
    """Each copy of a node's variable, paired with the node's first copy."""
    firsts: dict[Any, dict[str, Any]] = {}
    ties = []
    for node in (node for scenario in scenarios for node in scenario.nodes):
        first = firsts.setdefault(node.name, node.variables)
        if first is not node.variables:
            ties += [(variable, first[name]) for name, variable in node.variables.items()]
    return ties


def _stages(flat: FlatModel, source: Models, root_columns: np.ndarray, n_ties: int) -> Stages:
    """The stages as the tree declares them, whichever of its subtrees this rank holds."""
    n, m = len(flat.cost), len(flat.row_lower)
    scenario = _declaring_scenarios(flat, source)
    ties = np.arange(m - n_ties, m)
    pairs = flat.matrix[ties].indices.reshape(-1, 2)
    original = lowest_connected(n, pairs[:, 0], pairs[:, 1])
    in_root = np.isin(original, original[root_columns])

    numbers: dict[Any, int] = {}
    scenarios = source.share.scenarios
    subtree = np.array(
        [numbers.setdefault(each.subtree(s), len(numbers)) for s, each in enumerate(scenarios)], int
    )
    columns = np.where(in_root, FIRST, subtree[scenario])
    rows = np.full(m, FIRST)
    np.maximum.at(rows, entry_rows(flat.pattern), columns[flat.pattern.indices])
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
    user, column = flat.row_model[entry_rows(flat.pattern)], flat.pattern.indices
    left, right = entry_rows(flat.products), flat.products.indices
    strays = np.r_[
        np.flatnonzero(scenario == FIRST),
        column[(user != FIRST) & (user != scenario[column])],
        right[scenario[left] != scenario[right]],
    ]
    for j in strays[:1]:
        home = "no scenario" if scenario[j] == FIRST else f"scenario '{source.names[scenario[j]]}'"
        raise InputError(
            f"{flat.column_name(j)} is used outside its own model, and belongs to {home}; each "
            "scenario must declare its own variables. To solve one model that holds all "
            "scenarios, pass it to the solver as it is"
        )
    return scenario
