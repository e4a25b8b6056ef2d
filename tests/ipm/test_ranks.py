"""The interior-point method under a real mpiexec."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.reference import ROOT


def launch(ranks, *checks, **environment):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable]
    command += ["-m", "mpi4py", "-m", "tests.ipm.on_ranks", *checks]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, timeout=280
    )
    assert done.stdout.count("done") == ranks, done.stderr
    return done


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_match_the_serial_result_and_fail_together(ranks):
    launch(ranks, "answers", "failures")


def test_ranks_may_compile_at_once_into_an_empty_cache(tmp_path):
    assert "compiling" in launch(2, "first_solve", NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert "compiling" not in launch(2, "first_solve", NUMBA_CACHE_DIR=str(tmp_path)).stderr


def test_a_serial_solve_does_not_import_mpi4py():
    script = (
        "import sys, pyomo_cluster as p; p.solve(p.TwoStageProblem(p.FirstStage([1.0])));"
        "sys.exit('mpi4py' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
