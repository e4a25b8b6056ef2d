"""A kernel runs whatever the state of its cache, and says so if compiling is switched off."""

import shutil

import pytest

from tests.processes import python
from tests.reference import ROOT

ONE_KERNEL = """
import numpy as np
from pyomo_cluster.kernels import ahead
from pyomo_cluster.kernels.etree import _postorder
ahead._turn.acquire()  # or the other kernels would be compiled too
rank = np.zeros(2, dtype=np.int32)
_postorder(np.array([1, -1], dtype=np.int32), np.ones_like(rank), rank)
print(rank)
"""
QUOTA = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))\n"
SLOW_COMPILER = """
import time
from numba.core import event
passes, clock = event.RecordingListener(), time.perf_counter
event.register("numba:run_pass", passes)
time.perf_counter = lambda: clock() + 3600 * len(passes.buffer)
"""
SOLVE = """
import pyomo.environ as pyo, pyomo_cluster
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], bounds=(0, 9))
m.c = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4)
m.o = pyo.Objective(expr=m.x[0] + 2 * m.x[1])
pyo.SolverFactory("ipcluster").solve(m, timelimit=600)
print(m.o())
"""


@pytest.fixture(scope="module")
def sound_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernel")
    python("-c", ONE_KERNEL, NUMBA_CACHE_DIR=str(folder))
    return folder


def test_a_cache_that_takes_no_data_does_not_stop_the_solve(tmp_path):
    # The copy must compile some kernels. That seems to take hours, which must not count.
    lacking = shutil.ignore_patterns("sparse_ldl.*.nb?", "dense.*.nb?")
    shutil.copytree(ROOT / "pyomo_cluster", tmp_path / "pyomo_cluster", ignore=lacking)
    done = python("-B", "-c", QUOTA + SLOW_COMPILER + SOLVE, folder=tmp_path, NUMBA_CACHE_DIR="")
    assert float(done.stdout) == pytest.approx(4)
    assert done.stderr.count("cannot be used (File too large)") == 1


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_does_not_either(sound_cache, tmp_path, ending):
    shutil.copytree(sound_cache, tmp_path, dirs_exist_ok=True)
    (file,) = tmp_path.rglob(f"*_postorder*.{ending}")
    file.write_bytes(file.read_bytes()[:50])
    done = python("-c", ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "[0 1]\n"
    assert f"{file.parent} cannot be used (damaged)" in done.stderr


def test_without_the_compiler_the_message_names_the_setting():
    done = python(
        "-m", "pyomo_cluster", "solve", "examples/smps", folder=ROOT, code=2, NUMBA_DISABLE_JIT="1"
    )
    assert "NUMBA_DISABLE_JIT is set" in done.stderr and "Traceback" not in done.stderr


def test_the_command_fails_if_it_cannot_keep_what_it_compiles():
    script = "from pyomo_cluster.cli import main; raise SystemExit(main(['compile']))"
    refusal = "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
    done = python("-c", refusal + script, code=2)
    assert "set NUMBA_CACHE_DIR" in done.stderr and not done.stdout


def test_a_cache_that_names_a_lost_class_counts_as_damaged(sound_cache, tmp_path):
    shutil.copytree(sound_cache, tmp_path, dirs_exist_ok=True)
    (file,) = tmp_path.rglob("*_postorder*.nbi")
    file.write_bytes(file.read_bytes().replace(b"Integer", b"Renamed"))
    done = python("-c", ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "[0 1]\n" and "cannot be used (damaged)" in done.stderr
