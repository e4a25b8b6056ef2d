"""Scenarios that each have a model: making them, spreading them over ranks, checking the tree."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import Constraint, Var, value

from ...errors import InputError
from ...support.arguments import kind_of
from ...support.garbage import without_collection
from ...support.probabilities import probabilities_of
from ...support.ranks import Ranks
from ...support.size_limits import check_scenarios, listed_scenarios
from ...support.spelling import suggestion_or_list
from ..reading.patterns import name_in, patterns_of
from ..user_models import blaming, checked_model, objective_of, variables_named
from .source import check_distinct, normalized

WORTH_REBUILDING = 0.8
"""Scenarios that are already built move if that cuts the largest load to this share or less."""

_USE_A_TEMPLATE = "take a sample, or use ScenarioTree.from_template, which builds one model"


class Node(NamedTuple):
    """A tree node, and one scenario's copies of the variables decided there, by name."""

    name: Hashable
    variables: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model, and its nodes from the root on, without the leaf. No probability means 1/S."""

    model: Any
    nodes: list[Node]
    probability: float | None = None

    def subtree(self, position: int) -> Hashable:
        """What the scenarios below one child of the root have in common."""
        return ("node", self.nodes[1].name) if len(self.nodes) > 1 else ("leaf", position)


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's scenarios, with the names and probabilities of all ranks' scenarios.

    `marks` are the probabilities that this rank's models bore when the tree was made.
    """

    scenarios: list[Scenario]
    positions: list[int]
    all_names: list[Any]
    all_probabilities: np.ndarray
    marks: list[Any]


class _Outline(NamedTuple):
    """What the other ranks learn of a scenario."""

    rank: int
    subtree: Hashable
    load: int
    probability: float | None


def node_of(name: Hashable, model: Any, variables: Sequence[Any]) -> Node:
    return Node(name, {name_in(model, variable): variable for variable in variables})


def ties_of(scenarios: list[Scenario]) -> list[tuple[Any, Any]]:
    """Each copy of a node's variable, paired with the node's first copy."""
    firsts: dict[Any, dict[str, Any]] = {}
    ties = []
    for node in (node for scenario in scenarios for node in scenario.nodes):
        first = firsts.setdefault(node.name, node.variables)
        if first is not node.variables:
            ties += [(variable, first[name]) for name, variable in node.variables.items()]
    return ties


def from_models(models: Any, first_stage: Any, probabilities: Any, ranks: Ranks) -> Share:
    """All ranks pass the same models, which are then shared out, or each passes its own."""
    # Under MPI only names tell each rank's own models from the same models on every rank.
    if not isinstance(models, Mapping if ranks.size > 1 else (Mapping, list, tuple)):
        raise InputError("models must be a dict from scenario names to Pyomo models")
    check_scenarios(len(models), "models has", _USE_A_TEMPLATE)
    models = models if isinstance(models, Mapping) else dict(enumerate(models))
    patterns = None if first_stage is None else patterns_of(first_stage, models.values())
    lists = ranks.gather(list(models))
    common = all(names == lists[0] for names in lists)
    names = lists[0] if common else [name for names in lists for name in names]
    weights = {}
    if probabilities is not None:
        for_all = not isinstance(probabilities, Sized) or len(probabilities) == len(names)
        covered = names if for_all else list(models)
        weights = dict(zip(covered, probabilities_of(probabilities, covered), strict=True))

    def build(name: Any) -> Scenario:
        model = checked_model(models[name], f"scenario '{name}'")
        if patterns is None:
            marked = _marked_scenario(model, name, "pass first_stage, the variables that all share")
            return Scenario(model, marked.nodes, weights.get(name, marked.probability))
        variables = variables_named(model, patterns, f"scenario '{name}'")
        return Scenario(model, [node_of("ROOT", model, variables)], weights.get(name))

    start = sum(map(len, lists[: ranks.rank]))
    return spread(names, build, ranks, held=None if common else range(start, start + len(models)))


def from_creator(
    names: Any, creator: Callable[..., Any], keywords: Mapping[str, Any], ranks: Ranks
) -> Share:
    if isinstance(names, str) or not np.iterable(names):
        raise InputError(f"names is {names!r}; give a list of the scenarios' names")
    names = listed_scenarios(names, "names has", _USE_A_TEMPLATE)
    keywords = _for_the_creator(creator, keywords)

    def build(name: Any) -> Scenario:
        with blaming(f"creating scenario '{name}'"):
            model = checked_model(creator(name, **keywords), f"scenario '{name}'")
            return _marked_scenario(model, name, "call mpi-sppy's attach_root_node in the creator")

    # mpi-sppy's multistage creators take this keyword, which foretells the subtrees.
    factors = keywords.get("branching_factors")
    branches = factors[0] if isinstance(factors, list | tuple | np.ndarray) and len(factors) else 0
    subtrees = [s * branches // len(names) for s in range(len(names))] if branches else None
    return spread(names, build, ranks, subtrees=subtrees)


def _for_the_creator(creator: Any, keywords: Mapping[str, Any]) -> Mapping[str, Any]:
    """The checked keywords. Two are mpi-sppy's own, unless the creator has such parameters."""
    if not callable(creator):
        raise InputError(
            f"scenario_creator is {kind_of(creator)}; give a function that takes a "
            "scenario's name and returns its model"
        )
    try:
        takes = inspect.signature(creator, follow_wrapped=False).parameters
    except (TypeError, ValueError):
        return keywords
    keywords = dict(keywords)
    if "scenario_creator_kwargs" not in takes:
        keywords |= keywords.pop("scenario_creator_kwargs", None) or {}
    if all(each.kind is not each.VAR_KEYWORD for each in takes.values()):
        if "all_nodenames" not in takes:
            keywords.pop("all_nodenames", None)
        if unknown := [name for name in keywords if name not in takes]:
            name = unknown[0]
            hint = suggestion_or_list(name, list(takes)[1:], "it takes")
            raise InputError(
                f"the scenario creator got an unexpected keyword argument '{name}'{hint}"
            )
    return keywords


def _marked_scenario(model: Any, name: Any, advice: str) -> Scenario:
    """A scenario from mpi-sppy's attributes, with the ties of mpi-sppy's extensive form."""
    if not getattr(model, "_mpisppy_node_list", None):
        raise InputError(
            f"scenario '{name}' has no _mpisppy_node_list to show its first stage; {advice}"
        )
    nodes = []
    for node in model._mpisppy_node_list:
        surrogates = getattr(node, "surrogate_vardatas", ())
        variables = [v for v in node.nonant_vardata_list if v not in surrogates]
        variables += getattr(node, "nonant_ef_suppl_vardata_list", [])
        nodes.append(node_of(node.name, model, variables))
    return Scenario(model, nodes, _mark(model, name))


def _mark(model: Any, name: Any) -> float | None:
    given = getattr(model, "_mpisppy_probability", None)
    if given is None or (isinstance(given, str) and given == "uniform"):
        return None
    with blaming(f"reading _mpisppy_probability of scenario '{name}'"):
        return float(value(given))


def current_probabilities(share: Share, ranks: Ranks) -> np.ndarray:
    """All scenarios' probabilities, with those that their models have changed. Collective."""
    mine = {}
    for s, scenario, before in zip(share.positions, share.scenarios, share.marks, strict=True):
        now = _mark(scenario.model, share.all_names[s])
        if now != before:
            mine[s] = 1 / len(share.all_names) if now is None else now
    changed = {s: p for part in ranks.gather(mine) for s, p in part.items()}
    values = share.all_probabilities.copy()
    values[list(changed)] = list(changed.values())
    return normalized(values, share.all_names, ranks) if changed else values


def spread(
    names: list[Any],
    build: Callable[[Any], Scenario],
    ranks: Ranks,
    subtrees: Sequence[Hashable] | None = None,
    held: Sequence[int] | None = None,
) -> Share:
    """Build this rank's scenarios. Collective, inside `ranks.together()`.

    A model shows its subtree and its size only once it is built. So each rank first builds an
    even share, cut between the expected `subtrees`. Scenarios then move, by being built again
    elsewhere, only if a subtree was cut or the loads are far from even. Those that a rank
    already `held` never move.
    """
    check_distinct(names)
    if len(set(ranks.gather(tuple(names)))) > 1:
        raise InputError("the ranks were given different scenario names; give all the same list")
    count = len(names)
    own = _dealt(subtrees or range(count), np.ones(count), ranks) if held is None else held
    with without_collection():
        built = {s: build(names[s]) for s in own}
        parts = ranks.gather({s: _outline(s, built[s], ranks) for s in own})
        known = {s: outline for part in parts for s, outline in part.items()}
        outlines = [known[s] for s in range(count)]
        own = _settled(own, outlines, names, ranks, movable=held is None)
        built = {s: built[s] for s in own if s in built}
        scenarios = [built.get(s) or build(names[s]) for s in own]
    given = [1 / count if o.probability is None else o.probability for o in outlines]
    marks = [_mark(scenario.model, names[s]) for s, scenario in zip(own, scenarios, strict=True)]
    share = Share(scenarios, list(own), names, normalized(np.array(given), names, ranks), marks)
    _check_nodes(share, ranks)
    maximizes(share, ranks)
    return share


def _outline(s: int, scenario: Scenario, ranks: Ranks) -> _Outline:
    load = sum(map(len, scenario.model.component_objects((Var, Constraint), active=True)))
    return _Outline(ranks.rank, scenario.subtree(s), load + 1, scenario.probability)


def _dealt(subtrees: Sequence[Hashable], loads: np.ndarray, ranks: Ranks) -> list[int]:
    """This rank's scenarios, when whole subtrees are shared out by load."""
    numbers: dict[Hashable, int] = {}
    subtree = np.array([numbers.setdefault(key, len(numbers)) for key in subtrees])
    run = ranks.share(len(numbers), np.bincount(subtree, loads))
    return np.flatnonzero((subtree >= run.start) & (subtree < run.stop)).tolist()


def _settled(
    own: Sequence[int], outlines: list[_Outline], names: list[Any], ranks: Ranks, movable: bool
) -> Sequence[int]:
    holders: dict[Hashable, int] = {}
    cut = [s for s, o in enumerate(outlines) if holders.setdefault(o.subtree, o.rank) != o.rank]
    if cut and not movable:
        raise InputError(
            f"scenario '{names[cut[0]]}' shares a node below the root with a scenario of another "
            "rank; give each rank whole subtrees"
        )
    loads = np.array([outline.load for outline in outlines], dtype=float)
    better = _dealt([outline.subtree for outline in outlines], loads, ranks)
    now, then = ranks.max(np.array([loads[list(own)].sum(), loads[better].sum()]))
    return better if cut or (movable and then <= WORTH_REBUILDING * now) else own


def _check_nodes(share: Share, ranks: Ranks) -> None:
    """Scenarios through one node must agree on the way there, and on its variables."""
    names = [share.all_names[s] for s in share.positions]
    visits = [
        (name, depth, node.name, scenario.nodes[depth - 1].name if depth else None, node.variables)
        for name, scenario in zip(names, share.scenarios, strict=True)
        for depth, node in enumerate(scenario.nodes)
    ]
    roots = ranks.gather([(*visit[:4], dict.fromkeys(visit[4])) for visit in visits[:1]])
    root = next(filter(None, roots))[0]
    first_visits = {root[2]: root}
    for visit in visits:
        name, depth, node, parent, variables = visit
        other, _, _, other_parent, expected = first_visits.setdefault(node, visit)
        if not depth and node != root[2]:
            raise InputError(
                f"scenario '{name}' starts at node '{node}', but scenario '{root[0]}' at "
                f"'{root[2]}'; a tree has one root"
            )
        if parent != other_parent:
            raise InputError(
                f"node '{node}' follows '{parent}' in scenario '{name}', but '{other_parent}' in "
                f"scenario '{other}'; give different nodes different names"
            )
        if variables.keys() != expected.keys():
            odd = min(variables.keys() ^ expected.keys())
            has, lacks = (name, other) if odd in variables else (other, name)
            place = f"node '{node}'" if depth else "the first stage"
            raise InputError(
                f"{odd} belongs to {place} in scenario '{has}', but not in scenario '{lacks}'; "
                "they must have the same variables there"
            )
    owners: dict[int, Any] = {}
    for name, scenario in zip(names, share.scenarios, strict=True):
        if (other := owners.setdefault(id(scenario.model), name)) != name:
            raise InputError(
                f"scenarios '{other}' and '{name}' are the same model object; give each its own "
                "(model.clone()), or use ScenarioTree.from_template"
            )


def maximizes(share: Share, ranks: Ranks, found: Sequence[Any] = ()) -> bool:
    """The sense that all scenarios share. `found` saves the search for objectives. Collective."""
    senses: dict[bool, Any] = {}
    for s, scenario, objective in zip_longest(share.positions, share.scenarios, found):
        name = share.all_names[s]
        if objective is None:
            objective = objective_of(scenario.model, f"scenario '{name}'")
        senses.setdefault(not objective.is_minimizing(), name)
    senses = {sense: name for part in ranks.gather(senses)[::-1] for sense, name in part.items()}
    if len(senses) > 1:
        raise InputError(
            f"scenario '{senses[True]}' maximises, but scenario '{senses[False]}' minimises; "
            "all objectives must have one sense"
        )
    return True in senses
