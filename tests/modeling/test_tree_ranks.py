"""Trees under a real mpiexec. The cases are in tree_ranks.py."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.modeling import decks
from tests.reference import ROOT


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_a_serial_run_and_fail_together(tmp_path, ranks):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable]
    deck = decks.write(tmp_path, 3, variables="make[{t},*] store[{t}]")
    # With `-m mpi4py`, an assertion that fails on one rank aborts the others.
    script = ["-m", "mpi4py", "-m", "tests.modeling.tree_ranks", deck]
    run = subprocess.run(launcher + script, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "passed failures" in run.stdout
