"""One timed solve in a process of its own, which also gives its peak memory."""

import math
import multiprocessing
import os
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from pyomo_cluster import solve
from pyomo_cluster.core.extensive import extensive_form
from pyomo_cluster.core.reshaping import as_minimization
from pyomo_cluster.errors import InputError

from ..problems.generated import bare, capacity_problem
from ..problems.instances import from_pyomo
from ..problems.shapes import hydro_tree
from .peers import PEERS, TOLERANCE
from .report import cell

OURS = "ipcluster"
CAPPED = "capped"
AGREEMENT = 1e-6


@dataclass(frozen=True)
class Result:
    """How a run ended. A capped run has the cap as its `seconds`, and no memory figures.

    `peak_mb` is the process's largest resident size during the solve, and `interpreter_mb`
    its size with the solver loaded and warm but without the problem. Both are in MiB.
    """

    status: str
    seconds: float = math.nan
    objective: float = math.nan
    iterations: int = 0
    peak_mb: float = math.nan
    interpreter_mb: float = math.nan
    kkt: str | None = None
    pieces: int | None = None
    krylov_iterations: int = 0
    krylov_solves: int = 0
    timings: dict = field(default_factory=dict)

    @property
    def finished(self):
        return self.status == "optimal"

    @property
    def added_mb(self):
        """Peak memory above the interpreter's own."""
        return self.peak_mb - self.interpreter_mb

    @property
    def time_text(self):
        """The seconds for a table: '> cap' if capped, and ✗ if it ended without an optimum."""
        if self.status == CAPPED:
            return f"> {cell(self.seconds)}"
        return cell(self.seconds) if self.finished else "✗"

    def agrees_with(self, other):
        """Whether both runs reached an optimum, and the same one."""
        return self.finished and other.finished and same_objective(self.objective, other.objective)


def in_new_process(function, *arguments, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


def same_objective(one, other, tolerance=AGREEMENT):
    """Whether two objectives agree, relative to the larger of their size and 1."""
    return math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance)


def measure(solver, problem, cap=100.0, **options):
    """Time `solver` (OURS or a key of PEERS) from arrays in memory to a solution.

    The process is killed `cap` seconds after its clock starts. `options` are ours, and their
    `tol` defaults to the peers'.
    """
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    child = context.Process(target=_serve, args=(far_end, solver, {"tol": TOLERANCE, **options}))
    child.start()
    far_end.close()
    try:
        pipe.send(problem)
        pipe.recv()  # the clock starts
        return pipe.recv() if pipe.poll(cap) else Result(CAPPED, float(cap))
    except (EOFError, ConnectionError):
        return Result("crashed")
    finally:
        child.kill()
        child.join()
        pipe.close()


def median_run(runs):
    """The run of median time. One that did not finish counts as slowest."""
    return sorted(runs, key=lambda run: (not run.finished, run.seconds))[len(runs) // 2]


def _serve(pipe, solver, options):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS's banner would land inside a table
    if solver == OURS:
        warm_up(options)
    else:
        PEERS[solver](extensive_form(capacity_problem(4)))()
    interpreter = memory_mb("VmRSS")
    run = _ours(pipe.recv(), options) if solver == OURS else _peer(solver, pipe.recv())
    reset_peak_memory()  # writing out the extensive form is not held against a peer
    pipe.send("start")
    start = time.perf_counter()
    fields = run()
    seconds = time.perf_counter() - start
    pipe.send(Result(**fields, seconds=seconds, peak_mb=memory_mb(), interpreter_mb=interpreter))


def warm_up(options):
    """Load the modules and compiled kernels that a solve with these options may use."""
    choice_is_open = options.get("method") == "ipm" and options.get("kkt", "auto") == "auto"
    variants = [{"kkt": kkt} for kkt in ("schur", "cluster", "full")] if choice_is_open else []
    problem = capacity_problem(40)
    for variant in [{}, *variants]:
        try:
            solve(problem, **options | variant | {"max_iter": 3})
        except InputError:
            if not variant:  # a variant may clash with the other options, and is then not used
                raise
    if choice_is_open:
        for large in (capacity_problem(400), from_pyomo(hydro_tree(6))):
            solve(bare(large, shuffled=True), **options | {"max_iter": 3})


def _ours(problem, options):
    def run():
        try:
            return summary(solve(problem, **options))
        except (InputError, MemoryError) as error:
            return {"status": f"refused: {error}"}

    return run


def summary(solution):
    """The fields of a `Result` that a `Solution` holds."""
    names = ("objective", "iterations", "kkt", "krylov_iterations", "krylov_solves", "timings")
    fields, pieces = {name: getattr(solution, name) for name in names}, solution.structure.pieces
    return {"status": str(solution.status), "pieces": pieces and pieces.count, **fields}


def _peer(solver, problem):
    sign, constant = -1.0 if problem.maximize else 1.0, problem.constant
    call = PEERS[solver](extensive_form(as_minimization(problem)))

    def run():
        status, value, iterations = call()
        return {"status": status, "objective": sign * value + constant, "iterations": iterations}

    return run


def memory_mb(kind="VmHWM"):
    """This process's peak (VmHWM) or present (VmRSS) size. Only Linux tells the two apart."""
    if sys.platform == "linux":
        return int(re.search(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    unit = 2**20 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def reset_peak_memory():
    """Start this process's peak afresh from its present size, on Linux."""
    if sys.platform == "linux":
        Path("/proc/self/clear_refs").write_text("5")
