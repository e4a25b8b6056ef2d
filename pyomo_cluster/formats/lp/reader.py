"""An LP file's objective, rows, bounds, integers and ordered sets."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from itertools import chain
from math import inf
from pathlib import Path

import numpy as np

from ...core.problem import OrderedSet
from ...errors import InputError
from ...formulas.terms import product_terms
from ...support.matrices import runs
from ...support.names import Names
from ...support.positions import first_of
from ...support.warning import warn
from ..plain import PlainModel, hessian_of, ordered_set, sparse, with_semicontinuous
from .products import Product, take_products
from .tokens import NAMES, Section, Vocabulary, check_finite, sections_of

# The grammar, over the tokens' kinds. All of a statement's parts are optional here, so that a
# faulty one ends where its fault is. A q stands for a token in square brackets.
_TERM = r"(?:n\*?[vif](?!:)|[vif](?!:)|(?:n\*)?q+|n(?!\*))"
_SUM = rf"(?:s*{_TERM}(?:s+{_TERM})*)?"
_OBJECTIVE = re.compile(_SUM)
_ROW = re.compile(rf"((?:[vifn]:)?)((?:s*[ni]r)?)({_SUM})((?:rs*[ni])?)")
_BOUND = re.compile(r"((?:s*[ni]r)?)([vif]?)((?:rs*[ni]|f)?)")

_SLIP = re.compile(r"^,|;$|/[\d.]+$|^(?:nan|inf)$", re.IGNORECASE)
"""A legal name that is more likely to be arithmetic, or another format's punctuation."""


def read_lp(path: Path) -> PlainModel:
    objective, *sections = sections_of(path)
    reader = _Reader(objective.vocabulary)
    reader.read_objective(objective)
    readers = {
        "rows": reader.read_rows,
        "bounds": reader.read_bounds,
        **dict.fromkeys(("general", "binary", "semi"), reader.read_list),
        "sos": reader.read_sets,
        "cuts": lambda _: None,
    }
    for section in sections:
        if section.kind in readers:
            readers[section.kind](section)
        elif section.kind in ("minimize", "maximize"):
            raise section.error(-1, "a second objective starts here; keep one")
        elif len(section):
            raise section.error(-1, f"the section {section.heading} is not supported")
    for cause, ((section, k), *others) in reader.doubts.items():
        warn(f"{section.place(k)}: {section.token(k)} {cause}", len(others))
    return reader.model(maximize=objective.kind == "maximize")


class _Reader:
    """Row 0 of the terms is the objective. A `k` is the place of a token in its section."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._texts = vocabulary.texts
        self._column_of = np.full(len(self._texts), -1)
        self._names: list[str] = []
        self._terms: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._rows: list[str] = []
        self._sides = [np.zeros((2, 0))]
        self._products: list[tuple[int, int, int, float]] = []
        self._constant = 0.0
        self._bounds: list[tuple[np.ndarray, np.ndarray]] = []
        self._lists: dict[str, list[int]] = defaultdict(list)
        self._sets: list[OrderedSet] = []
        self.doubts: dict[str, list[tuple[Section, int]]] = defaultdict(list)

    def read_objective(self, section: Section) -> None:
        start = 2 * (section.kinds[1] == ":")
        self._columns(section, start + np.flatnonzero(section.are(NAMES)[start:]))
        products = take_products(section)
        end = next(_OBJECTIVE.finditer(section.kinds, start)).end()
        if end < len(section):
            raise _fault_in_sum(section, end, end == start, "+ or -, or the heading Subject To")
        self._constant = float(self._sums(section, np.array([start]), np.array([end]), 0)[0])
        self._keep_products(section, products, np.zeros(1), 0)

    def read_rows(self, section: Section) -> None:
        products = take_products(section)
        start, left, first, right, end = _statements(_ROW, section)
        leading, trailing = first > left, end > right
        before, after = -section.values[first - 1], section.values[right]
        unrelated = ~leading & ~trailing
        crossed = leading & trailing & (before * after != -1)
        lines = np.r_[0, section.lines, -1]
        run_on = (left == start) & (lines[start + 1] == lines[start])
        if (i := first_of(unrelated | crossed | run_on)) is not None:
            k = start[i]
            if section.kinds[k] == ">":
                raise section.error(k, "indicator constraints are not supported; use a big M")
            if i and not trailing[i - 1] and (run_on[i] or end[i] == k):
                raise _fault_in_sum(section, k, False, "the end of the row")
            if run_on[i]:
                raise section.expected(k, "the end of the row, whose right side is one number")
            if crossed[i]:
                raise section.error(
                    right[i], "the two relations of a range must point the same way"
                )
            what = "+ or -, or one of <=, >= and ="
            raise _fault_in_sum(section, end[i], end[i] == first[i], what)
        sides = _limits(section, left, first, right, end)
        sides = np.where(np.isnan(sides), [[-inf], [inf]], sides)
        self._sides.append(sides - self._sums(section, first, right, len(self._rows) + 1))
        self._keep_products(section, products, first, len(self._rows) + 1)
        names = self._texts[section.codes[start]]
        unnamed = np.flatnonzero(left == start)
        names[unnamed] = [f"R{i}" for i in (unnamed + len(self._rows) + 1).tolist()]
        self._rows += names.tolist()

    def read_bounds(self, section: Section) -> None:
        start, name, right, end = _statements(_BOUND, section)
        is_free = end == right + 1
        if (i := first_of((name == right) | ((start == name) & (right == end)))) is not None:
            if name[i] < right[i] and section.kinds[right[i]] == "r":
                raise section.expected(section.after_signs(right[i] + 1), "a number")
            if name[i] < right[i]:
                what = f"a bound on {section.token(name[i])}, or the word free"
                raise section.expected(right[i], what)
            if section.kinds[k := section.after_signs(name[i])] == "n" and start[i] == name[i]:
                raise section.expected(k + 1, "one of <=, >= and =")
            raise section.expected(name[i], "a variable")
        if (i := first_of(is_free & (start < name))) is not None:
            raise section.expected(right[i], "the end of the bound")
        limits = _limits(section, start, name, right, end - is_free)
        limits[:, is_free] = [[-inf], [inf]]
        self._bounds.append((self._columns(section, name, known=True), limits))

    def read_list(self, section: Section) -> None:
        if (k := first_of(~section.are(NAMES))) is not None:
            raise section.expected(k, "a variable")
        self._lists[section.kind] += self._columns(section, np.arange(len(section)), True).tolist()

    def read_sets(self, section: Section) -> None:
        kinds, k = section.kinds + "$$", 0
        while k < len(section):
            named = kinds[k + 1 : k + 3] != "::"
            name, k = section.token(k) if named else f"SOS{len(self._sets) + 1}", k + 2 * named
            if section.token(k).upper() not in ("S1", "S2") or kinds[k + 1 : k + 3] != "::":
                raise section.expected(k, "S1:: or S2::")
            width, members, weights, k = int(section.token(k)[1]), [], [], k + 3
            while k < len(section) and "::" not in (kinds[k + 1 : k + 3], kinds[k + 3 : k + 5]):
                if kinds[k] not in NAMES:
                    raise section.expected(k, "a variable")
                if kinds[k + 1] != ":":
                    raise section.expected(k + 1, "a colon and the member's weight")
                members.append(k)
                if kinds[k := section.after_signs(k + 2)] not in "ni":
                    raise section.expected(k, "a number")
                weights.append(section.values[k])
                k += 1
            columns = self._columns(section, np.array(members, dtype=int), known=True)
            self._sets.append(ordered_set(name, width, list(zip(weights, columns, strict=True))))

    def model(self, maximize: bool) -> PlainModel:
        n, m = len(self._names), len(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._terms, strict=True))
        terms = sparse(rows, columns, values, (m + 1, n))
        lower, upper, integer = np.zeros(n), np.full(n, inf), np.zeros(n, dtype=bool)
        for columns, limits in self._bounds:
            for bounds, given in zip((lower, upper), limits, strict=True):
                bounds[columns[~np.isnan(given)]] = given[~np.isnan(given)]
        binary = self._lists["binary"]
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        integer[binary + self._lists["general"]] = True
        row_lower, row_upper = np.hstack(self._sides)
        products = np.array(self._products, dtype=float).reshape(-1, 4)
        model = PlainModel(
            integer=integer,
            lower=lower,
            upper=upper,
            matrix=terms[1:],
            row_lower=row_lower,
            row_upper=row_upper,
            cost=terms[:1].toarray()[0],
            hessian=hessian_of(products[products[:, 0] == 0, 1:], n),
            terms=product_terms(*(products[products[:, 0] > 0] - [1, 0, 0, 0]).T),
            constant=self._constant,
            maximize=maximize,
            names=Names(columns=self._names, rows=_distinct(self._rows)),
            sets=self._sets,
        )
        return with_semicontinuous(model, self._lists["semi"])

    def _sums(self, section: Section, starts: np.ndarray, ends: np.ndarray, row: int) -> np.ndarray:
        """Keep the terms of the sums between these places, from `row` on. Return the constants."""
        places, sums = runs(starts, ends - starts), np.repeat(np.arange(len(ends)), ends - starts)
        is_number, is_name = section.are("n")[places], section.are(NAMES)[places]
        numbers = places[is_number]
        check_finite(section, numbers)
        # A factor stands one or two places before its variable. Any other number is a constant.
        inside = numbers + 1 < ends[sums[is_number]]
        is_factor = section.are(NAMES + "*", ahead=1)[numbers] & inside
        factors, coefficients = numbers[is_factor], section.signs.astype(float)
        coefficients[factors + 1 + section.are("*")[factors + 1]] = section.values[factors]
        names = places[is_name]
        self._terms.append(
            (row + sums[is_name], self._columns(section, names), coefficients[names])
        )
        constants = section.values[numbers[~is_factor]]
        return np.bincount(sums[is_number][~is_factor], constants, len(ends))

    def _keep_products(
        self, section: Section, products: list[Product], starts: np.ndarray, row: int
    ) -> None:
        """Each belongs to the last of the sums that starts before it. Those count from `row`."""
        if products:
            one, other, values = map(np.array, zip(*products, strict=True))
            rows = row - 1 + starts.searchsorted(one, side="right")
            columns = self._columns(section, np.column_stack([one, other]).ravel()).reshape(-1, 2)
            self._products += zip(rows, columns[:, 0], columns[:, 1], values, strict=True)

    def _columns(self, section: Section, places: np.ndarray, known: bool = False) -> np.ndarray:
        """Of the variables at these places. One that should be `known` may be a misspelling."""
        codes = section.codes[places]
        new = places[self._column_of[codes] < 0]
        new = new[np.sort(np.unique(section.codes[new], return_index=True)[1])]
        names = self._texts[section.codes[new]].tolist()
        if known and len(new):
            self.doubts["is in no row and not in the objective"] += [(section, k) for k in new]
        odd = (i for i, name in enumerate(names) if len(name) == 3 or not name.isidentifier())
        if slips := [(section, new[i]) for i in odd if _is_a_slip(names[i])]:
            self.doubts["is read as one variable's name"] += slips
        self._column_of[section.codes[new]] = len(self._names) + np.arange(len(new))
        self._names += names
        return self._column_of[codes]


def _statements(grammar: re.Pattern[str], section: Section) -> list[np.ndarray]:
    """Where each part of each statement starts, and then where the statement ends.

    The last statement is empty if the grammar can go no further.
    """
    parts = chain.from_iterable(grammar.findall(section.kinds))
    lengths = np.fromiter(map(len, parts), int).reshape(-1, grammar.groups)
    stop = np.argmin(lengths.any(axis=1))
    lengths = lengths[: stop + (lengths[:stop].sum() < len(section))]
    ends = np.cumsum(lengths).reshape(lengths.shape)
    return [ends[:, 0] - lengths[:, 0], *ends.T]


def _limits(
    section: Section, start: np.ndarray, left: np.ndarray, right: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """The lower and upper limits, or NaN, of `start` number relation `left` ... `right` relation
    number `end`. Either half may be empty."""
    values, limits = section.values, np.full((2, len(start)), np.nan)
    for given, relation, number in (
        (left > start, -values[left - 1], values.take(left - 2, mode="clip")),
        (end > right, values[right], values[end - 1]),
    ):
        limits = np.where(given & [relation <= 0, relation >= 0], number, limits)
    return limits


def _fault_in_sum(section: Section, k: int, is_empty: bool, what: str) -> InputError:
    """Why a sum stops at token k, where `what` could have followed."""
    kinds, after = section.kinds, section.after_signs(k)
    if kinds[k] == "r" and section.kind == "rows":
        return section.expected(section.after_signs(k + 1), "a number")
    if after == k and not (is_empty and k < len(section)):
        return section.expected(k, what)
    return section.expected(after + 2 * kinds.startswith("n*", after), "a variable")


def _is_a_slip(name: str) -> bool:
    return name.count("(") != name.count(")") or bool(_SLIP.search(name))


def _distinct(names: list[str]) -> list[str]:
    """The format lets rows share a name. The second is then `name#2`."""
    seen: Counter[str] = Counter()
    for k, name in enumerate(names if len(set(names)) < len(names) else ()):
        seen[name] += 1
        names[k] = f"{name}#{seen[name]}" if seen[name] > 1 else name
    return names
