"""A program written against a release keeps working: its names, arguments, flags and files."""

import json
from pathlib import Path

import pytest

from pyomo_cluster.cli import main
from tests.reference import ROOT
from tests.released import surface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text(encoding="utf-8"))


def still_takes(old, new):
    """Whether each call that fits the parameters `old` means the same with `new`."""
    old, new = (text.split(", ") if text else [] for text in (old, new))
    by_position = next((k for k, p in enumerate(old) if p.startswith("*")), len(old))
    kept = all(p in new or p == "*" or any(q.startswith(f"{p}=") for q in new) for p in old)
    names = [[p.split("=")[0] for p in each] for each in (old, new)]
    optional = all("=" in p or p.startswith("*") or p in old for p in new)
    return kept and optional and names[0][:by_position] == names[1][:by_position]


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a, b=1, *, c=2, d=3", True),
        ("a=0, b=1, c=2", True),
        ("a, d=3, b=1, *, c=2", False),
        ("a, b=2, *, c=2", False),
        ("a, b=1", False),
        ("a, b=1, *, c=2, d", False),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, fits):
    assert still_takes("a, b=1, *, c=2", new) == fits


def test_names_and_signatures():
    now = surface.signatures()
    broken = {
        name: (old, now.get(name, "gone"))
        for name, old in RELEASED["names"].items()
        if name not in now or (old is not None and not still_takes(old, now[name]))
    }
    assert not broken


def test_flags():
    now = surface.flags()
    for command, flags in RELEASED["flags"].items():
        assert not set(flags.split()) - set(now[command].split()), command


def test_options_and_their_defaults():
    assert RELEASED["options"].items() <= surface.options().items()


def test_a_result_file_of_version_1_gives_its_plan(capsys):
    stored = json.loads((HERE / "result_version_1.json").read_text(encoding="utf-8"))
    words = ["evaluate", ROOT / "examples/smps/bakery.cor", "--format", "json"]
    assert main([*map(str, words), "--decision", str(HERE / "result_version_1.json")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["mean"] == pytest.approx(stored["objective"], rel=1e-6)
