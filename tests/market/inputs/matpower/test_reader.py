"""Reading MATPOWER cases."""

import random
import re
import warnings

import numpy as np
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market, read_case
from tests.market.cases import QUIRKS, saved
from tests.mutations import mutated


def test_what_real_cases_hold(tmp_path):
    grid = read_case(saved(tmp_path, "quirks.m", QUIRKS))
    assert grid.buses.tolist() == [30, 10, 20, 5, 70, 71, 80]
    assert grid.demand.tolist() == [0, 150, -20, 60.5, 0, 25, 0]
    assert grid.branches == ["L1", "L2", "L3", "L4", "L5", "L6", "L9"]
    assert grid.buses[grid.branch_from].tolist() == [30, 30, 20, 5, 10, 20, 70]
    assert grid.buses[grid.branch_to].tolist() == [10, 20, 10, 10, 5, 5, 71]
    assert grid.limit[:3].tolist() == [70, np.inf, 60]
    assert grid.reactance[:2] == pytest.approx([0.001, 0.0018])
    assert grid.shift[2] == pytest.approx(np.pi / 90)
    assert grid.offers == ["G1.1", "G1.2", "G2", "G5", "G7"]
    assert grid.buses[grid.offer_bus].tolist() == [30, 30, 5, 70, 20]
    assert grid.offer_capacity.tolist() == [50, 150, 120, 40, 7]
    assert grid.offer_price.tolist() == [10, 20, 42, 17, 1]


@pytest.mark.parametrize(
    "text",
    [
        QUIRKS.replace("\n", "\r\n").encode("utf-16"),
        ("% Réseau\n" + QUIRKS).encode("cp1252"),
        QUIRKS.replace("\t", ", ").replace("\n, ", "\n"),
        QUIRKS.replace(";\n\t", "\n\t"),
        QUIRKS.replace(";\n\t", "; "),
        QUIRKS.replace("\t230\t", " ... more\n 230 "),
        QUIRKS.replace("mpc", "grid"),
        QUIRKS + "%{\nmpc.bus = [1 1 1];\n%}\nmpc.bus_name = {'a'; 'b'};\nmpc.dcline = [\n];",
        QUIRKS + "%{\n%{\n%}\nmpc.bus = [1 1 1];\n%}\nmpc.note = '5% of [it]; ... a''s';\nend\n",
        QUIRKS.replace("function mpc = quirks", "define_constants; mpc = struct(); base = 1d2;"),
    ],
    ids=[
        *("utf-16", "cp1252", "commas", "no semicolons", "one line", "dots", "renamed", "more"),
        *("nested comments and text", "script"),
    ],
)
def test_other_spellings_give_the_same_grid(tmp_path, text):
    clean, other = (read_case(saved(tmp_path, "case.m", each)) for each in (QUIRKS, text))
    np.testing.assert_equal(vars(other), vars(clean))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gencost", "mpc.costs", "no mpc.gencost"),
        ("mpc.baseMVA = 100;", "mpc.baseMVA = 50/0;", "baseMVA"),
        ("\t60.5", "\t60,5", "line 10: row 5 of mpc.bus has 14 values"),
        ("\t60.5", "\t121/x", "line 10: row 5 of mpc.bus holds '121/x'"),
        ("\t60.5", "\tsqrt(-1)", r"row 5 of mpc.bus holds 'sqrt\(-1\)'"),
        ("\t60.5", "\t2(3)", r"holds '2\(3\)'"),
        ("\t60.5", "\t1:3", "holds '1:3'"),
        pytest.param("\t60.5", "\t" + "(" * 5000, "row 5 of mpc.bus holds", id="deep"),
        ("\t60.5", "\tNaN", "row 5 of mpc.bus .* not finite"),
        ("mpc.version = '2'", "mpc.version = '1'", "line 3: mpc.version is not '2'"),
        ("\t3\t0.1\t30\t55\t0\t0\t0\t0\t0", "\t3\t0,1\t30\t55", "row 2 of mpc.gencost has 8"),
        ("\t80\t1", "\t10\t1", "repeats bus number 10"),
        ("\t70\t71\t", "\t70\t72\t", "row 9 of mpc.branch names bus 72"),
        ("\t1\t120\t0", "\t1\tNaN\t0", "row 2 of mpc.gen needs a Pmax that is a number"),
        ("\t0\t70\t0\t0", "\t0\t-70\t0\t0", "row 1 of mpc.branch needs a rateA"),
        ("250\t4500", "250\t900", "row 1 of mpc.gencost is not convex"),
        ("250\t4500", "40\t4500", "increasing output"),
        ("\t3\t0.1\t30", "\t30\t0.1\t30", "row 2 of mpc.gencost needs 30"),
        ("\t2\t0\t0\t1\t9\t0\t0\t0\t0\t0\t0\t0;\n", "", "6 rows for 7 generators"),
        ("];\nmpc.gen =", "mpc.gen =", "mpc.bus is never closed"),
        ("mpc.gen =", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\nmpc.gen =", "line 15: .*savecase"),
        ("\t71\t1\t25", "\t71\t1\t-25", "negative demand at bus 71 .* by 25 MW"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    assert old in QUIRKS
    with pytest.raises(InputError, match=message):
        build_market(saved(tmp_path, "case.m", QUIRKS.replace(old, new)))


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("121/2", 60.5),
        ("135/sqrt(3)", 45 * 3**0.5),
        ("1 + 2 * 3 - 4", 3),
        ("8 / 4 /2", 1),
        ("5-2- 1", 2),
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2^-1*-3", -1.5),
        ("(1 -3) .* 1d1", -20),
        ("2*pi", 2 * np.pi),
        ("mpc.baseMVA / peak", 50 / 3 / 4),
    ],
)
def test_arithmetic_follows_matlab(tmp_path, code, value):
    text = QUIRKS.replace("MVA = 100;", "MVA = 50 / 3; peak = 1 +3;")
    grid = read_case(saved(tmp_path, "case.m", text.replace("\t60.5\t0", f" {code} -0")))
    assert grid.demand[3] == pytest.approx(value)
    assert grid.reactance[0] == pytest.approx(0.1 * 3 / 50)


def test_dc_lines_are_not_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="mpc.dcline"):
        read_case(saved(tmp_path, "case.m", QUIRKS + "mpc.dcline = [\n30 70 1 10 10];"))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(mpc.bus(:, 1) == 2, 3) = 90;",
        "mpc.branch(mpc.branch(:, 6) >= 100, 6) = 30;",
        "mpc.bus(2, ...\n 3) = 90;",
        "mpc = scale_load(2, mpc);",
        "mpc.bus = scale_load(2, mpc.bus);",
        "mpc.bus(:, 3) *= 2;",
        "mpc.baseMVA = 100 * rand;",
        "mpc.baseMVA = 100 2;",
        "pi = [1 2]; mpc.baseMVA = pi;",
        "sqrt = [1 2 3 4]; mpc.baseMVA = sqrt(4);",
        "mpc.gen = [1 2; 3 4]';",
        "mpc.gen = [1 2; 3 4] * 2;",
        "mpc.gen = [mpc.gen; 1 2];",
        "mpc.('bus') = [1 1 1];",
        "mpc.bus.load = 1;",
        "mpc = 3;",
        "Inf = 3;",
        "other.bus = [1 1 1];",
        "mpc.note = '%'; mpc.bus(2, 3) = 90;",
        "mpc.names = {evalc('mpc.bus(2, 3) = 90')};",
        "if false, mpc.baseMVA = 1; end",
        "return; mpc.baseMVA = 1;",
        "function mpc = other",
        "apply_my_changes",
    ],
)
def test_only_plain_data_is_accepted(tmp_path, statement):
    with pytest.raises(InputError, match=f"line {len(QUIRKS.splitlines()) + 1}: "):
        read_case(saved(tmp_path, "case.m", f"{QUIRKS}{statement}\n"))


def test_mutations_end_in_a_grid_or_an_error_with_a_line(tmp_path):
    rng, read = random.Random(0), 0
    for _ in range(600):
        path = saved(tmp_path, "case.m", mutated(QUIRKS, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                grid = read_case(path)
            except InputError as error:
                assert re.search(r"case\.m.* line \d+", str(error))
                continue
        read += 1
        assert np.isfinite([*grid.demand, *grid.reactance, *grid.offer_price]).all()
    assert 60 < read < 540
