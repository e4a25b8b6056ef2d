"""Which number a stoch line means, on a model whose optimum is worked out by hand.

Buying costs 1 and rushing 3, so of two equally likely needs the larger is bought.
"""

import pytest

from pyomo_cluster import read_smps
from pyomo_cluster.errors import InputError
from tests.formats.smps.decks import write_deck
from tests.reference import reference_optimum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = " N cost\n L cap\n G need\n"
COLUMNS = " buy cost 1 cap 1\n buy need 1\n rush cost 3 need 1\n"
SIDES = "RHS\n B cap 100 need 10\n"
PERIODS = " buy cap T1\n rush need T2\n"


def either(name, one, other):
    return f"INDEP DISCRETE\n {name} need {one} T2 0.5\n {name} need {other} T2 0.5\n"


def scenarios(one, other):
    return f"SCENARIOS\n SC a ROOT .5 T2\n {one}\n SC b ROOT .5 T2\n {other}\n"


@pytest.fixture
def optimum(tmp_path):
    def solve(stoch, sides=SIDES, rows=ROWS, columns=COLUMNS, periods=PERIODS):
        texts = {
            "cor": f"NAME t\nROWS\n{rows}COLUMNS\n{columns}{sides}ENDATA\n",
            "tim": f"TIME t\nPERIODS\n{periods}ENDATA\n",
            "sto": f"STOCH t\n{stoch}ENDATA\n",
        }
        return pytest.approx(reference_optimum(read_smps(write_deck(tmp_path, texts)))[1])

    return solve


@pytest.mark.parametrize(
    ("rhs", "ranges", "random"),
    [
        ("rhs", "rhs", "rhs"),
        ("rhs", "rhs", "RHS"),
        ("B", "B", "B"),
        ("b", "B", "b"),
        ("RNG", "R", "RNG"),
        ("RANGE1", "RHS1", "RANGE1"),
    ],
)
def test_a_random_side_is_not_taken_for_a_range(optimum, rhs, ranges, random):
    sides = f"RHS\n {rhs} cap 100 need 10\nRANGES\n {ranges} cap 100\n"
    assert optimum(either(random, 40, 60), sides) == 60


def test_a_shared_name_on_a_ranged_row_is_the_side_with_a_warning(optimum):
    sides = f"{SIDES}RANGES\n B need 50\n"
    with pytest.warns(UserWarning, match="line 3: B names both the RHS and the RANGES vector"):
        assert optimum(either("B", 40, 60), sides) == 60
    assert optimum(scenarios("RANGES need 5", "RHS need 20"), sides) == 15 + 3 * 5 / 2


def test_a_column_may_share_the_name_of_the_vector(optimum):
    assert optimum(either("B", 40, 60), columns=f"{COLUMNS} B cost 1\n") == 60
    columns = f"{COLUMNS} B cost 1 need 1\n"
    with pytest.raises(InputError, match="line 3: B is both a column and a vector"):
        optimum(either("B", 40, 60), columns=columns)


@pytest.mark.parametrize(
    ("sense", "stoch", "expected"),
    [
        ("G", scenarios("R need 5", "B need 20"), 15 + 3 * 5 / 2),
        ("G", scenarios("B need 20", "R need 5"), 15 + 3 * 5 / 2),
        ("E", scenarios("R need 5", "B need 20"), 15 + 3 * 5 / 2),
        ("E", scenarios("R need -5", "B need 20"), 10 + 3 * 10 / 2),
        ("E", scenarios("B need 20\n R need 5", "B need 10"), 10 + 3 * 10 / 2),
        (
            "G",
            "BLOCKS DISCRETE\n BL k T2 .5\n B need 20\n BL k T2 .5\n B need 10\n R need 5\n",
            22.5,
        ),
    ],
)
def test_a_range_in_some_scenarios(optimum, sense, stoch, expected):
    rows = ROWS.replace("G", sense)
    assert optimum(stoch, f"{SIDES}RANGES\n R cap 100\n", rows) == expected


def test_a_bound_opened_in_one_scenario(optimum):
    # Scenario a sells its surplus of 10 back at 3, as a negative rush.
    sides = f"{SIDES}BOUNDS\n UP BND buy 20\n"
    assert optimum(scenarios("MI BND rush", "B need 20"), sides) == 20 - 3 * 10 / 2


@pytest.mark.parametrize(
    ("second", "entry"),
    [
        (" RHS2 need 7\n cap 5\n", "RHS2 need 90"),
        ("RANGES\n R cap 100\n RNG2 cap 1\n", "R cap 100\n RNG2 need 1"),
        ("BOUNDS\n UP B1 rush 99\n UP B2 buy 1\n", "UP B1 rush 99\n LO B2 rush 5"),
    ],
)
def test_only_the_first_vector_applies_in_the_stoch_file_too(optimum, second, entry):
    with pytest.warns(UserWarning, match=r"vector \w+2 is ignored") as caught:
        assert optimum(scenarios(f"B need 40\n {entry}", "B need 60"), SIDES + second) == 60
    assert len(caught) == 2


def test_a_first_vector_without_a_name_is_the_first(optimum):
    with pytest.warns(UserWarning, match="B is ignored; the one without a name is used"):
        assert optimum(either("RHS", 40, 60), "RHS\n cap 100\n B cost -7\n") == 60


def test_two_names_for_one_vector_are_pointed_out(optimum):
    with pytest.warns(UserWarning, match="line 6: B and RHS2 are both taken as the core's RHS"):
        assert optimum(scenarios("B need 40", "RHS2 need 60")) == 60


def test_a_stoch_file_about_the_second_vector_alone_is_refused(optimum):
    refusal = pytest.raises(InputError, match="line 3: RHS2 is not the core's first RHS vector")
    with pytest.warns(UserWarning, match="RHS2 is ignored"), refusal:
        optimum(either("RHS2", 40, 60), f"{SIDES} RHS2 need 7\n")


@pytest.mark.parametrize(
    ("rows", "periods"),
    [
        (" N cost\n G need\n L cap\n", PERIODS),
        (" N cost\n G need\n L cap\n L top\n", " buy cost T1\n rush top T2\n"),
    ],
)
def test_rows_that_are_not_sorted_by_period(optimum, rows, periods):
    columns = COLUMNS + " rush top -1\n" * ("top" in rows)
    with pytest.warns(UserWarning, match="line 3: the core's rows are not in the order"):
        assert optimum(either("B", 40, 60), SIDES, rows, columns, periods) == 60


def test_columns_before_the_first_period_are_pointed_out(optimum):
    with pytest.warns(UserWarning, match="line 3: the core's columns start with spare"):
        assert optimum(either("B", 40, 60), columns=f" spare cost 1\n{COLUMNS}") == 60


def test_a_row_that_may_be_in_too_late_a_period_is_pointed_out(optimum):
    rows, columns = f"{ROWS[:-8]} L mid\n L end\n G need\n", f"{COLUMNS} rush mid -1\n z end 1\n"
    periods = " buy cap T1\n rush mid T2\n z end T3\n"
    assert optimum(either("B", 40, 60), SIDES, rows, columns, periods) == 60
    with pytest.warns(UserWarning, match="row need is taken to be revealed in its row's period"):
        optimum(either("B", 40, 60).replace(" T2", ""), SIDES, rows, columns, periods)
