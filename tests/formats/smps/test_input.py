"""Files as people save them, faults and their messages, and the search for companion files."""

import gzip
import random
import re
import warnings
from operator import methodcaller

import pytest

from pyomo_cluster import read_smps
from pyomo_cluster.errors import InputError
from tests.formats.smps.decks import BAKERY, EXAMPLE, RandomProgram, assert_same, write_deck
from tests.mutations import mutated

KEYWORDS = r"(?m)^(\w+( +(DISCRETE|IMPLICIT))?| [A-Z]{1,2} | +MAX$)"
SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: f"* caf\xe9 \x85 cr\xe8me\n{text}".encode("latin-1"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "lower case": lambda text: re.sub(KEYWORDS, lambda match: match[0].lower(), text),
    "blank lines": lambda text: "\n" + text.replace("\n", "  \n \n\n"),
    "D exponents": lambda text: re.sub(r"(\d+)\.0\b", r"\g<1>0.D-01", text),
    "no final newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "no indentation": lambda text: re.sub(r"(?m)^ +", "", text),
    "all indented": lambda text: re.sub(r"(?m)^", "  ", text),
    "no title": lambda text: re.sub(r"(?m)^(NAME|TIME|STOCH) .*\n", "", text),
    "title with numbers": lambda text: text.replace("BAKERY", "BAKERY no. 2"),
    "sense on one line": lambda text: text.replace("OBJSENSE\n", "OBJSENSE"),
    "blanks in names": lambda text: text.replace("USEFLOUR", "IN FLOUR").replace("CAKE ", "A B C"),
    "names like keywords": lambda text: text.replace("CAKE ", "BL   ").replace(" OVEN ", " UP   "),
    "unnamed vectors": lambda text: text.replace("RHS       CASH", "CASH").replace("BND", ""),
    "other vector name": lambda text: text.replace("RHS       CASH", "B CASH"),
    "attached remarks": lambda text: re.sub(r"(?m)^( .*0| [NL]  .*)$", r"\1  $see 2 notes", text),
    "serial numbers": lambda text: re.sub(r"(?m)^    \w+ .*", lambda m: f"{m[0]:72}00000010", text),
    "blank column names": lambda text: text.replace("    CAKE      USEOVEN", f"{'':14}USEOVEN"),
    "some lines at the margin": lambda text: re.sub(r"(?m)^ (?=[LU])", "", text),
    "indented comments": lambda text: text.replace("\n", "\n   *see the notes of May\n  *****\n"),
    "empty sections": lambda text: text.replace("BOUNDS", "RANGES\nSOS\nQUADOBJ\nBOUNDS"),
    "objective last": lambda text: (
        text.replace(" N  PROFIT\n", "")
        .replace("COLUMNS", " N  PROFIT\nCOLUMNS")
        .replace("FLOUR     CASH", "FLOUR     PROFIT")
    ),
    "vector named in the header": lambda text: text.replace("RHS\n    RHS ", "RHS B\n ").replace(
        "RHS       BREADCAP", "B BREADCAP"
    ),
    "remarks": lambda text: text.replace("0\n", "0 $ a remark\n") + "Written in May.\n\x1a",
}
for mark in ("*", "$", "#", "%", "!", "//"):
    SPELLINGS[f"{mark} after the data"] = methodcaller("replace", "\n", f" {mark} 1 2\n")
    SPELLINGS[f"{mark} before old data"] = methodcaller("replace", "\n", f"\n{mark}RUSH CASH 1\n")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same_problem(tmp_path, spelling):
    texts = {ending: SPELLINGS[spelling](text) for ending, text in BAKERY.items()}
    assert texts != BAKERY
    assert_same(read_smps(write_deck(tmp_path, texts)), read_smps(EXAMPLE))


def scenarios(*lines):
    return "STOCH\nSCENARIOS\n" + "".join(f" {line}\n" for line in lines) + "ENDATA"


FAULTS = [
    ("cor", (".0\nENDATA\n", ""), 25, "cut short: its last line has no line end"),
    ("cor", BAKERY["cor"].partition("RHS")[0], 21, "cut short: it has no RHS section"),
    ("cor", (" N  PROFIT", " N  PROFIT 0 1 1e-06 0"), 7, "several objectives"),
    (
        "cor",
        ("USEOVEN   0.25", "USEOVN    0.25"),
        20,
        "unknown row 'USEOVN'; did you mean 'USEOVEN'",
    ),
    ("cor", ("0.25", "0,25"), 20, "'0,25' is not a number"),
    ("cor", ("0.25", "nan"), 20, "'nan' is not a number"),
    ("cor", ("0.25", "1_0"), 20, "'1_0' is not a number"),
    ("cor", ("0.25", "1e999"), 20, "'1e999' counts as infinite"),
    ("cor", ("0.25", ""), 20, "expected a column, then one or two pairs"),
    ("cor", ("USEOVEN   0.25", "PROFIT 8"), 20, "the cost of CAKE is given twice"),
    ("cor", (" L  CASH", " X  CASH"), 8, "unknown row type 'X'"),
    ("cor", (" L  CASH", " L  PROFIT"), 8, "row PROFIT is declared twice"),
    ("cor", ("MAX", "MOST"), 5, "write MIN or MAX"),
    ("cor", (" UP ", " SC "), 25, "semi-continuous"),
    ("cor", (" UP ", " XX "), 25, "unknown bound type 'XX'"),
    ("cor", ("CAKE      30", "PIE       30"), 25, "unknown column 'PIE'"),
    ("cor", ("BOUNDS", "SOS\n S1 pick\nBOUNDS"), 25, "SOS constraints are not supported"),
    ("cor", ("BOUNDS", "INDICATORS"), 24, "section INDICATORS is not supported"),
    ("cor", ("BOUNDS", "CSECTION K 0 QUAD\n CAKE\nBOUNDS"), 24, "cones are not supported in SMPS"),
    ("cor", ("BOUNDS", "QSECTION CASH\n CAKE CAKE 1\nBOUNDS"), 24, "quadratic constraints and"),
    ("cor", ("BOUNDS", "QMATRIX\n CAKE RUSH 1\nBOUNDS"), 25, "QMATRIX is not symmetric"),
    ("cor", ("BOUNDS", "ENDATA\nBOUNDS"), 25, "section BOUNDS follows ENDATA"),
    ("cor", ("COLUMNS", "COLUMNS\n S 'MARKER' 'SOSORG'"), 13, "marker SOSORG is not supported"),
    ("tim", ("BREAD ", "BRAED "), 4, "unknown column 'BRAED'"),
    ("tim", ("MORNING", "EVENING"), 4, "period EVENING is listed twice"),
    ("tim", ("USEFLOUR", "USEOVEN"), 4, "BREAD in row USEFLOUR puts a variable of period MORNING"),
    ("tim", ("FLOUR     CASH", "CAKE      CASH"), 4, "column BREAD comes before"),
    ("tim", BAKERY["tim"].partition("    BREAD")[0], 3, "cut short: it has only one period"),
    (
        "sto",
        BAKERY["sto"].rpartition(" BL")[0],
        10,
        "cut short: the last probabilities sum to 0.75",
    ),
    ("sto", BAKERY["sto"].rpartition("    CAKE ")[0][:-5] + "6\n", 12, "line 11 has fewer entries"),
    ("sto", BAKERY["sto"].partition(" BL")[0], 7, "cut short: no entry follows"),
    ("sto", ("RHS ", "RSH "), 3, "unknown column 'RSH'"),
    ("sto", ("0.3\n", "0.302\n"), 3, "row BREADCAP sum to 1.002; they must sum to 1"),
    ("sto", ("0.75", "0.7"), 8, "block CAKES sum to 0.95"),
    ("sto", ("0.3\n", "-0.3\n"), 3, "probability -0.3 is not in"),
    ("sto", ("INDEP ", "CHANCE\nINDEP "), 2, "section CHANCE is not supported"),
    ("sto", ("DISCRETE", "GAMMA"), 2, "INDEP GAMMA is not supported"),
    ("sto", ("BLOCKS        DISCRETE", "BLOCKS LINTR"), 7, "BLOCKS LINTR is not supported"),
    ("sto", ("BLOCKS ", "SCENARIOS "), 2, "INDEP cannot be mixed with SCENARIOS"),
    ("sto", ("DISCRETE", "UNIFORM"), 3, "ends are reversed"),
    ("sto", (" BL CAKES     MORNING   0.75\n", ""), 8, "starts with BL"),
    ("sto", ("CAKE      PROFIT", "RHS BREADCAP"), 8, "already has a distribution, on line 3"),
    ("sto", ("CAKE      PROFIT    11", "RHS CASH 11"), 8, "row CASH belongs to period EVENING"),
    ("sto", ("CAKE      PROFIT", "CAKE CASH"), 10, "in a row of the earlier period"),
    ("sto", "STOCH\nINDEP ADD\n UP BND RUSH 1 1\nENDATA", 3, "ADD needs a finite value"),
    ("sto", scenarios("SC A B 1 MORNING"), 3, "unknown parent scenario 'B'"),
    ("sto", scenarios("SC A ROOT .5", "SC A ROOT .5"), 4, "scenario A is listed twice"),
    ("sto", scenarios("SC A ROOT .5", "SC B A .5", "RHS CASH 1"), 4, "A and B share period EVE"),
    ("sto", scenarios("SC A ROOT .5", "SC B A .5", "RHS   CASH 1"), 4, "and B share period EVE"),
]


@pytest.mark.parametrize(("ending", "change", "line", "cause"), FAULTS, ids=[f[3] for f in FAULTS])
def test_faults_name_the_file_the_line_and_the_cause(bakery, ending, change, line, cause):
    with pytest.raises(InputError, match=rf"deck\.{ending}, line {line}: .*{re.escape(cause)}"):
        read_smps(bakery(**{ending: change}))


def test_an_explicit_time_file_must_place_everything(bakery):
    text = "TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n CASH A\nCOLUMNS\n FLOUR A\nENDATA"
    with pytest.raises(InputError, match="deck.tim, line 9: .* gives no period for row USEFLOUR"):
        read_smps(bakery(tim=text))


def test_rounded_probabilities_are_rescaled_with_one_warning(bakery):
    with pytest.warns(UserWarning, match=r"line 3: .* sum to 1\.001; rescaled") as caught:
        problem = read_smps(bakery(sto=("0.3\n", "0.301\n")))
    assert [warning.filename for warning in caught] == [__file__]
    assert problem.groups[0].probability[0] == pytest.approx(0.301 / 1.001 * 0.75)


def test_with_two_periods_an_unknown_one_can_only_be_the_second(bakery):
    with pytest.warns(UserWarning, match="unknown period 'MORNING'; taken as LATER"):
        assert_same(read_smps(bakery(tim=("MORNING", "LATER"))), read_smps(EXAMPLE))


def test_a_distribution_too_large_is_refused_with_its_size(bakery):
    blocks = "".join(f" BL B{k} .5\n BL B{k} .5\n RHS BREADCAP 1\n" for k in range(1100))
    core = bakery(sto=f"STOCH\nBLOCKS DISCRETE ADD\n{blocks}ENDATA")
    with pytest.raises(InputError, match=r"1\.36e\+331 scenarios.*2,000,000.*--scenarios 1000"):
        read_smps(core)
    assert read_smps(core, scenarios=3).n_scenarios == 3


@pytest.mark.parametrize("ending", BAKERY)
def test_no_truncation_passes_without_a_word(tmp_path, ending):
    for size in range(len(BAKERY[ending]) - 1):
        with warnings.catch_warnings(), pytest.raises((InputError, UserWarning)) as caught:
            warnings.simplefilter("error")
            read_smps(write_deck(tmp_path, BAKERY | {ending: BAKERY[ending][:size]}))
        assert re.search(rf"deck\.{ending}, line \d+: ", str(caught.value))


@pytest.mark.parametrize("ending", BAKERY)
def test_a_whole_file_without_endata_is_read_with_a_warning(bakery, ending):
    with pytest.warns(UserWarning, match=rf"deck\.{ending}, line \d+: .* without ENDATA; check"):
        assert_same(read_smps(bakery(**{ending: ("ENDATA", "")})), read_smps(EXAMPLE))


def test_without_endata_a_few_lost_scenarios_are_not_taken_for_rounding(bakery):
    lines = "".join(f" RHS BREADCAP {k} 0.0001\n" for k in range(9998))
    with pytest.raises(InputError, match="cut short: the last probabilities sum to 0.9998"):
        read_smps(bakery(sto=f"STOCH\nINDEP DISCRETE\n{lines}"))


def test_a_time_file_cut_short_does_not_lose_a_stage(tmp_path):
    program = RandomProgram(0, 3, quadratic=False)
    texts = program.texts(program.independent()[0], explicit=False)
    texts["tim"] = texts["tim"].partition(" X20")[0]
    with pytest.warns(UserWarning, match="ENDATA"), pytest.raises(InputError, match="period 'T2'"):
        read_smps(write_deck(tmp_path, texts))


def test_mutations_end_in_a_problem_or_a_clear_error(tmp_path):
    rng, count = random.Random(0), 1000
    program = RandomProgram(0, 3, quadratic=True)
    stochs = [program.independent()[0], program.listed()[0], "INDEP NORMAL\n RHS R1 4 T1 1\n"]
    decks = [BAKERY, *(program.texts(text, k == 1) for k, text in enumerate(stochs))]
    read = 0
    for _ in range(count):
        texts = dict(rng.choice(decks))
        for ending in rng.choices(list(texts), (2, 1, 3), k=rng.choice((1, 1, 2))):
            texts[ending] = mutated(texts[ending], rng)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            try:
                problem = read_smps(write_deck(tmp_path, texts), scenarios=rng.choice((None, 3)))
            except InputError as error:
                assert re.search(r"deck\.(cor|tim|sto).* line \d+|sample size", str(error))
                continue
        read += 1
        total = sum(group.probability.sum() for group in problem.groups)
        assert total == pytest.approx(1) or not problem.groups
    assert count / 10 < read < count * 9 / 10


@pytest.mark.parametrize("start", ["Shop.COR", "Shop", "shop", "SHOP.time", "shop.Sto.gz", "."])
def test_companions_are_found_in_any_letter_case(tmp_path, start):
    (tmp_path / "Shop.COR").write_text(BAKERY["cor"])
    (tmp_path / "SHOP.time").write_text(BAKERY["tim"])
    (tmp_path / "shop.Sto.gz").write_bytes(gzip.compress(BAKERY["sto"].encode()))
    assert_same(read_smps(tmp_path / start), read_smps(EXAMPLE))


def test_missing_and_ambiguous_companions(bakery):
    core = bakery()
    other = core.with_suffix(".sto").rename(core.with_name("deck-2.sto"))
    with pytest.raises(InputError, match="no stoch file .*--stoch. The folder has deck-2.sto"):
        read_smps(core)
    assert read_smps(str(core), stoch=str(other)).n_scenarios == 6
    core.with_suffix(".time").write_text(BAKERY["tim"])
    with pytest.raises(InputError, match="several time files .*deck.tim, deck.time"):
        read_smps(core, stoch=other)
    with pytest.raises(InputError, match="cannot read .*absent.cor"):
        read_smps(core.with_name("absent.cor"))
