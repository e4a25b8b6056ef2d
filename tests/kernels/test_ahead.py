"""The first linear solve compiles for all linear models, and workers only save it time."""

import subprocess
import sys
import threading
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from pyomo_cluster.kernels import ahead
from pyomo_cluster.support.clock import limited_by
from tests.processes import python
from tests.reference import ROOT

SMALL = """
import pyomo.environ as pyo, pyomo_cluster
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], bounds=(0, 9))
m.c = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4)
m.o = pyo.Objective(expr=m.x[0] + 2 * {})
pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(m))
"""


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """As a script without a main guard leaves it, which solves one small LP."""
    folder = tmp_path_factory.mktemp("kernels")
    done = python("-c", SMALL.format("m.x[1]"), NUMBA_CACHE_DIR=str(folder))
    assert done.stderr.count("compiling") == 1 and not done.stdout
    return folder


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ic]")}


def test_after_one_linear_solve_only_a_nonlinear_model_needs_the_command(cache):
    before = files(cache)
    done = python("-m", "tests.kernels.linear_models", NUMBA_CACHE_DIR=str(cache))
    assert "compiling" not in done.stderr and files(cache) == before
    # The models have called every kernel, apart from those that only other kernels call.
    assert set(done.stdout.split()) == {"subtract_product", "_panel_row", "_search"}

    done = python("-m", "pyomo_cluster", "compile", NUMBA_CACHE_DIR=str(cache))
    added = {path.name.split(".")[0] for path in files(cache).keys() - before}
    assert added == {"barrier", "cones", "tape"}
    assert all(str(path.parent) in done.stdout for path in before)
    for cost in ("pyo.exp(m.x[1])", "pyo.sqrt(1 + m.x[1] ** 2)"):
        done = python("-c", SMALL.format(cost), NUMBA_CACHE_DIR=str(cache))
        assert "compiling" not in done.stderr


def test_kernels_are_defined_only_where_they_are_looked_for():
    package = ROOT / "pyomo_cluster"
    users = [path for path in package.rglob("*.py") if "compiling import" in path.read_text()]
    assert {path.relative_to(package).parts[0] for path in users} == set(ahead.FOLDERS)


@dataclass
class Stub:
    __name__: str
    __module__ = "pyomo_cluster.kernels.stub"
    cache_fails: bool = False
    prepared: bool = False

    def prepare(self):
        self.prepared = True
        ahead.compile_the_others(self)


@pytest.fixture
def job(monkeypatch, tmp_path):
    """Three stubs on two cores. The interpreter is a shell script, which a test may write."""
    job = SimpleNamespace(kernels=[*map(Stub, "abc")], program=tmp_path / "python", workers=[])
    start = subprocess.Popen

    def recorded(*arguments, **settings):
        job.workers.append(start(*arguments, **settings))
        return job.workers[-1]

    monkeypatch.setattr(subprocess, "Popen", recorded)
    monkeypatch.setattr(sys, "executable", str(job.program))
    monkeypatch.setattr(ahead, "linear_kernels", lambda: job.kernels)
    monkeypatch.setattr(ahead, "_turn", threading.Lock())
    monkeypatch.setattr(ahead, "_PATIENCE", 0.1)
    monkeypatch.setattr(ahead.Ranks, "cores", lambda _: 2)
    monkeypatch.setattr(ahead.multiprocessing, "parent_process", lambda: None)
    job.program.write_text("#!/bin/sh\n")
    job.program.chmod(0o755)
    return job


@pytest.mark.parametrize("ending", ["exit 1", "exec sleep 600"])
def test_what_a_dead_or_frozen_worker_has_claimed_is_compiled_here(job, ending):
    claim = f'mkdir "$3/{Stub.__module__}.c"; touch "$0.claimed"'
    job.program.write_text(f"#!/bin/sh\n{claim}\n{ending}\n")

    def await_the_claim():
        while not job.program.with_suffix(".claimed").exists():
            threading.Event().wait(0.01)

    job.kernels[1].prepare = await_the_claim
    ahead.compile_the_others(job.kernels[0])
    assert job.kernels[2].prepared
    assert [worker.returncode is not None for worker in job.workers] == [True]


@pytest.mark.parametrize("reason", ["missing", "embedded", "mpi", "pool", "worker"])
def test_where_no_worker_can_or_should_start_all_is_compiled_here(job, monkeypatch, reason):
    if reason == "missing":
        job.program.unlink()
    elif reason == "embedded":
        monkeypatch.setattr(sys, "executable", str(job.program.rename(job.program.parent / "app")))
    elif reason == "mpi":
        monkeypatch.setenv("PMI_SIZE", "2")
    elif reason == "pool":
        monkeypatch.setattr(ahead.multiprocessing, "parent_process", object)
    if reason == "worker":
        ahead.work(str(job.program.parent))
    else:
        ahead.compile_the_others(job.kernels[0])
    assert all(kernel.prepared for kernel in job.kernels[1:]) and not job.workers


def test_ctrl_c_or_a_failing_cache_ends_the_job(job, monkeypatch):
    with limited_by(lambda: 0.0):
        ahead.compile_the_others(job.kernels[0])
    monkeypatch.setattr(ahead, "_turn", threading.Lock())
    job.kernels[1].cache_fails = True
    ahead.compile_the_others(job.kernels[0])
    assert not any(kernel.prepared for kernel in job.kernels)
