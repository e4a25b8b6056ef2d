"""Tables as text, and tables and pictures as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from .. import __version__
from ..support.files import PathLike, atomic_write

_DOTS_PER_INCH = 144
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; background: white;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
h1, p { overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: 0.2rem; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dbe1; }
img { width: 100%; height: auto; }
.table { max-height: 32rem; overflow: auto; }
table { font-size: 0.85rem; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.55rem; text-align: left; }
th { position: sticky; top: 0; background: #e8edf2; vertical-align: bottom; }
tr:nth-child(even) td { background: #f5f7f9; }
.n { text-align: right; }
td.n { white-space: nowrap; }
footer, .note { color: #566371; }
footer { margin-top: 2rem; font-size: 0.85rem; }
"""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text and numbers. `style` is the format of the floats, and NaN is left blank."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    style: str = ",.2f"

    def cells(self) -> list[list[str]]:
        """The header and the rows, formatted."""
        styles = [".4g" if title.endswith("probability") else self.style for title in self.header]
        return [list(map(_cell, row, styles)) for row in (self.header, *self.rows)]

    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers only."""
        columns = range(len(self.header))
        return [not any(isinstance(row[k], str) for row in self.rows) for k in columns]


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and a sentence, above a matplotlib figure, a table, or both."""

    heading: str
    note: str = ""
    figure: Any = None
    table: Table | None = None


def as_text(table: Table) -> str:
    """The table in aligned columns."""
    cells, numeric = table.cells(), table.numeric()
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    )


def write_page(path: PathLike, title: str, lead: str, sections: Sequence[Section]) -> None:
    """Write the page atomically. All text is escaped here, and nowhere else."""
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>\n<p>{escape(lead)}</p>",
    ]
    for section in sections:
        parts.append(f"<h2>{escape(section.heading)}</h2>")
        if section.note:
            parts.append(f'<p class="note">{escape(section.note)}</p>')
        if section.figure is not None:
            parts.append(f'<img alt="{escape(section.heading)}" src="{_embedded(section.figure)}">')
        if section.table is not None:
            parts.append(_html_table(section.table))
    parts.append(f"<footer>pyomo-cluster {__version__}</footer>\n</body>\n</html>\n")
    with atomic_write(path, binary=True) as file:
        file.write("\n".join(parts).encode(errors="replace"))


def _cell(value: Any, style: str) -> str:
    if not isinstance(value, float):
        return str(value)
    text = "" if math.isnan(value) else format(value, style)
    return text if text.strip("-0.") else text.lstrip("-")


def _embedded(figure: Any) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def _html_table(table: Table) -> str:
    classes = [' class="n"' if right else "" for right in table.numeric()]
    lines = []
    for k, row in enumerate(table.cells()):
        tag = "td" if k else "th"
        cells = (f"<{tag}{c}>{escape(cell)}</{tag}>" for cell, c in zip(row, classes, strict=True))
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return '<div class="table"><table>\n' + "\n".join(lines) + "\n</table></div>"
