"""A PySP tree's shape, from a tree model (as ScenarioStructure.dat gives) or a networkx graph."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arguments import kind_of
from ...support.probabilities import RESCALED_WITHIN
from ...support.ranks import Ranks
from ..trees.source import normalized


@dataclass(frozen=True, eq=False)
class DeckNode:
    """A node as PySP declares it: a conditional probability, and patterns for components."""

    name: Hashable
    children: list[Hashable]
    probability: float
    variables: list[str]
    derived: list[str]
    cost: str | None


@dataclass(frozen=True, eq=False)
class Structure:
    """Each scenario's nodes from root to leaf, and its probability, by scenario name."""

    paths: dict[Any, list[DeckNode]]
    probabilities: dict[Any, float]
    data_by_node: bool


def structure_of(tree: Any, ranks: Ranks) -> Structure:
    """Check a tree model or a graph, and rescale its probabilities where they are rounded."""
    if hasattr(tree, "successors"):
        nodes = {name: _graph_node(tree, name) for name in tree}
        leaves, by_node = {name: name for name in tree if not nodes[name].children}, False
    elif hasattr(tree, "ScenarioLeafNode") and tree.is_constructed():
        nodes = {name: _model_node(tree, name) for name in tree.Nodes}
        leaves = {name: _entry(tree.ScenarioLeafNode, name) for name in tree.Scenarios}
        by_node = not _entry(tree.ScenarioBasedData, None)
    else:
        raise InputError(
            f"the scenario tree is {kind_of(tree)}; give a path, a concrete PySP tree "
            "model or a networkx DiGraph"
        )
    routes = _routes(nodes, ranks)
    owners: dict[Hashable, Any] = {}
    for name, leaf in leaves.items():
        if leaf not in routes:
            raise InputError(f"scenario '{name}' ends at node '{leaf}', which is not a leaf")
        if owners.setdefault(leaf, name) != name:
            raise InputError(f"scenarios '{owners[leaf]}' and '{name}' both end at node '{leaf}'")
    if unused := [leaf for leaf in routes if leaf not in owners]:
        raise InputError(f"no scenario ends at leaf '{unused[0]}'; add one to ScenarioLeafNode")
    paths = {name: routes[leaf][0] for name, leaf in leaves.items()}
    return Structure(paths, {name: routes[leaf][1] for name, leaf in leaves.items()}, by_node)


def _routes(
    nodes: dict[Hashable, DeckNode], ranks: Ranks
) -> dict[Hashable, tuple[list[DeckNode], float]]:
    """The path to each leaf, and its probability."""
    parents: dict[Hashable, Hashable] = {}
    for node in nodes.values():
        for child in node.children:
            if parents.setdefault(child, node.name) != node.name:
                raise InputError(
                    f"node '{child}' has two parents, '{parents[child]}' and '{node.name}'"
                )
    roots = [node for node in nodes.values() if node.name not in parents]
    if len(roots) != 1 or not roots[0].children:
        found = ", ".join(f"'{root.name}'" for root in roots[:5]) or "none"
        raise InputError(
            f"the tree needs one root, with children; the nodes without a parent are: {found}"
        )
    if abs(roots[0].probability - 1) > RESCALED_WITHIN:
        raise InputError(f"the root '{roots[0].name}' must have probability 1")
    routes, pending = {}, [(roots, 1.0)]
    while pending:
        path, probability = pending.pop()
        node = path[-1]
        if not node.children:
            routes[node.name] = path, probability
            continue
        if not node.variables:
            raise InputError(
                f"node '{node.name}' has no variables; list those decided there in "
                "StageVariables or NodeVariables, or in a graph node's 'variables'"
            )
        children = [nodes[name] for name in node.children]
        given = np.array([child.probability for child in children])
        shares = normalized(given, node.children, ranks, "node", f" below '{node.name}'")
        pending += [([*path, c], probability * p) for c, p in zip(children, shares, strict=True)]
    return routes


def _entry(param: Any, index: Any, required: bool = True) -> Any:
    found = param[index](exception=False) if index in param else None
    if found is None and required:
        raise InputError(f"the scenario tree gives no {param.local_name} for '{index}'")
    return found


def _model_node(tree: Any, name: Hashable) -> DeckNode:
    stage = _entry(tree.NodeStage, name)

    def members(group: Any, index: Any) -> list[Any]:
        # Looking up a stage or node that was added later would create its (empty) set.
        return list(group[index]) if index in group else []

    costs = [(tree.NodeCost, name), (tree.StageCost, stage), (tree.StageCostVariable, stage)]
    return DeckNode(
        name,
        members(tree.Children, name),
        float(_entry(tree.ConditionalProbability, name)),
        members(tree.StageVariables, stage) + members(tree.NodeVariables, name),
        members(tree.StageDerivedVariables, stage) + members(tree.NodeDerivedVariables, name),
        next(filter(None, (_entry(*place, required=False) for place in costs)), None),
    )


def _graph_node(graph: Any, name: Hashable) -> DeckNode:
    probability = 1.0
    for parent in graph.predecessors(name):
        probability = graph.edges[parent, name].get("weight", 1 / graph.out_degree(parent))
    attributes = graph.nodes[name]
    variables, derived = (attributes.get(key, []) for key in ("variables", "derived_variables"))
    return DeckNode(
        name,
        list(graph.successors(name)),
        float(probability),
        [variables] if isinstance(variables, str) else list(variables),
        [derived] if isinstance(derived, str) else list(derived),
        attributes.get("cost"),
    )
