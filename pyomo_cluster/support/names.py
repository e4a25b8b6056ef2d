"""The user's names for the parts of a problem, for messages and output."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .display import Shown, Summary


@dataclass(frozen=True, eq=False, repr=False)
class Names(Shown):
    """Lists of names; whatever has none is named by its position.

    `scenarios`, `scenario_columns` and `scenario_rows` hold one list per group. A source
    whose names are costly to make, or differ by scenario, overrides the methods instead.
    """

    columns: Sequence[str] = ()
    rows: Sequence[str] = ()
    linking_rows: Sequence[str] = ()
    scenarios: Sequence[Sequence[str]] = ()
    scenario_columns: Sequence[Sequence[str]] = ()
    scenario_rows: Sequence[Sequence[str]] = ()

    def column(self, j: int) -> str:
        return _pick([self.columns], 0, j, f"x[{j}]")

    def row(self, i: int) -> str:
        return _pick([self.rows], 0, i, f"first-stage row {i}")

    def linking_row(self, i: int) -> str:
        return _pick([self.linking_rows], 0, i, f"linking row {i}")

    def scenario(self, group: int, s: int) -> str:
        return _pick(self.scenarios, group, s, f"{s} of group {group}" if group else str(s))

    def bounded(self, group: int, s: int, j: int, bound: float) -> str:
        """The variable that gives a column this bound. A negative group is the first stage."""
        return self.column(j) if group < 0 else self.scenario_column(group, s, j)

    def in_scenario(self, text: str, group: int, s: int) -> str:
        return f"{text} in scenario '{self.scenario(group, s)}'"

    def scenario_labels(self, group: int, count: int) -> Sequence[Any]:
        """The names of a group's scenarios as the user gave them, which need not be text."""
        if group < len(self.scenarios) and len(self.scenarios[group]) == count:
            return self.scenarios[group]
        return [self.scenario(group, s) for s in range(count)]

    def scenario_column(self, group: int, s: int, j: int) -> str:
        return _pick(self.scenario_columns, group, j, f"y[{j}]")

    def scenario_row(self, group: int, s: int, i: int) -> str:
        return _pick(self.scenario_rows, group, i, f"row {i}")

    def _summary(self) -> Summary:
        return Summary(f"lists called {', '.join(vars(Names()))}")


def of_every_component(names: Sequence[str], most: int) -> list[int]:
    """The places of the first names, but with one of each component before a second of any."""
    seen, ranked = Counter[str](), []
    for k, name in enumerate(names):
        component = re.sub(r"\[.*?\]| [<>]?= .*", "", name)
        seen[component] += 1
        ranked.append((seen[component], k))
    return [k for _, k in sorted(ranked)[:most]]


def _pick(lists: Sequence[Sequence[str]], which: int, index: int, default: str) -> str:
    known = which < len(lists) and index < len(lists[which])
    return str(lists[which][index]) if known else default
