"""The public test problems: their known optima, and their quirks."""

import csv

import pytest

from pyomo_cluster import read_smps, solve
from pyomo_cluster.errors import InputError
from tests.reference import DATA, needs_data, reference_optimum

pytestmark = needs_data
SMPS = DATA / "smps"
ROWS = []
if SMPS.is_dir():
    ROWS = list(csv.DictReader((SMPS / "expected.csv").read_text().splitlines()))
RUNS = [
    pytest.param(row, kkt, id=f"{row['stoch']}-{kkt}")
    for row in ROWS
    for kkt in (("full", "schur", "cluster") if row["stages"] == "2" else ("auto",))
]


@pytest.mark.parametrize(("row", "kkt"), RUNS)
def test_expected_optimum(row, kkt):
    files = (SMPS / row[role] for role in ("core", "time", "stoch"))
    problem = read_smps(*files, relax_integers=True)
    assert row["stages"] != "2" or problem.n_scenarios == int(row["scenarios"])
    solution = solve(problem, kkt=kkt)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-6)


@pytest.mark.parametrize(
    ("files", "total", "optimum"),
    [
        (("fxm/fxm.cor", "fxm/fxm-2.tim", "fxm/fxm-2-6.sto"), "1.00002", 18417.07),
        (
            ("pltexp/pltexpa-2.cor", "pltexp/pltexpa-2.tim", "pltexp/pltexpa-2-16.sto"),
            "1.0002",
            -9.6633,
        ),
    ],
)
def test_rounded_probabilities(files, total, optimum):
    with pytest.warns(UserWarning, match=f"sum to {total}; rescaled"):
        problem = read_smps(*(SMPS / name for name in files))
    assert reference_optimum(problem)[1] == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("textbook/dakota-cc", "line 2: section CHANCE is not supported"),
        ("ssn", r"1\.02e\+70 scenarios.*scenarios=1000"),
        ("20term", "1,099,511,627,776 scenarios.*scenarios=1000"),
        ("storm", r"6\.02e\+81 scenarios.*scenarios=1000"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message):
        read_smps(SMPS / name)


def test_all_of_lands():
    (group,) = read_smps(SMPS / "lands").groups
    assert group.n_scenarios == 1_000_000 and group.recourse.shared
    assert group.probability @ group.row_lower[:, -3:] == pytest.approx([1.98] * 3)
