"""Bids and asks, against exact decimal arithmetic."""

import csv
import io
import json
import math
import random
from fractions import Fraction

import numpy as np
import pyarrow
import pytest

from app.books.answer import write_book
from app.books.read.text import book_text
from app.books.roll import roll_json
from app.books.write.output import ARROW, CSV, JSON
from app.schemas.books import Book
from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list
from app.tables.products.write import turbos_csv
from engines.book.quoting import Margins, bids_and_asks, tick_table
from engines.errors import InputError
from tests.support.books import BOOK, book_on_real_terms
from tests.support.pricing import book, changed, codes

HKEX = [("0.25", "0.001"), ("0.5", "0.005"), ("10", "0.01"), ("20", "0.02"), ("100", "0.05"), ("200", "0.1")]
HKEX += [("500", "0.2"), ("1000", "0.5"), ("2000", "1"), ("5000", "2"), (None, "5")]
TABLES = [HKEX, [(None, "0.01")], [(None, "0.0025")], [("1", "0.0001"), ("100", "0.125"), (None, "5")]]
CENTS = {"tick_size": 0.01, "spread": 0.02}
NEAR = Fraction("1e-9")


def tick_of(table, amount):
    return Fraction(next(tick for below, tick in table if below is None or amount < Fraction(below)))


def rounded(table, amount, direction):
    tick = tick_of(table, amount)
    nearest = round(amount / tick) * tick
    return nearest if abs(nearest - amount) <= NEAR else direction(amount / tick) * tick


def exact_quote(table, mid, spread):
    bid = max(rounded(table, mid - spread / 2, math.floor), 0)
    return float(bid), float(max(rounded(table, mid + spread / 2, math.ceil), bid + tick_of(table, bid)))


def hkex_quote(mid, spread):
    bid, ask = exact_quote(HKEX, mid, spread)
    return bid if bid >= 0.01 else 0, max(ask, 0.01)


@pytest.mark.parametrize("table", TABLES)
def test_rounding_is_that_of_exact_decimals(table):
    draw, rows = random.Random(1), []
    for _ in range(1500):
        centre = Fraction(draw.choice(["0", "0.57", "3000", *(below for below, _ in table[:-1])]))
        tick, dust = tick_of(table, centre), Fraction(draw.choice(["0", "9e-10", "11e-10", "1e-5"]))
        price = abs(centre + draw.randint(-6, 6) * tick / 2 + draw.choice([-1, 1]) * dust)
        rows.append((price, draw.randint(0, 4) * tick, draw.randint(-3, 3) * tick / 2))
    prices, spreads, markups = np.array(rows, dtype=float).T.copy()
    ticks = tick_table([float(below) for below, _ in table[:-1]], [float(tick) for _, tick in table])
    margins, ones = Margins(0.0, 0.0, spreads, markups), np.ones(len(rows))

    bids, asks = bids_and_asks(ticks, margins, prices, np.empty(0), ones, ones > 0, 1.0, math.inf)

    expected = [exact_quote(table, price + markup, spread) for price, spread, markup in rows]
    assert list(zip(bids.tolist(), asks.tolist(), strict=True)) == expected


@pytest.mark.parametrize("seed", range(4))
def test_a_book_quotes_its_own_prices(seed):
    request, draw = book_on_real_terms(seed)
    count = len(request["turbos"]["strike"])
    own = {name: [draw.choice([None, 0, 0.013]) for _ in range(count)] for name in ("spread", "markup")}
    quoting = {"tick_size": "hkex", "spread": 0.004, "markup": -0.001, "max_leverage": 30}
    quoting["at_least_intrinsic"] = seed % 2 == 0
    fields = ["bid", "ask", "price", "intrinsic_value", "leverage"]

    reply = book(changed(request, turbos=own) | {"quoting": quoting, "fields": fields, "tolerance": 1e-4})

    Book.model_validate_json(json.dumps(reply))
    for row, state in enumerate(reply["state"]):
        bid, ask, price, intrinsic, leverage = (reply[name][row] for name in fields)
        if state != "alive":
            assert (bid, ask) == (hkex_quote(Fraction(price), 0)[0], None)
            continue
        spread, markup = (Fraction(quoting[name] if own[name][row] is None else own[name][row]) for name in own)
        mid = Fraction(max(price, intrinsic) if quoting["at_least_intrinsic"] else price) + markup
        expected = hkex_quote(mid, spread)
        assert (bid, ask) == (expected[0], expected[1] if leverage and leverage <= 30 else None)


def test_hkex_ticks_span_the_whole_spread_table():
    prices = ["0.0004", "0.0097", "0.0104", "99.97", "120.17", "333.3", "777.7", "1500.5", "2001", "7777"]
    turbos = {"direction": "long", "strike": [float(10_000 - Fraction(price)) for price in prices], "expiry": 0.1}
    request = {"turbos": turbos, "market": {"spot": 10_000, "rate": 0}, "quoting": {"tick_size": "hkex"}}
    reply = book(request | {"model": {"type": "black_scholes", "volatility": 0.2}})
    assert list(zip(reply["bid"], reply["ask"], strict=True)) == [hkex_quote(Fraction(each), 0) for each in prices]


def test_at_least_intrinsic_lifts_a_price_below_it():
    request = changed(BOOK, turbos={"financing_rate": 0.5}) | {"fields": ["price", "intrinsic_value", "bid"]}
    plain, lifted = (book(request | {"quoting": {"tick_size": 0.5, "at_least_intrinsic": on}}) for on in (False, True))
    assert plain["bid"][1] <= plain["price"][1] < plain["intrinsic_value"][1] == lifted["bid"][1]


def test_rows_that_are_over_or_bad_have_no_ask():
    turbos = {
        "direction": "long",
        "strike": [23000, 23000, -1, 23000],
        "barrier": 23100,
        "ratio": 0.01,
        "expiry": ["2026-12-30", "2026-12-01", "2026-12-30", "2026-12-30"],
        "touched": [True, None, None, None],
        "knock_out_spot": [23057, None, None, None],
        "spread": [1, 1, 1, -1],
    }
    reply = book(BOOK | {"turbos": turbos, "quoting": {"tick_size": 0.01, "markup": 0.3}})
    assert (reply["bid"], reply["ask"]) == ([0.57, 0, None, None], [None] * 4)
    assert [error["field"] for error in reply["errors"]] == ["strike", "spread"]


def test_every_format_prints_the_same_ticks_and_no_quoting_needs_a_new_solve():
    book(BOOK)
    leverage = book(BOOK | {"fields": ["leverage"]})["leverage"]
    text = book_text(json.dumps(BOOK | {"quoting": CENTS | {"max_leverage": sum(leverage) / 2}}).encode())
    written = {kind: write_book(text, kind, 0) for kind in (JSON, ARROW, CSV)}
    reply, table = json.loads(written[JSON].body), pyarrow.ipc.open_stream(written[ARROW].body).read_all()
    rows = list(csv.DictReader(io.StringIO(written[CSV].body.decode())))

    assert written[JSON].cache_misses == 0
    assert [ask is None for ask in reply["ask"]] == [each == max(leverage) for each in leverage]
    for name in ("bid", "ask"):
        assert table[name].to_pylist() == reply[name]
        assert [row[name] for row in rows] == ["" if each is None else repr(round(each, 2)) for each in reply[name]]


@pytest.mark.parametrize(
    ("extra", "field"),
    [
        ({"fields": ["ask"]}, "quoting"),
        ({"quoting": {"spread": 0.01}}, "quoting.tick_size"),
        *(({"quoting": {"tick_size": size}}, "quoting.tick_size") for size in (0, "xetra", [], True, {"tick": 1})),
        ({"quoting": {"tick_size": [{"tick": 1}, {"tick": 2}]}}, "quoting.tick_size.0.below"),
        ({"quoting": {"tick_size": [{"below": 2, "tick": 1}] * 2}}, "quoting.tick_size.1.below"),
        ({"quoting": CENTS | {"spread": -1}}, "quoting.spread"),
    ],
)
def test_bad_quoting_names_its_field(extra, field):
    with pytest.raises(InputError) as caught:
        book(BOOK | extra)
    assert [fault.field for fault in caught.value.faults] == [field]


def test_what_plays_no_part_is_warned_of():
    uneven = [{"below": 1, "tick": 0.3}, {"tick": 0.5}]
    assert "unused_input" in codes(book(changed(BOOK, turbos={"markup": 0.01})))
    assert "unused_input" in codes(book(BOOK | {"quoting": CENTS, "fields": ["price"]}))
    assert "uneven_ticks" in codes(book(BOOK | {"quoting": {"tick_size": uneven}}))
    assert codes(book(changed(BOOK, turbos={"markup": 0.01}) | {"quoting": {"tick_size": "hkex"}})) == codes(book(BOOK))


def test_the_desks_columns_survive_a_split_and_a_product_list():
    own = {"position": [-500, None], "spread": [None, 4], "markup": [7, None]}
    request = changed(BOOK, turbos=own) | {"quoting": CENTS}
    split = {"turbos": request["turbos"], "market": BOOK["market"], "actions": [{"type": "split", "factor": 2}]}
    rolled = json.loads(roll_json(json.dumps(split).encode(), 0))["turbos"]
    listed = parse_product_list(turbos_csv(request["turbos"]), ProductListOptions()).model_dump(mode="json")["turbos"]

    assert {name: rolled[name] for name in own} == {name: listed[name] for name in own} == own
    assert book(request | {"turbos": listed})["ask"] == book(request)["ask"] != book(BOOK | {"quoting": CENTS})["ask"]
