"""Writing values and multipliers onto Pyomo models."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from pyomo.core.base import Suffix
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

Pairs = tuple[Sequence[Any], Sequence[float]]
"""Pyomo components, and a number for each."""

Suffixes = Mapping[str, Callable[[], Pairs]]
"""By the name of a Suffix, what computes its numbers."""

SUFFIXES = ("dual", "rc", "slack", "ipopt_zL_out", "ipopt_zU_out")


def load_values(variables: Iterable[Any], values: Iterable[float]) -> None:
    """Set the variables. As with other solvers, they are then the only ones that are not stale."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def import_suffixes(model: Any) -> dict[str, Any]:
    """The model's own Suffixes that ask for one of the solver's."""
    if isinstance(model, IBlock):
        own = import_suffix_generator(model, descend_into=False)
        return {suffix.storage_key: suffix for suffix in own if suffix.storage_key in SUFFIXES}
    found = {name: model.component(name) for name in SUFFIXES}
    return {
        name: suffix
        for name, suffix in found.items()
        if isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled()
    }


def with_bound_multipliers(numbers: Suffixes, maximize: bool) -> Suffixes:
    """With Ipopt's two Suffixes, which hold the reduced costs of the lower and the upper bounds."""

    def of_side(sign: float) -> Pairs:
        variables, costs = numbers["rc"]()
        return variables, [cost if (sign * cost > 0) != maximize else 0.0 for cost in costs]

    sides = {"ipopt_zL_out": partial(of_side, 1.0), "ipopt_zU_out": partial(of_side, -1.0)}
    return {**numbers, **(sides if "rc" in numbers else {})}


def slack_of(activity: Any, lower: Any, upper: Any) -> Any:
    """A row's side less its activity. As with Pyomo's other solvers, a range takes its far side."""
    import numpy as np

    above, below = upper - activity, lower - activity
    return np.where(np.isinf(lower) | (np.isfinite(upper) & (above > -below)), above, below)


def load_suffixes(models: Sequence[Any], numbers: Suffixes) -> None:
    """Refill the models' Suffixes. With several models, each gets its own components."""
    suffixes = {id(model): import_suffixes(model) for model in models}
    for name, compute in numbers.items():
        targets = {key: found[name] for key, found in suffixes.items() if name in found}
        if not targets:
            continue
        for suffix in targets.values():
            suffix.clear()
        pairs = zip(*compute(), strict=True)
        if len(models) == 1:
            targets[id(models[0])].update(pairs)
            continue
        for component, number in pairs:
            block = component.parent_block()
            while block is not None and id(block) not in suffixes:
                block = block.parent_block()
            if id(block) in targets:
                targets[id(block)][component] = number
