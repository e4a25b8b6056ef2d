"""The master of Benders decomposition, which proposes integer values.

HiGHS can return a false bound for a program whose numbers span many orders of magnitude. So the
program is written in steps from the relaxation: x from its point, and each term from its cut. Big
Ms and penalties make steep cuts, which are first weakened to valid ones of moderate size.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.extensive import extensive_form
from ...core.problem import TwoStageProblem
from ...core.reshaping import unlinked
from ...core.run import Run
from ...core.solution import Status
from ...core.tolerances import BIG_M, SAME_SUM, difference
from ..entry_range import in_units
from ..highs import Found, Rules, branch_and_cut
from ..integrality import exactly_integer
from ..ordered_sets import mixed
from ..recourse.cuts import NO_TERM, Cuts
from .master import Master

_OBJECTIVE_IN_UNITS = 1e3
"""The unit of money makes the objective about this."""

_NEGLIGIBLE, _STEEPEST = 1e-9, 1e6
"""In that unit: a term of a cut that is left out, and the largest number that a cut may have."""


class IntegerMaster(Master):
    """The first cuts must be the relaxation's. `first` is the first stage with its switches.

    The kept scenarios cost nothing here: they are kept for what their rows say of x.
    """

    def __init__(self, problem: TwoStageProblem, run: Run, terms: int) -> None:
        super().__init__(unlinked(replace(problem, groups=())), run, np.ones(terms))
        self.first = mixed(extensive_form(self.problem))
        self._x_units, self._origin = np.ones(self.first.size), np.zeros(self.first.size)

    def learn(self, cuts: Cuts, x: np.ndarray) -> None:
        """Add the cuts at x, which shows how large the continuous variables are."""
        first = self.problem.first
        if (cuts.terms == NO_TERM).all():
            if size := np.abs(cuts.slopes.data).max(initial=0.0):
                self.add(cuts.times(np.full(len(cuts.terms), 1 / size)))
            return
        if not self.cuts:
            self._origin = np.rint(x) * (first.upper - first.lower > 1)
            self._origin[self.first.members] = 0.0
        sizes = np.where(first.integer, 1.0, np.maximum(np.abs(x), 1.0))
        self._x_units = np.maximum(self._x_units, 2.0 ** np.floor(np.log2(sizes)))
        self.add(self._clipped(cuts) if self.cuts else cuts)

    def has_a_huge_m(self) -> bool:
        """Whether an integer's coefficient is so many times the least of its row."""
        lp = mixed(self.program(())).lp
        entries = sp.coo_array(lp.matrix)
        magnitudes, least = np.abs(entries.data), np.full(entries.shape[0], np.inf)
        np.minimum.at(least, entries.row, np.where(magnitudes > 0, magnitudes, np.inf))
        big = magnitudes > BIG_M * np.maximum(least[entries.row], 1.0)
        return bool((big & lp.is_integer[entries.col]).any())

    def search(
        self, rules: Rules, size: float, start: np.ndarray | None, floor: float, exactly: bool
    ) -> Found:
        """`size` is the objective's, and `floor` a bound for when rounding has tilted a level cut.

        If `exactly`, no integrality violation passes through a big M. The points are `choices`.
        """
        root, n = self.cuts[0] if len(self.weights) else None, len(self._origin)
        slope = root.slopes.sum(axis=0) if root else np.zeros(n)
        steepest = np.abs(self.problem.first.cost + slope).max(initial=0.0)
        unit = max(size / _OBJECTIVE_IN_UNITS, steepest / _STEEPEST)
        self.unit = unit = 2.0 ** np.ceil(np.log2(unit))
        lp = self.program([self._moderate(cuts) for cuts in self.cuts])
        lp.cost[:n] = difference(lp.cost[:n], -slope / unit)
        program = mixed(lp)
        lp, more = program.lp, (0, len(program.lp.cost) - n)
        origin, units = np.pad(self._origin, more), np.pad(self._x_units, more, constant_values=1.0)
        offset = unit * lp.cost @ origin + (root.constants.sum() if root else 0.0)
        moved = lp.matrix @ origin
        lp = replace(lp, row_lower=lp.row_lower - moved, row_upper=lp.row_upper - moved)
        lp = replace(lp, lower=lp.lower - origin, upper=lp.upper - origin)
        lp = in_units(lp, np.ones(len(moved)), units)
        rules = replace(rules, abs_gap=rules.abs_gap / unit)
        start = None if start is None else (start - self._origin) / self._x_units
        found = None if exactly else branch_and_cut(lp, rules, start)
        if found is None or found.status is Status.UNBOUNDED:
            lp = lp.with_rows(lp.cost[None], np.array([(floor - offset) / unit]))
            found = exactly_integer(lp, replace(rules, heuristics=True), tighten=False)
        points = [program.choices(origin + point) for point in found.points]
        return found._replace(bound=found.bound * unit + offset, points=points)

    def _extreme(self, cuts: Cuts, sign: float) -> np.ndarray:
        """Each cut's greatest (1) or least (-1) value within the bounds on x."""
        first, entries = self.problem.first, sp.coo_array(cuts.slopes)
        entries.eliminate_zeros()
        at = np.where(sign * entries.data > 0, first.upper[entries.col], first.lower[entries.col])
        return cuts.constants + np.bincount(entries.row, entries.data * at, len(cuts.constants))

    def _clipped(self, cuts: Cuts) -> Cuts:
        """A binary need take a cut no further down than its term can ever be."""
        first, entries = self.problem.first, sp.coo_array(cuts.slopes)
        binary = first.integer & (first.lower == 0) & (first.upper == 1)
        drop = np.maximum(self._extreme(cuts, 1.0) - self._extreme(self.cuts[0], -1.0), 0.0)
        limit = np.where(binary[entries.col], drop[entries.row], np.inf)
        values = np.clip(entries.data, -limit, limit)
        shift = np.bincount(entries.row, np.maximum(entries.data - values, 0.0), len(drop))
        slopes = sp.csr_array((values, entries.coords), entries.shape)
        return Cuts(slopes, cuts.constants + shift, cuts.terms)

    def _moderate(self, cuts: Cuts) -> Cuts:
        """Less the relaxation's cuts, damped where too steep, and without negligible entries."""
        first, unit = self.problem.first, 1.0
        if (cuts.terms != NO_TERM).all():
            root, unit = self.cuts[0], self.unit
            slopes = cuts.slopes - root.slopes
            slopes = sp.csr_array(slopes.multiply(abs(slopes) > SAME_SUM * abs(root.slopes)))
            cuts = Cuts(slopes, cuts.constants - root.constants, cuts.terms)
            entries = sp.coo_array(cuts.slopes)
            largest = np.abs(cuts.constants + cuts.slopes @ self._origin)
            np.maximum.at(largest, entries.row, np.abs(entries.data))
            cuts = cuts.times(_STEEPEST * unit / np.maximum(largest, _STEEPEST * unit))
        entries = sp.coo_array(cuts.slopes)
        (row, column), value = entries.coords, entries.data
        reach = np.maximum(np.abs(first.lower), np.abs(first.upper))[column]
        small = np.abs(value) < _NEGLIGIBLE * unit / np.maximum(reach, _NEGLIGIBLE)
        lost = np.bincount(row[small], np.abs(value[small]) * reach[small], len(cuts.terms))
        slopes = sp.csr_array((value[~small], (row[~small], column[~small])), entries.shape)
        return Cuts(slopes, cuts.constants - lost, cuts.terms)
