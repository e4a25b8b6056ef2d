"""Constraints and objectives as numbers, kept so that the next reading takes only what changed.

Pyomo's expressions never change, so a row stays the same while it has the same expression, apart
from what that expression refers to. Each Param and named Expression that a row reads is therefore
*watched*. A new value of a coefficient, a constant or a side is put in its place. For any other
change the row is read again, as it always is if it depends on which variables are fixed.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress, repeat
from math import inf, isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.relational_expr import EqualityExpression

from ...errors import InputError
from ...formulas.collecting import Collector, NotDifferentiable
from ...support.matrices import runs
from .expressions import Terms
from .nodes import holds_free, is_variable, number

_UNSET_PARAM = re.compile(r"Error evaluating Param value \((.*)\): The Param value is currently")
_FAULTS = (ValueError, ArithmeticError, TypeError)

# What a watched node is to its row. The first two are also the columns of `Rows.sides`.
_LOWER, _UPPER, _BOTH, _COEFFICIENT, _CONSTANT, _SCALE, _NAMED = range(7)
_WATCH = np.dtype(
    [("row", int), ("role", int), ("term", int), ("scale", float), ("value", float)], align=True
)


class Products(NamedTuple):
    """The objectives' quadratic terms, each with its objective's row."""

    left: list[Any]
    right: list[Any]
    coefficients: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i is `expressions[i]`, and has the terms from `ends[i]` to `ends[i + 1]`.

    Attributes:
        sides, constants: a row's two sides, and the part of its constant that is not watched.
        unsettled: whether the row has to be read again every time.
        nodes, watch: what is watched. A named Expression is paired with its content. A
            coefficient's `term` counts from the start of its row.
    """

    expressions: list[Any]
    ends: np.ndarray
    columns: np.ndarray
    coefficients: np.ndarray
    sides: np.ndarray
    constants: np.ndarray
    unsettled: np.ndarray
    nodes: list[Any]
    watch: np.ndarray

    def offsets(self) -> np.ndarray:
        """Each row's whole constant."""
        own = self.watch[self.watch["role"] == _CONSTANT]
        return self.constants + np.bincount(
            own["row"], own["scale"] * own["value"], len(self.sides)
        )

    def refreshed(self) -> Rows:
        """With today's values of what is watched. Rows that need more than that are unsettled."""
        watch = self.watch.copy()
        named, values = watch["role"] == _NAMED, np.empty(len(watch))
        values[named] = [e.args[0] is inside for e, inside in compress(self.nodes, named.tolist())]
        values[~named] = list(map(_value, compress(self.nodes, (~named).tolist()), repeat({})))
        changed, watch["value"] = values != watch["value"], values
        coefficients, sides, unsettled = self.coefficients, self.sides.copy(), self.unsettled.copy()
        moved = watch[changed]
        unsettled[moved["row"][(moved["role"] >= _SCALE) | ~np.isfinite(moved["value"])]] = True
        if len(own := moved[moved["role"] == _COEFFICIENT]):
            coefficients = coefficients.copy()
            with np.errstate(all="ignore"):
                coefficients[self.ends[own["row"]] + own["term"]] = own["scale"] * own["value"]
        for side in (_LOWER, _UPPER):
            own = moved[(moved["role"] == side) | (moved["role"] == _BOTH)]
            sides[own["row"], side] = own["value"]
        return replace(
            self, coefficients=coefficients, sides=sides, unsettled=unsettled, watch=watch
        )

    def take(self, rows: np.ndarray) -> Rows:
        """These rows, none of them twice."""
        if np.array_equal(rows, np.arange(len(self.sides))):
            return self
        sizes, place = np.diff(self.ends)[rows], np.full(len(self.sides), -1)
        place[rows] = np.arange(len(rows))
        terms, watched = runs(self.ends[rows], sizes), place[self.watch["row"]] >= 0
        watch = self.watch[watched]
        watch["row"] = place[watch["row"]]
        return Rows(
            list(map(self.expressions.__getitem__, rows.tolist())),
            np.concatenate([[0], sizes.cumsum()]),
            self.columns[terms],
            self.coefficients[terms],
            self.sides[rows],
            self.constants[rows],
            self.unsettled[rows],
            nodes=list(compress(self.nodes, watched.tolist())),
            watch=watch,
        )

    def followed_by(self, other: Rows) -> Rows:
        watch = other.watch.copy()
        watch["row"] += len(self.sides)
        names = ("columns", "coefficients", "sides", "constants", "unsettled")
        return Rows(
            self.expressions + other.expressions,
            np.concatenate([self.ends, self.ends[-1] + other.ends[1:]]),
            **{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names},
            nodes=self.nodes + other.nodes,
            watch=np.concatenate([self.watch, watch]),
        )


def _value(node: Any, known: dict[int, Any]) -> float:
    """NaN for a fault, which reading the row again will name."""
    try:
        return number(node, known)
    except _FAULTS:
        return nan


@contextmanager
def naming(name: Callable[[], str]) -> Iterator[None]:
    """Turn a failure to read a component into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except NotDifferentiable as error:
        raise InputError(error.explained(name())) from None
    except _FAULTS as error:
        reason = " ".join(str(error).split()).rstrip(".")
        advice = "check its data"
        if unset := _UNSET_PARAM.match(reason):
            reason, advice = f"the Param {unset[1]} has no value", "give it one, or a default"
        raise InputError(f"{name()} cannot be evaluated ({reason}); {advice}") from error


class Reader(Terms):
    """Reads relations, and then objectives. `name` gives the name of a row, by its number here.

    The products of an objective are expanded, and nonlinear terms are `collected` by row.
    """

    def __init__(self, relations: list[Any], objectives: list[Any], name: Callable[[int], str]):
        super().__init__()
        self._expressions, self._ends = relations + objectives, [0]
        self._numbers: list[float] = []
        self._unsettled: list[int] = []
        self._nodes: list[Any] = []
        self._watch: list[tuple] = []
        self._product_rows: list[int] = []
        self.collected = Collector()
        with naming(lambda: name(len(self._ends) - 1)):
            self._read_relations(relations)
            self.expands = True
            for objective in objectives:
                self._numbers += (-inf, inf, _finite(self.add(objective, 1.0)))
                self._collect()
                self._product_rows += [len(self._ends) - 1] * (
                    len(self.left) - len(self._product_rows)
                )
                self._ends.append(len(self.variables))

    def rows(self, columns: np.ndarray) -> Rows:
        """What was read, given the column of each of `variables`."""
        numbers, ends = _floats(self._numbers).reshape(-1, 3), np.array(self._ends)
        unsettled, watch = np.zeros(len(numbers), dtype=bool), np.array(self._watch, dtype=_WATCH)
        unsettled[self._unsettled] = True
        watch["term"] -= ends[watch["row"]]
        terms = columns, _floats(self.coefficients)
        sides, constants = numbers[:, :2], numbers[:, 2]
        return Rows(
            self._expressions, ends, *terms, sides, constants, unsettled, self._nodes, watch
        )

    def products(self) -> Products:
        rows = np.array(self._product_rows, dtype=int)
        return Products(self.left, self.right, _floats(self.product_coefficients), rows)

    def _read_relations(self, relations: Sequence[Any]) -> None:
        """The sides are oriented as Pyomo orients a constraint's dual."""
        add, side, variables = self.add, self._side, self.variables
        ends, numbers = self._ends, self._numbers
        for relation in relations:
            args = relation.args
            if len(args) == 3:
                lower, upper = side(args[0], _LOWER), side(args[2], _UPPER)
                offset = add(args[1], 1.0)
            else:
                left, right = args
                equal = relation.__class__ is EqualityExpression
                if not is_variable(right):
                    offset, upper = add(left, 1.0), side(right, _BOTH if equal else _UPPER)
                    lower = upper if equal else -inf
                elif not is_variable(left):
                    offset, lower = add(right, 1.0), side(left, _BOTH if equal else _LOWER)
                    upper = lower if equal else inf
                else:
                    offset = add(left, 1.0) + add(right, -1.0)
                    lower, upper = 0.0 if equal else -inf, 0.0
            if self.product_coefficients and not self._products_cancel():
                # Expanding a square loses digits, so from this row on products stay as written.
                self._forget_the_row()
                self.expands = False
                self._read_relations([relation])
                continue
            if self.nonlinear:
                self.expands = False
                self._collect()
            numbers += (lower, upper, offset and _finite(offset))
            ends.append(len(variables))

    def _side(self, node: Any, role: int) -> float:
        if node.__class__ in native_numeric_types:
            return node
        if node is None:
            return -inf if role == _LOWER else inf
        if not is_variable(node):
            return self._watched(node, role, 1.0)
        if holds_free(node):
            raise ValueError(
                f"a range cannot have the variable side {node}, so write two constraints"
            )
        self.note_fixings()
        return number(node)

    def _products_cancel(self) -> bool:
        sums: dict[frozenset[int], float] = {}
        for a, b, value in zip(self.left, self.right, self.product_coefficients, strict=True):
            key = frozenset((id(a), id(b)))
            sums[key] = sums.get(key, 0.0) + value
        self.left, self.right, self.product_coefficients = [], [], []
        return not any(sums.values())

    def _forget_the_row(self) -> None:
        del self.variables[self._ends[-1] :], self.coefficients[self._ends[-1] :]
        self.nonlinear.clear()
        while self._watch and self._watch[-1][0] == len(self._ends) - 1:
            del self._watch[-1], self._nodes[-1]

    def _collect(self) -> None:
        for scale, term in self.nonlinear:
            self.collected.add(len(self._ends) - 1, scale, term)
        self.nonlinear.clear()

    def _watched(self, node: Any, role: int, scale: float) -> float:
        value = number(node, self.known.values)
        if node.__class__ not in native_numeric_types:
            self._nodes.append(node)
            self._watch.append((len(self._ends) - 1, role, len(self.coefficients), scale, value))
        return scale * value

    def coefficient(self, node: Any, scale: float) -> float:
        return self._watched(node, _COEFFICIENT, scale)

    def constant(self, node: Any, scale: float) -> float:
        value = self._watched(node, _CONSTANT, scale)
        return value if node.__class__ in native_numeric_types or not isfinite(value) else 0.0

    def factor(self, node: Any) -> float:
        return self._watched(node, _SCALE, 1.0)

    def note_named(self, node: Any) -> None:
        self._nodes.append((node, node.args[0]))
        self._watch.append((len(self._ends) - 1, _NAMED, 0, 1.0, 1.0))

    def note_fixings(self) -> None:
        self._unsettled.append(len(self._ends) - 1)


def _finite(constant: float) -> float:
    if not isfinite(constant):
        raise ValueError(f"it has the constant term {constant}")
    return constant


def _floats(numbers: list[float]) -> np.ndarray:
    return np.fromiter(numbers, float, len(numbers))
