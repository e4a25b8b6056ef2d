"""A Python module with an mpi-sppy scenario creator: its scenarios' names and its keywords."""

from __future__ import annotations

import argparse
import inspect
import io
import math
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

from ..errors import InputError, MissingExtraError
from ..modeling.scenario_tree import ScenarioTree
from ..modeling.trees.share import blaming
from ..support.ranks import loading_mpi
from ..support.sizes import check_scenarios, listed_scenarios

_NAME_LISTS = ("all_scenario_names", "scenario_names")


def created_tree(
    module: Any, args: argparse.Namespace, given: dict[str, Any], seed: int | None
) -> ScenarioTree:
    """`given` has the keywords of --creator-arg, which go before all others."""
    name, config = args.input[0], _configuration(module, args)
    with blaming(f"listing the scenarios of {name}"):
        names = _scenario_names(module, args, config)
        takes = inspect.signature(module.scenario_creator).parameters
    known = {"num_scens": len(names), "seed": seed}
    keywords = {k: v for k, v in known.items() if k in takes and v is not None}
    # Without flags of its own, a module is asked for keywords only if its creator needs some.
    needs = [p for p in list(takes.values())[1:] if p.default is p.empty and p.name not in keywords]
    needs = [p for p in needs if not (given if p.kind is p.VAR_KEYWORD else p.name in given)]
    if hasattr(module, "kw_creator") and (args.module_flags or needs):
        config = _parsed(module, args) if config is None else config
        if config.get("num_scens") is None:
            config.quick_assign("num_scens", int, len(names))
        with blaming(f"kw_creator of {name}"):
            keywords |= module.kw_creator(config)
    return ScenarioTree.from_creator(
        names, module.scenario_creator, comm=args.comm, **keywords | given
    )


def _configuration(module: Any, args: argparse.Namespace) -> Any:
    """mpi-sppy's `Config` from the module's own flags; None if there are none."""
    if not args.module_flags:
        return None
    if not hasattr(module, "inparser_adder"):
        flags = " ".join(args.module_flags)
        raise InputError(f"unrecognized arguments: {flags}; {args.input[0]} has no inparser_adder")
    return _parsed(module, args)


def _parsed(module: Any, args: argparse.Namespace) -> Any:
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
    # mpi-sppy may require --num-scens, for which our own flags stand in.
    words = ["--num-scens", "0", *args.module_flags]
    try:
        with redirect_stderr(complaint := io.StringIO()):
            config.import_argparse(parser.parse_args(words))
    except SystemExit:
        raise InputError(
            f"{name}: {complaint.getvalue().rpartition('error: ')[2].strip()}"
        ) from None
    except ValueError as error:
        raise InputError(f"{name}: {' '.join(str(error).split())}") from None
    config["num_scens"] = config["num_scens"] or None
    return config


def _scenario_names(module: Any, args: argparse.Namespace, config: Any) -> list[Any]:
    if args.scenario_names is not None:
        if args.scenarios or args.first_scenario is not None:
            raise InputError("give either --scenario-names, or --scenarios and --first-scenario")
        return [name.strip() for name in args.scenario_names.split(",")]
    counts = args.scenarios or _counts_of(config)
    lists = [getattr(module, name) for name in _NAME_LISTS if hasattr(module, name)]
    if not counts and args.first_scenario is None and lists:
        names = lists[0]() if callable(lists[0]) else lists[0]
        return listed_scenarios(names, f"{args.input[0]} lists", "name some with --scenario-names")
    if len(counts) != 1 or counts[0] < 1:
        raise InputError("say which scenarios to create: --scenarios N, or --scenario-names A,B")
    if args.scenarios and _counts_of(config) not in ([], counts):
        raise InputError("--scenarios and the module's own flags ask for different numbers")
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
    if factors := config.get("branching_factors"):
        return [math.prod(factors)]
    return [] if config["num_scens"] is None else [config["num_scens"]]
