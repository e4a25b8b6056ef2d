"""A flat model's names for the parts of its problem."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....core.problem import FIRST
from ....support.names import Names
from .arrangement import Arrangement
from .grouping import PADDING


class ModelNames(Names):
    """The names are made only when a message needs one."""

    def __init__(self, model: Arrangement) -> None:
        self._flat, self._stages, self._layouts = model.flat, model.stages, model.layouts
        self._columns, self._rows = model.first_columns, model.first_rows
        self._linking_rows = model.linking_rows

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

    def bounded(self, group: int, s: int, j: int, bound: float) -> str:
        """A column that stands for several copies has the tightest of their bounds."""
        flat, reading = self._flat, self._stages.reading
        column = self._columns[j] if group == FIRST else self._layouts[group].columns[s, j]
        copies = np.flatnonzero(self._stages.original == column)
        holders = copies[(flat.lower[copies] == bound) | (flat.upper[copies] == bound)]
        if len(holders) == len(copies):
            return super().bounded(group, s, j, bound)
        if not len(holders):
            return f"another rank's {super().bounded(group, s, j, bound)}"
        name, scenario = flat.column_name(holders[0]), reading.columns[holders[0]]
        return name if flat.contents.labels is None else f"{name} of '{reading.names[scenario]}'"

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
