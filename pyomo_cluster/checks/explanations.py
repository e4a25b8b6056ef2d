"""What a certificate shows, in the user's names."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.problem import FIRST, TwoStageProblem, stages_of
from ..core.solution import FIRST_STAGE, Conflict, Point
from ..core.tolerances import CERTIFICATE_TOLERANCE
from ..support.names import of_every_component
from ..support.ranks import Ranks
from ..support.words import counted
from .certificates import all_duals, pulls

_LISTED, _TABULATED = 6, 1000
"""How many names of a kind a message gives, and how many a `Conflict` does."""

_Entry = tuple[str, str, float]


def describe_conflict(problem: TwoStageProblem, proof: Point, ranks: Ranks) -> str:
    """The scenarios and constraints that carry the Farkas multipliers, by name. Collective."""
    names = problem.names
    found, count = [], 0
    for g, duals in enumerate(proof.scenario_duals):
        strength = np.abs(duals).sum(axis=1)
        count += int(np.count_nonzero(strength))
        for s in _strongest(strength):
            listed = _rows_listed(duals[s], partial(names.scenario_row, g, s))
            found.append((-strength[s], f"scenario '{names.scenario(g, s)}': {listed}"))
    everywhere = sorted(item for part in ranks.gather(found) for item in part)
    parts = [text for _, text in everywhere[:_LISTED]]
    more = int(ranks.sum(float(count))) - len(parts)
    parts += [counted(more, "more scenario")] if more else []
    for label, duals, name in _shared_rows(problem, proof):
        if duals.any():
            parts.append(f"{label}: {_rows_listed(duals, name)}")
    bounds, count = _bounds_at_fault(problem, proof, ranks, _LISTED)
    if bounds:
        texts = [text + f" in scenario '{s}'" * (s != FIRST_STAGE) for s, text, _ in bounds]
        parts.append(f"bounds: {_listing(texts, count)}")
    return (
        f"these constraints cannot all hold within the variables' bounds: {'; '.join(parts)}. "
        "Check their data, or relax one of them"
    )


def conflict_of(problem: TwoStageProblem, proof: Point, ranks: Ranks) -> Conflict:
    """What `describe_conflict` describes, as a table. Collective."""
    names, found, shared, count = problem.names, list[_Entry](), list[_Entry](), 0
    for label, duals, name in _shared_rows(problem, proof) if ranks.rank == 0 else ():
        count += int(np.count_nonzero(duals))
        shared += [(label, name(i), abs(duals[i])) for i in _strongest(duals, _TABULATED)]
    for g, duals in enumerate(proof.scenario_duals):
        count += int(np.count_nonzero(duals))
        for s, i in (divmod(k, duals.shape[1]) for k in _strongest(duals.ravel(), _TABULATED)):
            found.append((names.scenario(g, s), names.scenario_row(g, s, i), abs(duals[s, i])))
    bounds, more = _bounds_at_fault(problem, proof, ranks, _TABULATED)
    rows = [entry for kind in (shared, found) for entry in _heaviest(kind, ranks, _TABULATED)]
    entries = sorted(rows + bounds, key=lambda entry: -entry[2])
    scaled = [(s, text, float(weight / entries[0][2])) for s, text, weight in entries]
    return Conflict(scaled, int(ranks.sum(float(count))) + more)


def _shared_rows(
    problem: TwoStageProblem, proof: Point
) -> list[tuple[str, np.ndarray, Callable[[int], str]]]:
    """The rows that belong to no scenario: their label, their multipliers and their names."""
    return [
        (FIRST_STAGE, proof.first_duals, problem.names.row),
        ("across scenarios", proof.linking_duals, problem.names.linking_row),
    ]


def _bounds_at_fault(
    problem: TwoStageProblem, proof: Point, ranks: Ranks, most: int
) -> tuple[list[_Entry], int]:
    """Those that the proof leans on, but for lower bounds of zero, and their count. Collective."""
    names, found, count = problem.names, [], 0
    each = zip(stages_of(problem), pulls(problem, all_duals(proof), ranks), strict=True)
    for g, (stage, (pull, terms)) in enumerate(each, start=FIRST):
        bound = np.where(pull < 0, stage.lower, stage.upper)
        signs = np.where(stage.lower == stage.upper, "=", np.where(pull < 0, ">=", "<="))
        used = (np.abs(pull) > CERTIFICATE_TOLERANCE * terms) & np.isfinite(bound)
        used &= ((signs != ">=") | (bound != 0)) & (g != FIRST or ranks.rank == 0)
        count += int(used.sum())
        for s, j in (divmod(k, pull.shape[1]) for k in _strongest((used * pull).ravel(), most)):
            text = f"{names.bounded(g, s, j, bound[s, j])} {signs[s, j]} {bound[s, j]:.10g}"
            scenario = FIRST_STAGE if g == FIRST else names.scenario(g, s)
            found.append((scenario, text, abs(pull[s, j])))
    return _heaviest(found, ranks, most), int(ranks.sum(float(count)))


def _heaviest(mine: list[_Entry], ranks: Ranks, most: int) -> list[_Entry]:
    everyone = (entry for part in ranks.gather(mine) for entry in part)
    return sorted(everyone, key=lambda entry: -entry[2])[:most]


def _rows_listed(duals: np.ndarray, name: Callable[[int], str]) -> str:
    """The rows of the greatest weight, but one of each component before a second of any."""
    texts = [name(i) for i in _strongest(duals, _TABULATED)]
    return _listing([texts[k] for k in of_every_component(texts, _LISTED)], np.count_nonzero(duals))


def describe_ray(problem: TwoStageProblem, ray: Point, ranks: Ranks) -> str:
    """The variables that grow along the ray, by name. Collective."""
    names, local = problem.names, []
    for g, y in enumerate(ray.y):
        for k in _strongest(y.ravel()):
            s, j = divmod(k, y.shape[1])
            local.append(names.in_scenario(names.scenario_column(g, s, j), g, s))
    moving = [names.column(j) for j in _strongest(ray.x)]
    moving += [name for part in ranks.gather(local) for name in part]
    count = np.count_nonzero(ray.x) + ranks.sum(float(sum(map(np.count_nonzero, ray.y))))
    return (
        f"the objective improves without limit along {_listing(moving[:_LISTED], int(count))}. "
        "Look for a missing bound or constraint, or a wrong sign in the objective"
    )


def _strongest(values: np.ndarray, most: int = _LISTED) -> list[int]:
    order = np.argsort(-np.abs(values), kind="stable")[:most]
    return [int(k) for k in order if values[k]]


def _listing(names: list[str], count: int | np.integer) -> str:
    return ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")
