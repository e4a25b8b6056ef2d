"""How results show themselves: in one line, when printed, and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import NamedTuple

from .tables import Table

SHOWN_ROWS = 30
"""A notebook gets no more rows of a table than this, half from each end."""

_LEFT = 'style="text-align: left; vertical-align: top; white-space: pre-wrap"'


class Summary(NamedTuple):
    """A `headline` of a few words, and the longer account: a table, facts by label, and notes."""

    headline: str
    facts: Mapping[str, str] = {}
    notes: Sequence[str] = ()
    table: Table | None = None


class Shown:
    """Shows itself by its `_summary`. A dataclass that derives from this needs `repr=False`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary().headline}>"

    def __str__(self) -> str:
        _, facts, notes, table = self._summary()
        lines = [table.as_text()] if table else []
        lines += [f"{label}: {text}" for label, text in facts.items() if text]
        return "\n".join([*lines, *notes]) or repr(self)

    def _repr_html_(self) -> str:
        headline, facts, notes, table = self._summary()
        parts = [f"<p><strong>{type(self).__name__}</strong>: {escape(headline)}</p>"]
        if table:
            rows, half = list(table.rows), SHOWN_ROWS // 2
            if len(rows) > SHOWN_ROWS:
                rows[half:-half] = [["…"] * len(table.header)]
            parts.append(replace(table, rows=rows).as_html())
        if lines := [
            f"<tr><th {_LEFT}>{escape(label)}</th><td {_LEFT}>{escape(text)}</td></tr>"
            for label, text in facts.items()
            if text
        ]:
            parts += ['<table style="margin-left: 0">', *lines, "</table>"]
        parts += [f"<p>{escape(note)}</p>" for note in notes]
        # Without these classes, a notebook would typeset what stands between two dollar signs.
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"
