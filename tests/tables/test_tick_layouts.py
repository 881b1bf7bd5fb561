"""Tick and bar files in the layouts of vendors and brokers. All values are made up."""

import random
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from app.schemas.ticks import TickOptions
from app.services.ticks import parse_ticks
from engines.errors import InputError
from tests.support.stream import desk_at

VENDORS = Path(__file__).parents[1] / "files" / "vendors"


def parsed(content, **options):
    data = (VENDORS / content).read_bytes() if content.endswith(".csv") else content.encode()
    answer = parse_ticks(data, TickOptions(**{"calendar": "XETR", "day": "2026-12-18"} | options))
    return answer.ticks, [warning.code for warning in answer.warnings]


def clocks(ticks):
    return [
        moment[11:-6].rstrip("0").rstrip(".") if "." in moment else moment[11:-6] for moment in ticks.valuation_time
    ]


@pytest.mark.parametrize(
    ("name", "times", "spots"),
    [
        ("hhmmss-date", ["09:00:01", "09:00:02", "09:15:00"], [24000.5, 24001, 23998.5]),
        ("seconds-header", ["09:00:00", "09:00:01", "09:01:00"], [24000.5, 24001, 23998.5]),
        ("bid-ask", ["17:00:00.25", "17:01:00.25", "17:02:00.25"], [24002, 24008, 23993]),
        ("mt5", ["16:00:00.051", "16:00:00.42", "16:00:01.007"], [24001, 24001.1, 24001.3]),
        ("no-header-histdata", ["10:00:00.66", "10:00:03.973", "10:00:14.99"], [1.106685, 1.106665, 1.106655]),
    ],
)
def test_vendors_ticks(name, times, spots):
    ticks, warnings = parsed(f"ticks-{name}.csv")
    assert (clocks(ticks), ticks.spot, ticks.valuation_time[0][:10]) == (times, spots, "2026-12-18")
    assert ("columns_assumed" in warnings) == ("no-header" in name)


@pytest.mark.parametrize(
    ("name", "first"), [("gmt-header", "17:40"), ("no-header-mt4", "16:00"), ("barchart", "10:00")]
)
def test_a_bar_is_a_tick_at_its_open_and_one_at_its_close(name, first):
    ticks, _ = parsed(f"ticks-{name}.csv", barrier_open="08:00", barrier_close="22:00")
    assert ticks.spot == [24000, 24002, 24002, 24008, 24008, 23993]
    assert (ticks.low, ticks.high[1]) == ([None, 23995, None, 24001, None, 23990], 24005)
    assert clocks(ticks)[:2] == [f"{first}:00", f"{first}:59.999"]


def test_only_bars_in_barrier_hours_have_extremes():
    ticks, warnings = parsed("bars-night-low.csv")
    assert (ticks.low[1::2], warnings) == ([23995, 23998, None, None, 24000], ["outside_barrier_hours"])


@pytest.mark.parametrize(("name", "hits"), [("night-low", []), ("gap-open", [23_700])])
def test_replayed_bars_knock_out_as_the_market_would(server, name, hits):
    reply = server.client.post("/v1/ticks/parse?calendar=XETR", content=(VENDORS / f"bars-{name}.csv").read_bytes())
    ticks = reply.json()["ticks"]
    market = {"spot": 24_000, "calendar": "XETR", "valuation_time": ticks["valuation_time"][0]}
    turbos = {"id": ["A"], "direction": "long", "strike": 23_800, "barrier": 23_900, "expiry": "2026-12-22"}
    model = {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.1}}
    with desk_at(server) as desk:
        desk.open({"market": market, "model": model, "turbos": turbos})
        for time, spot, low, high in zip(*ticks.values(), strict=True):
            desk.tick(spot, time, low=low, high=high)
        desk.quotes(ticks=len(ticks["spot"]))
        assert [spot for _, _, spot in desk.knock_outs()] == hits
        assert (desk.rows["A"]["A"]["price"] == 0) == bool(hits)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,Price\n20261218,1340,100\n20261218,1341,101",
        "date,time,price\n2026-12-18,134000000,100\n2026-12-18,134100000,101",
        "date,ms_of_day,price\n20261218,49200000,100\n20261218,49260000,101",
        "time,price\n49200000000000,100\n49260000000000,101",
        "time,price\n49200.000,100\n49260.000,101",
        "time,price\n202612181340,100\n202612181341,101",
        "time,price\n20261218-13:40:00.000,100\n20261218-13:41:00:000,101",
        "time,price\n2026.12.18D13:40:00.000000000,100\n2026.12.18D13:41:00.000000000,101",
        "time,price\n20261218 07:40:00 US/Eastern,100\n20261218 13:41:00 CET,101",
        "timestamp_utc,price\n2026-12-18 12:40,100\n2026-12-18 12:41,101",
        "Time (EET),Ask,Bid\n2026.12.18 14:40:00,100.5,99.5\n2026.12.18 14:41:00,101.5,100.5",
        "Europe/London,Bid,Ask\n18.12.2026 12:40:00,99,101\n18.12.2026 12:41:00,100,102",
        "Time (UTC+8),Price\n2026-12-18 20:40,100\n2026-12-18 20:41,101",
        "Date (America/New_York),Time,Last\n12/18/2026,07:40,100\n12/18/2026,07:41,101",
        "Local time,Bid,Ask\n18.12.2026 13:41:00.000 GMT+0100,,102\n18.12.2026 13:40:00.000 GMT+0100,100,100",
        "ts_recv,ts_event,bid_px_00,ask_px_00\n1,1797597600000000000,99,101\n2,1797597660000000000,100,102",
        "DAX,20261218 13:40:00.000,99.9,100.1\nDAX,20261218 13:41:00.000,100.9,101.1",
        "20261218 134000 0000000;100;99.9;100.2;3\n20261218 134100 0000000;101;100.9;101.2;1",
        "My export\n\n18.12.2026;13:40:00;100,0;7\n18.12.2026;13:41:00;101,0;9",
        "3000000001,100.00,0.5,50.00,1797597600000000,True,True\n3000000002,101.00,1,101,1797597660000000,False,True",
        "Time,Type,OrderID,Size,Price,Direction\n49200,4,11,5,1000000,1\n49230,1,12,5,900000,1\n49260,5,0,5,1010000,-1",
        "Created,18.12.2026 17:00\n1797597600,100,0.5\n1797597660,101,2",
        "Created,18.12.2026 17:00,,\nDAX,20261218 13:40:00,99.9,100.1\nDAX,20261218 13:41:00,100.9,101.1",
        "DAX,0,20261218,134000,100.000000000,10\nDAX,0,20261218,134100,101.000000000,5",
        "date,last\n20261218 13:40:00 MET,100\n20261218 20:41:00 Hongkong,101",
        "time,price\n12/18/2026 07:40 ET,100\n12/18/2026 13:41 GMT+1,101",
        "time,price\n20261218T124000Z,100\n2026-12-18T13:41+01:00[Europe/Berlin],101",
        "datetime,price\n18DEC2026:13:40:00.000,100\n18/12/2026 13h41,101",
        "date,time,price\n2026-12-18,1899-12-30 13:40:00,100\n2026-12-18,0 days 13:41:00,101",
        "Date (YYMMDD),Time,Last\n261218,134000,100\n261218,134100,101",
        "New York time,price\n07:40,100\n07:41,101",
        "#RIC,Date[G],Time[G],Price\n.X,18-DEC-2026,12:40:00,100\n.X,18-DEC-2026,12:41:00,101",
        "time,timezone,price\n12:40,UTC,100\n07:41,America/New_York,101",
        "All times in UTC\ntime,price\n12:40,100\n12:41,101",
        "times,type,value\n13:39,BID,90\n13:40,TRADE,100\n13:40,ASK,110\n13:41,TRADE,101",
        "ts_event,action,price,bid_px_00,ask_px_00\n1797597600000000000,A,90000000000,99000000000,101000000000\n"
        "1797597660000000000,T,101000000000,9223372036854775807,103000000000",
        "time,bid,ask,last\n13:40,99,101,-1\n13:41,-1,103,-1",
        "time,last,open,close\n13:40,100,95,96\n13:41,101,95,96",
        "49200.0,4,11,5,1000000,1\n49230.5,1,12,5,900000,1\n49260.0,5,0,5,1010000,-1",
    ],
)
def test_the_ways_to_write_two_ticks_agree(text):
    ticks, _ = parsed(text)
    assert (ticks.valuation_time, ticks.spot) == ([f"2026-12-18T13:4{last}:00+01:00" for last in "01"], [100, 101])


@pytest.mark.parametrize(
    ("text", "options", "field", "message"),
    [
        ("time,price\n5,100\n7,101", {}, "time_format", "do not show what that counts"),
        (",price\n0,100\n1,101", {}, "time_column", "no time of day"),
        ("date,price\n20261217,100\n20261218,101", {}, "time_column", "no time of day"),
        ("time,price\n71500,100\n71501,101", {}, "time_format", r"`hhmmss` \(07:15:00\) or `seconds` \(19:51:40\)"),
        ("time,price\n09:00,100", {"day": None}, "day", "no dates"),
        ("Time (CST),price\n09:00,100", {}, "time_zone", "several zones share"),
        ("time,price\n09:00,100", {"calendar": "NOPE"}, "calendar", "Unknown calendar"),
        ("time,price\n1850-01-01 09:00,100", {}, "calendar", "not known for 1850"),
        ("#RIC,time,price\nA,09:00,100\nB,09:01,5", {}, "underlying", "a second underlying"),
        ("time,bid,ask\n09:00,100,\n09:01,101,", {}, "body", "both a bid and an ask"),
        ("09:00,5,6,4,5\n09:01,5,6,x,5\n09:02,5,6,4,5", {}, "body", "Line 2, column '4' holds 'x'"),
        ("when,volume,what\n09:00:00,100,5\n09:00:01,101,6", {}, "time_column", "No time column"),
    ],
)
def test_what_cannot_be_known_is_refused(text, options, field, message):
    with pytest.raises(InputError, match=message) as refusal:
        parsed(text, **options)
    assert refusal.value.faults[0].field == field


def test_options_settle_the_rest():
    ticks, warnings = parsed(
        "71500;99;101\n71501;100;102",
        time_column="1",
        bid_column="2",
        ask_column="3",
        time_format="hhmmss",
        time_zone="UTC",
    )
    assert (clocks(ticks), ticks.spot, warnings) == (["08:15:00", "08:15:01"], [100, 101], ["day_assumed"])


def bars(*times):
    return "\n".join(
        [
            "time,open,high,low,close",
            *(f"2026-12-{time},{100 + row},120,90,{101 + row}" for row, time in enumerate(times)),
        ]
    )


def test_a_bar_across_the_close_keeps_its_extremes_only_if_the_source_rests_at_night():
    ticks, _ = parsed(bars("18 16:00", "18 17:00"))
    assert (ticks.low[3], clocks(ticks)[3]) == (90, "17:29:59.999")
    ticks, warnings = parsed(bars("18 16:00", "18 17:00", "18 18:00"))
    assert (ticks.low[1::2], warnings[-1]) == ([90, None, None], "undated_extreme")


def test_daily_bars_span_their_sessions():
    ticks, _ = parsed(bars("17 00:00", "18 00:00", "21 00:00"))
    assert (clocks(ticks), ticks.low) == (["09:00:00", "17:29:59.999"] * 3, [None, 90] * 3)


@pytest.mark.parametrize("header", ["Date,Open,High,Low,Close\n", ""])
def test_daily_bars_need_no_time_of_day(header):
    ticks, _ = parsed(
        f"{header}2026-12-17,36000,36020,35990,36010\n2026-12-18,36005,36030,35980,36000", time_zone="EST"
    )
    assert (clocks(ticks), ticks.low) == (["09:00:00", "17:29:59.999"] * 2, [None, 35990, None, 35980])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("time,bid,ask\n10:00Z,100,5", "implausible_prices"),
        ("time,open,high,low,close\n10:00Z,100,101,99,10", "implausible_prices"),
        ("time,open,high,low,close\n10:00Z,100,101,99,100\n10:01Z,null,null,null,null", "rows_skipped"),
        ("time,open,close\n10:00Z,100,101\n10:01Z,,102", "open_missing"),
        ("time,price\n10:00Z,100\nDownloaded\xa0today", "notes_skipped"),
        ("time,price\n2026-07-01 10:00 CET,100", "time_zone_assumed"),
    ],
)
def test_what_is_doubtful_is_warned_of(text, code):
    assert set(parsed(text)[1]) - {"day_assumed"} == {code}


def test_bars_may_be_timed_by_their_end():
    ticks, warnings = parsed(bars("17 17:29", "17 17:30", "18 09:01"))
    assert (clocks(ticks)[::2], ticks.low[1::2]) == (["17:28:00", "17:29:00", "09:00:00"], [90] * 3)
    assert "bar_time_assumed" in warnings
    assert parsed(bars("17 17:29", "17 17:30", "18 09:01"), bar_time="start")[0].low[3] is None


def test_bars_of_bids_and_asks_give_their_middles():
    header = "DateTime,BidOpen,BidHigh,BidLow,BidClose,AskOpen,AskHigh,AskLow,AskClose"
    ticks, _ = parsed(f"{header}\n2026-12-18 10:00,100,104,98,102,102,106,100,104")
    assert (ticks.spot, ticks.low[1], ticks.high[1]) == ([101, 103], 99, 105)


def test_the_days_open_beside_each_price_makes_no_bar():
    rows = [f"10:00:0{second},{100 + second},95" for second in range(5)]
    assert parsed("\n".join(["time,last,open", *rows]))[0].spot == [100, 101, 102, 103, 104]


def test_the_quotes_beside_sierra_charts_trades_are_no_extremes():
    ticks, _ = parsed("Time, Open, High, Low, Last, BidVolume\n10:00:00.5, 0, 101, 99, 101, 1")
    assert (ticks.spot, ticks.low, ticks.high) == ([101], [None], [None])


def test_our_own_extremes_outlast_the_close_by_one_row():
    ticks, _ = parsed("time,spot,low\n17:20,100,99\n17:40,100,98\n17:50,100,97")
    assert ticks.low == [99, 98, None]


def test_bars_of_any_length_give_ticks_in_order_with_extremes_in_barrier_hours():
    draw = random.Random(1)
    for minutes in (1, 5, 60, 240):
        starts = [datetime(2026, 12, 17) + timedelta(minutes=minutes * step) for step in range(5760 // minutes)]
        kept = sorted(draw.sample(starts, 24))
        ticks, _ = parsed(bars(*(f"{start:%d %H:%M}" for start in kept)))
        moments = list(map(datetime.fromisoformat, ticks.valuation_time))
        assert moments == sorted(moments)
        for opened, closed, low in zip(moments[::2], moments[1::2], ticks.low[1::2], strict=True):
            is_inside = opened.weekday() < 5 and f"{opened:%H%M}" >= "0900" and f"{opened:%d}1730" > f"{closed:%d%H%M}"
            assert (low is not None) == is_inside
