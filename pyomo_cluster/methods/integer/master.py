"""The master of Benders decomposition: the first stage, the cuts, and a few whole scenarios.

HiGHS can return a false bound for a program whose numbers span many orders of magnitude. Big Ms and
penalties make such cuts, so a steep cut is first weakened to a valid one of moderate size.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.extensive import extensive_sets
from ...core.problem import ScenarioGroup, TwoStageProblem
from ...core.solution import Status
from ...core.tolerances import BIG_M
from ..gathering import linear_program, unlinked
from ..highs import Found, Rules, branch_and_cut
from ..integrality import exactly_integer
from ..linear_programs import LinearProgram
from .cuts import Cuts
from .program import mixed

_OBJECTIVE_IN_UNITS = 1e3
"""HiGHS's tolerances are absolute, so it gets money in units that make the objective about this."""

_NEGLIGIBLE, _STEEPEST = 1e-9, 1e6
"""In those units: a term of a cut that is left out, and the largest number that a cut may have."""


class Master:
    """min c'x + the sum of theta, where each theta lies above the cuts of its term.

    The columns are x, the switches of its ordered sets, the kept scenarios' variables, and theta.
    Those scenarios cost nothing here: they are kept for what their rows say of x. The first cuts
    must be those of the relaxation.
    """

    def __init__(self, problem: TwoStageProblem) -> None:
        self._alone = alone = unlinked(replace(problem, groups=()))
        self.program = mixed(linear_program(alone), problem.first.integer, extensive_sets(alone))
        self._cuts: list[Cuts] = []
        self._walls: list[Cuts] = []
        self._x_units = np.ones(problem.first.n_columns)
        self.kept: list[ScenarioGroup] = []

    def add(self, cuts: Cuts, x: np.ndarray) -> None:
        """The cuts at x, which shows how large the continuous variables are."""
        sizes = np.where(self._alone.first.integer, 1.0, np.maximum(np.abs(x), 1.0))
        self._x_units = np.maximum(self._x_units, 2.0 ** np.floor(np.log2(sizes)))
        self._cuts.append(self._clipped(cuts) if self._cuts else cuts)

    def forbid(self, slope: np.ndarray, constant: float) -> None:
        """Require `slope @ x + constant <= 0`."""
        if size := np.abs(slope).max(initial=0.0):
            self._walls.append(Cuts(sp.csr_array(slope[None] / size), np.array([constant / size])))

    def has_a_huge_m(self) -> bool:
        """Whether HiGHS's answers on it cannot be trusted."""
        entries = sp.coo_array(self._with_kept_rows().matrix)
        magnitudes, least = np.abs(entries.data), np.full(entries.shape[0], np.inf)
        np.minimum.at(least, entries.row, np.where(magnitudes > 0, magnitudes, np.inf))
        switching = np.isin(entries.col, np.flatnonzero(self.program.integer))
        big = magnitudes > BIG_M * np.maximum(least[entries.row], 1.0)
        return bool((big & switching).any())

    def solve(
        self, rules: Rules, size: float, start: np.ndarray | None, floor: float, exactly: bool
    ) -> Found:
        """`size` is the objective's, and `floor` a bound for when rounding has tilted a level cut.

        If `exactly`, no integer leaks through a big M. Of the points, only the integers are of use.
        """
        steepest = _magnitudes(self._cuts[0]).max(initial=0.0)
        unit = 2.0 ** np.ceil(np.log2(max(size / _OBJECTIVE_IN_UNITS, steepest / _STEEPEST)))
        integer = self.program.integer
        rules = replace(rules, constant=rules.constant / unit, abs_gap=rules.abs_gap / unit)
        lp = self._program(unit)
        units = np.pad(self._x_units, (0, len(lp.cost) - len(self._x_units)), constant_values=1.0)
        lp = replace(lp, cost=lp.cost * units, matrix=lp.matrix @ sp.diags_array(units))
        lp = replace(lp, lower=lp.lower / units, upper=lp.upper / units)
        start = None if start is None else start / self._x_units
        found = None if exactly else branch_and_cut(lp, integer, rules, start)
        if found is None or found.status is Status.UNBOUNDED:
            matrix = sp.vstack([lp.matrix, sp.csr_array(lp.cost[None])])
            sides = np.r_[lp.row_lower, floor / unit - rules.constant], np.r_[lp.row_upper, np.inf]
            lp = LinearProgram(lp.cost, matrix, *sides, lp.lower, lp.upper)
            found = exactly_integer(lp, integer, replace(rules, lean=False), tighten=False)
        return found._replace(bound=found.bound * unit)

    def _extreme(self, cuts: Cuts, sign: float) -> np.ndarray:
        """Each cut's greatest (1) or least (-1) value within the bounds on x."""
        first, entries = self._alone.first, sp.coo_array(cuts.slopes)
        entries.eliminate_zeros()
        at = np.where(sign * entries.data > 0, first.upper[entries.col], first.lower[entries.col])
        return cuts.constants + np.bincount(entries.row, entries.data * at, len(cuts.constants))

    def _clipped(self, cuts: Cuts) -> Cuts:
        """A binary need take a cut no further down than its term can ever be."""
        first, entries = self._alone.first, sp.coo_array(cuts.slopes)
        binary = first.integer & (first.lower == 0) & (first.upper == 1)
        drop = np.maximum(self._extreme(cuts, 1.0) - self._extreme(self._cuts[0], -1.0), 0.0)
        limit = np.where(binary[entries.col], drop[entries.row], np.inf)
        values = np.clip(entries.data, -limit, limit)
        shift = np.bincount(entries.row, np.maximum(entries.data - values, 0.0), len(drop))
        return Cuts(sp.csr_array((values, entries.coords), entries.shape), cuts.constants + shift)

    def _damped(self, cuts: Cuts, unit: float) -> Cuts:
        """In units, and if it is still too steep, as a weighted mean with the relaxation's cut."""
        root, limit = self._cuts[0], _STEEPEST * unit
        share = limit / np.maximum(_magnitudes(cuts), limit)
        own, other = share / unit, (1 - share) / unit
        slopes = sp.diags_array(own) @ cuts.slopes + sp.diags_array(other) @ root.slopes
        return Cuts(slopes, own * cuts.constants + other * root.constants)

    def _rows(self, cuts: Cuts, thetas: sp.sparray) -> tuple[sp.sparray, np.ndarray]:
        """The rows on x, the switches and theta, and their lower sides."""
        first, entries, count = self._alone.first, sp.coo_array(cuts.slopes), len(cuts.constants)
        (row, column), value = entries.coords, entries.data
        reach = np.maximum(np.abs(first.lower), np.abs(first.upper))[column]
        small = np.abs(value) < _NEGLIGIBLE / np.maximum(reach, _NEGLIGIBLE)
        lost = np.bincount(row[small], np.abs(value[small]) * reach[small], count)
        shape = count, len(self.program.integer)
        kept = sp.csr_array((-value[~small], (row[~small], column[~small])), shape)
        return sp.hstack([kept, thetas]), cuts.constants - lost

    def _with_kept_rows(self) -> LinearProgram:
        """Without the cuts and the thetas."""
        own, n, m = self.program.lp, self.program.size, self._alone.first.n_rows
        kept = linear_program(replace(self._alone, groups=self.kept))
        rows = sp.csr_array(kept.matrix)[m:]
        on_x = sp.hstack([rows[:, :n], sp.csr_array((rows.shape[0], len(own.cost) - n))])
        return LinearProgram(
            np.r_[own.cost, np.zeros(len(kept.cost) - n)],
            sp.block_array([[own.matrix, None], [on_x, rows[:, n:]]]),
            np.r_[own.row_lower, kept.row_lower[m:]],
            np.r_[own.row_upper, kept.row_upper[m:]],
            np.r_[own.lower, kept.lower[n:]],
            np.r_[own.upper, kept.upper[n:]],
        )

    def _program(self, unit: float) -> LinearProgram:
        lp, terms, n = (
            self._with_kept_rows(),
            len(self._cuts[0].constants),
            len(self.program.integer),
        )
        rows = [self._rows(self._damped(cuts, unit), sp.eye_array(terms)) for cuts in self._cuts]
        rows += [self._rows(wall, sp.csr_array((1, terms))) for wall in self._walls]
        cuts, sides = sp.vstack([r[0] for r in rows], "csc"), np.concatenate([r[1] for r in rows])
        on_others = sp.hstack([cuts[:, :n], sp.csr_array((len(sides), len(lp.cost) - n))])
        free = np.full(terms, np.inf)
        return LinearProgram(
            np.r_[lp.cost / unit, np.ones(terms)],
            sp.block_array([[lp.matrix, None], [on_others, cuts[:, n:]]]),
            np.r_[lp.row_lower, sides],
            np.r_[lp.row_upper, np.full(len(sides), np.inf)],
            np.r_[lp.lower, -free],
            np.r_[lp.upper, free],
        )


def _magnitudes(cuts: Cuts) -> np.ndarray:
    found, entries = np.abs(cuts.constants), sp.coo_array(cuts.slopes)
    np.maximum.at(found, entries.row, np.abs(entries.data))
    return found
