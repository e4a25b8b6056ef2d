"""The flags that the commands share. The solver's are derived from `Options`."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from ..core.domains import FLAG
from ..core.options import Options, parse_options


def add_solver_flags(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """A flag for each solver option but those named, and `--verbose` and `--quiet`.

    No command takes a single Pyomo model, so none has the options that find its stages. Their
    own `--scenarios` is a number of scenarios to draw.
    """
    groups: dict[str, Any] = {}
    for option in fields(Options):
        if option.name in (*without, "first_stage", "scenarios"):
            continue
        domain, text = option.metadata["domain"], option.metadata["description"]
        settings: dict[str, Any] = {}
        if domain is FLAG:
            settings["action"] = argparse.BooleanOptionalAction
        else:
            text += f" Values: {domain.text}."
            settings["metavar"] = "NAME" if domain.choices else "VALUE"
        if option.default is not None:
            text += f" Default: {str(option.default).lower()}."
        flag = "--" + option.name.replace("_", "-")
        if (topic := option.metadata["topic"].lower()) not in groups:
            groups[topic] = parser.add_argument_group(f"solver options: {topic}")
        groups[topic].add_argument(flag, dest=f"option_{option.name}", help=text, **settings)
    noise = parser.add_mutually_exclusive_group()
    noise.add_argument("-v", "--verbose", action="store_true", help="Show the solver's log.")
    noise.add_argument("-q", "--quiet", action="store_true", help="Show no progress.")


def solver_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, checked and converted, as keywords for `solve`."""
    flags = {option.name: vars(args).get(f"option_{option.name}") for option in fields(Options)}
    given = {name: value for name, value in flags.items() if value is not None}
    options = parse_options(given)
    return {name: getattr(options, name) for name in given}
