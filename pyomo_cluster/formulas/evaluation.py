"""Terms on one vector of columns, evaluated with their derivatives by a single kernel call."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernels import tape
from ..kernels.team import Team
from ..support.matrices import numbered
from .derivatives import Tape, tape_of
from .external import calls_of, result_count, results_of
from .terms import NonlinearTerms, united, with_distinct_columns

_TERMS_PER_THREAD = 3000
_NUDGE = 1e-7
_NUDGES = 1 + _NUDGE * np.sin(np.arange(1.0, 1022) ** 2)
"""Factors near one that follow no pattern of a model's. Their number is a prime."""

_Array = np.ndarray


class Outputs(NamedTuple):
    """For each kind of output, what gives the places to which the outputs are added.

    Each gets arrays of one shape: the terms' rows, and the columns of the derivative. A `force` is
    a slope times the row's multiplier, and a `curvature` is one triangle's entry times it.
    """

    value: Callable[[_Array], _Array]
    slope: Callable[[_Array, _Array], _Array] | None = None
    force: Callable[[_Array], _Array] | None = None
    curvature: Callable[[_Array, _Array], _Array] | None = None

    @property
    def order(self) -> int:
        return 0 if self.slope is None else 1 if self.curvature is None else 2


def prepared(terms: Iterable[NonlinearTerms]) -> tuple[NonlinearTerms, ...]:
    """The terms in the form that the rest of this file takes."""
    return united(part for each in terms for part in with_distinct_columns(each))


def _tape(terms: NonlinearTerms, order: int) -> Tape:
    return tape_of(terms.formula, terms.columns.shape[1], terms.constants.shape[1], order)


def slope_columns(terms: NonlinearTerms) -> _Array:
    """(slopes, K): the columns in which the terms have first derivatives."""
    return terms.columns.T[_tape(terms, 1).sloped]


def curvature_columns(terms: NonlinearTerms) -> tuple[_Array, _Array]:
    """Twice (entries, K): the pairs of columns in which they have second derivatives."""
    one, other = _tape(terms, 2).pairs.T
    return terms.columns.T[one], terms.columns.T[other]


def _joined(arrays: Iterable[_Array], kind: type) -> _Array:
    return np.concatenate([np.zeros(0, kind), *arrays], axis=None, dtype=kind)


class Evaluator:
    """Evaluates `prepared` terms, up to the order that `outputs` has places for.

    A term's columns and its row index the vector that holds the values and the multipliers. Each
    thread of a `team` takes a run of every formula's terms. Where an earlier thread writes too, it
    adds to an array of its own. `outputs` is then called once for each.
    """

    def __init__(
        self, terms: Sequence[NonlinearTerms], outputs: Outputs, team: Team | None = None
    ) -> None:
        self._team = team or Team(1)
        count = max(1, min(self._team.threads, sum(map(len, terms)) // _TERMS_PER_THREAD))
        shares = [
            [t.take(slice(len(t) * k // count, len(t) * (k + 1) // count)) for t in terms]
            for k in range(count)
        ]
        programs = [_program(share, outputs) for share in shares]
        self._calls = [
            _Calls(each, _results(program, f, each), outputs.order)
            for share, program in zip(shares, programs, strict=True)
            for f, each in enumerate(share)
            if len(each) and calls_of(each.formula)
        ]
        taken = np.zeros(max(int(p.places.max(initial=0)) for p in programs) + 1, dtype=bool)
        self._shares = []
        for program in programs:
            clash = np.flatnonzero(taken[program.places])
            taken[program.places] = True
            spilt, number = numbered(program.places[clash])
            program.places[clash] = ~number
            longest = int((program.table[:, 1] - program.table[:, 0]).max(initial=0))
            self._shares.append((program, np.ones(tape.RUN * longest), spilt))

    def add(self, vector: _Array, out: _Array, objective_weight: float = 1.0) -> None:
        """Add the outputs to `out`. The weight is the objective's multiplier."""
        inputs = vector.reshape(-1), float(objective_weight)
        for calls in self._calls:
            calls.make(inputs[0])
        spills = [np.zeros(len(spilt)) for *_, spilt in self._shares]
        shares = list(zip(self._shares, spills, strict=True))
        self._team.together(
            *(partial(tape.run, own[0], *inputs, own[1], out, spill) for own, spill in shares)
        )
        for (*_, spilt), spill in shares:
            out[spilt] += spill


class _Calls:
    """Calls the external functions of some terms in turn, and writes their tape's `results`."""

    def __init__(self, terms: NonlinearTerms, results: _Array, order: int) -> None:
        self._results, self._order, self._calls = results, order, calls_of(terms.formula)
        plain = replace(terms, row=np.arange(len(terms)), coefficient=np.ones(len(terms)))
        self._arguments = []
        for call in self._calls:
            own = [replace(plain, formula=(*terms.formula[: call.step], k)) for k in call.arguments]
            program = _program(own, Outputs(lambda rows: np.arange(len(rows))))
            self._arguments.append((program, [_results(program, *pair) for pair in enumerate(own)]))

    def make(self, vector: _Array) -> None:
        for call, (program, earlier) in zip(self._calls, self._arguments, strict=True):
            for table in earlier:
                table[:] = self._results[: len(table)]
            values, work = np.zeros(len(program.places)), np.ones(tape.RUN * len(program.literals))
            tape.run(program, vector, 1.0, work, values, np.zeros(0))
            arguments = values.reshape(len(call.arguments), -1)
            self._results[call.results] = results_of(call.number, arguments, self._order)


def _results(program: tape.Program, f: int, terms: NonlinearTerms) -> _Array:
    """A view of the constants of formula f that are the results of its external functions."""
    start, count = program.table[f, 4] + terms.constants.size + len(terms), len(terms)
    return program.constants[start : start + count * result_count(terms.formula)].reshape(-1, count)


def _program(terms: Sequence[NonlinearTerms], outputs: Outputs) -> tape.Program:
    order = outputs.order
    tapes = [_tape(each, order) for each in terms]
    sloped = [slope_columns(each) for each in terms if order]
    rows = [np.broadcast_to(t.row, s.shape) for t, s in zip(terms, sloped, strict=False)]
    kinds = [_placed(outputs.value, [each.row for each in terms])]
    if outputs.slope:
        kinds.append(_placed(outputs.slope, rows, sloped))
    if outputs.force and outputs.curvature:
        ends = [curvature_columns(each) for each in terms]
        kinds.append(_placed(outputs.force, sloped))
        kinds.append(_placed(outputs.curvature, *([e[k] for e in ends] for k in (0, 1))))
    places = [_joined(own, np.int32) for own in zip(*kinds, strict=True)]
    inputs = [_joined((each.columns.T, each.row), np.int32) for each in terms]
    constants = [
        _joined((t.constants.T, t.coefficient, np.zeros(len(t) * result_count(t.formula))), float)
        for t in terms
    ]

    def starts(arrays: Sequence[_Array]) -> _Array:
        return np.cumsum([0, *map(len, arrays)])

    ends_of_tapes = starts([each.instructions for each in tapes])
    table = [ends_of_tapes[:-1], ends_of_tapes[1:], np.array([*map(len, terms)], dtype=int)]
    table += [starts(each)[:-1] for each in (inputs, constants, places)]
    return tape.Program(
        np.ascontiguousarray(np.column_stack(table), dtype=np.int64),
        _joined((each.instructions for each in tapes), np.int32),
        _joined((each.literals for each in tapes), float),
        _joined(inputs, np.int32),
        _joined(constants, float),
        _joined(places, np.int32),
    )


def _placed(place: Callable[..., _Array], *arguments: Sequence[_Array]) -> list[_Array]:
    """`place` of each formula's arguments, by one call for all formulas."""
    found = place(*(_joined(each, np.int64) for each in arguments))
    return np.split(found, np.cumsum([each.size for each in arguments[0]], dtype=int))[:-1]


class Linearized(NamedTuple):
    """Each term's row and value, and each slope's row, column and value. Places may repeat.

    `bends` has about how much each slope changes for a relative change of the variables.
    """

    rows: np.ndarray
    values: np.ndarray
    slope_rows: np.ndarray
    slope_columns: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray

    def activity(self, size: int) -> _Array:
        """What the terms add to each of `size` rows, and last to the objective."""
        return np.bincount(self.rows % (size + 1), self.values, size + 1).astype(float)

    def activity_size(self, values: _Array, size: int) -> _Array:
        """The magnitudes in that: of the terms, and of each slope times its variable's value."""
        moves = np.nan_to_num(np.abs(self.slopes * values[self.slope_columns]), posinf=0.0)
        own = self._replace(values=np.abs(self.values)).activity(size)
        return own + self._replace(rows=self.slope_rows, values=moves).activity(size)

    def gradient_size(self, duals: _Array, size: int) -> _Array:
        return np.bincount(self.slope_columns, np.abs(self.forces(duals)), size).astype(float)

    def curved(self, duals: _Array, size: int) -> _Array:
        """By column, how much of a relative error in the variables comes into the gradient."""
        return self._replace(slopes=self.bends).gradient_size(duals, size)

    def gradient(self, duals: _Array, size: int) -> _Array:
        """What they add to the reduced costs of `size` columns."""
        return np.bincount(self.slope_columns, self.forces(duals), size).astype(float)

    def forces(self, duals: _Array) -> _Array:
        """Each slope's part in that. A row without a dual has none, even if it has no slope."""
        weights = np.append(-duals, 1.0)[self.slope_rows]
        return np.where(weights == 0, 0.0, self.slopes) * weights


def linearized(
    terms: Iterable[NonlinearTerms], values: _Array, fixed: _Array | None = None, bent: bool = False
) -> Linearized:
    """The terms at these values. A `fixed` column may sit where a function has no slope.

    Only `bent` terms have their `bends`, which take a second evaluation.
    """
    seen: list[_Array] = []

    def value(rows: _Array) -> _Array:
        seen.append(rows)
        return np.arange(len(rows))

    def slope(rows: _Array, columns: _Array) -> _Array:
        seen.extend((rows, columns))
        return len(seen[0]) + np.arange(len(rows))

    evaluator = Evaluator(prepared(terms), Outputs(value, slope))
    rows, slope_rows, columns = seen
    out, bends = np.zeros(len(rows) + len(columns)), np.zeros(0)
    evaluator.add(np.ascontiguousarray(values, dtype=float), out)
    slopes = out[len(rows) :]
    if bent:
        moved = np.zeros_like(out)
        evaluator.add(values * np.resize(_NUDGES, len(values)), moved)
        with np.errstate(all="ignore"):
            bends = np.nan_to_num((moved[len(rows) :] - slopes) / _NUDGE, posinf=0.0, neginf=0.0)
    if fixed is not None:
        slopes[fixed[columns] & ~np.isfinite(slopes)] = 0.0
    return Linearized(rows, out[: len(rows)], slope_rows, columns, slopes, bends)
