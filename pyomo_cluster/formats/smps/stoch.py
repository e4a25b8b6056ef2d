"""The stoch file: which numbers of the core are random, and how."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.tolerances import INFINITE_BOUND
from ...support.matrices import varies
from ...support.probabilities import RESCALED_WITHIN, rescaled
from ...support.spelling import suggestion
from ..mps.core import NONE, Core, Slot
from ..mps.records import NameIndex, Record, Section, Source
from .independent import OPERATIONS, Element, IndependentTree
from .listed import ListedTree, Scenario
from .slots import SlotFinder, valued
from .stages import Stages
from .tree import AVERAGED, Distribution

_LAWS = {
    "INDEP": ("DISCRETE", "UNIFORM", "NORMAL"),
    "BLOCKS": ("DISCRETE",),
    "SCENARIOS": ("DISCRETE",),
}


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One realisation. `record` opens it, and `period` is the position of its period's name."""

    record: Record
    period: int | None
    probability: float
    values: dict[Slot, float]


def parse_stoch(source: Source, core: Core, stages: Stages) -> Distribution:
    sections = source.sections(_LAWS)
    if not source.ended and not (sections and sections[-1].records):
        source.check_end("no entry follows")
    sections = [section for section in sections if section.records]
    reader = _Reader(core, stages)
    if all(section.keyword != "SCENARIOS" for section in sections):
        return IndependentTree(core, stages, reader.elements(sections))
    for section in sections:
        if section.keyword != "SCENARIOS":
            raise section.header.error(f"section {section.keyword} cannot be mixed with SCENARIOS")
    return ListedTree(core, stages, *reader.scenarios(sections))


class _Reader:
    """Turns the sections' lines into slots of one core."""

    def __init__(self, core: Core, stages: Stages) -> None:
        self.core, self.stages = core, stages
        self.finder = SlotFinder(core, stages)

    def elements(self, sections: list[Section]) -> list[Element]:
        found: dict[tuple[object, str, str], list[_Outcome]] = {}
        for section in sections:
            law, operation = _settings(section)
            if section.keyword == "BLOCKS":
                for record, values in self._runs(section, "BL"):
                    record.expect("BL, a block's name, its period and a probability", 3, 4)
                    period = 2 if len(record.fields) == 4 else None
                    outcome = _Outcome(record, period, record.number(-1), values)
                    found.setdefault((record.fields[1], law, operation), []).append(outcome)
                continue
            for outcome in map(self._independent, section.records):
                # Continuous terms that add up, say, are separate elements on one slot.
                key = tuple(outcome.values) if law == "DISCRETE" else outcome
                if outcome.values:
                    found.setdefault((key, law, operation), []).append(outcome)
        self.finder.check_vectors()
        _check_end(sections, [each for key, each in found.items() if key[1] == "DISCRETE"])
        elements = [self._element(outcomes, *key) for key, outcomes in found.items()]
        seen: dict[Slot, Element] = {}
        for element in elements:
            for slot in element.slots:
                earlier = seen.setdefault(slot, element)
                if earlier is not element and element.operation == "REPLACE":
                    raise element.record.error(
                        f"{self.core.describe(slot)} already has a distribution, "
                        f"on line {earlier.record.line}"
                    )
                self._check_operand(element.record, slot, element.operation)
        return elements

    def scenarios(self, sections: list[Section]) -> tuple[list[Scenario], np.ndarray]:
        names, scenarios, outcomes = NameIndex("parent scenario"), [], []
        for section in sections:
            operation = _settings(section)[1]
            for record, values in self._runs(section, "SC"):
                counts = (5,) if self.stages.count > 2 else (4, 5)
                record.expect("SC, a name, a parent, a probability and a period", *counts)
                name, parent = record.fields[1:3]
                if name in names:
                    raise record.error(f"scenario {name} is listed twice")
                is_root = parent not in names and parent.strip("'\"").upper() == "ROOT"
                origin = None if is_root else names.find(record, 2)
                stage = self._period(record, 4 if len(record.fields) == 5 else None)
                for slot, value in values.items():
                    self._check_operand(record, slot, operation)
                    values[slot] = OPERATIONS[operation](self.core.value(slot), value)
                names[name] = len(names)
                scenarios.append(Scenario(record, origin, stage or 1, values))
                outcomes.append(_Outcome(record, None, record.number(3), values))
        self.finder.check_vectors()
        _check_end(sections, [outcomes])
        return scenarios, _probabilities(outcomes, "the scenarios")

    def _element(self, outcomes: list[_Outcome], key: object, law: str, operation: str) -> Element:
        first = outcomes[0]
        slots = list(dict.fromkeys(slot for each in outcomes for slot in each.values))
        if law == "DISCRETE":
            # A block's later realisations list only what differs from its first.
            neutral = {"ADD": 0.0, "MULTIPLY": 1.0}
            base = {slot: neutral.get(operation, self.core.value(slot)) for slot in slots}
            base |= first.values
            table = np.array([list((base | each.values).values()) for each in outcomes])
            what = f"block {key}" if isinstance(key, str) else self.core.describe(slots[0])
            probabilities = _probabilities(outcomes, what)
            varying = varies(table)
        else:
            one, other = first.values[slots[0]], first.probability
            if other < (one if law == "UNIFORM" else 0):
                fault = "interval's ends are reversed" if law == "UNIFORM" else "variance is < 0"
                raise first.record.error(f"the {law.lower()} {fault}")
            table = np.array([[one] * len(slots), [other] * len(slots)])
            probabilities, varying = np.ones(1), np.ones(len(slots), dtype=bool)
        stage = self._revelation(outcomes, slots, varying)
        return Element(first.record, stage, slots, operation, law, table, probabilities)

    def _revelation(self, outcomes: list[_Outcome], slots: list[Slot], varying: np.ndarray) -> int:
        """The stage at which an element is revealed: the one named, or the first that uses it."""
        named = [self._period(outcome.record, outcome.period) for outcome in outcomes]
        for outcome, stage in zip(outcomes, named, strict=True):
            if stage is not None and named[0] is not None and stage != named[0]:
                raise outcome.record.error(
                    f"this outcome's period differs from that on line {outcomes[0].record.line}"
                )
        needs = [self.stages.of(slot) for slot in slots]
        stage = min(filter(None, needs), default=self.stages.count)
        if named[0] and any(needs):
            stage = named[0]
        else:
            self._doubt_row(outcomes[0].record, slots, stage)
        for slot, need, is_random in zip(slots, needs, varying, strict=True):
            if is_random and need < stage and slot.kind not in AVERAGED:
                when = f"revealed in {self.stages.name(stage)}" if need else "random"
                raise outcomes[0].record.error(
                    f"{self.core.describe(slot)} belongs to period {self.stages.name(need)}, "
                    f"so it cannot be {when}; check the time file"
                )
        return stage

    def _doubt_row(self, record: Record, slots: list[Slot], stage: int) -> None:
        """Rows that are out of order may get too late a period, which would delay the news."""
        needed = self.stages.needed
        if slots and all(slot.row != NONE and 0 < needed[slot.row] < stage for slot in slots):
            record.warn(
                "revealed",
                f"{self.core.describe(slots[0])} is taken to be revealed in its row's period, "
                "though all of the row's columns are earlier; name the period on this line",
            )

    def _period(self, record: Record, position: int | None) -> int | None:
        if position is None:
            return None
        name, periods = record.fields[position], self.stages.periods
        if name not in periods and len(periods) == 2 and self.stages.whole:
            record.warn("period", f"unknown period '{name}'; taken as {self.stages.name(1)}")
            return None
        return periods.find(record, position)

    def _independent(self, record: Record) -> _Outcome:
        slots, at = self.finder.target(record)
        what = "a column, a row, a value, a period and a probability (or second parameter)"
        record.expect(what, at + 2, at + 3)
        period = at + 1 if len(record.fields) == at + 3 else None
        return _Outcome(record, period, record.number(-1), dict(valued(slots, record, at)))

    def _runs(self, section: Section, code: str) -> Iterator[tuple[Record, dict[Slot, float]]]:
        """Each line that starts with `code`, and the entries below it."""
        opening, values = None, dict[Slot, float]()
        for record in section.records:
            if self._opens(record, code):
                if opening:
                    yield opening, values
                opening, values = record, {}
                continue
            if opening is None:
                raise record.error(f"expected a line that starts with {code}")
            for slot, value in self.finder.values(record):
                if values.setdefault(slot, value) != value:
                    raise record.error(
                        f"{self.core.describe(slot)} is given twice since line {opening.line}"
                    )
        if opening:
            yield opening, values

    def _opens(self, record: Record, code: str) -> bool:
        """A column may be called BL or SC too; then its entries go on with a row and a number."""
        if record.fields[0].upper() != code:
            return False
        return not (len(record.fields) in (3, 5) and self.finder.is_entry(record))

    def _check_operand(self, record: Record, slot: Slot, operation: str) -> None:
        if operation != "REPLACE" and not abs(self.core.value(slot)) < INFINITE_BOUND:
            raise record.error(
                f"{operation} needs a finite value for {self.core.describe(slot)} in the core file"
            )


def _settings(section: Section) -> tuple[str, str]:
    """A section's distribution, and how its values act on the core's."""
    laws = _LAWS[section.keyword]
    law, operation = "DISCRETE", "REPLACE"
    for word in section.arguments:
        if word in OPERATIONS:
            operation = word
        elif word in laws:
            law = word
        else:
            raise section.header.error(
                f"{section.keyword} {word} is not supported; {section.keyword} takes "
                f"{' or '.join(laws)}, and then {' or '.join(OPERATIONS)}"
                + suggestion(word, [*laws, *OPERATIONS])
            )
    return law, operation


def _check_end(sections: list[Section], distributions: list[list[_Outcome]]) -> None:
    """Look for signs that a file without ENDATA was cut short."""
    if not sections or (source := sections[-1].header.source).ended:
        return
    lack = ""
    if distributions:
        *earlier, last = outcomes = max(distributions, key=lambda each: each[-1].record.line)
        chances = [outcome.probability for outcome in outcomes]
        # Rounding leaves less than one outcome's worth of the sum unaccounted for.
        if 1 - sum(chances) > min([2 * RESCALED_WITHIN, *(p / 2 for p in chances if p)]):
            lack = f"the last probabilities sum to {sum(chances):.10g}"
        elif earlier and all(last.values.keys() < each.values.keys() for each in earlier):
            lack = f"the outcome on line {last.record.line} has fewer entries than all before it"
    is_probability = sections[-1].keyword == "INDEP" and _settings(sections[-1])[0] == "DISCRETE"
    source.check_end(lack, last_field_is_checked=is_probability)


def _probabilities(outcomes: list[_Outcome], what: str) -> np.ndarray:
    for outcome in outcomes:
        if not 0 <= outcome.probability <= 1 + RESCALED_WITHIN:
            raise outcome.record.error(f"the probability {outcome.probability:g} is not in [0, 1]")
    values = np.array([outcome.probability for outcome in outcomes])
    record = outcomes[0].record
    return rescaled(values, what, record.error, partial(record.warn, "probability"))
