"""The installed commands, as processes of their own."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_cluster import read_smps
from tests.reference import ROOT, reference_optimum
from tests.smps.decks import EXAMPLE


def run(folder, program, *words):
    command = [Path(sys.executable).with_name(program), *map(str, words)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


def under_mpi(folder, ranks, *words):
    return run(folder, "mpiexec", "-n", ranks, sys.executable, "-m", "pyomo_cluster", *words)


def test_the_farmer_of_mpisppy(tmp_path):
    words = ("mpisppy.tests.examples.farmer", "--scenarios", 3, "--format=json")
    result = json.loads(run(tmp_path, "ipcluster", "solve", *words).stdout)
    assert result["objective"] == pytest.approx(-108390)


def test_pyomo_solve(tmp_path):
    words = ("--solver=ipcluster", "--results-format=json", ROOT / "examples" / "farmer.py")
    done = run(tmp_path, "pyomo", "solve", *words)
    assert done.returncode == 0, done.stdout + done.stderr
    (objective,) = json.loads((tmp_path / "results.json").read_text())["Solution"][1][
        "Objective"
    ].values()
    assert abs(objective["Value"]) == pytest.approx(108390)


def test_ranks_share_one_solve_and_one_speaks(tmp_path):
    words = ("--scenarios", 2, "--seed", 1, "--all-stages", "--format=json", "--verbose")
    done = under_mpi(tmp_path, 3, "solve", EXAMPLE, *words, "-o", "out.json")
    assert done.returncode == 0 and done.stderr.count("3 rank(s)") == 1, done.stderr
    result = json.loads(done.stdout)
    assert result == json.loads((tmp_path / "out.json").read_text())
    assert [scenario["name"] for scenario in result["scenarios"]] == ["0", "1"]
    expected = reference_optimum(read_smps(EXAMPLE, scenarios=2, seed=1))[1]
    assert result["objective"] == pytest.approx(expected, rel=1e-6)


def test_a_fault_on_one_rank_ends_all_with_one_message(tmp_path):
    done = under_mpi(tmp_path, 2, "solve", EXAMPLE, "-o", "absent/out.json")
    assert done.returncode == 2 and done.stderr.count("the folder absent does not exist") == 1
