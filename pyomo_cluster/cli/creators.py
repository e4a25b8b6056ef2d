"""A Python module with an mpi-sppy scenario creator: its scenarios' names and its keywords."""

from __future__ import annotations

import argparse
import inspect
import io
import math
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import Any, NamedTuple

from ..errors import InputError, MissingExtraError
from ..modeling.scenario_tree import ScenarioTree
from ..modeling.user_models import blaming
from ..support.ranks import loading_mpi
from ..support.size_limits import check_scenarios, listed_scenarios
from ..support.warning import warn
from .usage import unrecognized

_NAME_LISTS = ("all_scenario_names", "scenario_names")
_WHICH = "say which scenarios to create: --scenarios N, or --scenario-names A,B"


class _Flags(NamedTuple):
    """mpi-sppy's `Config`, and by name the default of `num_scens` if the module declares one."""

    config: Any
    declared: dict[str, int | None]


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
    flags = _parsed(module, args, seed) if args.module_flags else None
    names, count = _asked_for(module, args, flags.config if flags else None)
    with blaming(f"listing the scenarios of {name}"):
        takes = inspect.signature(module.scenario_creator).parameters
    if flags:
        offered = keywords = _keywords(module, flags, count, name)
    else:
        flags, offered = _default_keywords(module, args, seed, count)
        keywords = _after_own_defaults(offered, takes, given)
    config = flags.config if flags else None
    if names is None:
        with blaming(f"listing the scenarios of {name}"):
            names = _numbered(module, args, count or _count_of(config))
    known = {"num_scens": len(names), "seed": seed}
    keywords = keywords | {k: v for k, v in known.items() if k in takes and v is not None} | given
    tree = ScenarioTree.from_creator(names, module.scenario_creator, comm=args.comm, **keywords)
    if seed is not None and not _reaches_creator(seed, config, offered, keywords):
        own = next((each for each in takes if "seed" in each and each not in given), "NAME")
        warn(
            f"--seed {seed} does not reach the scenario_creator of {name}, so the scenarios are "
            "the same as without it. For fresh ones, give --first-scenario, or the creator's own "
            f"keyword as in --creator-arg {own}={seed}"
        )
    return tree


def _reaches_creator(
    seed: int, config: Any, offered: dict[str, Any], keywords: dict[str, Any]
) -> bool:
    """Whether the creator has the seed, or the module read its flag and was not overruled."""

    def holders(values: dict[str, Any]) -> set[str]:
        return {k for k, value in values.items() if isinstance(value, int) and value == seed}

    if "seed" in holders(keywords):
        return True
    if config is None or "seed" not in config or holders(offered) - holders(keywords):
        return False
    return "seed" not in (value.name() for value in config.unused_user_values())


def _keywords(module: Any, flags: _Flags, count: int | None, name: str) -> dict[str, Any]:
    """Without a count, `kw_creator` finds `num_scens` as the module declared it, and may set it."""
    config, declared = flags
    if count is None and not declared:
        del config["num_scens"]
    else:
        config["num_scens"] = count or declared["num_scens"]
    lead = "" if config.get("num_scens") else f"{_WHICH}. Without that, "
    with blaming(f"{lead}kw_creator of {name}"):
        return dict(module.kw_creator(config)) if hasattr(module, "kw_creator") else {}


def _default_keywords(
    module: Any, args: argparse.Namespace, seed: int | None, count: int | None
) -> tuple[_Flags | None, dict[str, Any]]:
    """Without flags of its own, a module need not give any keywords."""
    if hasattr(module, "kw_creator"):
        with suppress(InputError):
            flags = _parsed(module, args, seed)
            return flags, _keywords(module, flags, count, args.input[0])
    return None, {}


def _after_own_defaults(
    offered: dict[str, Any], takes: Mapping[str, inspect.Parameter], given: dict[str, Any]
) -> dict[str, Any]:
    """The keywords for which the creator has no default of its own."""
    found = dict(offered)
    for name in offered.keys() & takes.keys() - given.keys() - {"num_scens", "seed"}:
        default = takes[name].default
        if default is None or default is inspect.Parameter.empty:
            continue
        if (other := found.pop(name)) is not None and repr(other) != repr(default):
            warn(
                f"{name} is {default!r}, as in scenario_creator, and not {other!r}, as in "
                "kw_creator; for the latter give --num-scens in place of --scenarios"
            )
    return found


def _parsed(module: Any, args: argparse.Namespace, seed: int | None) -> _Flags:
    """The module's own flags. `--seed` counts for both programs."""
    try:
        with redirect_stdout(io.StringIO()), loading_mpi("mpi-sppy's Config"):
            from mpisppy.utils.config import Config
    except ModuleNotFoundError as error:
        raise MissingExtraError("A module's inparser_adder", "mpi-sppy", "pysp") from error
    config, name = Config(), args.input[0]
    with blaming(f"inparser_adder of {name}"):
        getattr(module, "inparser_adder", lambda _: None)(config)
        declared = {"num_scens": config["num_scens"]} if "num_scens" in config else {}
        if not declared:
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
    return _Flags(config, declared)


def _asked_for(
    module: Any, args: argparse.Namespace, config: Any
) -> tuple[list[Any] | None, int | None]:
    """The scenarios' names and their count, as far as they are known before `kw_creator` runs."""
    if args.scenario_names is not None:
        if args.scenarios or args.first_scenario is not None:
            raise InputError("give either --scenario-names, or --scenarios and --first-scenario")
        names = [name.strip() for name in args.scenario_names.split(",")]
        return names, len(names)
    if len(args.scenarios or ()) > 1:
        raise InputError(_WHICH)
    count = _count_of(config, *args.scenarios or ())
    lists = [getattr(module, name) for name in _NAME_LISTS if hasattr(module, name)]
    if count or args.first_scenario is not None or not lists:
        return None, count
    with blaming(f"listing the scenarios of {args.input[0]}"):
        own = lists[0]() if callable(lists[0]) else lists[0]
        names = listed_scenarios(own, f"{args.input[0]} lists", "name some with --scenario-names")
    return names, len(names)


def _count_of(config: Any, *others: int) -> int | None:
    """The number of scenarios that the module's flags and the `others` agree on."""
    counts = set(others)
    if config is not None:
        factors = config["branching_factors"]
        counts |= set(filter(None, (config.get("num_scens"), factors and math.prod(factors))))
    if len(counts) > 1:
        raise InputError("the flags ask for different numbers of scenarios; give one of them")
    if not counts:
        return None
    if (count := counts.pop()) < 1:
        raise InputError(_WHICH)
    check_scenarios(count, "--scenarios asks for" if others else "the flags ask for")
    return count


def _numbered(module: Any, args: argparse.Namespace, count: int | None) -> list[Any]:
    start = args.first_scenario or 0
    if hasattr(module, "scenario_names_creator"):
        try:  # As in mpi-sppy, it is asked without a count too, since it may know its own.
            names = module.scenario_names_creator(count, **{"start": start} if start else {})
            return listed_scenarios(names, f"{args.input[0]} lists", "give --scenarios")
        except Exception:
            if count:
                raise
    if count is None:
        raise InputError(_WHICH)
    if any(hasattr(module, name) for name in _NAME_LISTS):
        raise InputError(f"{args.input[0]} lists its scenarios; drop --scenarios, or name some")
    return [f"scen{k}" for k in range(start, start + count)]
