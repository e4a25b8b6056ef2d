"""Time series as people save them."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market, generate_grid
from tests.market.cases import saved

GRID = generate_grid(6)
WIND = np.column_stack([10.5 + np.arange(24), 70.25 - 2 * np.arange(24)])
START = datetime(2030, 7, 15)
FRAME = pd.DataFrame(WIND, pd.date_range(START, periods=24, freq="h"), ["W2", "W5"])


@pytest.fixture
def read(tmp_path):
    def read(table, **arguments):
        path = saved(tmp_path, "wind.csv", table) if isinstance(table, str) else table
        return build_market(GRID, wind=path, **{"offers": "flat"} | arguments)

    return read


def wide(header, stamp, hours=range(24)):
    rows = [
        f"{stamp(START + timedelta(hours=h), h)},{WIND[h % 24, 0]},{WIND[h % 24, 1]}" for h in hours
    ]
    return "\n".join([f"{header},W2,W5", *rows]) + "\n"


def spelt(form):
    return wide("time", lambda t, _: t.strftime(form))


DATED = {
    "iso": spelt("%Y-%m-%d %H:%M"),
    "with T": spelt("%Y-%m-%dT%H:%M:%S"),
    "german": spelt("%d.%m.%Y %H:%M"),
    "british": spelt("%d/%m/%Y %H:%M"),
    "american": spelt("%m/%d/%Y %I:%M %p"),
    "short year": spelt("%m/%d/%y %H:%M"),
    "month's name": spelt("%d-%b-%Y %H:%M:%S"),
    "in words": spelt('"%A, %B %d, %Y %I %p"'),
    "range": wide(
        "MTU", lambda t, _: f"{t:%d.%m.%Y %H:%M} - {t + timedelta(hours=1):%d.%m.%Y %H:%M}"
    ),
    "up to 24:00": wide("time", lambda t, h: f"{t:%Y-%m-%d} {h + 1}:00"),
    "date and time": wide("Date,Time", lambda t, _: f"{t:%Y/%m/%d,%H:%M}"),
    "date and hour from 0": wide("date,hour", lambda t, h: f"{t:%Y%m%d},{h}"),
    "date and hour from 1": wide("date,hour", lambda t, h: f"{t:%Y-%m-%d},{h + 1}"),
    "hour ending": wide("Date,Hour Ending", lambda t, h: f"{t:%m/%d/%Y},HE{h + 1:02}"),
    "in parts": wide("Year,Month,Day,Period", lambda _, h: f"2030,7,15,{h + 1}"),
    "backwards": wide("time", lambda t, _: t, range(23, -1, -1)),
    "saved by pandas": FRAME.to_csv(),
    "saved twice": FRAME.reset_index(names="time").to_csv(),
    "long": FRAME.rename_axis(index="time", columns="farm").stack().rename("MW").to_csv(),
    "frame": FRAME,
    "frame of bus numbers": FRAME.set_axis([2, 5], axis=1),
    "long frame": FRAME.set_axis([2, 5], axis=1).rename_axis(columns="bus").stack(),
    "frame of periods": FRAME.to_period("h"),
}
NUMBERED = {
    "from 0": (wide("hour", lambda _, h: h), 0),
    "from 1": (wide("Period", lambda _, h: h + 1), 1),
    "clock": (wide("time", lambda t, _: f"{t:%H:%M}"), "00:00"),
    "across": (FRAME.set_axis(range(1, 25)).T.rename_axis("bus").to_csv(), 1),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", DATED)
def test_every_spelling_gives_the_same_day(read, form):
    market = read(DATED[form])
    assert market.periods == FRAME.index.tolist() and market.hours == 1
    assert market.wind.tolist() == [WIND.tolist()]


@pytest.mark.parametrize("form", NUMBERED)
def test_hours_without_a_date_keep_their_labels_and_fit_any_day(read, form):
    text, first = NUMBERED[form]
    assert read(text).periods[0] == first
    for load in (FRAME.sum(axis=1).rename("total"), {"hour": range(24), "load": WIND.sum(axis=1)}):
        market = read(text, load=load)
        assert market.wind.tolist() == [WIND.tolist()]
        assert market.demand[0].sum(axis=1) == pytest.approx(WIND.sum(axis=1))


def test_scenarios_in_rows_or_in_a_level_of_the_columns(read):
    both = {"low": FRAME, "high": 2 * FRAME}
    for table in (pd.concat(both, names=["scenario"]), pd.concat(both, axis=1, names=["scenario"])):
        market = read(
            table,
            load=pd.concat({"high": FRAME["W2"], "low": FRAME["W5"]}, names=["scenario"]).rename(
                "total"
            ),
        )
        assert market.scenarios == ["high", "low"]
        assert market.wind.tolist() == [(2 * WIND).tolist(), WIND.tolist()]
        assert market.demand.sum(axis=2) == pytest.approx(WIND.T)


def test_a_frame_of_one_hour_has_a_row_per_scenario(read):
    market = read(pd.DataFrame({"W2": [4, 9.5]}, index=["calm", "gale"]))
    assert market.scenarios == ["calm", "gale"] and market.wind.tolist() == [[4], [9.5]]
    assert market.periods is None


@pytest.mark.parametrize(("day", "count"), [("2030-03-31", 23), ("2030-10-27", 25)])
def test_a_clock_change(read, day, count):
    times = pd.date_range(f"{day} 00:00", periods=count, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"W2": 5.0 + np.arange(count)}, index=times)
    longer = pd.DataFrame(
        {"total": 50.0}, pd.date_range("2030-03-01", "2030-11-01", freq="h", tz=times.tz)
    )
    for table in (frame, frame.to_csv()):
        market = read(table, load=longer, day=day)
        assert list(map(str, market.periods)) == list(map(str, times)) and market.hours == 1
        assert market.wind.ravel().tolist() == frame["W2"].tolist()
    with pytest.raises(
        InputError, match=r"line [45]: .*02:00 is (missing|already).*clocks changed"
    ):
        read(frame.tz_localize(None).to_csv())


def test_quarter_hours_and_a_part_of_a_longer_table(read):
    frame = pd.DataFrame(
        {"W2": 2.0 + np.arange(300)}, pd.date_range(START, periods=300, freq="15min")
    )
    market = read(frame, day="16 July 2030", periods=6)
    assert market.hours == 0.25 and market.wind.ravel().tolist() == [98, 99, 100, 101, 102, 103]


def test_a_day_that_may_lack_its_first_hour(read):
    with pytest.warns(UserWarning, match="23 hours, from hour 1 to hour 23"):
        read(wide("hour", lambda _, h: h, range(1, 24)))


LONG = (
    "scenario,hour,bus,MW\na,1,2,5\na,1,5,6\na,2,2,7\na,2,5,8\nb,1,2,5\nb,1,5,6\nb,2,2,7\nb,2,5,8\n"
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (wide("hour", lambda _, h: h, [5, 6, 8, 9]), "line 4: hour 7 is missing between"),
        (wide("time", lambda t, _: t, [8, 9, 10, 12]), "line 5: 2030-07-15 11:00 is missing"),
        (wide("hour", lambda _, h: h, [8, 9, 9]), "line 4: hour 9 is already on line 3"),
        (LONG.replace("b,1,5,6\n", ""), "line 7: scenario 'b' at hour 1 at bus 5 is missing"),
        (LONG.replace("a,2,5", "a,2,77"), "line 5: .* has no bus 77"),
        (LONG.replace("a,2,5", "a,2,Rome"), "line 5: there is no bus 'Rome'"),
        ("hour,W2,W77\n1,4,5\n", "line 1: .* has no bus 77"),
        ("hour,W2\n1,4\n2,\n", "line 3: 'W2' needs a number"),
        ("hour,W2\n1,4\nTotal,4\n", "line 3: 'Total' under 'hour' is not a whole number"),
        ("time,W2\n02/03/2030 00:00,4\n02/03/2030 01:00,5\n", "line 2: .* day or the month first"),
        ("time,W2\n13/03/2030 23:00,4\n03/14/2030 00:00,5\n", "use one order"),
        ("time,W2\n2030-02-30 00:00,4\n", "line 2: .* not a date in the calendar"),
        ("time,W2\n47679.5,4\n", "line 2: .* not a date or a time"),
        ("time,W2\n00:00,4\n01:00,5\n02:00,5\n02:30,5\n", "line 5: 02:30 is 30 minutes after"),
        ("time,W2\n2030-01-01 00:00Z,4\n2030-01-01 01:00,5\n", "line 3: .* offset from UTC or not"),
        ("scenario,probability,hour,W2\na,1,1,4\na,0.5,2,4\n", "line 3: .* but 1 on line 2"),
    ],
)
def test_faults_are_named_with_their_lines(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"load": FRAME["W2"].rename("total").shift(1, "h")},
            "from 2030-07-15 01:00 .* same periods",
        ),
        ({"load": {"total": [5, 6]}}, r"has 24 periods.* but the load table has 2"),
        ({"load": {"total": [5], 2: [3]}}, "both total and bus 2, which overlap"),
        (
            {"load": FRAME["W2"].rename("total").replace(12.5, np.nan)},
            "load table, row 3: .* empty cell",
        ),
        ({"day": "2030-07-16"}, "no row on that day; it runs from 2030-07-15 00:00"),
        ({"periods": 12}, "but the market is to have 12"),
        ({"hours": 0.5}, "periods of 1 hours, and not 0.5"),
    ],
)
def test_tables_that_do_not_fit_together(read, arguments, message):
    with pytest.raises(InputError, match=message):
        read(FRAME, **arguments)


def counted(counts):
    """Periods counted from 1 on consecutive days, each with a value of its own."""
    rows = [
        f"2030-10-{26 + d},{k + 1},{100 * d + k + 2}"
        for d, n in enumerate(counts)
        for k in range(n)
    ]
    return "\n".join(["date,period,W2", *rows])


@pytest.mark.parametrize(
    ("counts", "day", "hours"),
    [
        ([50], 0, 0.5),
        ([96], 0, 0.25),
        ([48, 50, 48], 0, 0.5),
        ([48, 50, 48], 1, 0.5),
        ([24, 25, 24], 1, 1),
        ([24, 25, 24], 2, 1),
    ],
)
def test_counted_periods_keep_their_length_over_a_clock_change(read, counts, day, hours):
    market = read(counted(counts), day=f"2030-10-{26 + day}")
    assert market.hours == hours
    assert market.wind.ravel().tolist() == [100 * day + k + 2 for k in range(counts[day])]


def test_a_day_from_a_longer_table_must_be_whole(read):
    with pytest.raises(InputError, match="line 47: 2030-10-27 22:00 is missing"):
        read(counted([24, 22, 24]), day="2030-10-27")
    frame = pd.DataFrame({"W2": 5.0}, pd.date_range("2030-10-26", periods=80, freq="h", tz="CET"))
    assert len(read(frame, day="2030-10-27", periods=24).periods) == 24
    with pytest.raises(InputError, match="row 25: 2030-10-27 00:00.02:00 is missing"):
        read(frame.drop(frame.index[24]), day="2030-10-27")


@pytest.mark.parametrize(
    ("table", "first"),
    [
        (wide("time", lambda t, _: f"{t + timedelta(hours=6):%H:%M}"), "06:00"),
        (wide("date,hour ending", lambda _, h: f"2030-07-15,{(h + 1) % 24}:00"), START),
        (FRAME.shift(1, "h").rename_axis("hour ending"), START),
        (wide("Datetime (UTC)", lambda t, _: t), pd.Timestamp(START, tz="UTC")),
        (wide("datetime_beginning_ept", lambda t, _: t), START),
        (dict(FRAME), START),
    ],
)
def test_the_rows_keep_their_order_and_their_start(read, table, first):
    market = read(table)
    assert market.periods[0] == first and market.wind.tolist() == [WIND.tolist()]


def test_a_row_of_hours_for_each_day(read):
    load = pd.DataFrame([WIND[:, 0], WIND[:, 1]], ["2030-07-14", "2030-07-15"], range(1, 25))
    market = read(FRAME, load=load.rename_axis("date"), day=START)
    assert market.demand[0].sum(axis=1) == pytest.approx(WIND[:, 1])


@pytest.mark.parametrize("text", [FRAME.to_csv(), spelt("%Y-%m-%d %H:%M")])
def test_with_no_word_of_periods_a_file_has_a_row_per_scenario(read, text):
    with pytest.warns(UserWarning, match="each row is read as a scenario"):
        assert read(text, offers=None).wind.tolist() == WIND.tolist()


def test_with_no_word_of_periods_numbered_hours_are_still_periods(read):
    assert read(NUMBERED["from 1"][0], offers=None).wind.tolist() == [WIND.tolist()]
    assert read("Wind\nW2\n4\n8\n", offers=None).wind.tolist() == [[4], [8]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load": {"total": [400, np.nan, 420]}}, "row 2: 'total' needs a number"),
        ({"load": pd.DataFrame({"total": [4, 5]}, [0, 0.5])}, "first column has no header"),
        ({"load": {"when": ["13:00"], "total": [5]}}, "unknown column of times 'when'"),
        (
            {
                "load": {"hour": [13, 14], "total": [4, 5]},
                "solar": {"time": ["0:00", "1:00"], "PV2": [2, 3]},
            },
            "same periods",
        ),
        ({"load": {"total": [4, 5]}, "day": "2030-01-01"}, "no table has dates"),
        ({"history": FRAME}, "must be a dict"),
        ({"load": []}, "is a list"),
        ({"day": pd.NaT}, "not a date"),
    ],
)
def test_doubtful_tables_are_refused(read, arguments, message):
    with pytest.raises(InputError, match=message):
        read(False, **arguments)
