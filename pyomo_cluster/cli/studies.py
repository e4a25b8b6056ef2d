"""`ipcluster value`, `evaluate` and `restrict`: the studies, on any input of `solve`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import studies
from ..core.solution import Status
from ..errors import InputError
from ..support.ranks import Ranks
from ..support.warning import warn
from .console import ExitCode, exit_code, progress
from .decisions import read_first_stage
from .flags import add_solver_flags, solver_options
from .inputs import add_input_flags, load
from .results import Result, add_output_flags, check_output, publish

if TYPE_CHECKING:
    from .job import Job

_Study = Callable[["Job", argparse.Namespace, dict[str, Any]], tuple[Result, int]]


def add_parser(commands: Any) -> None:
    def command(name: str, study: _Study, text: str) -> Callable[..., Any]:
        parser = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        add_input_flags(parser)
        add_output_flags(parser)
        add_solver_flags(parser)
        parser.set_defaults(run=partial(_run, study))
        return parser.add_argument

    command("value", _value, "find the value of perfect information and of the stochastic solution")

    add = command("evaluate", _evaluate, "evaluate a fixed first stage on fresh scenarios")
    add("--decision", required=True, metavar="FILE.json", help="A result of `ipcluster solve`.")
    add("--confidence", type=float, metavar="C", help="The interval's level. Default: 0.95.")

    add = command("restrict", _restrict, "trace cost against the dispersion of the recourse")
    add(
        "--variable",
        dest="variables",
        action="append",
        metavar="NAME",
        help="A recourse variable to restrict. Repeatable. Default: all.",
    )
    add(
        "--dispersion",
        dest="tolerance",
        type=float,
        metavar="D",
        help="The dispersion to stop at. Default: 1%% of the unrestricted one.",
    )
    add("--factor", type=float, metavar="F", help="Each round's shrinking. Default: 0.9.")
    add("--max-rounds", type=int, metavar="N", help="The most restricted rounds. Default: 50.")


def _run(study: _Study, args: argparse.Namespace) -> int:
    from .job import Job

    options = solver_options(args)
    check_output(args)
    try:
        with progress(args, "reading the input") as log:
            job = Job(load(args, options, log), options, log)
            result, code = study(job, args, {**options, "tee": log})
    except (InputError, RuntimeError) as error:
        if not hasattr(error, "solution"):
            raise
        print(f"ipcluster: {error}", file=sys.stderr)
        return exit_code(error.solution.status)
    publish(result, args)
    return code


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _left(job: Job, options: dict[str, Any]) -> dict[str, Any]:
    """The options for the job's problem, without those that reading it has used up."""
    return {**job.options, "tee": options["tee"]}


def _fields(outcome: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(outcome, name) for name in names}


def _value(job: Job, _: argparse.Namespace, options: dict[str, Any]) -> tuple[Result, int]:
    value = studies.value_of_information(job.arranged, **_left(job, options))
    names = ("evpi", "vss", "stochastic", "wait_and_see", "mean_value", "mean_value_result")
    return Result(str(value), _fields(value, *names, "infeasible")), ExitCode.OPTIMAL


def _evaluate(job: Job, args: argparse.Namespace, options: dict[str, Any]) -> tuple[Result, int]:
    if args.output and Path(args.output).resolve() == Path(args.decision).resolve():
        raise InputError(f"--output {args.output} would replace the decision; name another file")
    with Ranks(args.comm).together():
        decision = read_first_stage(args.decision)
    if job.is_multistage:
        warn(
            "with more than two stages, later decisions are fitted to the tree's own branches; "
            "if those are a sample, the mean and its interval are optimistic"
        )
    # Reading has drawn the scenarios with the seed, or has warned. Now it is the solver's alone.
    left = {"random_seed" if k == "seed" else k: v for k, v in _left(job, options).items()}
    found = studies.evaluate(job.problem, decision, **_given(args, "confidence"), **left)
    fields = _fields(found, "mean", "standard_error", "confidence")
    fields["interval"] = dict(zip(("lower", "upper"), found.interval, strict=True))
    fields |= _fields(found, "infeasible_probability", "infeasible")
    return Result(str(found), fields), ExitCode.OPTIMAL


def _restrict(job: Job, args: argparse.Namespace, options: dict[str, Any]) -> tuple[Result, int]:
    settings = _given(args, "variables", "tolerance", "factor", "max_rounds")
    frontier = studies.restricted_recourse(job.source, **settings, **options)
    fields: dict[str, Any] = {"stopped": frontier.stopped}
    for name in ("cost", "dispersion", "width"):
        fields[name] = [getattr(point, name) for point in frontier.points]
    complete = frontier.stopped in ("tolerance", "max_rounds", Status.INFEASIBLE)
    code = ExitCode.OPTIMAL if complete else exit_code(Status(frontier.stopped))
    return Result(str(frontier), fields), code
