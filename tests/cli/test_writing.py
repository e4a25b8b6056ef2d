"""Output that cannot be written, and files that an earlier run has left."""

import contextlib
import errno
import json
import os
from pathlib import Path

import pytest

from tests.market.cases import QUIRKS, WIND
from tests.reference import ROOT

MARKET = ("market", "case.m", "--wind", "wind.csv", "--offers", "flat", "--output", "out")
NL = ("runef", "-m", ROOT / "examples" / "pysp_reservoir", "--output-file", "ef.nl")

needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    lp = "min\n x\nst\n c: x >= 4\nend\n"
    for name, text in (("case.m", QUIRKS), ("wind.csv", WIND), ("plan.lp", lp)):
        (tmp_path / name).write_text(text)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@needs_full_device
@pytest.mark.parametrize("buffering", [-1, 1])
@pytest.mark.parametrize("words", [["solve", "plan.lp"], ["--help"], ["--version"]])
def test_a_full_disk_on_standard_output(ipcluster, words, buffering):
    with open("/dev/full", "w", buffering) as full, contextlib.redirect_stdout(full):
        done = ipcluster(*words)
    assert done.code == 2
    assert (
        done.err == "ipcluster: error: cannot write to standard output: No space left on device\n"
    )


def test_a_closed_pipe_costs_no_file(ipcluster):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", 1) as pipe, contextlib.redirect_stdout(pipe):
        done = ipcluster(*MARKET)
    assert done.code == 1 and "standard output: Broken pipe" in done.err
    assert "expected cost" in Path("out/summary.csv").read_text()


def test_standard_output_that_was_never_open(ipcluster):
    with contextlib.redirect_stdout(None):
        done = ipcluster("solve", "plan.lp", "--output", "plan.json")
    assert done.code == 2 and "cannot write to standard output" in done.err
    assert json.loads(Path("plan.json").read_text())["objective"] == pytest.approx(4)


@needs_full_device
def test_a_log_that_cannot_be_written_costs_no_result(ipcluster):
    with open("/dev/full", "w", 1) as full, contextlib.redirect_stderr(full):
        done = ipcluster("solve", "plan.lp", "--verbose", "--format", "json")
    assert done.code == 0 and done.json["objective"] == pytest.approx(4)


def test_a_name_that_the_system_refuses(ipcluster):
    done = ipcluster(*MARKET[:-1], "x" * 5000)
    assert done.code == 2 and "too long" in done.err


def test_only_our_own_earlier_tables_are_removed(ipcluster):
    assert ipcluster(*MARKET[:-1], "fresh", "--no-comparison").code == 0
    assert ipcluster(*MARKET).code == 0
    edited = Path("out/mean_forecast_buses.csv").read_bytes() + b"checked\n"
    own = {"notes.csv": b"a", "storage_levels.csv": b"b", "mean_forecast_buses.csv": edited}
    for name, content in own.items():
        Path("out", name).write_bytes(content)
    done = ipcluster(*MARKET, "--no-comparison")
    assert contents("out") == contents("fresh") | own
    assert "storage_levels.csv" in done.err and "mean_forecast_buses.csv" in done.err
    assert "notes.csv" not in done.err


def test_a_disk_that_fills_up_leaves_the_earlier_run_whole(ipcluster, monkeypatch):
    ipcluster(*MARKET)
    before, opened, real = contents("out"), [], Path.open

    def filling(path, mode="r", *more, **named):
        opened.extend([path] if "x" in mode else [])
        if len(opened) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, mode, *more, **named)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", filling)
        done = ipcluster(*MARKET, "--no-comparison")
    assert done.code == 2 and ".csv: No space left" in done.err
    assert contents("out") == before


def test_labels_go_with_the_nl_file_that_they_were_written_for(ipcluster):
    ipcluster(*NL, "--symbolic-solver-labels")
    assert Path("ef.col").exists()
    Path("ef.row").write_text("my own\n")
    done = ipcluster(*NL)
    assert not Path("ef.col").exists()
    assert Path("ef.row").read_text() == "my own\n" and "ef.row" in done.err
