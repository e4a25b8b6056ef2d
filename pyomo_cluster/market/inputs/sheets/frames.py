"""A pandas data frame or a dict of columns as the cells that a CSV file of it would have."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....errors import InputError
from ....support.arguments import kind_of


def cells_of(table: Any, name: str) -> list[list[str]]:
    """The header, and then the rows."""
    pandas = sys.modules.get("pandas")
    if (
        pandas
        and isinstance(table, Mapping)
        and any(isinstance(c, pandas.Series) for c in table.values())
    ):
        try:
            table = pandas.DataFrame(dict(table))
        except ValueError as error:
            raise InputError(f"the columns of {name} do not fit together: {error}") from None
    if pandas and isinstance(table, pandas.DataFrame | pandas.Series):
        columns = _columns(table, name, pandas)
    elif isinstance(table, Mapping):
        columns = [
            (title, np.atleast_1d(np.asarray(c, dtype=object))) for title, c in table.items()
        ]
    else:
        raise InputError(
            f"{name} is {kind_of(table)}; give the path of a CSV file, a pandas DataFrame "
            "or a dict of columns"
        )
    if len({len(column) for _, column in columns}) != 1:
        raise InputError(f"{name} needs one or more columns, all of the same length")
    return [
        list(row) for row in zip(*([_cell(t), *map(_cell, c)] for t, c in columns), strict=True)
    ]


def _columns(frame: Any, name: str, pandas: Any) -> list[tuple[Any, Any]]:
    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.columns.nlevels > 1:
        levels = [str(level).casefold() for level in frame.columns.names]
        if len(levels) > 2 or frame.empty or "scenario" not in levels:
            raise InputError(
                f"{name} has columns of {len(levels)} levels; give one level, or two of which one "
                "is named 'scenario'"
            )
        level = levels.index("scenario")
        parts = {s: frame.xs(s, axis=1, level=level) for s in frame.columns.unique(level)}
        frame = pandas.concat(parts, names=["scenario"])
    columns = []
    for level, title in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if isinstance(index, pandas.PeriodIndex):
            index = index.to_timestamp()
        if isinstance(index, pandas.DatetimeIndex):
            columns.append(("time" if title is None else title, index))
        elif title is not None:
            columns.append((title, index))
        elif not index.equals(pandas.RangeIndex(len(index))):
            columns.insert(0, ("", index))
    columns = [(title, index) for title, index in columns if title not in frame.columns]
    columns += [(title, frame.iloc[:, k]) for k, title in enumerate(frame.columns)]
    return [(t, np.where(c.isna(), None, c.astype(object))) for t, c in columns]


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, list | tuple | set):
        return ", ".join(map(_cell, value))
    return "" if value is None else str(value).strip()
