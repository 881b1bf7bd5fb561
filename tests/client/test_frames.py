"""Frames go in as desks have them, and come out in line with what went in. The truth is a hand-written request."""

import json
import pickle
import random
import warnings
from datetime import date, time
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import turboquote
from tests.support.server import ROOT
from turboquote._columns import KEPT_FROM_ROWS, encode_turbos
from turboquote._encode import plain

pytestmark = pytest.mark.filterwarnings("error::turboquote.ServiceWarning")

MARKET = {"spot": 24040, "rate": 0.02, "calendar": "XETR", "valuation_time": "2026-12-18T17:15:00+01:00"}
MODEL = {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.1}}
SETTING = {"market": MARKET, "model": MODEL}
WRITTEN = {
    "id": [7, 8, 9],
    "direction": ["long", "short", "long"],
    "strike": [23900.0, 24500.0, 23600.0],
    "barrier": [None, 24250.0, 24000.0],
    "ratio": [0.01, 0.01, 0.01],
    "expiry": ["2027-01-08", None, "2027-01-08"],
    "financing_rate": [None, -0.01, None],
    "touched": [None, False, True],
    "knock_out_time": [None, None, "2026-12-18T17:05:00+01:00"],
    "knock_out_spot": [None, None, 23990.0],
    "unwind": [None, None, {"minutes": 60.0}],
}
FLAT = {name: cells for name, cells in WRITTEN.items() if name != "unwind"} | {"unwind_minutes": [None, None, 60.0]}


def pandas_frame():
    frame = pd.DataFrame(FLAT).astype({"id": float, "ratio": "float32", "touched": float, "direction": "category"})
    return frame.assign(expiry=pd.to_datetime(frame.expiry), knock_out_time=pd.to_datetime(frame.knock_out_time))


def polars_frame():
    moments = pl.col("knock_out_time").str.to_datetime(time_zone="Europe/Berlin")
    casts = pl.col("ratio").cast(pl.Float32), pl.col("barrier").fill_null(np.nan), pl.col("expiry").str.to_date()
    return pl.DataFrame(FLAT).with_columns(moments, *casts)


def titled(name):
    return name.replace("_", " ").title()


TABLES = {
    "pandas": pandas_frame,
    "pandas, nullable": lambda: pd.DataFrame(FLAT).convert_dtypes(),
    "pandas, on Arrow": lambda: pandas_frame().convert_dtypes(dtype_backend="pyarrow"),
    "pandas, objects": lambda: pd.DataFrame(WRITTEN, dtype=object),
    "pandas, titled": lambda: pandas_frame().assign(direction=["Long", "SHORT", "long"]).rename(columns=titled),
    "pandas, by id": lambda: pandas_frame().set_index("id"),
    "pandas, by several terms": lambda: pandas_frame().assign(desk=1).set_index(["desk", "id", "barrier", "expiry"]),
    "polars": polars_frame,
    "rows": lambda: pd.DataFrame(WRITTEN).to_dict("records"),
    "arrays": lambda: WRITTEN | {"barrier": np.array([np.nan, 24250, 24000]), "id": np.arange(7, 10)},
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_sent_as_its_columns_would_be_written(kind):
    assert json.loads(encode_turbos(TABLES[kind]())) == WRITTEN


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (np.datetime64("2027-01-08T00:00:00.000000000"), "2027-01-08"),
        (np.array(["2027-01-08", "NaT"], dtype="datetime64[ns]"), ["2027-01-08", None]),
        (pd.Timestamp("2026-12-18 17:15", tz="Europe/Berlin"), "2026-12-18T17:15:00+01:00"),
        ([pd.NaT, pd.NA, np.nan, np.float32("nan")], [None] * 4),
        ([np.float32(0.1), np.int8(3), np.True_, Decimal("1.5")], [0.1, 3, True, 1.5]),
        ({"open": time(8), "day": date(2027, 1, 8)}, {"open": "08:00", "day": "2027-01-08"}),
        (pd.DataFrame({"at": pd.to_datetime(["2027-01-08"]), "amount": 2}), [{"at": "2027-01-08", "amount": 2}]),
    ],
)
def test_a_value_is_written_in_the_services_form(value, written):
    assert json.dumps(plain(value, "field")) == json.dumps(written)


def test_a_books_frame_lines_up_with_the_frame_that_was_sent(desk, server):
    truth = server.post("/v1/books", {"turbos": WRITTEN, **SETTING})
    frame = pandas_frame().set_axis([30, 10, 20]).sort_index()
    market = pd.Series(MARKET | {"spot": np.int64(24040), "valuation_time": pd.Timestamp(MARKET["valuation_time"])})
    frame["price"] = desk.book(frame, market=market, model=MODEL).to_pandas()["price"]
    assert frame.sort_values("id")["price"].tolist() == pytest.approx(truth["price"], abs=1e-5)
    by_id = desk.book(pandas_frame().set_index("id"), **SETTING).to_pandas()
    assert by_id.loc[9, "state"] == "knocked_out" and "id" not in by_id.columns


def test_columns_that_are_left_out_are_named_at_the_callers_line(desk):
    with pytest.warns(turboquote.ServiceWarning, match=r"`Desk`, `barier` \(is it `barrier`\?\)") as caught:
        desk.book(pandas_frame().assign(Desk="Index", barier=1), **SETTING)
    assert [(each.message.code, each.filename) for each in caught] == [("columns_left_out", __file__)]


@pytest.mark.parametrize(
    ("table", "field"),
    [
        (pandas_frame().assign(strike=np.inf), "turbos.strike"),
        (pandas_frame().assign(Strike=1), "turbos"),
        (pandas_frame().assign(unwind=None), "turbos.unwind_minutes"),
        (pandas_frame().assign(terms_json="{}"), "turbos.terms_json"),
        (pandas_frame().assign(expiry=pd.Timedelta(days=3)), "turbos.expiry"),
        (pandas_frame().drop(columns="strike"), "turbos.strike"),
        (WRITTEN | {"Desk": "Index"}, "turbos.Desk"),
        (WRITTEN | {"strike": pandas_frame().strike, "barrier": pandas_frame().barrier[::-1]}, "turbos.barrier"),
        (polars_frame().lazy(), "turbos"),
        ({"books": {"DAX": WRITTEN}}, "turbos"),
        (42, "turbos"),
    ],
)
def test_a_bad_table_is_refused_by_its_field(desk, table, field):
    with pytest.raises(turboquote.RefusedError) as refused:
        desk.book(table, **SETTING)
    assert (refused.value.field, refused.value.status) == (field, 422)
    assert str(pickle.loads(pickle.dumps(refused.value))) == f"{field}: {refused.value.errors[field]}"


def test_a_gap_in_the_ratios_is_not_read_as_1_in_silence():
    frame = pandas_frame().assign(ratio=[0.01, None, 0.01])
    with pytest.warns(turboquote.ServiceWarning, match="ratio_missing.* row 1"):
        encode_turbos(frame)
    assert json.loads(encode_turbos(frame.assign(parity=[None, 100, None])))["parity"] == [None, 100, None]


def test_a_bad_row_and_the_services_warnings_become_python_warnings(desk):
    with pytest.warns(turboquote.ServiceWarning) as caught:
        book = desk.book(pandas_frame().assign(strike=[-1, 24500, 23600]), **SETTING)
        desk.quote(
            {"type": "vanilla", "payoff": "call", "strike": 1, "expiry": 1},
            market={"spot": 1},
            model=MODEL | {"overnight": None},
        )
    assert [each.message.code for each in caught] == ["rows_failed", "zero_rate"]
    assert book.errors[0].field == "strike" and book.to_pandas()["price"].isna().tolist() == [True, False, False]


def test_a_large_book_comes_as_arrow_and_reads_as_json_would(desk, server):
    columns = {"id": [f"T{row}" for row in range(KEPT_FROM_ROWS)], "strike": list(range(23000, 23000 + KEPT_FROM_ROWS))}
    frame = pd.DataFrame(columns).assign(direction="long", expiry="2026-12-22", touched=True, ratio=0.01)
    request = {**SETTING, "fields": ["price", "leverage"]}
    book = desk.book(frame, **request)
    truth = turboquote.Answer(server.post("/v1/books", {"turbos": frame.to_dict("list"), **request}))
    assert hasattr(book._fields, "table")
    assert book | {"elapsed_ms": 0} == truth | {"elapsed_ms": 0}
    pd.testing.assert_frame_equal(book.to_pandas(), truth.to_pandas())


@pytest.mark.parametrize("decimals", range(12))
def test_no_digit_of_a_number_is_lost(decimals):
    draw = np.random.default_rng(decimals)
    for size in (1e-5, 1, 1e4, 1e9, 1e14):
        numbers = np.append(draw.uniform(-size, size, 200).round(decimals), np.nan)
        for strikes in (numbers, numbers.repeat(3)):
            sent = json.loads(encode_turbos(pd.DataFrame({"strike": strikes})))["strike"]
            assert np.array_equal(np.array(sent, dtype=float), strikes, equal_nan=True)


@pytest.mark.parametrize("kind", [kind for kind in TABLES if kind.startswith("pandas")])
def test_repeated_values_are_sent_as_lone_ones_are(kind):
    sent = json.loads(encode_turbos(pd.concat([TABLES[kind]()] * 3)))
    assert sent == {name: cells * 3 for name, cells in WRITTEN.items()}


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_that_is_changed_in_place_is_never_sent_stale(library):
    draw = random.Random(1)
    truth = {"strike": [draw.uniform(1, 2) for _ in range(KEPT_FROM_ROWS)], "direction": ["long"] * KEPT_FROM_ROWS}
    frame = pd.DataFrame(truth) if library == "pandas" else pl.DataFrame(truth)
    for _ in range(20):
        assert json.loads(encode_turbos(frame)) == truth
        name, cell = draw.choice([("strike", draw.random()), ("strike", None), ("direction", "short")])
        row = draw.randrange(KEPT_FROM_ROWS)
        (frame.loc if library == "pandas" else frame)[row, name] = truth[name][row] = cell


def test_files_may_be_paths_bytes_or_frames(desk):
    path = ROOT / "examples" / "prices.csv"
    frames = pd.read_csv(path, comment="#", index_col=0, parse_dates=True), pl.read_csv(path, comment_prefix="#")
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        files = str(path), file, frames[0], frames[0].rename_axis(None), frames[1]
        models = [desk.forecast(each, kind="share", earnings=[date(2027, 1, 28)]).model for each in files]
    assert all(model == models[0] for model in models) and models[0].overnight.events[0].at == "2027-01-28"


def test_a_rolled_list_prices_alike_from_its_path_and_from_pandas(desk):
    saved = ROOT / "tests" / "released" / "3f3dd01"
    setting = {"market": MARKET | {"valuation_time": "2026-12-21T17:15:00+01:00"}, "model": saved / "forecast.json"}
    truth = list(json.loads((saved / "file-prices.json").read_text())["rolled"].values())
    for turbos in (saved / "rolled.csv", pd.read_csv(saved / "rolled.csv"), desk.parse_products(saved / "rolled.csv")):
        assert desk.book(turbos, **setting, quoting={"tick_size": 0.01}).price == pytest.approx(truth, rel=1e-4)


def test_batches_stack_their_frames_and_warn_of_what_failed(desk):
    good = {"turbos": pandas_frame(), **SETTING}
    with pytest.warns(turboquote.ServiceWarning, match="items_failed: 1 of the 3 .* Result 1: market.spot"):
        frame = desk.book_batch([good, good | {"market": {"spot": -1}}, good]).to_pandas()
    assert frame[["book", "id"]].to_numpy().tolist() == [[book, row] for book in (0, 2) for row in (7, 8, 9)]


def test_a_risk_batch_takes_its_scenarios_as_a_frame(desk):
    book = {"turbos": pandas_frame()[:2].assign(position=-1000), **SETTING}
    moves = pd.DataFrame({"A": [-0.03, 0.0], "B": [-0.03, 0.0]}, pd.to_datetime(["2020-03-12", "2020-03-13"]))
    report = desk.risk_batch({"A": book, "B": book}, scenarios={"moves": moves})
    alone = desk.risk(**book, moves=moves["A"])
    assert report.profit == pytest.approx(2 * alone.to_pandas()["profit"])
    assert report.to_pandas("worst")["id"].tolist() == ["2020-03-12"]
    assert report.to_pandas().loc["B", "totals.value"] == pytest.approx(alone.totals.value)
    assert alone.to_pandas("ladder")["units"].sum() == 0


def test_a_split_list_is_one_frame_with_its_extra_columns(desk):
    master = ROOT / "examples" / "issuer" / "master.csv"
    frame = desk.parse_products(master, split="underlying", extra_columns=["Desk"]).to_pandas().set_index("id")
    truth = pd.read_csv(master, index_col="ISIN").loc[frame.index]
    assert frame[["underlying", "Desk", "strike"]].to_numpy().tolist() == (
        truth[["Underlying", "Desk", "Strike"]].to_numpy().tolist()
    )


def test_an_answer_names_its_fields_when_one_is_missing(desk):
    with pytest.raises(AttributeError, match=r"no `verson`\. It has: status, version"):
        _ = desk.health().verson
