"""The solver on Pyomo's `contrib.solver` interface.

This module is imported with the package, so it leaves NumPy and SciPy to the first solve.
"""

from __future__ import annotations

import io
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from ... import __version__
from ...core.options import Options, own_name, parse_options
from ...errors import OptionError
from ...support.progress import is_silent, working
from .loader import Loader, explained
from .results import Results

if TYPE_CHECKING:
    from ...core.solution import Solution
    from ...support.memory import Memory
    from ..translation import Translation

logger = logging.getLogger("pyomo.ipcluster")

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
    "numerical_error": TerminationCondition.error,
}
_OPTIONS = {option.name: option.metadata["description"] for option in fields(Options)}
_OPTIONS["rel_gap"] = "Pyomo's name for mipgap."


def _config() -> SolverConfig:
    config = SolverConfig()
    for name, description in _OPTIONS.items():
        if name not in config:
            config.declare(name, ConfigValue(description=description))
    return config


@contextmanager
def _timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


class _Log(io.StringIO):
    """Keeps the log, and passes it on to other streams as it comes."""

    def __init__(self, streams: Sequence[Any]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return super().write(text)


class IPCluster(SolverBase):
    """Solves a Pyomo model or a `ScenarioTree`. `solution` is the last solve's `Solution`.

    The solver keeps what it has read and analysed, and uses that if it gets the same model next.
    """

    CONFIG = _config()
    name = "ipcluster"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.solution: Solution | None = None
        self._earlier: Translation | None = None
        self._memory: Memory | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_earlier": None, "_memory": None}

    def reset(self) -> None:
        """Forget the last solution, and all that was kept from it. The options stay."""
        self.solution = self._earlier = self._memory = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **settings: Any) -> Results:
        """Solve. Options go in `options` or `solver_options`, or are keywords themselves."""
        config, options = self._settings(settings)
        results = self._run(model, config, options)
        if results.solution_status is not SolutionStatus.optimal:
            message = results.extra_info.message
            if config.raise_exception_on_nonoptimal_result:
                raise explained(NoOptimalSolutionError, message)
            if config.load_solutions:
                if results.solution_status is not SolutionStatus.feasible:
                    raise explained(NoFeasibleSolutionError, message)
                logger.warning("ipcluster: %s; loading a point that is not optimal", message)
        if config.load_solutions:
            self._load(results, config)
        return results

    def _settings(
        self, given: Mapping[str, Any], standing: Mapping[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """One call's configuration and options. The solver's own stay as they are."""
        given = dict(given)
        # Options bypass Pyomo's ConfigDict, which would call a scalar variable given as a value.
        layers = [
            {name: self.config[name] for name in _OPTIONS if self.config[name] is not None},
            self.config.solver_options.value(),
            standing or {},
            *(as_options(given.pop(name, None)) for name in ("solver_options", "options")),
            {name: given.pop(name) for name in list(given) if own_name(name) in _OPTIONS},
        ]
        options = {own_name(name): value for layer in layers for name, value in layer.items()}
        for name in given:
            if name not in self.config:
                parse_options(
                    {name: None},
                    ["options", "tee", "logfile", "timelimit", "load_solutions", "suffixes"],
                )
        if options.get("threads") == 0:  # Pyomo's word for "as many as there are"
            del options["threads"]
        config = self.config(preserve_implicit=True)
        for name, value in given.items():
            config[name] = value
        config.timer = config.timer or HierarchicalTimer()
        return config, {name: value for name, value in options.items() if value is not None}

    def _run(self, model: Any, config: Any, given: dict[str, Any], *streams: Any) -> Results:
        """Translate and solve, and leave the model's values as they were."""
        from ...support.memory import Memory
        from ..inputs import translate

        started, start = datetime.now(timezone.utc), time.perf_counter()
        self.solution = None
        options = parse_options(given)
        silent = is_silent({"tee": config.tee, "print_level": options.print_level})
        with _timed(config.timer, "translate"), working("reading the model", silent):
            translation = self._earlier = translate(model, options, earlier=self._earlier)
        seconds = time.perf_counter() - start
        log, comm = _Log([*config.tee, *streams]), translation.problem.comm
        if options.print_level != 0 and (comm is None or comm.Get_rank() == 0):
            log.write(f"ipcluster {__version__}\n{translation.summary}\n")
            log.write(f"Reading it took {seconds:.2f} seconds\n")
        self._memory = self._memory or Memory()
        with _timed(config.timer, "solve"), self._memory.in_use(), working("solving", silent):
            solution = translation.solve(log, given)
        solution.timings.update(translate=seconds, total=time.perf_counter() - start)
        if solution.status == "optimal" and not translation.has_objective:
            solution = replace(solution, message="feasible point found; the model has no objective")
        self.solution = solution
        StaleFlagManager.mark_all_as_stale()

        results = Results()
        results.solution_loader = loader = Loader(translation, solution)
        results.termination_condition = _CONDITIONS[solution.status.value]
        if solution.is_local and solution.status == "infeasible":
            results.termination_condition = TerminationCondition.locallyInfeasible
        results.solution_status = loader.status
        results.incumbent_objective, results.objective_bound = loader.objective_and_bound()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.extra_info.message = solution.message
        results.extra_info.iteration_count = solution.iterations
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = solution.timings["total"]
        results.timing_info.timer = config.timer
        return results

    def _load(self, results: Results, config: Any) -> None:
        start = time.perf_counter()
        with _timed(config.timer, "load"):
            results.solution_loader.load_solution()
        timings = results.solution_loader.solved.timings
        timings["load"] = time.perf_counter() - start
        timings["total"] = results.timing_info.wall_time = timings.pop("total") + timings["load"]


def as_options(given: Any) -> dict[str, Any]:
    """Options from a mapping, a ConfigDict, or text such as "kkt=cluster tol=1e-7"."""
    if not isinstance(given, str):
        try:
            return dict(given.value() if hasattr(type(given), "value") else given or {})
        except (TypeError, ValueError):
            raise OptionError(
                f"options is {given!r}; give a dict, or text such as 'kkt=schur tol=1e-7'"
            ) from None
    pairs = [word.partition("=") for word in given.split()]
    for name, sign, _ in pairs:
        if not sign:
            raise OptionError(f"cannot read the option '{name}'; write name=value")
    return {name: value.strip("'\"") for name, _, value in pairs}
