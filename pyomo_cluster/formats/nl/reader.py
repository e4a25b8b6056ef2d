"""An .nl file's segments. Its first objective counts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf, isfinite
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.problem import OrderedSet
from ...errors import InputError
from ...formulas.collecting import Collector, NotDifferentiable
from ...formulas.terms import OBJECTIVE, united
from ...support import operations as op
from ...support.files import read_text
from ...support.names import Names
from ...support.warning import warn
from ..plain import Marks, PlainModel, added_names, hessian_of, ordered_set, sparse
from .expressions import expression, variable
from .products import CONSTANT, Products
from .source import Text, opened
from .sums import ONE, Node, applied, constant, expanded, shortened, value_at

_REAL_SUFFIX, _SUFFIX_TARGET = 4, 3
_OF_VARIABLES, _OF_CONSTRAINTS, _OF_OBJECTIVES = range(3)


class Stub(NamedTuple):
    """The model, and what its solution file has to repeat: the numbers of the first line."""

    model: PlainModel
    options: list[float]
    is_binary: bool


def read_nl(path: Path) -> Stub:
    """Names come from the .col and .row files beside it, where those are."""
    header, source = opened(path)
    reader = _Reader(source, [[int(count) for count in line] + [0] * 6 for line in header[1:]])
    while key := source.key():
        if key not in _SEGMENTS:
            raise source.error(_REFUSED.get(key, f"no segment starts with '{key}'"))
        _SEGMENTS[key](reader, key)
    reader.check_whole()
    return Stub(reader.model(), header[0], source.is_binary)


class _Reader:
    """`counts` are the header's from its second line on."""

    def __init__(self, source: Text, counts: list[list[int]]) -> None:
        self._source, self._counts = source, counts
        self._n, self._m, self._objectives = counts[0][:3]
        if max(counts[0][:3]) > source.size:
            raise InputError(
                f"{source.path}, line 2: the file is too short for so many variables and "
                "constraints, so it is cut short or damaged"
            )
        base = source.path.with_name(source.path.name.removesuffix(".gz"))
        self._names = Names(
            columns=_names(base.with_suffix(".col"), self._n, sum(counts[8]), "_svar"),
            rows=_names(base.with_suffix(".row"), self._m, self._objectives, "_scon"),
        )
        self._rows: list[int] = []  # The objective's terms are in row m.
        self._columns: list[int] = []
        self._values: list[float] = []
        self._constants, self._maximize = np.zeros(self._m + 1), False
        self._quadratic: list[tuple[Node, float]] = []
        self._nodes: dict[int, Node] = {}
        self._collected, self._start = Collector(), np.full(self._n, np.nan)
        self._ranges: dict[str, np.ndarray] = {}
        self._suffixes: dict[tuple[int, str], dict[int, float]] = defaultdict(dict)
        self._seen: dict[str, set[int]] = defaultdict(set)
        self._entries = {"J": 0, "G": 0}

    def body(self, key: str) -> None:
        """The nonlinear part of a constraint (C) or of an objective (O)."""
        i = self._once(key, self._m if key == "C" else self._objectives)
        sense = self._source.integer() if key == "O" else 0
        name = self._names.row(i) if key == "C" else "the objective"
        with self._reading(name):
            parts = expanded({expression(self._source, self._n, self._nodes): 1.0})
            if key == "O" and i:
                return
            if key == "O":
                i, self._maximize = self._m, bool(sense)
            for node, weight in parts.items():
                if not node.degree:
                    self._constants[i] += weight * node.content
                elif node.degree == 1:
                    self._add(i, [node.content], [weight])
                elif node.degree == 2 and key == "O":
                    self._quadratic.append((node, weight))
                elif (term := node.term()).variables:
                    self._collected.add(i if key == "C" else OBJECTIVE, weight, term)
                else:
                    self._constants[i] += weight * constant(term.constants[0]).content

    def definition(self, _: str) -> None:
        j, count, _use = (self._source.integer() for _ in range(3))
        if j < self._n:
            raise self._source.error(f"the variable {j} is no defined one")
        linear = [
            applied(op.MULTIPLY, [constant(value), variable(column, self._nodes)])
            for column, value in zip(*self._pairs(count, self._n), strict=True)
        ]
        with self._reading(f"the defined variable {j}"):
            node = applied(op.ADD, [expression(self._source, self._n, self._nodes), *linear])
            if node.parts:  # So that no later use walks down a chain of definitions.
                node.parts = shortened(node.parts) or {ONE: 0.0}
        self._nodes[j] = node

    def linear_part(self, key: str) -> None:
        i = self._once(key, self._m if key == "J" else self._objectives)
        columns, values = self._pairs(self._source.integer(), self._n)
        self._entries[key] += len(columns)
        if key == "J" or not i:
            self._add(i if key == "J" else self._m, columns, values)

    def ranges(self, key: str) -> None:
        source, found = self._source, []
        if key in self._ranges:
            raise source.error(f"the segment {key} is given twice")
        for i in range(self._m if key == "r" else self._n):
            kind = source.key()
            if kind == "5" and key == "r":
                raise source.error(
                    f"{self._names.row(i)} is a complementarity constraint, which is not "
                    "supported; write it with a binary variable or an SOS1 constraint"
                )
            if kind not in ("0", "1", "2", "3", "4"):
                cause = f"expected the type of a bound, 0 to 4, but found '{kind}'"
                raise source.error(cause) if kind else source.cut_short()
            lower = source.real() if kind in "024" else -inf
            found.append((lower, source.real() if kind in "01" else lower if kind == "4" else inf))
        self._ranges[key] = np.array(found).reshape(-1, 2)

    def suffix(self, _: str) -> None:
        kind, count, name = self._source.integer(), self._source.integer(), self._source.name()
        size = (self._n, self._m, self._objectives, 1)[kind & _SUFFIX_TARGET]
        places, values = self._pairs(count, size, whole=not kind & _REAL_SUFFIX)
        given = {place: value for place, value in zip(places, values, strict=True) if value}
        self._suffixes[kind & _SUFFIX_TARGET, name] |= given

    def guesses(self, key: str) -> None:
        places, values = self._pairs(self._source.integer(), self._n if key == "x" else self._m)
        if key == "x":
            self._start[places] = values
        else:
            self._suffixes[_OF_CONSTRAINTS, "dual"] |= zip(places, values, strict=True)

    def column_counts(self, _: str) -> None:
        for _line in range(self._source.integer()):
            self._source.line()
            self._source.integer()

    def check_whole(self) -> None:
        """The header says how much there must be."""
        source, (jacobian, gradients) = self._source, self._counts[6][:2]
        lacks = {
            "the variables' bounds": self._n and "b" not in self._ranges,
            "the constraints' sides": self._m and "r" not in self._ranges,
            "a constraint": len(self._seen["C"]) < self._m,
            "the objective": len(self._seen["O"]) < self._objectives,
            "coefficients": self._entries["J"] < jacobian or self._entries["G"] < gradients,
        }
        if missing := [what for what in lacks if lacks[what]]:
            raise source.error(f"the file ends here without {missing[0]}, and is cut short")
        if not source.is_whole:
            warn(
                f"{source.place()}: the last line has no line end; check that it was not cut short"
            )

    def model(self) -> PlainModel:
        self._check_suffixes()
        integer, sets, none = self._integers(), self._sets(), np.zeros((0, 2))
        written = self._written()
        with self._reading("the objective"):
            products, added = self._multiply(needs_convexity=bool(integer.any() or sets))
        n, m, free = self._n + len(added), self._m, np.full(len(added), inf)
        terms = sparse(self._rows, self._columns, self._values, (m + 1 + len(added), n))
        lower, upper = self._ranges.get("b", none).T
        row_lower, row_upper = self._ranges.get("r", none).T - self._constants[:m]
        nonlinear = united(self._collected.terms(self._collected.variables()))
        labels = [f"long sum {k + 1} of the objective" for k in range(len(added))]
        return PlainModel(
            integer=np.pad(integer, (0, len(added))),
            lower=np.r_[lower, -free],
            upper=np.r_[upper, free],
            matrix=terms[np.arange(terms.shape[0]) != m],
            row_lower=np.r_[row_lower, added],
            row_upper=np.r_[row_upper, added],
            cost=terms[m : m + 1].toarray()[0],
            hessian=hessian_of(products, n),
            constant=float(self._constants[m]),
            maximize=self._maximize,
            names=added_names(self._names, labels),
            sets=sets,
            terms=nonlinear,
            start=np.r_[self._start, np.full(len(added), np.nan)],
            marks=self._marks(),
            n_added=len(added),
            written=None if any(OBJECTIVE in each.row for each in nonlinear) else written,
        )

    def _marks(self) -> Marks:
        given = self._suffixes
        return Marks(
            given[_OF_VARIABLES, "scaling_factor"],
            given[_OF_CONSTRAINTS, "scaling_factor"],
            given[_OF_OBJECTIVES, "scaling_factor"].get(0, np.nan),
            given[_OF_VARIABLES, "ipopt_zL_in"],
            given[_OF_VARIABLES, "ipopt_zU_in"],
            given[_OF_CONSTRAINTS, "dual"],
        )

    def _written(self) -> Callable[[np.ndarray], float]:
        """The objective's linear part and its products, before `_multiply` adds them up."""
        own = np.equal(self._rows, self._m)
        columns, costs = np.array(self._columns, dtype=int)[own], np.array(self._values)[own]
        total = dict(self._quadratic) | {ONE: float(self._constants[self._m])}
        return lambda values: value_at(total, values.tolist()) + float(costs @ values[columns])

    def _multiply(self, needs_convexity: bool) -> tuple[list[tuple[int, int, float]], list[float]]:
        """The objective's products of two columns, and the sides of the rows that are added."""
        multiplier, products, sides = Products(self._n, needs_convexity), [], []
        for node, weight in self._quadratic:
            for i, j, value in multiplier.entries(node, curves_up=(weight > 0) != self._maximize):
                if i == j == CONSTANT:
                    self._constants[self._m] += weight * value
                elif CONSTANT in (i, j):
                    self._add(self._m, [max(i, j)], [weight * value])
                else:
                    products.append((i, j, weight * value))
        for k, linear in enumerate(multiplier.definitions()):
            sides.append(-linear.pop(CONSTANT, 0.0))
            self._add(self._m + 1 + k, [*linear, self._n + k], [*linear.values(), -1.0])
        return products, sides

    def _sets(self) -> list[OrderedSet]:
        sets, weights = defaultdict(list), self._suffixes[_OF_VARIABLES, "ref"]
        for j, number in self._suffixes[_OF_VARIABLES, "sosno"].items():
            sets[number].append((weights.get(j, 0.0), j))
        return [ordered_set(f"sosno {k:g}", 1 + (k < 0), each) for k, each in sets.items()]

    def _check_suffixes(self) -> None:
        """Refuse those that change the model. The others are hints to a solver, or user's data."""
        path, suffixes = self._source.path, self._suffixes
        # AMPL marks with `sos` the binaries and rows that enforce a piecewise-linear term.
        if (marked := suffixes[_OF_VARIABLES, "sos"]) and not suffixes[_OF_CONSTRAINTS, "sos"]:
            raise InputError(
                f"{path}: {self._names.column(min(marked))} has the suffix sos, which is not "
                "supported; declare its set with the suffixes sosno and ref"
            )
        for name in ("objpriority", "objweight"):
            if suffixes[_OF_OBJECTIVES, name]:
                raise InputError(
                    f"{path}: the suffix {name} combines objectives, which is not supported; "
                    "write one objective"
                )

    def _integers(self) -> np.ndarray:
        """They come last among the variables of each kind of nonlinearity, and last of all."""
        in_rows, in_objectives, in_both = self._counts[3][:3]
        binary, general, *nonlinear = self._counts[5][:5]
        integer, ends = np.zeros(self._n, dtype=bool), (in_both, in_rows, in_objectives, self._n)
        for end, count in zip(ends, (*nonlinear, binary + general), strict=True):
            if not count <= end <= self._n:
                raise InputError(
                    f"{self._source.path}, line 7: the header counts more variables of one kind "
                    "than there are"
                )
            integer[end - count : end] = True
        return integer

    def _once(self, key: str, size: int) -> int:
        if not 0 <= (i := self._source.integer()) < size:
            raise self._source.error(f"there is no {key}{i}: the header allows {size:,}")
        if i in self._seen[key]:
            raise self._source.error(f"the segment {key}{i} is given twice")
        self._seen[key].add(i)
        return i

    def _pairs(self, count: int, size: int, whole: bool = False) -> tuple[list[int], list[float]]:
        source, places, values = self._source, [], []
        for _ in range(count):
            source.line()
            place, value = source.integer(), source.integer() if whole else source.real()
            if not 0 <= place < size or not isfinite(value):
                raise source.error(f"expected an index below {size:,} and a finite number")
            places.append(place)
            values.append(value)
        return places, values

    def _add(self, row: int, columns: list[int], values: list[float]) -> None:
        self._rows += [row] * len(columns)
        self._columns += columns
        self._values += values

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except NotDifferentiable as error:
            raise self._source.error(error.explained(name)) from None
        except ArithmeticError:
            raise self._source.error(f"an expression in {name} has no value") from None


def _names(path: Path, count: int, others: int, usual: str) -> list[str]:
    """The first of the file's names, if at most `others` follow them. Or else AMPL's own."""
    names = read_text(path).rstrip("\n").split("\n") if path.is_file() else []
    fits = len(names) <= count + others and len(set(names[:count])) == count
    return names[:count] if fits else [f"{usual}[{k + 1}]" for k in range(count)]


_SEGMENTS = {
    **dict.fromkeys("CO", _Reader.body),
    **dict.fromkeys("JG", _Reader.linear_part),
    **dict.fromkeys("rb", _Reader.ranges),
    **dict.fromkeys("xd", _Reader.guesses),
    "V": _Reader.definition,
    "S": _Reader.suffix,
    "k": _Reader.column_counts,
}
_REFUSED = {
    "F": "imported functions are not supported, since they cannot be differentiated",
    "L": "logical constraints are not supported",
}
