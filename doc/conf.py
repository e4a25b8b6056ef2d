"""Sphinx's settings, and the table of options, which is made from their declaration."""

from dataclasses import fields

from sphinx.application import Sphinx

import pyomo_cluster
from pyomo_cluster import options

project = "pyomo-cluster"
release = pyomo_cluster.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
# These two let one entry describe several names.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
toc_object_entries = False
html_show_copyright = False
html_theme_options = {"page_width": "1200px", "body_max_width": "none"}


def options_table() -> str:
    rows = ["| Option | Default | Values | Meaning |", "|---|---|---|---|"]
    for option in fields(options.Options):
        domain, meaning = option.metadata["domain"], option.metadata["description"]
        values = ", ".join(f"`{choice}`" for choice in domain.choices) or domain.text
        default = "" if option.default is None else f"`{option.default}`"
        if others := options.SPELLINGS.get(option.name):
            meaning += f" Also spelt {', '.join(f'`{name}`' for name in others)}."
        rows.append(f"| `{option.name}` | {default} | {values} | {meaning} |")
    return "\n".join(rows)


def fill_in_options(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "options":
        app.env.note_dependency(options.__file__)
        before, after = source[0].split("<!-- options -->")
        source[0] = before + options_table() + after


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill_in_options)
