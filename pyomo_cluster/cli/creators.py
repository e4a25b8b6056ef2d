"""A Python module with an mpi-sppy scenario creator: its scenarios' names and its keywords."""

from __future__ import annotations

import argparse
import inspect
import io
import math
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

from ..errors import InputError, MissingExtraError
from ..modeling.scenario_tree import ScenarioTree
from ..modeling.user_models import blaming
from ..support.ranks import loading_mpi
from ..support.sizes import check_scenarios, listed_scenarios
from ..support.warning import warn
from .usage import unrecognized

_NAME_LISTS = ("all_scenario_names", "scenario_names")


def created_tree(
    module: Any, args: argparse.Namespace, given: dict[str, Any], seed: int | None
) -> ScenarioTree:
    """`given` has the keywords of --creator-arg, which go before all others."""
    name = args.input[0]
    if args.module_flags and not hasattr(module, "inparser_adder"):
        fault = unrecognized(args.module_flags, args.parser.flags)
        if any(word.startswith("--num-scens") for word in args.module_flags):
            fault = "give --scenarios in place of --num-scens"
        raise InputError(f"{name} has no inparser_adder to declare flags; {fault}")
    config = _parsed(module, args, seed) if args.module_flags else None
    with blaming(f"listing the scenarios of {name}"):
        names = _scenario_names(module, args, config)
        takes = inspect.signature(module.scenario_creator).parameters
    keywords = {}
    if config is not None:
        keywords = _keywords(module, config, len(names), name)
    elif hasattr(module, "kw_creator"):
        keywords = _default_keywords(module, args, seed, len(names), takes, given)
    known = {"num_scens": len(names), "seed": seed}
    keywords |= {k: v for k, v in known.items() if k in takes and v is not None}
    return ScenarioTree.from_creator(
        names, module.scenario_creator, comm=args.comm, **keywords | given
    )


def _keywords(module: Any, config: Any, count: int, name: str) -> dict[str, Any]:
    config["num_scens"] = count
    with blaming(f"kw_creator of {name}"):
        return dict(module.kw_creator(config)) if hasattr(module, "kw_creator") else {}


def _default_keywords(
    module: Any,
    args: argparse.Namespace,
    seed: int | None,
    count: int,
    takes: Mapping[str, inspect.Parameter],
    given: dict[str, Any],
) -> dict[str, Any]:
    """Without flags of its own a module need not give any, and its creator's defaults go first."""
    try:
        found = _keywords(module, _parsed(module, args, seed), count, args.input[0])
    except InputError:
        return {}
    for name in list(found.keys() & takes.keys() - given.keys() - {"num_scens", "seed"}):
        default = takes[name].default
        if default is None or default is inspect.Parameter.empty:
            continue
        if (other := found.pop(name)) is not None and repr(other) != repr(default):
            warn(
                f"{name} is {default!r}, as in scenario_creator, and not {other!r}, as in "
                "kw_creator; for the latter give --num-scens in place of --scenarios"
            )
    return found


def _parsed(module: Any, args: argparse.Namespace, seed: int | None) -> Any:
    """mpi-sppy's `Config`, from the module's own flags. `--seed` counts for both programs."""
    try:
        with redirect_stdout(io.StringIO()), loading_mpi("mpi-sppy's Config"):
            from mpisppy.utils.config import Config
    except ModuleNotFoundError as error:
        raise MissingExtraError("A module's inparser_adder", "mpi-sppy", "pysp") from error
    config, name = Config(), args.input[0]
    with blaming(f"inparser_adder of {name}"):
        getattr(module, "inparser_adder", lambda _: None)(config)
        if "num_scens" not in config:
            config.num_scens_optional()
        config.add_branching_factors()
        parser = config.create_parser(name)
    theirs = {f"--{key.replace('_', '-')}" for key in config}
    for flag in sorted(theirs & args.own_flags - {"--seed"}):
        clash = f"{flag} is a flag of {name}, but ipcluster takes it for one of its own"
        if args.module_flags:
            raise InputError(f"{clash}; give the creator its keyword with --creator-arg")
        warn(clash)
    # mpi-sppy may require --num-scens, for which our own flags stand in.
    words = ["--num-scens", "0", *args.module_flags]
    words += ["--seed", str(seed)] if seed is not None and "--seed" in theirs else []
    try:
        with redirect_stderr(complaint := io.StringIO()):
            parsed, others = parser.parse_known_args(words)
            config.import_argparse(parsed)
    except SystemExit:
        raise InputError(
            f"{name}: {complaint.getvalue().rpartition('error: ')[2].strip()}"
        ) from None
    except ValueError as error:
        raise InputError(f"{name}: {' '.join(str(error).split())}") from None
    if others:
        raise InputError(f"{name}: {unrecognized(others, [*sorted(theirs), *args.parser.flags])}")
    config["num_scens"] = config["num_scens"] or None
    return config


def _scenario_names(module: Any, args: argparse.Namespace, config: Any) -> list[Any]:
    if args.scenario_names is not None:
        if args.scenarios or args.first_scenario is not None:
            raise InputError("give either --scenario-names, or --scenarios and --first-scenario")
        return [name.strip() for name in args.scenario_names.split(",")]
    asked = {tuple(args.scenarios or ()), *((count,) for count in _counts_of(config))} - {()}
    if len(asked) > 1:
        raise InputError("the flags ask for different numbers of scenarios; give one of them")
    counts = asked.pop() if asked else ()
    lists = [getattr(module, name) for name in _NAME_LISTS if hasattr(module, name)]
    if not counts and args.first_scenario is None and lists:
        names = lists[0]() if callable(lists[0]) else lists[0]
        return listed_scenarios(names, f"{args.input[0]} lists", "name some with --scenario-names")
    if len(counts) != 1 or counts[0] < 1:
        raise InputError("say which scenarios to create: --scenarios N, or --scenario-names A,B")
    count, start = counts[0], args.first_scenario or 0
    check_scenarios(count, "--scenarios asks for" if args.scenarios else "the flags ask for")
    if hasattr(module, "scenario_names_creator"):
        return list(module.scenario_names_creator(count, **{"start": start} if start else {}))
    if lists:
        raise InputError(f"{args.input[0]} lists its scenarios; drop --scenarios, or name some")
    return [f"scen{k}" for k in range(start, start + count)]


def _counts_of(config: Any) -> list[int]:
    if config is None:
        return []
    factors = config["branching_factors"]
    return [count for count in (config["num_scens"], factors and math.prod(factors)) if count]
