"""A plan as the user gives it, turned into a vector of the problem's first stage."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.opt import SolverResults

from ..core.problem import TwoStageProblem
from ..core.solution import Solution
from ..errors import InputError
from ..support.arguments import kind_of
from ..support.matrices import as_floats
from ..support.positions import first_of
from ..support.spelling import listed, nearest
from ..support.warning import warn

_BLOCKS = r"^.*\.(?=[^\d.\]][^.\[\]]*(\[|$))"
"""A name up to its last dot that is not inside an index."""

_ALL_BUT_THE_INDEX = r"^.*\[|\]$"
_FORMS = (
    "give the plan as a dict by variable or name, such as {v: v.value for v in model.x.values()}, "
    "or as an array, a Solution such as opt.solution, or a solved ScenarioTree"
)


def first_stage_of(problem: TwoStageProblem, given: Any) -> np.ndarray:
    """Whatever has labels is matched by them, since two models may list their Sets differently."""
    wanted = [problem.names.column(j) for j in range(problem.first.n_columns)]
    labels: Sequence[Any] = ()
    if isinstance(solution := getattr(given, "solution", given), Solution):
        if not solution._has_a_plan:
            warn(f"the plan is from a solve that ended as {solution.status}, and is no optimum")
        given, labels = solution.x, solution._first_names
    elif isinstance(given, str | os.PathLike | SolverResults) or hasattr(given, "ctype"):
        raise InputError(f"x is {kind_of(given)}; {_FORMS}")
    elif isinstance(given, Mapping):
        given = _from_mapping(problem, given, wanted)
    elif hasattr(given, "keys"):
        labels = list(given.keys()) if np.ndim(given) == 1 else ()
    try:
        x = as_floats(given, "x")
    except InputError:
        raise InputError(f"x holds something other than numbers; {_FORMS}") from None
    if len(labels) and (order := _order(labels, wanted)) is not None:
        x, labels = x[order], ()
    if x.shape != (len(wanted),):
        raise InputError(
            f"x has shape {x.shape}, but the first stage has {len(wanted)} values: {listed(wanted)}"
        )
    if not _are_numbered(labels) and not _are_numbered(wanted):
        warn(
            f"the plan's values are taken in their order, since their labels ({listed(labels)}) "
            f"are not those of the first stage ({listed(wanted)}); to match them by name, give a "
            "dict"
        )
    if (j := first_of(~np.isfinite(x))) is not None:
        raise InputError(f"the plan gives {wanted[j]} the value {x[j]}; it must be finite")
    return x


def _from_mapping(
    problem: TwoStageProblem, given: Mapping[Any, Any], wanted: list[str]
) -> list[Any]:
    first = problem.first
    by_name = {wanted[j]: first.lower[j] for j in np.flatnonzero(first.lower == first.upper)}
    by_name |= {getattr(key, "name", key): value for key, value in given.items()}
    if absent := [name for name in wanted if name not in by_name]:
        name = absent[0]
        close = nearest(name, by_name.keys() - set(wanted))
        advice = f", or correct '{close}'" if close else ""
        if (stem := name.rpartition("[")[0]) in by_name:
            advice = f" for each member of {stem}, under a key such as '{name}'"
        raise InputError(
            f"the plan has no value for the first-stage variable {name}; give one{advice}"
        )
    return [by_name[name] for name in wanted]


def _order(labels: Sequence[Any], wanted: Sequence[str]) -> list[int] | None:
    """Where each wanted name is among the labels: whole, without its Blocks, or by index alone."""
    is_one_variable = len({name.rpartition("[")[0] for name in wanted}) == 1
    for outer in ("", _BLOCKS, _ALL_BUT_THE_INDEX) if is_one_variable else ("", _BLOCKS):
        own, theirs = ([re.sub(outer, "", _text(e)) for e in each] for each in (labels, wanted))
        places = {label: k for k, label in enumerate(own)}
        is_one_to_one = len(places) == len(own) and len(set(theirs)) == len(theirs)
        # Part of a name is weaker evidence, and counts only if no label is left over.
        if is_one_to_one and places.keys() >= set(theirs) and not (outer and own[len(theirs) :]):
            return [places[name] for name in theirs]
    return None


def _text(label: Any) -> str:
    text = ",".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("'", "")


def _are_numbered(labels: Sequence[Any]) -> bool:
    """Whether these are the positions that pandas, or a problem without names, gives."""
    return all(label in (k, f"x[{k}]") for k, label in enumerate(labels))
