"""The public surface as plain data. `python tests/released/surface.py` prints it as JSON.

`surface.json` holds what has been released. Add to it at a release, and never take from it.
"""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module

MODULES = [
    f"pyomo_cluster{name}" for name in ("", ".studies", ".studies.market", ".pysp", ".linopy")
]
TYPES = [
    *(f"pyomo_cluster.solution.{name}" for name in ("Solution", "Iteration", "Clusters")),
    "pyomo_cluster.studies.market.data.Suppliers",
]


def public_items():
    names = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    for name in [*names, *TYPES]:
        module, _, last = name.rpartition(".")
        item = getattr(import_module(module), last)
        if not inspect.ismodule(item):
            yield name, item


def parameters(function):
    """Such as "model, tol=1e-08, *, seed=0, **options", with the defaults that are plain values."""
    found = []
    for p in inspect.signature(function).parameters.values():
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        if p.kind is p.KEYWORD_ONLY and not any(each.startswith("*") for each in found):
            found.append("*")
        plain = isinstance(p.default, str | int | float | None)
        default = "" if p.default is p.empty else f"={p.default!r}" if plain else "=..."
        found.append(stars + p.name + default)
    return ", ".join(found)


def signatures():
    """Parameters by function, class and method; None for an attribute."""
    found = {}
    for name, item in public_items():
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        found[name] = None if is_error else parameters(item)
        if inspect.isclass(item) and not is_error:
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            for member in sorted({*dir(item), *(field.name for field in fields)}):
                if not member.startswith("_"):
                    value = getattr(item, member, None)
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{name}.{member}"] = parameters(value) if is_method else None
    return found


def flags():
    """By command, its flags, each followed by the values that it takes if they are listed."""
    actions = import_module("pyomo_cluster.cli")._parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    return {
        name: " ".join(
            f"{flag}={choice}" if choice else flag
            for action in parser._actions
            for flag in action.option_strings
            for choice in action.choices or [None]
        )
        for name, parser in commands.items()
    }


def options():
    fields = dataclasses.fields(import_module("pyomo_cluster.core.options").Options)
    return {field.name: field.default for field in fields}


if __name__ == "__main__":
    print(json.dumps({"names": signatures(), "flags": flags(), "options": options()}, indent=1))
