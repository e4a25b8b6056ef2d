"""The solver on Pyomo's `contrib.solver` interface.

This module is imported with the package, so it leaves NumPy and SciPy to the first solve.
"""

from __future__ import annotations

import io
import logging
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import datetime, timezone
from types import MappingProxyType, SimpleNamespace
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from ... import __version__
from ...core.options import Options, is_option, own_name, parse_options
from ...errors import OptionError
from ...support.progress import is_silent, working
from .loader import Loader, explained
from .results import Results

if TYPE_CHECKING:
    from ...core.solution import Solution
    from ...driver import Kept
    from ..translation import Translation

logger = logging.getLogger("pyomo.ipcluster")

_KEYWORDS = ("options", "tee", "logfile", "timelimit", "load_solutions", "suffixes")
_OPTIONS = {option.name: option.metadata["description"] for option in fields(Options)}
_OPTIONS["rel_gap"] = "Pyomo's name for mipgap."


def _config() -> SolverConfig:
    config = SolverConfig()
    for name, description in _OPTIONS.items():
        if name not in config:
            config.declare(name, ConfigValue(description=description))
    about = "Settings of Pyomo's NL writer, which tools give to Ipopt. No file is written here."
    config.declare("writer_config", ConfigDict(implicit=True, description=about))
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
    _defaults: Mapping[str, Any] = MappingProxyType({})

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.solution: Solution | None = None
        self._earlier: Translation | None = None
        self._idle: deque[Kept] = deque(maxlen=1)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_earlier": None, "_idle": deque(maxlen=1)}

    def reset(self) -> None:
        """Forget the last solution, and all that was kept from it. The options stay."""
        self.solution = self._earlier = None
        self._idle.clear()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **settings: Any) -> Results:
        """Solve. Options go in `options` or `solver_options`, or are keywords themselves."""
        started, (config, options) = datetime.now(timezone.utc), self._settings(settings)
        loader = self._run(model, config, options)
        if loader.status is not SolutionStatus.optimal:
            message = loader.solved.message
            if config.raise_exception_on_nonoptimal_result:
                raise explained(NoOptimalSolutionError, message)
            if config.load_solutions and loader.status is not SolutionStatus.feasible:
                raise explained(NoFeasibleSolutionError, message)
        if config.load_solutions:
            self._load(loader, config)

        results = Results()
        results.solution_loader, results.solution_status = loader, loader.status
        results.termination_condition, results.solver_log = loader.condition, loader.log
        results.incumbent_objective, results.objective_bound = loader.objective_and_bound()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = self.config(preserve_implicit=True)
        for name, value in vars(config).items():
            results.solver_config[name] = value
        results.extra_info.message = loader.solved.message
        results.extra_info.iteration_count = loader.solved.iterations
        results.timing_info.start_timestamp, results.timing_info.timer = started, config.timer
        results.timing_info.wall_time = loader.solved.timings["total"]
        return results

    def _settings(
        self, given: Mapping[str, Any], standing: Mapping[str, Any] | None = None
    ) -> tuple[SimpleNamespace, dict[str, Any]]:
        """One call's settings of Pyomo's, and its options. The solver's own stay as they are."""
        given, own = dict(given), self.config.value()
        given.pop("writer_config", None)
        # Options bypass Pyomo's ConfigDict, which would call a scalar variable given as a value.
        layers = [
            self._defaults,
            {name: value for name in _OPTIONS if (value := own.pop(name)) is not None},
            own.pop("solver_options"),
            standing or {},
            *(as_options(given.pop(name, None)) for name in ("solver_options", "options")),
            {name: given.pop(name) for name in list(given) if is_option(name)},
        ]
        options = {own_name(name): value for layer in layers for name, value in layer.items()}
        for name, value in given.items():
            if name not in own:
                parse_options({name: None}, _KEYWORDS)
            try:
                own[name] = self.config.get(name)(value).value()
            except ValueError as error:
                raise OptionError(f"cannot use {name}={value!r}: {error}") from None
        if options.get("threads") == 0:  # Pyomo's word for "as many as there are"
            del options["threads"]
        config = SimpleNamespace(**own | {"timer": own["timer"] or HierarchicalTimer()})
        return config, {name: value for name, value in options.items() if value is not None}

    @contextmanager
    def _kept(self) -> Iterator[Kept]:
        """What the last solve has left. It holds workspaces, so it serves one solve at a time."""
        from ...driver import Kept

        try:
            kept = self._idle.pop()
        except IndexError:
            kept = Kept()
        yield kept
        self._idle.append(kept)

    def _run(self, model: Any, config: Any, given: dict[str, Any], *streams: Any) -> Loader:
        """Translate and solve, and leave the model's values as they were."""
        from ..inputs import translate

        start = time.perf_counter()
        self.solution = None
        options = parse_options(given)
        silent = is_silent({"tee": config.tee, "print_level": options.print_level})
        with working("reading the model", silent):
            with _timed(config.timer, "translate"):
                translation = self._earlier = translate(model, options, earlier=self._earlier)
            seconds = time.perf_counter() - start
            log, comm = _Log([*config.tee, *streams]), translation.problem.comm
            if options.print_level != 0 and (comm is None or comm.Get_rank() == 0):
                log.write(f"ipcluster {__version__}\n{translation.summary}\n")
                log.write(f"Reading it took {seconds:.2f} seconds\n")
            with _timed(config.timer, "solve"), working("solving"), self._kept() as kept:
                solution = translation.solve(log, given, kept)
        solution.timings.update(translate=seconds, total=time.perf_counter() - start)
        if solution.status == "optimal" and not translation.has_objective:
            solution = replace(solution, message="feasible point found; the model has no objective")
        self.solution = solution
        StaleFlagManager.mark_all_as_stale()
        return Loader(translation, solution, log.getvalue())

    def _load(self, loader: Loader, config: Any) -> None:
        start, timings = time.perf_counter(), loader.solved.timings
        if loader.status is not SolutionStatus.optimal:
            message = loader.solved.message
            logger.warning("ipcluster: %s; loading a point that is not optimal", message)
        with _timed(config.timer, "load"):
            loader.load_solution()
        timings["load"] = time.perf_counter() - start
        timings["total"] = timings.pop("total") + timings["load"]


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
