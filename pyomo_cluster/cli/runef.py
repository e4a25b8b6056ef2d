"""`ipcluster runef`: PySP's command for the extensive form."""

from __future__ import annotations

import argparse
import shlex
import sys
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from ..core.options import own_name, parse_options
from ..errors import InputError
from ..support.files import atomic_write, check_writable
from ..support.ranks import Ranks
from .console import ExitCode, exit_code, first_rank, progress
from .flags import add_solver_flags, solver_options
from .inputs import assignments, doubt_seed_of_deck
from .results import Result, Scenarios, add_output_flags, check_output, listing, publish
from .stale import clear, labels_of

_MODEL_FORMATS = (".lp", ".mps", ".nl")
_SENSES = {"min": "min", "minimize": "min", "max": "max", "maximize": "max"}


class _OutputOrSense(argparse.Action):
    """Our -o names a file, and PySP's a sense. No file of results has a sense's name."""

    def __call__(self, _: Any, args: Any, value: Any, flag: str | None = None) -> None:
        is_sense = flag == "-o" and value in _SENSES
        setattr(args, "objective_sense_stage_based" if is_sense else self.dest, value)


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "runef",
        help="solve or write a PySP deck's extensive form, with runef's flags",
        description="Solve a PySP deck, or without --solve write its extensive form.",
    )
    add = parser.add_argument
    add(
        *("-m", "--model-location", "--model-directory"),
        default=".",
        metavar="PATH",
        help="The reference model's file or folder. Default: this folder.",
    )
    add("-s", "--scenario-tree-location", metavar="PATH", help="The tree's file or folder.")
    add("-i", "--instance-directory", metavar="PATH", help="The older name of -s.")
    add("--solve", action="store_true", help="Solve the extensive form.")
    add("--solver", default="ipcluster", help="Any solver of Pyomo's. Default: ipcluster.")
    add(
        "--solver-options",
        action="append",
        default=[],
        metavar="'NAME=VALUE ...'",
        help="The solver's options. Repeatable.",
    )
    add("--output-solver-log", action="store_true", help="Print the solver's log.")
    add("--generate-weighted-cvar", action="store_true", help="Add CVaR to the objective.")
    add(
        "--cvar-weight",
        type=float,
        metavar="W",
        help="CVaR's weight. 0 means CVaR alone, as in PySP. Default: 1.",
    )
    add("--risk-alpha", type=float, metavar="A", help="CVaR's quantile. Default: 0.95.")
    add(
        "--objective-sense-stage-based",
        choices=tuple(_SENSES),
        help="Optimise the sum of the stage costs in this sense. Short form: -o max.",
    )
    add("--cc-indicator-var", metavar="NAME", help="A chance constraint's binary indicator.")
    add(
        "--cc-alpha",
        type=float,
        metavar="A",
        help="The indicator's mean must be at least 1 - A. Default: 0.",
    )
    add(
        "--output-file",
        metavar="FILE",
        help="Write the extensive form as .lp, .mps or .nl. Default without --solve: efout.lp.",
    )
    add("--symbolic-solver-labels", action="store_true", help="Use the model's names in it.")
    add = add_output_flags(parser, _OutputOrSense).add_argument
    add("--all-stages", action="store_true", help="Give each scenario's values too.")
    add_solver_flags(parser, without=["probabilities"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    trees = {Path(path) for path in (args.scenario_tree_location, args.instance_directory) if path}
    if len(trees) > 1:
        raise InputError("-s and -i both name the scenario tree; give one of them")
    tree = trees.pop() if trees else None
    if not args.generate_weighted_cvar and (args.cvar_weight, args.risk_alpha) != (None, None):
        raise InputError("--cvar-weight and --risk-alpha need --generate-weighted-cvar")
    if args.cc_alpha is not None and args.cc_indicator_var is None:
        raise InputError("--cc-alpha needs --cc-indicator-var")
    if not args.solve and (args.output or args.all_stages or args.format != "text"):
        raise InputError("there are no results without --solve; add it")
    risk = {
        "generate_weighted_cvar": args.generate_weighted_cvar,
        "cvar_weight": 1.0 if args.cvar_weight is None else args.cvar_weight,
        "risk_alpha": 0.95 if args.risk_alpha is None else args.risk_alpha,
        "cc_indicator_var_name": args.cc_indicator_var,
        "cc_alpha": args.cc_alpha or 0.0,
    }
    options = _options(args)
    doubt_seed_of_deck(args)
    check_output(args)
    with first_rank(args) as writes:
        if writes and (args.output_file or not args.solve):
            _write_model(args, tree, risk)
    if not args.solve:
        return ExitCode.OPTIMAL
    as_tree = args.solver == "ipcluster" and args.cc_indicator_var is None
    solve = _solve_tree if as_tree else _solve_model
    result, code = solve(args, tree, risk, options)
    publish(result, args)
    return code


def _options(args: argparse.Namespace) -> dict[str, Any]:
    try:
        words = [word for text in args.solver_options for word in shlex.split(text)]
    except ValueError as error:
        raise InputError(f"cannot split --solver-options into words: {error}") from None
    options = assignments(words, "--solver-options")
    flags = solver_options(args)
    if args.solver == "ipcluster":
        options = {own_name(name): value for name, value in options.items()} | flags
        parse_options(options)
        return options
    if ours := flags.keys() - {"relax_integers"}:
        raise InputError(
            f"--{min(ours).replace('_', '-')} is for ipcluster; give {args.solver} its own option "
            "with --solver-options"
        )
    return options


def _solve_tree(
    args: argparse.Namespace, tree: Path | None, risk: dict[str, Any], options: dict[str, Any]
) -> tuple[Result, int]:
    from ..modeling.pysp.deck import read_deck
    from ..modeling.scenario_tree import ScenarioTree
    from .job import Job

    weights = None
    if args.generate_weighted_cvar:
        weight = risk["cvar_weight"]
        weights = {"weight": weight or 1, "mean_weight": weight != 0, "alpha": risk["risk_alpha"]}
    with progress(args, "reading the deck", sys.stdout if args.output_solver_log else None) as log:
        print(f"Reading {args.model_location}", file=log)
        with redirect_stdout(sys.stderr):
            read = partial(read_deck, args.model_location, tree, None, sense=_sense(args))
            source = ScenarioTree._of(lambda ranks: read(ranks).share, args.comm)
        solution, result = Job(source, options, log).solve(weights, args.all_stages)
    return result, exit_code(solution.status)


def _sense(args: argparse.Namespace) -> str | None:
    return _SENSES.get(args.objective_sense_stage_based)


def _stoch_solver(args: argparse.Namespace, tree: Path | None) -> Any:
    from ..pysp import StochSolver

    flags = {"--objective-sense-stage-based": _sense(args)}
    if args.option_relax_integers:
        flags["--relax-integers"] = None
    with redirect_stdout(sys.stderr):
        return StochSolver(Path(args.model_location), None, tree, flags)


def _solve_model(
    args: argparse.Namespace, tree: Path | None, risk: dict[str, Any], options: dict[str, Any]
) -> tuple[Result, int]:
    """Solve the extensive form as one Pyomo model."""
    import pyomo.environ as pyo

    from ..modeling.user_models import blaming

    if Ranks(args.comm).size > 1:
        raise InputError("other solvers, and a chance constraint, run without mpiexec")
    deck = _stoch_solver(args, tree)
    with blaming(f"the solver {args.solver}"):
        results = deck.solve_ef(args.solver, options, args.output_solver_log, **risk)
    if not pyo.check_optimal_termination(results):
        status = str(results.solver.termination_condition)
        fields: dict[str, Any] = {"status": status, "objective": None}
        return Result(f"Status: {status}", fields), ExitCode.NOT_SOLVED
    objective, mean = pyo.value(deck.ef_instance.MASTER), deck.root_E_obj()
    first = dict(deck.root_Var_solution())
    text = f"Status: optimal\nObjective: {objective:.10g}\nMean: {mean:.10g}\nFirst stage:\n"
    fields = {"status": "optimal", "objective": objective, "mean": mean, "first_stage": first}
    scenarios = _scenarios(deck.ef_instance) if args.all_stages else []
    return Result(text + listing(first), fields, scenarios), ExitCode.OPTIMAL


def _scenarios(form: Any) -> list[Scenarios]:
    from pyomo.core.base import Var

    from ..modeling.reading.patterns import name_in

    return [
        Scenarios.single(
            model.local_name,
            model._mpisppy_probability,
            {name_in(model, v): v.value for v in model.component_data_objects(Var)},
        )
        for model in map(form.component, form._ef_scenario_names)
    ]


def _write_model(args: argparse.Namespace, tree: Path | None, risk: dict[str, Any]) -> None:
    from ..modeling.user_models import blaming

    target = Path(args.output_file or "efout.lp")
    target = target if target.suffix else target.with_name(f"{target.name}.lp")
    if target.suffix not in _MODEL_FORMATS:
        raise InputError(f"--output-file {target} must end in one of {', '.join(_MODEL_FORMATS)}")
    check_writable(target)
    form = _stoch_solver(args, tree).make_ef(**risk)
    labels = {"symbolic_solver_labels": args.symbolic_solver_labels}
    earlier = labels_of(target) if target.suffix == ".nl" else {}
    with tempfile.TemporaryDirectory() as folder:
        with blaming(f"writing {target}"):
            form.write(str(Path(folder, target.name)), io_options=labels)
        # Pyomo's writers take a name, and put the labels of an .nl file beside it.
        for draft in Path(folder).iterdir():
            with atomic_write(target.with_name(draft.name), binary=True) as file:
                file.write(draft.read_bytes())
            earlier.pop(target.with_name(draft.name), None)
    clear(earlier)
    print(f"Wrote the extensive form to {target}", file=sys.stderr if args.solve else sys.stdout)
