"""Writes the manual's tables of options from their declaration."""

from dataclasses import Field, fields
from itertools import groupby

from benchmarks.harness.report import replace_region
from pyomo_cluster.core.options import SPELLINGS, Options


def _row(option: Field) -> str:
    domain, meaning = option.metadata["domain"], option.metadata["description"]
    values = ", ".join(f"`{choice}`" for choice in domain.choices) or domain.text
    default = "" if option.default is None else f"`{option.default}`"
    if others := SPELLINGS.get(option.name):
        meaning += f" It is also spelt {', '.join(f'`{name}`' for name in others)}."
    return f"| `{option.name}` | {default} | {values} | {meaning} |"


def tables() -> str:
    """A table for each topic, between the page's markers."""
    lines = ["<!-- table: options -->"]
    for topic, options in groupby(fields(Options), lambda option: option.metadata["topic"]):
        lines += [
            "",
            f"## {topic}",
            "",
            "| Option | Default | Values | Meaning |",
            "|---" * 4 + "|",
        ]
        lines += map(_row, options)
    return "\n".join([*lines, "", "<!-- end table -->"])


if __name__ == "__main__":
    replace_region("options", tables())
