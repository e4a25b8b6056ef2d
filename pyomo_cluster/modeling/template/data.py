"""A template's data: from arrays, dicts or a DataFrame to one array per random Param."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base import Param, Var

from ...errors import InputError
from ...support.arguments import kind_of
from ...support.matrices import as_floats
from ...support.positions import first_of
from ...support.probabilities import probabilities_of
from ...support.ranks import Ranks
from ...support.size_limits import check_variables, length
from ...support.spelling import suggestion_or_list
from ..reading.hints import name_hint
from ..reading.patterns import find, name_in, patterns_of
from ..trees.source import check_distinct, normalized


@dataclass(frozen=True, eq=False)
class TemplateData:
    """The random Params with their values in this rank's scenarios, `names[own]`."""

    params: list[Any]
    values: list[np.ndarray]
    names: Sequence[Any]
    own: slice
    probabilities: np.ndarray


def read_data(
    model: Any, first_stage: list[Any], data: Any, probabilities: Any, ranks: Ranks
) -> TemplateData:
    """Check the data against the model. Only this rank's rows are read and copied."""
    if not hasattr(data, "items"):
        raise InputError(
            f"data is {kind_of(data)}; give a dict from Param names to arrays, "
            "or a DataFrame with a column for each Param"
        )
    entries = list(data.items())
    count = max((_rows(values) for _, values in entries), default=0)
    each = sum(map(len, model.component_objects(Var))) - len(first_stage)
    check_variables(count * max(each, 1), count, "the template", ranks.size)
    if isinstance(probabilities, str):
        chosen = [isinstance(key, str) and key == probabilities for key, _ in entries]
        if not any(chosen):
            raise InputError(
                f"probabilities names the column '{probabilities}', which data lacks"
                + suggestion_or_list(probabilities, (key for key, _ in entries))
            )
        probabilities = entries.pop(chosen.index(True))[1]
    columns = [column for key, values in entries for column in _columns(model, key, values)]
    if not columns:
        raise InputError("data is empty; give the values of at least one Param by scenario")
    names = _scenario_names(model, columns)
    check_distinct(names)
    _check_common(columns, ranks)
    share = ranks.share(len(names))
    own = slice(share.start, share.stop)
    weights = normalized(probabilities_of(probabilities, names), names, ranks)
    values = [_checked(model, param, column, names, own) for param, column in columns]
    return TemplateData([param for param, _ in columns], values, names, own, weights[own])


def _rows(values: Any) -> int:
    """How many scenarios an entry of the data has, told without reading it."""
    if hasattr(values, "shape"):
        return int(values.shape[0]) if values.shape else 0
    if isinstance(values, Mapping):
        return max(map(_rows, values.values()), default=0)
    return length(values) if isinstance(values, Sized) else 0


def _columns(model: Any, key: Any, values: Any) -> Iterator[tuple[Any, Any]]:
    """Each single Param that an entry of the data names, with its values in all scenarios."""
    pattern = _pattern(model, key)
    params = _params(model, pattern)
    if hasattr(values, "items") and getattr(values, "ndim", 2) == 2:
        for index, column in values.items():
            parts = index if isinstance(index, tuple) else (index,)
            yield from _columns(model, (pattern, *parts), column)
        return
    if not hasattr(values, "shape"):
        values = as_floats(values, f"the data of {pattern}")
    shape = values.shape
    if len(shape) == 1 and len(params) == 1:
        yield params[0], values
    elif shape[1:] in ((len(params),), _grid(params)):
        table = np.asarray(values).reshape(shape[0], len(params))
        yield from zip(params, table.T, strict=True)
    else:
        wanted = "(scenarios,)" if len(params) == 1 else f"(scenarios, {len(params)})"
        raise InputError(f"the data of {pattern} has shape {shape}, but must have shape {wanted}")


def _pattern(model: Any, key: Any) -> str:
    """The name for a key, which may be a Param, or a tuple of a name and an index."""
    if not isinstance(key, tuple):
        return patterns_of(key, [model])[0] if hasattr(key, "getname") else str(key)
    index = ",".join(
        repr(part) if "," in str(part) else str(part) for part in key[1:] if part != ""
    )
    return _pattern(model, key[0]) + (f"[{index}]" if index else "")


def _params(model: Any, pattern: str) -> list[Any]:
    params = find(model, pattern)
    # The members of an immutable Param are plain numbers.
    if any(not hasattr(p, "ctype") or (p.ctype is Param and p.is_constant()) for p in params):
        raise InputError(
            f"Param {pattern} is not mutable, so Pyomo has already built its value into the "
            "model; declare it with mutable=True"
        )
    if not params or any(param.ctype is not Param for param in params):
        mutable = [name_in(model, p) for p in model.component_objects(Param) if p.mutable]
        hint = name_hint(model, pattern, Param, listing=False)
        if not hint and pattern.lower().startswith(("prob", "weight")):
            hint = f"; if these are the probabilities, pass probabilities='{pattern}'"
        raise InputError(
            f"data has values for '{pattern}', which is not a Param of the model; "
            f"its mutable Params are: {', '.join(mutable[:20]) or 'none'}{hint}"
        )
    return params


def _grid(params: list[Any]) -> tuple[int, ...] | None:
    """The shape of a whole Param that is indexed by a product of sets."""
    component = params[0].parent_component()
    sizes = tuple(len(s) for s in component.index_set().subsets(expand_all_set_operators=False))
    return sizes if np.prod(sizes) == len(params) else None


def _scenario_names(model: Any, columns: list[tuple[Any, Any]]) -> Sequence[Any]:
    """The row labels of pandas data, which must agree, and otherwise 0, 1, 2 and so on."""
    first, count, labels, seen = columns[0][0], len(columns[0][1]), None, set()
    for param, column in columns:
        name = name_in(model, param)
        if id(param) in seen:
            raise InputError(f"data gives {name} twice")
        seen.add(id(param))
        if len(column) != count:
            raise InputError(
                f"data has {len(column)} values for {name} but {count} for "
                f"{name_in(model, first)}; give one per scenario for each"
            )
        if hasattr(column, "iloc"):
            labels = column.index if labels is None else labels
            if not labels.equals(column.index):
                raise InputError(f"the rows of {name} are labelled unlike the rest of the data")
    return range(count) if labels is None else list(labels)


def _check_common(columns: list[tuple[Any, Any]], ranks: Ranks) -> None:
    """Ranks that pass only their own rows would silently lose most. A few rows show that."""
    count = len(columns[0][1])
    rows = [0, count // 2, count - 1]
    probe = [repr(getattr(column, "iloc", column)[s]) for _, column in columns for s in rows]
    counts, probes = zip(*ranks.gather((count, zlib.crc32("".join(probe).encode()))), strict=True)
    if len(set(counts)) > 1 or len(set(probes)) > 1:
        what = "numbers of scenarios" if len(set(counts)) > 1 else "data"
        raise InputError(
            f"the ranks were given different {what}; pass all rows on every rank, and seed any "
            "random sample. Each rank reads only its own rows"
        )


def _checked(model: Any, param: Any, column: Any, names: Sequence[Any], own: slice) -> np.ndarray:
    name = name_in(model, param)
    values = as_floats(getattr(column, "iloc", column)[own], f"the data of {name}").copy()
    domain = param.parent_component().domain
    low, high, step = domain.get_interval() if domain.dimen == 1 else (None, None, None)
    bad = np.isnan(values)
    if low is not None:
        bad |= values < low
    if high is not None:
        bad |= values > high
    if step == 1:
        bad |= values - (low or 0) != np.round(values - (low or 0))
    if (s := first_of(bad)) is not None:
        fault = "not a number" if np.isnan(values[s]) else f"outside its domain {domain}"
        raise InputError(f"{name} is {values[s]:g} in scenario '{names[own][s]}', which is {fault}")
    return values
