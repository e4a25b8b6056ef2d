"""A small system in the format of RTS-GMLC, as other people's tools write it."""

import csv

import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.market.inputs.cases.rts import _COLUMNS
from pyomo_cluster.studies.market import build_market

UNIT = {"Bus ID": 1, "PMax MW": 90, "Output_pct_0": 1, "HR_avg_0": 9000, "Fuel Price $/MMBTU": 2}
ENDS = {"From Bus": 1, "To Bus": 2}
POINTER = {"Simulation": "DAY_AHEAD", "Object": "W", "Parameter": "PMax MW", "Data File": "w.csv"}
SPIN = {"Reserve Product": "spin", "Timeframe (sec)": 600, "Eligible Regions": 1, "Direction": "Up"}
TABLES = {
    "bus": [{"Bus ID": 1, "Area": 1}, {"Bus ID": 2, "Area": 1, "MW Load": 50}],
    "branch": [{"UID": "A1", "X": 0.1} | ENDS],
    "dc_branch": [{"UID": "DC1", "MW Load": 10} | ENDS],
    "gen": [
        {"GEN UID": "G", "Unit Type": "CT", "Category": "Gas CT"} | UNIT,
        {"GEN UID": "N", "Unit Type": "NUCLEAR", "Category": "Nuclear"} | UNIT,
        {"GEN UID": "W", "Unit Type": "WIND", "Category": "Wind"} | UNIT,
    ],
    "reserves": [SPIN | {"Eligible Device SubCategories": "(Coal,Gas CT)"}],
    "timeseries_pointers": [POINTER],
}


def read(folder, table="bus", old="", new=""):
    for name, rows in TABLES.items():
        with open(folder / f"{name}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, _COLUMNS[name].split(","), 0, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    (folder / "w.csv").write_text("Year,Month,Day,Period,W\n2020,1,2,1,7\n2020,1,2,2,8\n")
    path = folder / f"{table}.csv"
    assert old in (text := path.read_text())
    path.write_text(text.replace(old, new), encoding="utf-8")
    return build_market(folder, day="2020-01-02", periods=2, hours=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        ("bus", "\n1,0,1,", "\n1.0,0,1.0,"),
        ("branch", "A1,1,2", "A1,1.0,2.0"),
        ("gen", "WIND", "Wind"),
        ("gen", "Gas CT", "Gas\xa0CT"),
        ("reserves", "Coal,Gas CT", "Coal, gas ct"),
        ("reserves", "SubCategories", "Sub Categories"),
        ("timeseries_pointers", "DAY_AHEAD", "Day ahead"),
        ("timeseries_pointers", "PMax MW", "Pmax MW"),
    ],
)
def test_other_spellings_mean_the_same(tmp_path, change):
    market = read(tmp_path, *change)
    assert market.suppliers.kind[:3].tolist() == ["thermal", "thermal", "wind"]
    assert market.wind.ravel().tolist() == [7, 8]
    assert market._plant.reserves.eligible[0, :3].tolist() == [True, False, False]


def test_what_cannot_be_used_is_named(tmp_path):
    with pytest.warns(UserWarning, match="reserves.csv, line 2: spin is left out"):
        assert read(tmp_path, "reserves", "Gas CT", "Wind").reserves == []
    with pytest.warns(UserWarning, match="Parameter Rating are left out"):
        read(tmp_path, "timeseries_pointers", "w.csv", "w.csv\nDAY_AHEAD,0,W,Rating,w.csv")
    with pytest.raises(InputError, match="dc_branch.csv, line 3: 'Total' looks like"):
        read(tmp_path, "dc_branch", ",10", ",10\nTotal,1,2,10")
