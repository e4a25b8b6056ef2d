"""A feature whose optional dependency is absent says what to install."""

import sys

import pytest

from tests.processes import run
from tests.reference import ROOT

SMPS, DECK = ROOT / "examples" / "smps", ROOT / "examples" / "pysp_reservoir"


@pytest.mark.parametrize(
    ("module", "words", "ranks", "package"),
    [
        ("mpisppy", [DECK], 1, "mpi-sppy"),
        ("mpisppy", ["mpisppy.tests.examples.farmer", "--scenarios", 3], 1, "mpi-sppy"),
        ("mpi4py", [SMPS], 2, "mpi4py"),
        ("cyipopt", [SMPS, "--method", "ipopt"], 1, "cyipopt-wheels"),
    ],
)
def test_a_missing_package(ipcluster, monkeypatch, module, words, ranks, package):
    for name in [module, *(name for name in sys.modules if name.startswith(f"{module}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setenv("PMI_SIZE", str(ranks))
    done = ipcluster("solve", *words)
    assert done.code == 2 and f"`pip install {package}`" in done.err


@pytest.mark.parametrize(("source", "ranks"), [(SMPS, 2), (DECK, 1)])
def test_mpi4py_without_an_mpi_library(tmp_path, source, ranks):
    absent = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so"), "PMI_SIZE": str(ranks)}
    assert "`pip install mpich`" in run("ipcluster", "solve", source, code=2, **absent).stderr
