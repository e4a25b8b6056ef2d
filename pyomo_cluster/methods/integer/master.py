"""The master of Benders decomposition: the first stage, the cuts, and a few whole scenarios."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...extensive import extensive_sets
from ...problem import ScenarioGroup, TwoStageProblem
from ...solution import Status
from ..gathering import linear_program, unlinked
from ..highs import Found, LinearProgram, Rules, branch_and_cut
from .cuts import Cuts
from .program import mixed

_OBJECTIVE_IN_UNITS = 1e3
"""HiGHS's tolerances are absolute, so it gets money in units that make the objective about this."""

_NEGLIGIBLE = 1e-9
"""A slope that changes its cut by less than this many units within its bounds is left out."""


class Master:
    """min c'x + the sum of theta, where each theta lies above the cuts of its term.

    The columns are x, the switches of its ordered sets, theta, and the kept scenarios' variables.
    Those scenarios cost nothing here: they are kept for what their rows say of x.
    """

    def __init__(self, problem: TwoStageProblem, terms: int) -> None:
        self._alone = alone = unlinked(replace(problem, groups=()))
        self.program = mixed(linear_program(alone), problem.first.integer, extensive_sets(alone))
        self._terms, self._unit = terms, 1.0
        self._rows: list[sp.csr_array] = []
        self._sides: list[np.ndarray] = []
        self.kept: list[ScenarioGroup] = []

    def set_size(self, objective: float) -> None:
        """Choose the unit of money, before the first cut."""
        self._unit = 2.0 ** round(np.log2(objective / _OBJECTIVE_IN_UNITS))

    def add(self, cuts: Cuts) -> None:
        slopes, constants = cuts.slopes / self._unit, cuts.constants / self._unit
        self._append(slopes, constants, sp.eye_array(self._terms))

    def forbid(self, slope: np.ndarray, constant: float) -> None:
        """Require `slope @ x + constant <= 0`."""
        if size := np.abs(slope).max(initial=0.0):
            row = sp.csr_array(slope[None] / size)
            self._append(row, np.array([constant / size]), sp.csr_array((1, self._terms)))

    def solve(self, rules: Rules, start: np.ndarray | None, floor: float) -> Found:
        """`floor` is a bound that is known, for when rounding has tilted a level cut."""
        unit, lp = self._unit, self._program()
        rules = replace(rules, constant=rules.constant / unit, abs_gap=rules.abs_gap / unit)
        found = branch_and_cut(lp, self.program.integer, rules, start)
        if found.status is Status.UNBOUNDED:
            matrix = sp.vstack([lp.matrix, sp.csr_array(lp.cost[None])])
            sides = np.r_[lp.row_lower, floor / unit - rules.constant], np.r_[lp.row_upper, np.inf]
            lp = LinearProgram(lp.cost, matrix, *sides, lp.lower, lp.upper)
            found = branch_and_cut(lp, self.program.integer, rules, start)
        status = Status.INFEASIBLE if found.status is Status.UNBOUNDED else found.status
        return found._replace(status=status, bound=found.bound * unit)

    def _append(self, slopes: sp.csr_array, constants: np.ndarray, thetas: sp.sparray) -> None:
        first, entries = self._alone.first, sp.coo_array(slopes)
        (row, column), value = entries.coords, entries.data
        reach = np.maximum(np.abs(first.lower), np.abs(first.upper))[column]
        small = np.abs(value) < _NEGLIGIBLE / np.maximum(reach, _NEGLIGIBLE)
        lost = np.bincount(row[small], np.abs(value[small]) * reach[small], len(constants))
        shape = len(constants), len(self.program.integer)
        kept = sp.csr_array((-value[~small], (row[~small], column[~small])), shape)
        self._rows.append(sp.hstack([kept, thetas], format="csr"))
        self._sides.append(constants - lost)

    def _program(self) -> LinearProgram:
        own, n, m = self.program.lp, self.program.size, self._alone.first.n_rows
        kept = linear_program(replace(self._alone, groups=self.kept))
        rows, free = sp.csr_array(kept.matrix)[m:], np.full(self._terms, np.inf)
        width, more = len(own.cost) + self._terms, len(kept.cost) - n

        def padded(matrix: sp.sparray) -> sp.sparray:
            return sp.hstack([matrix, sp.csr_array((matrix.shape[0], width - matrix.shape[1]))])

        above = sp.vstack([padded(own.matrix), *self._rows])
        return LinearProgram(
            np.r_[own.cost / self._unit, np.ones(self._terms), np.zeros(more)],
            sp.block_array([[above, None], [padded(rows[:, :n]), rows[:, n:]]]),
            np.concatenate([own.row_lower, *self._sides, kept.row_lower[m:]]),
            np.r_[own.row_upper, np.full(sum(map(len, self._sides)), np.inf), kept.row_upper[m:]],
            np.r_[own.lower, -free, kept.lower[n:]],
            np.r_[own.upper, free, kept.upper[n:]],
        )
