"""The solver on the interface that `pyomo.environ.SolverFactory` returns, and its registration."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import (
    SolutionStatus,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base import SymbolMap, maximize, minimize
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import Model, ModelSolution
from pyomo.core.kernel.block import IBlock
from pyomo.opt import Solution as LegacySolution
from pyomo.opt import SolutionStatus as LegacyStatus
from pyomo.opt import SolverFactory as LegacyFactory

from ...core.options import own_name
from ...errors import InputError, OptionError
from ...support.spelling import suggestion
from ..writing import SUFFIXES, import_suffixes
from .loader import Loader, explained
from .results import SolverResults
from .solver import IPCluster, as_options

_DESCRIPTION = "A structured interior-point solver for stochastic programs"
_CAPABILITIES = ("linear", "quadratic_objective", "quadratic_constraint", "integer", "sos1", "sos2")
_LOAD_ANYWAY = ". model.solutions.load_from(results) loads the best iterate"

# These concern files and executables.
_IGNORED = (
    *("executable", "solver_io", "validate", "manage_env", "keepfiles", "tmpdir", "solnfile"),
    *("warmstart_file", "save_results", "select", "default_variable_value"),
    *("io_options", "file_determinism", "labeler", "row_order", "column_order"),
    *("skip_trivial_constraints", "output_fixed_variable_bounds", "linear_presolve"),
    *("export_nonlinear_variables", "export_defined_variables", "use_signal_handling"),
    *("scale_model", "writer_config"),
)


class LegacyIPCluster(LegacySolverWrapper, IPCluster):
    """Takes `logfile` and `suffixes`, and forgets a call's settings once it has returned."""

    def __init__(self, **settings: Any) -> None:
        options = {
            name: value
            for key in ("solver_options", "options")
            for name, value in as_options(settings.pop(key, None)).items()
        }
        IPCluster.__init__(self, **{k: v for k, v in settings.items() if k not in _IGNORED})
        self.config.raise_exception_on_nonoptimal_result = settings.get(
            "raise_exception_on_nonoptimal_result", False
        )
        self.options = options
        _register_dual_sign()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "options":
            self.__dict__[name] = Bunch(**as_options(value))
        else:
            super().__setattr__(name, value)

    def set_options(self, options: Any) -> None:
        for name, value in as_options(options).items():
            self.options[name] = value

    def has_capability(self, name: str) -> bool:
        return name in _CAPABILITIES

    def warm_start_capable(self) -> bool:
        return True

    def solve(  # type: ignore[override]
        self,
        model: Any,
        *,
        logfile: Any = None,
        timelimit: float | None = None,
        suffixes: Sequence[str] | None = None,
        options_string: str | None = None,
        report_timing: bool = False,
        **settings: Any,
    ) -> SolverResults:
        """Solve a model or a tree, and load an optimum, or with integers the best point found.

        Any other end than an optimum logs a warning.
        """
        standing = {**self.options, **as_options(options_string)}
        if timelimit is not None:
            standing = {k: v for k, v in standing.items() if own_name(k) != "time_limit"}
            standing["time_limit"] = timelimit
        settings = {k: v for k, v in settings.items() if k not in _IGNORED and v is not None}
        config, options = self._settings(settings, standing)
        wanted = _suffix_names(suffixes or ())
        with ExitStack() as stack:
            files = [] if logfile is None else [stack.enter_context(_LogFile(logfile))]
            loader = self._run(model, config, options, *files)

        if (
            config.raise_exception_on_nonoptimal_result
            and loader.status is not SolutionStatus.optimal
        ):
            raise explained(NoOptimalSolutionError, loader.solved.message)
        legacy = _legacy_results(loader)
        if loads := config.load_solutions and self._loads(loader):
            self._load(loader, config)
            if isinstance(model, Model):
                _note_solution(model, loader)
        elif config.load_solutions:
            from ...core.solution import warn_unloaded

            loadable = isinstance(model, Model) and loader.get_number_of_solutions()
            warn_unloaded(
                loader.solved,
                _LOAD_ANYWAY if loadable and loader.solved.status != "numerical_error" else "",
            )
        # A kernel model's solution stays in the results, as with Pyomo's other solvers.
        if loader.get_number_of_solutions() and (not loads or isinstance(model, IBlock)):
            wanted.update(import_suffixes(model) if isinstance(model, BlockData | IBlock) else ())
            _attach_solution(legacy, loader, wanted)
        legacy.solver.wallclock_time = loader.solved.timings["total"]
        if report_timing:
            print(config.timer)
        return legacy

    def _loads(self, loader: Loader) -> bool:
        return loader.solved._has_a_plan


class _LogFile(ExitStack):
    """A file that is opened at its first line, so that a refused model leaves it as it was."""

    def __init__(self, path: Any) -> None:
        super().__init__()
        self._path = path
        self._file: Any = None

    def write(self, text: str) -> None:
        if self._file is None:
            try:
                self._file = self.enter_context(open(self._path, "w", encoding="utf-8"))  # noqa: SIM115
            except OSError as error:
                raise InputError(
                    f"cannot write the log to {self._path}: {error.strerror}; give another logfile"
                ) from None
        print(text, end="", file=self._file, flush=True)

    def flush(self) -> None:
        """Every write has been flushed."""


def _suffix_names(patterns: Sequence[str]) -> set[str]:
    """The suffixes that are asked for. As with Pyomo's other solvers, each is a pattern."""
    names = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        matches = {name for name in SUFFIXES if re.match(pattern, name)}
        if not matches:
            raise OptionError(
                f"ipcluster has no suffix '{pattern}', only {', '.join(SUFFIXES)}"
                + suggestion(pattern, SUFFIXES)
            )
        names |= matches
    return names


def _legacy_results(loader: Loader) -> SolverResults:
    legacy, translation = SolverResults(loader), loader.translation
    solver, problem = legacy.solver.add(), legacy.problem.add()
    solver.name = IPCluster.name
    solver.status = legacy_solver_status_map[loader.condition]
    solver.termination_condition = legacy_termination_condition_map[loader.condition]
    solver.message = solver.termination_message = loader.solved.message
    solver.iterations = loader.solved.iterations
    bounds = loader.objective_and_bound()
    lower, upper = bounds if translation.problem.maximize else bounds[::-1]
    problem.sense = maximize if translation.problem.maximize else minimize
    problem.lower_bound = -float("inf") if lower is None else lower
    problem.upper_bound = float("inf") if upper is None else upper
    problem.number_of_objectives = int(translation.has_objective)
    problem.number_of_variables, problem.number_of_constraints = translation.size()
    legacy._smap_id = None
    return legacy


def _described(entry: Any, loader: Loader) -> Any:
    """A solution of the legacy interface, with its status and its absolute gap."""
    solved = loader.solved
    if loader.status is SolutionStatus.optimal:
        entry.status = LegacyStatus.optimal
    elif loader.status is SolutionStatus.feasible and solved.status != "numerical_error":
        entry.status = LegacyStatus.stoppedByLimit
    else:
        entry.status = LegacyStatus.unknown
    entry.message = solved.message
    if solved.gap < float("inf"):
        entry.gap = abs(solved.objective - solved.bound) if solved._discrete else 0.0
    return entry


def _attach_solution(legacy: SolverResults, loader: Loader, suffixes: set[str]) -> None:
    """Put the point in the results, for `solutions.load_from`, or a kernel's `load_solution`."""
    translation, solved = loader.translation, loader.solved
    entry = _described(LegacySolution(), loader)
    symbols = SymbolMap()

    def entries(prefix: str, key: str, components: Any, numbers: Any) -> dict[str, dict]:
        names = [f"{prefix}{k}" for k in range(len(components))]
        symbols.bySymbol.update(zip(names, components, strict=True))
        symbols.byObject.update(zip(map(id, components), names, strict=True))
        return {name: {key: number} for name, number in zip(names, numbers, strict=True)}

    variables = entries("x", "Value", *translation.values(solved))
    for name in suffixes - {"dual", "slack"}:
        for variable, number in zip(*translation.suffixes(solved)[name](), strict=True):
            variables[symbols.byObject[id(variable)]][name[0].upper() + name[1:]] = number
    entry.variable.update(variables)
    rows: dict[str, dict] = {}
    for name in suffixes & {"dual", "slack"}:
        for row, found in entries("c", name.title(), *translation.suffixes(solved)[name]()).items():
            rows.setdefault(row, {}).update(found)
    entry.constraint.update(rows)
    entry.symbol_map = symbols
    legacy.solution.insert(entry)
    legacy._smap = symbols


def _note_solution(model: Any, loader: Any) -> None:
    """Let `model.solutions.store_to`, and so `pyomo solve`, report what has been loaded."""
    model.solutions.clear(clear_symbol_maps=False)
    flat = loader.translation.flat
    if any(flat.variables[j].value is None for j in (~flat.used).nonzero()[0]):
        return  # `store_to` would fail on the unused variable
    note, suffixes = _described(ModelSolution(), loader), import_suffixes(model)
    for name in suffixes.keys() & {"dual", "slack"}:
        for row, number in suffixes[name].items():
            note._entry["constraint"].setdefault(id(row), (row, {}))[1][name.title()] = number
    for variable, cost in suffixes.get("rc", {}).items():
        note._entry["variable"][id(variable)] = (variable, {"Value": variable.value, "Rc": cost})
    model.solutions.solutions.append(note)


def _register_dual_sign() -> None:
    """Pyomo's Benders cut generator takes only solvers whose sign it knows. Ours is HiGHS's.

    Its module imports all of `pyomo.environ`, so this waits until a solver is made.
    """
    from pyomo.contrib.benders.benders_cuts import solver_dual_sign_convention

    solver_dual_sign_convention[IPCluster.name] = -1


def register() -> None:
    """Make the solver known to both of Pyomo's factories."""
    SolverFactory.register(IPCluster.name, doc=_DESCRIPTION)(IPCluster)
    LegacyFactory.register(IPCluster.name, doc=_DESCRIPTION)(LegacyIPCluster)
