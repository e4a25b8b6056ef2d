"""Writing values and multipliers onto Pyomo models."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Suffix
from pyomo.core.staleflag import StaleFlagManager

if TYPE_CHECKING:
    from .translation import Pairs


def load_values(variables: Iterable[Any], values: Iterable[float]) -> None:
    """Set the variables. As with other solvers, they are then the only ones that are not stale."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def import_suffixes(model: Any) -> dict[str, Any]:
    """The model's own Suffixes that ask for the solver's `dual` or `rc`."""
    found = {name: model.component(name) for name in ("dual", "rc")}
    return {
        name: suffix
        for name, suffix in found.items()
        if isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled()
    }


def load_suffixes(
    models: Sequence[Any], duals: Callable[[], Pairs], reduced_costs: Callable[[], Pairs]
) -> None:
    """Refill the models' `dual` and `rc`. With several models, each gets its own components."""
    suffixes = {id(model): import_suffixes(model) for model in models}
    for name, compute in (("dual", duals), ("rc", reduced_costs)):
        targets = {key: found[name] for key, found in suffixes.items() if name in found}
        if not targets:
            continue
        for suffix in targets.values():
            suffix.clear_all_values()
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
