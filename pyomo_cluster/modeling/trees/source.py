"""What stands behind a `ScenarioTree`: scenario models or a template, and their probabilities."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.options import Options
from ...errors import InputError
from ...support.probabilities import check_each, probabilities_of, rescaled
from ...support.ranks import Ranks
from ...support.warning import warn
from ..scenarios.finding.probabilities import plain_numbers
from ..translation import Translation

Label = Callable[[Any, Any], Any]
"""From a model and one of its components, what stands for that in every scenario."""


class Table(NamedTuple):
    """Components' labels, and their numbers by scenario. `single`: one was asked for by name."""

    labels: list[Any]
    numbers: np.ndarray
    single: bool


class Source(ABC):
    """This rank's scenarios. Translating is collective; reading the results is not.

    Attributes:
        all_names: the names of all ranks' scenarios.
        positions: where this rank's scenarios are in `all_names`.
        names, probabilities: those of this rank's scenarios; the latter as last solved with.
        record: the last solution that was loaded, or None.
    """

    ranks: Ranks
    all_names: Sequence[Any]
    positions: Sequence[int]
    names: Sequence[Any]
    probabilities: np.ndarray
    record: Any

    def weights(self, given: Any) -> np.ndarray:
        """This rank's part of the option `probabilities`; the tree's own if that is None."""
        if given is None:
            return self.probabilities
        values = probabilities_of(plain_numbers(given), self.all_names)
        return normalized(values, self.all_names, self.ranks)[self.positions]

    @abstractmethod
    def translate(self, options: Options) -> Translation:
        """Forget the last solution. The translation's `load` records the next."""

    @abstractmethod
    def model(self, s: int) -> Any:
        """The model of this rank's scenario `s`."""

    @abstractmethod
    def table(self, component: Any, ctype: Any, label: Label) -> Table:
        """The values of a Var, or the duals of a Constraint; no labels if nothing matches."""

    @abstractmethod
    def first_stage_values(self) -> dict[str, float]: ...


def joined(parts: Sequence[tuple[Sequence[int], Table]], count: int) -> Table:
    """One table of `count` rows, from tables that each give some rows and some columns."""
    labels = dict.fromkeys(label for _, table in parts for label in table.labels)
    columns = {label: j for j, label in enumerate(labels)}
    numbers = np.full((count, len(columns)), np.nan)
    for rows, table in parts:
        numbers[np.ix_(rows, [columns[label] for label in table.labels])] = table.numbers
    single = len(columns) == 1 and all(table.single for _, table in parts if table.labels)
    return Table(list(columns), numbers, single)


def stated_by(options: Options) -> str:
    """Where a tree's probabilities come from, for the log."""
    source = "the tree" if options.probabilities is None else "the option probabilities"
    return f"Their probabilities come from {source}."


def solved(record: Any) -> Any:
    """The record of the last solve, or an error if it is None."""
    if record is None:
        raise InputError(
            "the tree holds no solution; solve it with SolverFactory('ipcluster').solve(tree), "
            "without load_solutions=False, and check that the result is optimal"
        )
    return record


def normalized(
    values: np.ndarray, names: Sequence[Any], ranks: Ranks, kind: str = "scenario", where: str = ""
) -> np.ndarray:
    """Probabilities that sum to one exactly. Only the first rank warns."""
    check_each(values, names, InputError, kind)

    def tell(message: str) -> None:
        if ranks.rank == 0:
            warn(message)

    shown = ", ".join(f"'{name}': {p:g}" for name, p in zip(names[:5], values[:5], strict=True))
    more = f" and {len(values) - 5:,} more" if len(values) > 5 else ""
    return rescaled(values, f"the {kind}s{where}", InputError, tell, f" ({shown}{more})")


def check_distinct(names: Sequence[Any]) -> None:
    """Refuse an empty list of scenario names, or one in which a name repeats."""
    if not len(names):
        raise InputError("there are no scenarios; a tree needs at least one")
    if isinstance(names, range):
        return
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"two scenarios are named '{name}'; give each a name of its own")
        seen.add(name)
