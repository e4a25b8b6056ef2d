"""The line of progress shows in a terminal, and nowhere else. A notebook has its own test."""

import os
import pty
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyomo.environ as pyo
import pytest

from examples import farmer
from pyomo_cluster import studies
from pyomo_cluster.cli import main
from pyomo_cluster.support import progress
from tests.reference import ROOT


@pytest.fixture
def slow(monkeypatch):
    """Every report lasts long enough to be painted."""
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.005)
    monkeypatch.setattr(
        "pyomo_cluster.core.run.report", lambda text: (progress.report(text), time.sleep(0.02))
    )


def drained(reader):
    """All that arrives until the other end closes, which Linux reports as an error."""
    seen = b""
    with suppress(OSError):
        while chunk := os.read(reader, 1 << 16):
            seen += chunk
    os.close(reader)
    return seen.decode()


def on_a_terminal(work):
    """What `work` writes to a terminal as its standard error. An unread terminal would block."""
    reader, writer = pty.openpty()
    with ThreadPoolExecutor(1) as pool:
        seen = pool.submit(drained, reader)
        with open(writer, "w") as screen, pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "stderr", screen)
            work()
    return seen.result()


def solve(**settings):
    return pyo.SolverFactory("ipcluster").solve(farmer.build(), **settings)


def test_a_terminal_follows_the_iterations_on_one_line_that_is_then_cleared(slow):
    seen = on_a_terminal(solve)
    assert "s: solving, iteration 3, error " in seen and "\n" not in seen
    assert seen.endswith("\r") and not seen.split("\r")[-2].strip()


def test_a_study_and_the_command_say_what_they_do(slow):
    seen = on_a_terminal(lambda: studies.mean_cvar(farmer.build()))
    assert "optimising the mean and CVaR, iteration 2" in seen
    assert "iteration 2" in on_a_terminal(lambda: main(["solve", str(ROOT / "examples/smps")]))


@pytest.mark.parametrize(
    "work",
    [
        lambda: solve(tee=True),
        lambda: solve(options={"print_level": 0}),
        lambda: studies.mean_cvar(farmer.build(), print_level=0),
        lambda: main(["solve", str(ROOT / "examples/smps"), "--quiet"]),
        lambda: main(["solve", str(ROOT / "examples/smps"), "--print-level", "0"]),
        lambda: main(
            ["runef", "-m", str(ROOT / "examples/pysp_reservoir"), "--solve", "--output-solver-log"]
        ),
    ],
)
def test_a_log_or_a_wish_for_quiet_keeps_it_away(slow, work):
    assert on_a_terminal(work) == ""


def test_quick_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 1e6)
    assert on_a_terminal(solve) == ""


def test_a_pipe_gets_nothing(slow, capsys):
    solve()
    main(["solve", str(ROOT / "examples/smps")])
    out, err = capsys.readouterr()
    assert "ipcluster, " not in out + err and out.startswith("Status: optimal")
