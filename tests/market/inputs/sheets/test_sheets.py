"""Wind and bids from CSV files, as spreadsheets save them."""

import re

import numpy as np
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market
from tests.market.cases import BIDS, QUIRKS, WIND, saved


@pytest.fixture
def read(tmp_path):
    def read(wind=WIND, bids=None):
        return build_market(
            saved(tmp_path, "case.m", QUIRKS),
            wind=saved(tmp_path, "wind.csv", wind),
            bids=bids and saved(tmp_path, "bids.csv", bids),
        )

    return read


def european(text):
    return re.sub(r"(?<!G\d)\.", ",", text.replace(",", ";"))


def retitled(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": european,
    "sep line": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Study, March 2031,,\n,,,\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "empty columns": lambda text: "," + text.replace("\n", ",,\n,"),
    "upper case": retitled(lambda header: header.upper().replace("_", " ")),
    "quoted": lambda text: re.sub(r"[^,\n]+", r' "\g<0>"', text),
    "thousands": lambda text: re.sub(r"1(\d{3}\.5)", r'"1,\1"', text),
    "european thousands": lambda text: re.sub(r"1(\d{3},5)", r"1.\1", european(text)),
    "percent": lambda text: text.replace("0.2,", "20%,").replace("-", "−"),
    "full-width": lambda text: text.replace("3.5", "３．５").replace(",W5", ",W5 （MW）"),
    "units": retitled(lambda h: h.replace("W5", "Bus 5 (MW)").replace(",price", ",price ($/MWh)")),
}


def test_wind(read):
    market = read()
    assert market.scenarios == ["calm", "mild", "gale"]
    assert market.probability.tolist() == [0.2, 0.5, 0.3]
    assert market.wind.tolist() == [[3.5, 0], [41.25, 12], [1090.5, 30.75]]
    farms = market.suppliers.kind == "wind"
    assert market.grid.buses[market.suppliers.bus[farms]].tolist() == [30, 5]
    assert market.suppliers.capacity[farms].tolist() == [1090.5, 30.75]


def test_bids(read):
    market = read(bids=BIDS)
    s = market.suppliers
    bids = dict(zip(s.names, np.c_[s.price, s.up_price, s.down_price, s.capacity], strict=True))
    assert bids["G1.1"] == pytest.approx([14.5, 17.4, 11.6, 50])
    assert bids["G1.2"] == pytest.approx([22, 40.25, 5, 1100.5])
    assert bids["G2"] == pytest.approx([42, 50.4, 33.6, 120])
    assert bids["W5"] == pytest.approx([-10, -8, -12, 20])
    assert bids["S71"] == pytest.approx([3000, 3600, 2400, 25])
    assert market.wind[:, 1].tolist() == [0, 12, 20]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_same_market(read, form):
    clean, other = read(WIND, BIDS), read(SAVED_AS[form](WIND), SAVED_AS[form](BIDS))
    np.testing.assert_equal(vars(other.suppliers), vars(clean.suppliers))
    for field in ("scenarios", "probability", "wind"):
        np.testing.assert_equal(getattr(other, field), getattr(clean, field))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("W5\n12,5\n3\n", [12.5, 3]),
        ("W5\n12.125\n3\n", [12.125, 3]),
        ("scenario;5\na;1,250\nb;2,5\n", [1.25, 2.5]),
        (",W5\n0,4\n1,8\n", [4, 8]),
        ("W5 (MW)\n0.5\n1\n", [0.5, 1]),
    ],
)
def test_short_files(read, text, values):
    market = read(text)
    assert market.wind.ravel().tolist() == values
    assert market.probability.tolist() == [0.5, 0.5]


def test_remarks_are_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="the column 'Remarks' is not used"):
        assert read("W5,Remarks\n4,storm of 2031\n8,\n").wind.ravel().tolist() == [4, 8]


@pytest.mark.filterwarnings("ignore:the flat offers")
@pytest.mark.filterwarnings("error:.*Unicode")
def test_a_code_page_is_not_guessed_in_silence(read):
    text = "scenario,W5\nété,4\n"
    for encoding in ("utf-8", "utf-16"):
        assert read(text.encode(encoding)).scenarios == ["été"]
    with pytest.warns(UserWarning, match="line 2: .* save it as CSV UTF-8"):
        assert read(text.encode("cp1252")).scenarios == ["été"]


def test_rounded_probabilities_are_rescaled(read):
    with pytest.warns(UserWarning, match="0.99, and are rescaled"):
        market = read("probability,W5\n0.33,1\n0.33,2\n0.33,3\n")
    assert market.probability == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("W30;W5\n1.250;7\n", "line 2: '1.250' under 'W30' is ambiguous: 1.25 or 1250"),
        ('W30,W5\n"1,250",7\n', "'1,250' under 'W30' is ambiguous"),
        ("W30;W5\n1.5;7\n2,5;7\n", "line 3: '2,5' has another decimal mark than '1.5' on line 2"),
        ("W30,W5\n1,5,7\n", "line 2: '7' has no header above it; with decimal commas"),
        ("W30,W5\n0.4,0.9\n", "may be shares of capacity"),
        ("W30,W5\n40%,7\n", "'W30' needs a number, but has '40%'"),
        ("W30,W5\n4,#N/A\n", "line 2: 'W5' needs a number, but has '#N/A'"),
        ("W30,W5\n4\n", "'W5' needs a number, but has an empty cell"),
        ("W30,W5\n4,-2\n", "bus 5 has -2 MW"),
        ("W30,W99\n4,2\n", "no bus 99 in service"),
        ("W30,bus 30\n4,2\n", "'W30' and 'bus 30' mean the same"),
        ("probabilty,W5\n1,2\n", "unknown column 'probabilty'"),
        ("probability,W5\n0.5,2\n0.4,3\n", "add up to 0.9;"),
        ("probability,W5\n1,2\n0,3\n", "line 3: the probability is 0"),
        ("scenario,W5\na,2\na,3\n", "'a' is already on line 2"),
        ("scenario,W5\na,2\nTotal,2\n", "a row of totals"),
        ("scenario,probability\na,1\n", "no wind farm"),
        ("30,5\n10,20\n", "no header row"),
        ("W5\n", "no rows under this header"),
        ("", "no header row"),
    ],
)
def test_faults_in_wind_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("supplier,price\nG3,5\n", "line 2: there is no supplier 'G3' in service"),
        ("supplier,price\nG2,5\ng2,6\n", "already has a bid on line 2"),
        ("supplier,up price\nG2,5\n", "G2 needs down_price <= price <= up_price"),
        ("supplier,capacity\nG2,-5\n", "capacity of G2 is negative"),
        ("price,capacity\n4,5\n", "needs the column supplier"),
    ],
)
def test_faults_in_bids_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(bids=text)


def test_a_no_break_space_is_a_space(tmp_path):
    store = saved(tmp_path, "store.csv", "name,bus,power,energy\nold\xa0mine,1,5,20\n")
    market = build_market(scenarios=1, storage=store, bids={"supplier": ["old mine"], "price": [3]})
    assert market.suppliers.price[market.suppliers.names.index("old mine")] == 3


def test_a_row_of_totals_is_no_supplier():
    bids = {"name": ["mill", "Total"], "bus": [1, 1], "quantity": [5, 5], "price": [30, 30]}
    with pytest.raises(InputError, match="row 2: 'Total' looks like a row of totals"):
        build_market(scenarios=1, demand_bids=bids)
    with pytest.raises(InputError, match="row of totals"):
        build_market(units={"unit": bids["name"], "bus": [1, 1], "capacity": [5, 5]})
    market = build_market(scenarios=1, demand_bids=bids | {"quantity": [5, 8]})
    assert "Total" in market.suppliers.names
