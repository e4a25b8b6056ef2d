"""The variables' fixings, domains and bounds, which are read afresh at every solve."""

from __future__ import annotations

from itertools import compress
from math import inf
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.kernel.set_types import IntegerSet, RealSet

from ...core.tolerances import INFINITE_BOUND
from ...errors import InputError
from .components import Contents
from .nodes import number
from .rows import naming


def domains(
    contents: Contents, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Whether each variable is fixed, whether it is integer, and its two bounds."""
    fixed, integer = np.zeros((2, len(used)), dtype=bool)
    lower, upper = np.zeros((2, len(used)))
    variables, j = list(compress(contents.variables, used.tolist())), 0
    fixed[used] = np.fromiter(map(attrgetter("_fixed"), variables), bool, len(variables))
    free = np.flatnonzero(used & ~fixed)
    variables = list(compress(variables, (~fixed[used]).tolist()))
    with naming(lambda: f"a bound or the fixed value of {contents.variable_name(j)}"):
        for j in np.flatnonzero(fixed).tolist():
            lower[j] = upper[j] = value = number(contents.variables[j])
            if not abs(value) < INFINITE_BOUND:
                raise ValueError(f"it is fixed at {value}")
        for bounds, side, absent in ((lower, "_lb", -inf), (upper, "_ub", inf)):
            given = list(map(attrgetter(side), variables))
            if others := set(map(type, given)) - native_numeric_types - {type(None)}:
                for k in [k for k, bound in enumerate(given) if bound.__class__ in others]:
                    j = free[k]
                    given[k] = number(given[k])
            bounds[free] = [absent if bound is None else bound for bound in given]
        sets = list(map(attrgetter("domain_type" if contents.is_kernel else "_domain"), variables))
        _, firsts, kind = np.unique(
            np.fromiter(map(id, sets), np.intp, len(sets)), return_index=True, return_inverse=True
        )
        intervals = [_interval(sets[k], contents, j := free[k]) for k in firsts.tolist()]
    whole, low, high = np.array(intervals, dtype=float).reshape(-1, 3)[kind].T
    integer[free] = whole
    lower[free], upper[free] = np.maximum(lower[free], low), np.minimum(upper[free], high)
    return fixed, integer, without_huge(lower), without_huge(upper)


def initial_values(contents: Contents, used: np.ndarray) -> np.ndarray:
    """NaN for a variable that has none, or none that is finite."""
    values = np.full(len(used), np.nan)
    values[used] = [variable.value for variable in compress(contents.variables, used.tolist())]
    return np.where(np.abs(values) < INFINITE_BOUND, values, np.nan)


def without_huge(bounds: np.ndarray) -> np.ndarray:
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(inf, bounds), bounds)


def _interval(domain: Any, contents: Contents, j: int) -> tuple[bool, float, float]:
    if domain is RealSet or domain is IntegerSet:
        return domain is IntegerSet, -inf, inf
    low, high, step = domain.get_interval()
    if step is None or (step and (abs(step) != 1 or (low or high or 0) % 1)):
        raise InputError(
            f"the domain of {contents.variable_name(j)} is {domain}, which is not an interval "
            "of reals or integers; give it a domain such as Reals, with bounds"
        )
    return bool(step), -inf if low is None else low, inf if high is None else high
