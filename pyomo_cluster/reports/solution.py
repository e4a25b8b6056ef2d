"""The report on a solve: one HTML page."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.problem import TwoStageProblem, own_solution
from ..core.solution import Clusters, Solution
from ..studies.scenarios import scenario_costs, scenarios_of
from ..support.arguments import require
from ..support.files import PathLike
from ..support.ranks import Ranks
from ..support.tables import Table
from ..support.warning import warn
from ..support.words import size_in_words
from .page import Section, write_page
from .plots import plot_clusters, plot_convergence, plot_costs

_LISTED_SCENARIOS = 10
_LISTED_VARIABLES = 1000


def write_report(
    path: PathLike, problem: TwoStageProblem, solution: Solution, *, title: str = "ipcluster"
) -> None:
    """Write a self-contained HTML page on a solve, whatever its status.

    Under MPI every rank calls this with its own problem and solution, and the first writes.
    """
    advice = "a report needs a TwoStageProblem. For a model or a tree, draw opt.solution instead"
    require(problem, TwoStageProblem, "problem", advice)
    ranks = Ranks(problem.comm)
    names = [
        [problem.names.scenario(g, s) for s in range(group.n_scenarios)]
        for g, group in enumerate(problem.groups)
    ]
    with ranks.together():
        solution = own_solution(problem, solution)
        scenarios = scenarios_of(problem)
        p = np.concatenate([[], *(group.probability for group in scenarios.apart.groups)])
        outcomes = np.column_stack([p, scenario_costs(scenarios, solution.x, solution.y)])
        parts = ranks.gather((names, outcomes, solution.clusters, scenarios.doubts))
        if ranks.rank == 0:
            everyone = [name for part in parts for group in part[0] for name in group]
            table = np.vstack([part[1] for part in parts])
            for doubt in dict.fromkeys(doubt for part in parts for doubt in part[3]):
                warn(doubt)
            whole = replace(solution, clusters=_joined([part[2] for part in parts]))
            sections = _outcome_sections(problem, solution, *table.T)
            sections += solver_sections(whole, everyone)
            lead = (
                f"{solution.message[:1].upper()}{solution.message[1:]}. First stage: "
                f"{size_in_words(problem.first.n_columns, problem.first.n_rows)}. "
                f"Scenarios: {len(table):,}."
            )
            write_page(path, title, lead, [Section("Result", table=facts(solution)), *sections])


def facts(solution: Solution) -> Table:
    """How the solve went."""
    rows = [(label.lower(), text) for label, text in solution._summary().facts.items() if text]
    return Table(["item", "value"], rows)


def solver_sections(solution: Solution, scenarios: Sequence[str]) -> list[Section]:
    """Convergence and clusters, as far as the solution has them."""
    sections = []
    if solution.history:
        sections.append(Section("Convergence", figure=plot_convergence(solution)))
    if solution.clusters is not None:
        labels = np.concatenate(solution.clusters.labels)
        influence = np.concatenate(solution.clusters.influence)
        rows = [
            [scenarios[s], int(s), float(influence[s]), int(np.sum(labels == labels[s]))]
            for s in np.argsort(-influence, kind="stable")[:_LISTED_SCENARIOS]
        ]
        sections.append(
            Section(
                "Scenario influence and clusters",
                "The last clustering. Influence is the norm of a scenario's feature, and the "
                "table lists the most influential scenarios.",
                plot_clusters(solution, scenarios),
                Table(["scenario", "position", "influence", "cluster size"], rows, ".4g"),
            )
        )
    return sections


def _joined(parts: list[Clusters | None]) -> Clusters | None:
    """The ranks' clusters, with their groups one after another."""
    found = [part for part in parts if part is not None]
    if not found:
        return None
    return Clusters(
        *([a for part in found for a in getattr(part, name)] for name in vars(found[0]))
    )


def _outcome_sections(
    problem: TwoStageProblem, solution: Solution, probability: np.ndarray, costs: np.ndarray
) -> list[Section]:
    """Costs and decisions. Without a plan they would only mislead."""
    if not solution._has_a_plan:
        return []
    sections = []
    if probability.any():
        label = "objective" if problem.maximize else "cost"
        note = f"Each scenario's whole {label}, with its first stage."
        figure = plot_costs(costs, probability, label=label)
        sections.append(Section(f"Distribution of the {label}", note, figure))
    x = solution.x[:_LISTED_VARIABLES]
    if len(x):
        rows = [[problem.names.column(j), value] for j, value in enumerate(x.tolist())]
        note = f"The first {len(x):,} of {len(solution.x):,}." if len(x) < len(solution.x) else ""
        table = Table(["variable", "value"], rows, ",.8g")
        sections.append(Section("First-stage decisions", note, table=table))
    return sections
