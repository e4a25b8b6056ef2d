"""LDL' of one sparse quasi-definite matrix without pivoting, and solves with it, on all threads.

The factorisation is left-looking: a panel collects its updates and is then factored, so a thread
writes only to its own panels. The threads first factor their shares. Then each takes the next task
of the trunk, and waits for a panel only when it needs its update. A panel's updates come in a
fixed order, so the result does not depend on who takes it.
L keeps zeros on and above its diagonal, so that solves can read whole vectors.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .block import Pattern
from .compiling import inlined, kernel
from .dense import OVERRUN, TILE, Columns, product_scratch, subtract_product
from .lanes import (
    LANES,
    add,
    at,
    increment,
    load,
    load_run,
    publish,
    spread,
    store,
    store_run,
    subtract,
    total,
    where,
)
from .pivots import Regularization, floored
from .remembered import ordering_of
from .signatures import Floats, Ints
from .sorting import as_indices
from .sparse_plan import WIDEST, Plan, Supernodes, plan_of
from .team import Team
from .waiting import YIELD, wait_for

_SMALL_PANEL = 40
"""A panel with so few entries is too small for vectors."""

_SET_UP = 2048
"""Small panels are set up together, until they have so many entries."""


class _Numbers(NamedTuple):
    lower: Floats
    pivots: Floats
    terms: Floats  # by pivot: the sum of magnitudes that went into it


class _Tasks(NamedTuple):
    """Task k has the panels `start[k]` to `start[k + 1]`. `taken[0]` of them have a thread."""

    start: Ints
    taken: Ints
    done: Ints  # by panel
    yielding: int


class _Scratch(NamedTuple):
    """One thread's. `local` has each row's place in the panel at hand."""

    local: Ints
    rows: Ints
    work: Floats
    vector: Floats


class SparseFactors:
    """The factors of matrices with the pattern that `plan` was made for."""

    def __init__(self, plan: Plan, team: Team, indefinite: bool = False) -> None:
        self._indefinite = indefinite
        self._plan, self._team, size = plan, team, len(plan.nodes.order)
        self._numbers = _Numbers(np.zeros(plan.nodes.place[-1] + OVERRUN), *np.zeros((2, size)))
        work = max(product_scratch(WIDEST), plan.tallest + OVERRUN)
        self._scratch = [
            _Scratch(
                np.zeros(size, np.int32), np.zeros(size, np.int32), np.zeros(work), np.zeros(size)
            )
            for _ in plan.shares[1:]
        ]

    def factor(
        self, values: np.ndarray, diagonal: np.ndarray, regularization: Regularization
    ) -> None:
        """`values` are those of the pattern's entries."""
        plan, scratch = self._plan, self._scratch
        run = partial(
            _factor, plan.nodes, self._numbers, values, diagonal, *regularization, self._indefinite
        )
        done = np.zeros(plan.tasks[-1], dtype=np.int32)

        def tasks(start: ArrayLike) -> _Tasks:
            return _Tasks(as_indices(np.asarray(start)), np.zeros(1, dtype=np.int32), done, YIELD)

        shares = zip(scratch, pairwise(plan.shares), strict=True)
        self._team.together(*(partial(run, own, tasks(ends)) for own, ends in shares))
        trunk = tasks(plan.tasks)
        self._team.together(*(partial(run, own, trunk) for own in scratch[: plan.trunk_threads]))

    def surplus(self) -> int:
        """How many more negative pivots there are than rows."""
        return int((self._numbers.pivots < 0).sum() - (self._plan.nodes.sign < 0).sum())

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        plan, scratch, out = self._plan, self._scratch, np.empty(len(rhs))
        trunk, panels = plan.shares[-1], int(plan.tasks[-1])
        forward = partial(_forward, plan.nodes, self._numbers, rhs, trunk)
        backward = partial(_backward, plan.nodes, self._numbers, out)
        shares = list(zip(scratch, plan.shares, plan.shares[1:], strict=False))
        self._team.together(*(partial(forward, *share) for share in shares))
        if trunk < panels:
            joint, *others = (own.vector[plan.nodes.first[trunk] :] for own in scratch)
            for part in others:
                joint += part
            forward(scratch[0], trunk, panels)
            backward(scratch[0], trunk, panels)
            for part in others:
                part[:] = joint
        self._team.together(*(partial(backward, *share) for share in shares))
        return out


def negative_pivot(matrix: sp.sparray, shift: float) -> int | None:
    """The node whose pivot first shows that a symmetric `matrix + shift I` is indefinite."""
    size, upper = matrix.shape[0], sp.triu(matrix, 1, format="coo")
    pattern = Pattern(np.ones(size), np.zeros(size, bool), 0, upper.row, upper.col)
    plan = plan_of(pattern, ordering_of(pattern, single=True).order, threads=1)
    factors = SparseFactors(plan, Team(1), indefinite=True)
    factors.factor(upper.data, matrix.diagonal() + shift, Regularization(0.0, 0.0))
    positive = factors._numbers.pivots > 0
    return None if positive.all() else int(plan.nodes.order[positive.argmin()])


@kernel
def _factor(
    s: Supernodes,
    n: _Numbers,
    values: Floats,
    diagonal: Floats,
    primal_shift: float,
    dual_shift: float,
    indefinite: bool,
    scratch: _Scratch,
    tasks: _Tasks,
) -> None:
    """Take tasks until none is left. An earlier task always has a thread, so every wait ends."""
    lower, panel, ready, last = n.lower, 0, 0, 0
    while True:
        if panel == last:
            task = increment(tasks.taken, 0)
            if task >= len(tasks.start) - 1:
                return
            panel, last = at(tasks.start, task), at(tasks.start, task + 1)
            continue
        pivot0, top, place = at(s.first, panel), at(s.start, panel), at(s.place, panel)
        width, height = at(s.first, panel + 1) - pivot0, at(s.start, panel + 1) - top
        if panel >= ready:
            ready = panel + 1
            while ready < last and at(s.place, ready) < place + _SET_UP:
                ready += 1
            _set_up(s, n, values, diagonal, primal_shift, dual_shift, panel, ready)
        _subtract_terms(s, n, panel)
        if at(s.link_start, panel) < at(s.link_start, panel + 1):
            _update(s, n, scratch, tasks, panel)
        for c in range(width):
            column, group = place + c * height, c - c % TILE
            if c and c == group:
                for i in range(height - c):
                    scratch.rows[i] = c + i
                subtract_product(
                    Columns(lower, place, height),
                    scratch.rows[: height - c],
                    min(TILE, width - c),
                    Columns(lower, place + c, height),
                    n.pivots[pivot0 : pivot0 + c],
                    n.terms[pivot0:],
                    scratch.work,
                )
            size = load(n.terms, pivot0 + c)
            for k in range(group, c):
                before = place + k * height
                times = load(lower, before + c) * load(n.pivots, pivot0 + k)
                size += abs(times * load(lower, before + c))
                for i in range(c, height):
                    subtract(lower, column + i, times * load(lower, before + i))
            sign = load(s.sign, pivot0 + c)
            least = primal_shift if sign > 0.0 else dual_shift
            pivot = floored(load(lower, column + c), size, least, sign, indefinite)
            store(n.pivots, pivot0 + c, pivot)
            store(lower, column + c, 0.0)
            reciprocal = 1.0 / pivot
            for i in range(column + c + 1, column + height):
                store(lower, i, load(lower, i) * reciprocal)
        publish(tasks.done, panel)
        panel += 1


@inlined
def _set_up(
    s: Supernodes,
    n: _Numbers,
    values: Floats,
    diagonal: Floats,
    primal_shift: float,
    dual_shift: float,
    first: int,
    last: int,
) -> None:
    """Put the matrix into these panels."""
    for k in range(at(s.place, first), at(s.place, last)):
        store(n.lower, k, 0.0)
    for k in range(at(s.entry_start, first), at(s.entry_start, last)):
        store(n.lower, at(s.entry_place, k), load(values, at(s.entry, k)))
    for j in range(at(s.first, first), at(s.first, last)):
        shift = where(load(s.sign, j) > 0.0, primal_shift, -dual_shift)
        store(n.lower, at(s.pivot_place, j), load(diagonal, at(s.order, j)) + shift)
        store(n.terms, j, 0.0)


@inlined
def _subtract_terms(s: Supernodes, n: _Numbers, panel: int) -> None:
    lower, term, middle = n.lower, s.term, 4 * s.term_start[2 * panel + 1]
    for k in range(4 * s.term_start[2 * panel], middle, 4):
        times = load(lower, at(term, k + 2)) * load(n.pivots, at(term, k + 1))
        subtract(lower, at(term, k), times * load(lower, at(term, k + 3)))
    for k in range(middle, 4 * s.term_start[2 * panel + 2], 4):
        value = load(lower, at(term, k + 2))
        value *= value * load(n.pivots, at(term, k + 1))
        subtract(lower, at(term, k), value)
        add(n.terms, at(term, k + 3), abs(value))


@inlined
def _update(s: Supernodes, n: _Numbers, scratch: _Scratch, tasks: _Tasks, panel: int) -> None:
    lower, row, local = n.lower, s.row, scratch.local
    top, place = at(s.start, panel), at(s.place, panel)
    height = at(s.start, panel + 1) - top
    for i in range(height):
        local[at(row, top + i)] = i
    for link in range(at(s.link_start, panel), at(s.link_start, panel + 1)):
        source, begin = at(s.source, link), at(s.reach, link)
        wait_for(tasks.done, source, tasks.yielding)
        end, first, last = at(s.start, source + 1), at(s.first, source), at(s.first, source + 1)
        column, stride = at(s.place, source) - at(s.start, source), end - at(s.start, source)
        for i in range(begin, end):
            scratch.rows[i - begin] = at(local, at(row, i))
        subtract_product(
            Columns(lower, place, height),
            scratch.rows[: end - begin],
            at(s.hits, link),
            Columns(lower, column + begin, stride),
            n.pivots[first:last],
            n.terms[at(s.first, panel) :],
            scratch.work,
        )


@kernel
def _forward(
    s: Supernodes, n: _Numbers, rhs: Floats, trunk: int, scratch: _Scratch, first: int, last: int
) -> None:
    """Solve with these panels of L. A share leaves in the trunk's places what it adds to them."""
    lower, x, work = n.lower, scratch.vector, scratch.work
    for j in range(at(s.first, first), at(s.first, last)):
        store(x, j, load(rhs, at(s.order, j)) + (load(x, j) if first >= trunk else 0.0))
    for j in range(at(s.first, trunk), len(x) if last <= trunk else 0):
        store(x, j, 0.0)
    for panel in range(first, last):
        pivot0, top, place = at(s.first, panel), at(s.start, panel), at(s.place, panel)
        width, height = at(s.first, panel + 1) - pivot0, at(s.start, panel + 1) - top
        if width == 1 or width * height <= _SMALL_PANEL:
            for c in range(width):
                v = load(x, pivot0 + c)
                for i in range(c + 1, height):
                    subtract(x, at(s.row, top + i), v * load(lower, place + c * height + i))
            continue
        for i in range(0, height, LANES):
            store_run(work, i, spread(0.0))
        for c in range(width):
            v = load(x, pivot0 + c) - load(work, c)
            for i in range((c + 1) & -LANES, height, LANES):
                store_run(work, i, load_run(work, i) + load_run(lower, place + c * height + i) * v)
        for i in range(height):
            subtract(x, at(s.row, top + i), load(work, i))


@kernel
def _backward(
    s: Supernodes, n: _Numbers, out: Floats, scratch: _Scratch, first: int, last: int
) -> None:
    """Solve with these panels of D L'."""
    lower, x, work = n.lower, scratch.vector, scratch.work
    for panel in range(last - 1, first - 1, -1):
        pivot0, top, place = at(s.first, panel), at(s.start, panel), at(s.place, panel)
        width, height = at(s.first, panel + 1) - pivot0, at(s.start, panel + 1) - top
        if width == 1 or width * height <= _SMALL_PANEL:
            for c in range(width - 1, -1, -1):
                v = load(x, pivot0 + c) / load(n.pivots, pivot0 + c)
                for i in range(height - 1, c, -1):
                    v -= load(lower, place + c * height + i) * load(x, at(s.row, top + i))
                store(x, pivot0 + c, v)
            continue
        below = height - width
        for i in range(below):
            store(work, i, load(x, at(s.row, top + width + i)))
        store_run(work, below, spread(0.0))
        for c in range(width - 1, -1, -1):
            column, dot = place + c * height, spread(0.0)
            for i in range(0, below, LANES):
                dot += load_run(lower, column + width + i) * load_run(work, i)
            v = load(x, pivot0 + c) / load(n.pivots, pivot0 + c) - total(dot)
            for i in range(width - 1, c, -1):
                v -= load(lower, column + i) * load(x, pivot0 + i)
            store(x, pivot0 + c, v)
    for j in range(at(s.first, first), at(s.first, last)):
        store(out, at(s.order, j), load(x, j))
