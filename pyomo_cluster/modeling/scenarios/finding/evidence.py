"""Which reading of a model gives the user's scenarios, and whether that is in doubt.

Scenarios share a first stage, and no row holds two of them, or only rows that sum over all. Names
rank the readings, and may raise a doubt. They never remove one: a study is sure of a reading only
if the structure leaves no other.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....core.options import Options
from ....core.problem import FIRST
from ....errors import InputError
from ....support.matrices import sorted_distinct
from ...reading.extraction import FlatModel
from ..indices import Indices
from ..stages import (
    LINKING,
    Reading,
    Stages,
    distinct,
    find_stages,
    joined_by_terms,
    of_columns,
    row_owners,
)
from .axes import Axis, axis_reading, find_axes, runs_of, sibling_readings, slot_of, with_rows
from .declared import declared_readings, mpisppy_reading
from .matrix import part_readings, rival_readings
from .probabilities import Stated, given_probabilities, stated_probabilities
from .words import Hint, hint_of

# The weight of each piece of evidence, beside those of `Hint`.
_NO_ROWS_ACROSS = 2
_COMMON_FIRST_STAGE = 3
_AS_DECLARED = 3
_SUMS_TO_ONE = 2

_MOST_READINGS = 16
_SETTLE = (
    "the option scenarios= settles it, with a Set, an indexed Block, or a place such as 'y[*,s]'"
)


class Verdict(NamedTuple):
    """The stages, the evidence for their scenarios, and what a study must warn of.

    It must also warn of `unless_weighted`, if the scenarios have no weights that sum to one.
    """

    stages: Stages
    evidence: str
    doubts: tuple[str, ...] = ()
    unless_weighted: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Case:
    """What speaks for a reading.

    Attributes:
        params: the Params over them that sum to one.
        across: the number of rows, and of products in the objective, that hold several scenarios.
        separate: whether those do not chain the scenarios as hours or nodes are, and are few
            unless there is a common first stage.
        shared, common: whether a first-stage variable is in several scenarios, and in most.
        local: a first-stage variable that few scenarios use, if every scenario uses such a one.
        as_declared: whether the first stage is no more than the option `first_stage` gives.
        guessed: whether it comes from the matrix, which allows other readings too.
        partial: whether, as a rival from the matrix, it leaves some chosen scenario undivided.
    """

    stages: Stages
    hint: Hint
    params: Sequence[Stated]
    across: int
    separate: bool
    shared: bool
    common: bool
    local: int | None
    as_declared: bool
    guessed: bool = False
    partial: bool = False

    @property
    def named(self) -> bool:
        return self.hint is Hint.SCENARIOS or any(param.named for param in self.params)

    @property
    def possible(self) -> bool:
        """Whether a study may assume it, for want of a better."""
        return self.named or (self.separate and (self.shared or not (self.across or self.single)))

    @property
    def single(self) -> bool:
        return len(self.stages.reading.names) == 1

    @property
    def staged(self) -> bool:
        """Whether it has a first stage, as far as so many scenarios can show one."""
        return self.shared or self.single

    @property
    def likely(self) -> bool:
        """Whether to call them scenarios when nobody has asked for any."""
        if self.named or not self.possible:
            return self.named
        if self.guessed:
            return self.as_declared or (self.common and self.local is None)
        return self.hint > Hint.NONE or self.as_declared or (self.shared and self.hint > Hint.TIME)

    @property
    def weight(self) -> int:
        by_param = max(
            (Hint.SCENARIOS if p.named else _SUMS_TO_ONE for p in self.params), default=0
        )
        by_first_stage = _COMMON_FIRST_STAGE if self.common else self.shared
        by_rows = _NO_ROWS_ACROSS * (not self.across)
        return self.hint + by_param + by_first_stage + by_rows + _AS_DECLARED * self.as_declared


def find_scenarios(
    flat: FlatModel,
    indices: Indices,
    first: np.ndarray | None,
    options: Options,
    needed: bool,
    offered: Sequence[Reading] = (),
) -> Verdict:
    """`first` masks the declared first stage. If they are `needed`, an unlikely reading does.

    A source that has no Pyomo indices may have `offered` readings of its own.
    """
    declared = options.scenarios is not None
    if not declared and (form := mpisppy_reading(flat)):
        return Verdict(find_stages(flat, form, first), f"They are {form.source}.")
    if offered:
        readings = list(offered)
    elif declared:
        readings = declared_readings(flat, indices, options.scenarios)
    else:
        readings = _readings(flat, indices, needed)
    cases = weighed = [_weigh(flat, reading, first) for reading in readings]
    if not declared:
        cases = [case for case in cases if case.possible and _admits(flat, case, options)]
        if not any(c.named or (c.common and (first is None or c.as_declared)) for c in cases):
            parts = list(_of_matrix(flat, first, options))
            cases, weighed = cases + parts, weighed + parts
        cases = [c for c in cases if c.likely or needed or options.probabilities is not None]
    if options.probabilities is not None:
        weighed = [c for c in weighed if _fits(flat, c.stages.reading, options)]
        cases = [case for case in cases if case in weighed] or cases
    if not cases:
        nothing = find_stages(flat, of_columns(flat, "", FIRST, ()))
        text = (
            "No index or block of the model reads as scenarios. The option scenarios= names them."
        )
        text = text if flat.contents.variables else "The matrix shows none."
        return Verdict(nothing, text)

    best = min(
        cases, key=lambda c: (needed and not c.staged, not c.likely, -c.weight, c.guessed, c.across)
    )
    stages, reading, doubts = best.stages, best.stages.reading, []
    if reading.names and not (reading.rows != FIRST).any():
        stages, unclear = with_rows(flat, indices, stages)
        doubts += [
            f"{name} has a row for each scenario's number, on first-stage variables only, and all "
            "its rows are taken to hold in every scenario; if they are by scenario, index it by a "
            "Set and give that as scenarios="
            for name in unclear
        ]
    if needed and not declared:
        weighed = [*weighed, *_hidden_rivals(flat, first, best, options)]
    rivals = [case for case in (weighed if needed else cases) if _contests(case, best, flat)]
    reason = _reason_to_doubt(flat, best, rivals, declared)
    evidence = f"They are {reading.source}{_grounds(best, declared)}."
    count = len(reading.names)
    assumed = f"the model's scenarios are taken to be {reading.source} ({count:,} of them), but"
    if reason:
        advice = f"; {_SETTLE}" if flat.contents.variables else ""  # A file has no Sets to name.
        evidence += f"\nThat is in doubt, since {reason}{advice}."
        return Verdict(stages, evidence, (f"{assumed} {reason}; {_SETTLE}", *doubts))
    weak = "" if declared else _reason_without_weights(flat, best, rivals)
    return Verdict(stages, evidence, tuple(doubts), (f"{assumed} {weak}; {_SETTLE}",) * bool(weak))


def _readings(flat: FlatModel, indices: Indices, needed: bool) -> list[Reading]:
    """All if scenarios are `needed`. A plain solve saves time by going with the names."""
    kinds = indices.variables
    slots = [slot_of(indices, kind, k) for kind in kinds for k in range(len(kind.positions))]
    axes = find_axes(flat, indices, slots)
    if needed or not any(hint_of(slot.tags) is Hint.SCENARIOS for slot in slots):
        slots = [
            slot_of(indices, kind, start, size)
            for kind in kinds
            for start, size, owner in runs_of(kind.positions)
            if needed or hint_of([owner.local_name]) is Hint.SCENARIOS
        ]
        axes += find_axes(flat, indices, slots) if slots else []
    pairs = [(axis, hint_of(tag for slot in axis for tag in slot.tags)) for axis in axes]
    if not needed:
        pairs = [(axis, hint) for axis, hint in pairs if hint is Hint.SCENARIOS] or pairs

    def some_of_another(axis: Axis, hint: Hint) -> bool:
        others = (a for a, h in pairs if a is not axis and h >= max(hint, Hint.MAYBE))
        sets = {slot.set for other in others for slot in other}
        return all(sets.intersection(slot.within) for slot in axis)

    axes = [axis for axis, hint in pairs if not some_of_another(axis, hint)]
    axes.sort(key=lambda axis: -sum(len(slot.codes) for slot in axis))
    most, fewest = (None, 1) if needed else (_MOST_READINGS, 2)
    readings = [axis_reading(flat, indices, axis) for axis in axes[:most]]
    readings += list(sibling_readings(flat))[:most]
    return [r for r in readings if len(r.names) >= (1 if _hint(r) is Hint.SCENARIOS else fewest)]


def _hint(reading: Reading) -> Hint:
    hint = hint_of(reading.tags)
    ends = (reading.names[0], reading.names[-1]) if reading.names else ()
    of_members = {hint_of([name]) if isinstance(name, str) else Hint.NONE for name in ends}
    if len(of_members) > 1 or hint not in (Hint.NONE, Hint.MAYBE):
        return hint
    return max((hint, *of_members), key=abs)


def _of_matrix(flat: FlatModel, first: np.ndarray | None, options: Options) -> Iterable[_Case]:
    for reading, only in part_readings(flat, first):
        if len(reading.names) > 1:
            case = replace(_weigh(flat, reading, first), guessed=not only)
            if case.possible and (case.common or case.as_declared) and _admits(flat, case, options):
                yield case


def _hidden_rivals(
    flat: FlatModel, first: np.ndarray | None, best: _Case, options: Options
) -> Iterable[_Case]:
    """The matrix's readings that fit. They are never chosen, and no name keeps them out."""
    listed = isinstance(options.probabilities, list | tuple | np.ndarray)
    for reading in (each for each in rival_readings(flat, first) if len(each.names) > 1):
        case = _weigh(flat, reading, first)
        if case.separate and case.common and case.local is None:
            parts = _fewest_parts(flat, best.stages, case.stages)
            as_many = listed and parts == len(best.stages.reading.names)
            if options.probabilities is None or as_many or _fits(flat, reading, options):
                yield replace(case, partial=parts < 2)


def _fewest_parts(flat: FlatModel, stages: Stages, other: Stages) -> int:
    """How many of the other's scenarios use its first stage inside each of these, at least."""
    row, column = flat.pattern
    whose, part = stages.leaves[column], other.leaves[column]
    using = (np.bincount(row, part == FIRST) > 0)[row] & (part != FIRST) & (whose != FIRST)
    return int(distinct(whose[using], part[using], len(stages.reading.names)).min())


def _admits(flat: FlatModel, case: _Case, options: Options) -> bool:
    """Integer recourse to continuous decisions is left to HiGHS, so it needs a name or a hint."""
    first = case.stages.columns == FIRST
    later = flat.integer[~first].any() and not flat.integer[first].all()
    return (
        not later
        or options.relax_integers
        or case.named
        or case.as_declared
        or case.hint > Hint.NONE
    )


def _weigh(flat: FlatModel, reading: Reading, first: np.ndarray | None) -> _Case:
    stages, n, count = find_stages(flat, reading, first), len(flat.cost), len(reading.names)
    leaves, home = stages.leaves, row_owners(flat, stages.leaves)
    home[stages.ties] = FIRST
    row, column = flat.pattern
    whose, leaf = home[row], leaves[column]
    crossing = (whose == LINKING) & (leaf != FIRST)
    reach = distinct(row[crossing], leaf[crossing], len(home))[home == LINKING]
    left, right = leaves[np.array(flat.products)]
    products, joined = (
        np.count_nonzero((left < right) & (left != FIRST)),
        joined_by_terms(flat, leaves),
    )
    products += len(sorted_distinct(joined[0] * count + joined[1]))
    links = products + np.count_nonzero((reach <= max(2, count / 2)) & (reach < count))

    using, mixed = (whose >= 0) & (leaf == FIRST), (left == FIRST) & (right != FIRST)
    used = stages.original[np.concatenate([column[using], flat.products.rows[mixed]])]
    user = np.concatenate([whose[using], right[mixed]])
    users = distinct(used, user, n)
    undeclared = flat.used & ~flat.fixed & (leaves == FIRST) & (stages.original == np.arange(n))
    if first is not None:
        undeclared[stages.original[first]] = False
    rare = (undeclared & (users <= count / 2))[used]
    common = bool((users > max(1, count / 2)).any())
    separate = links <= count / 2 and (common or len(reach) <= np.count_nonzero(home >= 0) / 2)
    return _Case(
        stages,
        _hint(reading),
        stated_probabilities(flat, reading),
        int(len(reach) + products),
        bool(separate),
        shared=bool((users > 1).any()),
        common=common,
        local=int(used[rare][0]) if len(sorted_distinct(user[rare])) == count else None,
        as_declared=first is not None and not undeclared.any(),
    )


def _fits(flat: FlatModel, reading: Reading, options: Options) -> bool:
    try:
        given_probabilities(flat, reading, options.probabilities)
    except InputError:
        return False
    return True


def _contests(other: _Case, best: _Case, flat: FlatModel) -> bool:
    """Whether it divides the variables in another way that the declared first stage allows."""
    if other is best or not (other.staged or other.named or best.single):
        return False
    if best.as_declared and not other.as_declared:
        return False
    a, b = (case.stages.leaves[flat.used] + 1 for case in (other, best))
    tags = set(other.stages.reading.tags)
    if tags and tags.isdisjoint(best.stages.reading.tags) and b[a > 0].all():
        a, b = a[a > 0], b[a > 0]  # a Set of some of the scenarios need only agree on those
    pairs = a * (b.max(initial=0) + 1) + b
    return len({len(sorted_distinct(each)) for each in (pairs, a, b)}) > 1


def _grounds(case: _Case, declared: bool) -> str:
    if declared:
        return ", as the option scenarios says"
    grounds = {
        "their name says so": case.hint is Hint.SCENARIOS,
        "a Param over them sums to one": bool(case.params),
        "no constraint holds two of them": not case.across,
        "they share a first stage": case.shared,
    }
    *others, last = [text for text, holds in grounds.items() if holds]
    return f", since {', '.join(others)}{' and ' * bool(others)}{last}"


def _reason_to_doubt(flat: FlatModel, case: _Case, rivals: list[_Case], declared: bool) -> str:
    for rival in rivals:
        fits = rival.separate and rival.common and not rival.partial
        if fits or rival.named or rival.params or not case.common:
            return _could_be(flat, case, rival)
    if declared:
        is_chain = not case.separate and not case.named and case.hint < Hint.NONE
        return "their name suggests something else, and constraints chain them" * is_chain
    if case.local is not None:
        return f"that puts {flat.column_name(case.local)} in the first stage, though few use it"
    reasons = {
        "no name or index shows them": case.guessed,
        "constraints chain them": not case.separate,
        "they have no first stage in common": not (case.common or case.single),
    }
    return next((text for text, holds in reasons.items() if holds), "")


def _reason_without_weights(flat: FlatModel, case: _Case, rivals: list[_Case]) -> str:
    """Hours that storage chains are no scenarios, but it takes weights to be sure of that."""
    if rivals:
        return _could_be(flat, case, rivals[0])
    return "their name suggests something else" * (case.hint < Hint.NONE)


def _could_be(flat: FlatModel, case: _Case, rival: _Case) -> str:
    if rival.stages.reading.source != case.stages.reading.source:
        return f"they could also be {rival.stages.reading.source}"
    j = np.flatnonzero(flat.used & (case.stages.leaves != rival.stages.leaves))[0]
    return (
        f"{flat.column_name(j)} may or may not be one scenario's (index it by the scenarios' Set, "
        "or name it in first_stage=)"
    )
