"""What a command works on: SMPS files, a model file, a PySP deck, or a scenario creator."""

from __future__ import annotations

import argparse
import ast
import inspect
import sys
from contextlib import redirect_stdout
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, TextIO

from ..errors import InputError, MissingExtraError
from ..support.files import path_suggestion
from ..support.ranks import Ranks
from ..support.size_limits import check_sample
from ..support.spelling import nearest
from ..support.warning import warn
from .usage import unrecognized

_FLAGS_OF = {
    "SMPS files": ("time", "stoch", "scenarios"),
    "a PySP deck": ("tree",),
    "a model file": (),
    "a scenario creator": ("scenarios", "first_scenario", "scenario_names", "creator_arg"),
}


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        nargs="+",
        metavar="INPUT",
        help="SMPS files (one of them, their stem or folder, or CORE TIME STOCH), a PySP folder "
        "or model file, or a Python file or module with a scenario_creator, whose own flags may "
        "follow. The command solve also takes one MPS, LP or NL file.",
    )
    add = parser.add_argument_group("input").add_argument
    add("--time", metavar="FILE", help="The SMPS time file. Default: the one with the same stem.")
    add("--stoch", metavar="FILE", help="The SMPS stoch file, likewise.")
    add("--tree", metavar="PATH", help="A PySP deck's ScenarioStructure.dat, or its folder.")
    add(
        "--scenarios",
        type=_counts,
        metavar="N",
        help="Sample N scenarios of SMPS files (N,M,... per node and stage, with more stages), "
        "or create N with a scenario creator. --seed fixes the sample.",
    )
    add("--first-scenario", type=int, metavar="K", help="Number created scenarios from K, not 0.")
    add("--scenario-names", metavar="A,B,...", help="The names to call a scenario creator with.")
    add(
        "--creator-arg",
        action="append",
        metavar="NAME=VALUE",
        help="A keyword for the scenario creator: a Python literal, or else text. Repeatable.",
    )


def takes_module_flags(args: argparse.Namespace) -> bool:
    """Whether the input is Python, which may declare flags of its own."""
    names = getattr(args, "input", [])
    return len(names) == 1 and (names[0].endswith(".py") or _is_module_name(names[0]))


def absent_input(args: argparse.Namespace) -> str:
    """The end of a message about unknown flags, which may be those of a misspelt module."""
    name = getattr(args, "input", [""])[0]
    if not name.isidentifier() or Path(name).exists():
        return ""
    from ..formats.smps.companions import siblings

    if siblings(Path(), name):
        return ""
    return f"\nThere is also no file or module '{name}'{path_suggestion(name) or '.'}"


def load(
    args: argparse.Namespace, options: dict[str, Any], log: TextIO, plain: bool = False
) -> Any:
    """The `TwoStageProblem` or the `ScenarioTree` that the arguments name.

    Where a model without stated scenarios will do, which is `plain`, it may be a `PlainModel`.
    """
    print(f"Reading {' '.join(args.input)}", file=log)
    path = Path(args.input[0])
    if len(args.input) not in (1, 3):
        name, equals, value = args.input[-1].partition("=")
        raise InputError(
            "give one input, or the three SMPS files in the order CORE TIME STOCH"
            + (f"; an option is a flag, as in --{name.replace('_', '-')} {value}" if equals else "")
        )
    if args.input[0].startswith("mpisppy.") and not find_spec("mpisppy"):
        raise MissingExtraError(args.input[0], "mpi-sppy", "pysp")
    # What a model prints must not get between results on standard output.
    with redirect_stdout(sys.stderr):
        if takes_module_flags(args):
            return _from_python(args, options)
        if len(args.input) == 1 and (model := _pysp_model(path)):
            return _from_deck(model, path, args)
    if len(args.input) == 1 and not (args.time or args.stoch or args.scenarios):
        from ..formats.endings import is_plain

        if is_plain(path):
            return _from_model_file(path, args, plain)
    return _from_smps(args, options)


def assignments(texts: list[str], flag: str) -> dict[str, Any]:
    """Keywords from NAME=VALUE texts. A value is a Python literal if it reads as one."""
    keywords = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, but got '{text}'")
        try:
            keywords[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError, TypeError):
            keywords[name] = value
    return keywords


def _counts(text: str) -> list[int]:
    parts = text.split(",")
    if not all(part.strip().isdecimal() and int(part) > 0 for part in parts):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number, 1 or more, as in 1000")
    return [int(part) for part in parts]


def _check_flags(args: argparse.Namespace, kind: str) -> None:
    for name in (name for names in _FLAGS_OF.values() for name in names):
        if getattr(args, name) is not None and name not in _FLAGS_OF[kind]:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} has no meaning for {kind}; drop it")


def _from_model_file(path: Path, args: argparse.Namespace, plain: bool) -> Any:
    from ..formats.endings import read_plain
    from ..formats.smps.companions import role_of, strays

    if not plain:
        raise InputError(
            f"{path} states no scenarios or probabilities, which a study of risk or of information "
            "needs; give SMPS files, a PySP deck or a scenario creator"
        )
    _check_flags(args, "a model file")
    if Ranks(args.comm).size > 1:
        raise InputError(f"{path} states no scenarios for ranks to share; run it without mpiexec")
    for stray in strays(path.parent)[:1] if role_of(path) else ():
        warn(f"{path} is solved by itself; if {stray.name} belongs to it, give --time and --stoch")
    return read_plain(path)


def _from_smps(args: argparse.Namespace, options: dict[str, Any]) -> Any:
    _check_flags(args, "SMPS files")
    check_sample(max(args.scenarios or [0]), Ranks(args.comm).size)
    from ..formats.endings import is_plain
    from ..formats.smps import read_smps
    from ..formats.smps.companions import role_of

    if is_plain(path := Path(args.input[0])) and not role_of(path):
        _check_flags(args, "a model file")

    if len(args.input) == 3 and (args.time or args.stoch):
        raise InputError("the time and stoch files are given twice; drop --time and --stoch")
    core, time, stoch = args.input if len(args.input) == 3 else (*args.input, args.time, args.stoch)
    reading = {name: options[name] for name in ("seed", "relax_integers") if name in options}
    return read_smps(core, time, stoch, args.scenarios, comm=args.comm, **reading)


def _pysp_model(folder: Path) -> Path | None:
    """A deck's model file: in the folder, or in `models` as in PySP's own examples."""
    usual = (folder / inner / "ReferenceModel.py" for inner in (".", "models"))
    return next(filter(Path.is_file, usual), None)


def _from_deck(model: Path, folder: Path, args: argparse.Namespace) -> Any:
    _check_flags(args, "a PySP deck")
    tree = args.tree
    if tree is None and model.parent != folder:
        trees = sorted(folder.glob("ScenarioStructure.dat")) or sorted(
            folder.glob("*/ScenarioStructure.dat")
        )
        if len(trees) > 1:
            places = ", ".join(str(each.parent) for each in trees)
            raise InputError(f"{folder} has several scenario trees; give --tree one of {places}")
        tree = trees[0] if trees else None
    return _deck(model, tree, args)


def _deck(model: Any, tree: Any, args: argparse.Namespace) -> Any:
    from ..modeling.scenario_tree import ScenarioTree

    deck = ScenarioTree.from_pysp(model, tree, comm=args.comm)
    doubt_seed_of_deck(args)
    return deck


def doubt_seed_of_deck(args: argparse.Namespace) -> None:
    if args.option_seed is not None:
        warn(
            f"--seed {args.option_seed} does not reach a PySP deck, so the scenarios are the same "
            "as without it. For fresh ones, give another tree with its own data"
        )


def _is_module_name(text: str) -> bool:
    """Whether the text is no file or SMPS stem, and starts with a package or module's name."""
    parts = text.split(".")
    if Path(text).exists() or not all(map(str.isidentifier, parts)):
        return False
    from ..formats.endings import is_plain
    from ..formats.smps.companions import role_of, siblings

    if siblings(Path(), text):
        return False
    is_file = role_of(Path(text)) or is_plain(Path(text))
    return not is_file and bool(PathFinder.find_spec(parts[0], ["", *sys.path]))


def _imported(name: str) -> Any:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        package = sys.modules.get(str(error.name).rpartition(".")[0])
        modules = [each.name for each in iter_modules(getattr(package, "__path__", []))]
        close = nearest(str(error.name).rpartition(".")[2], modules)
        hint = f"; did you mean '{package.__name__}.{close}'?" if package and close else ""
        raise InputError(f"cannot import {name}: {error}{hint}") from None


def _no_creator(name: str, module: Any, fault: str) -> InputError:
    """For a module that is no PySP model either, because of the `fault`."""
    functions = {each for each, item in vars(module).items() if inspect.isfunction(item)}
    if close := nearest("scenario_creator", functions - {"scenario_names_creator"}):
        return InputError(
            f"{name} has no scenario_creator. If {close} is the creator, rename it. As a PySP "
            f"model: {fault}"
        )
    if {"model", "pyomo_create_model"} & vars(module).keys() and not fault.endswith("?"):
        fault += ". Solve a single Pyomo model with `pyomo solve --solver=ipcluster FILE`"
    return InputError(f"{name} has no scenario_creator; as a PySP model: {fault}")


def _from_python(args: argparse.Namespace, options: dict[str, Any]) -> Any:
    from pyomo.common.fileutils import import_file

    from ..modeling.pysp.imports import provide_old_modules
    from ..modeling.user_models import blaming
    from .creators import created_tree

    (name,) = args.input
    is_file = name.endswith(".py")
    if is_file and not Path(name).is_file():
        raise InputError(f"cannot read {name}: No such file{path_suggestion(name)}")
    provide_old_modules()
    sys.path.insert(0, str((Path(name).parent if is_file else Path()).resolve()))
    with Ranks(args.comm).together(), blaming(f"running {name}"):
        module = import_file(name, clear_cache=True) if is_file else _imported(name)
    if not hasattr(module, "scenario_creator"):
        if args.module_flags:
            raise _no_creator(name, module, unrecognized(args.module_flags, args.parser.flags))
        try:
            _check_flags(args, "a PySP deck")
            return _deck(module.__file__, args.tree, args)
        except InputError as error:
            raise _no_creator(name, module, str(error)) from None
    _check_flags(args, "a scenario creator")
    given = assignments(args.creator_arg or [], "--creator-arg")
    return created_tree(module, args, given, options.get("seed"))
