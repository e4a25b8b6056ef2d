"""The export Suffixes that a model has for Ipopt: its scale factors and a warm start."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, isfinite, nan
from typing import Any

from pyomo.core.base import Suffix, value

from ...errors import InputError
from ...formats.plain import Marks
from .components import Contents

_NAMES = ("scaling_factor", "ipopt_zL_in", "ipopt_zU_in", "dual")


def marks_of(contents: Contents) -> Marks | None:
    """Where two Suffixes name one component, the one nearer to the top of the model counts."""
    found: dict[str, dict[int, float]] = {name: {} for name in _NAMES}
    wanted = (s for s in contents.suffixes if s.local_name in found and s.direction & Suffix.EXPORT)
    for suffix in sorted(wanted, key=_depth, reverse=True):
        own = found[suffix.local_name]
        for key, mark in sorted(suffix.items(), key=lambda item: not hasattr(item[0], "values")):
            if mark is not None:
                members = key.values() if hasattr(key, "values") else [key]
                own |= dict.fromkeys(map(id, members), _checked(suffix, key, mark))
    if not any(found.values()):
        return None

    def by_place(name: str, components: Sequence[Any]) -> dict[int, float]:
        own = found[name]
        return {k: own[id(each)] for k, each in enumerate(components) if id(each) in own}

    columns, rows = contents.variables, contents.constraints
    return Marks(
        by_place("scaling_factor", columns),
        by_place("scaling_factor", rows),
        by_place("scaling_factor", contents.objectives).get(0, nan),
        by_place("ipopt_zL_in", columns),
        by_place("ipopt_zU_in", columns),
        by_place("dual", rows),
    )


def _depth(suffix: Any) -> int:
    return suffix.name.count(".")


def _checked(suffix: Any, key: Any, mark: Any) -> float:
    try:
        number = float(value(mark, exception=False))
    except (TypeError, ValueError):
        number = inf
    if not isfinite(number) or (suffix.local_name == "scaling_factor" and not number):
        raise InputError(
            f"the Suffix {suffix.name} has {mark} for {getattr(key, 'name', key)}; give a finite "
            "number" + " other than zero" * (suffix.local_name == "scaling_factor")
        )
    return number
