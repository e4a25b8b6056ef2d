"""Tables, as aligned text, as HTML and as pandas DataFrames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

from ..errors import MissingExtraError


def require_pandas() -> Any:
    """The module, or an error that says how to get it."""
    try:
        import pandas
    except ImportError as error:
        raise MissingExtraError("A result as a DataFrame", "pandas", "pandas") from error
    return pandas


class Columns(NamedTuple):
    """Data by columns, of which the first `keys` identify a row."""

    titles: list[Any]
    columns: list[Any]
    keys: int = 1

    @classmethod
    def of(cls, columns: dict[str, Any], keys: int = 1) -> Columns:
        return cls(list(columns), list(columns.values()), keys)

    def rows(self) -> list[tuple[Any, ...]]:
        lists = (c.tolist() if hasattr(c, "tolist") else c for c in self.columns)
        return list(zip(*lists, strict=True))

    def table(self) -> Table:
        return Table(self.titles, self.rows())

    def frame(self) -> Any:
        """A DataFrame, with the keys as its index."""
        frame = require_pandas().DataFrame(dict(enumerate(self.columns)))
        if self.keys:
            frame = frame.set_index(list(range(self.keys)))
            frame.index.names = self.titles[: self.keys]
        frame.columns = self.titles[self.keys :]
        return frame


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text and numbers to show. `style` is the format of the floats; NaN is left blank."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    style: str = ",.2f"

    def as_text(self) -> str:
        """In aligned columns."""
        cells, numeric = self._cells(), self._numeric()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join(
            "  ".join(
                cell.rjust(width) if right else cell.ljust(width)
                for cell, width, right in zip(row, widths, numeric, strict=True)
            ).rstrip()
            for row in cells
        )

    def as_html(self) -> str:
        """With all text escaped. The cells of a numeric column have the class `n`."""
        classes = [' class="n"' if right else "" for right in self._numeric()]
        lines = []
        for k, row in enumerate(self._cells()):
            tag, pairs = "td" if k else "th", zip(row, classes, strict=True)
            lines.append(f"<tr>{''.join(f'<{tag}{c}>{escape(x)}</{tag}>' for x, c in pairs)}</tr>")
        return "<table>\n" + "\n".join(lines) + "\n</table>"

    def _cells(self) -> list[list[str]]:
        styles = [".4g" if title.endswith("probability") else self.style for title in self.header]
        return [list(map(_cell, row, styles)) for row in (self.header, *self.rows)]

    def _numeric(self) -> list[bool]:
        columns = range(len(self.header))
        return [not any(isinstance(row[k], str) for row in self.rows) for k in columns]


def _cell(value: Any, style: str) -> str:
    if not isinstance(value, float):
        return str(value)
    text = "" if math.isnan(value) else format(value, style)
    return text if text.strip("-0.") else text.lstrip("-")
