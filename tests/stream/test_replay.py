"""Random days of ticks and updates leave a stream where `/v1/books` stands, given the same hits.

The record below finds its own hits, by asking `/v1/books` about every tick, and its own windows, from `/v1/quotes`.
"""

import os
import random
from datetime import datetime

import pytest

from tests.stream.samples import MODEL, QUOTING, at
from tests.support.books import columns_of

DAYS = 17, 18, 19, 21, 22
TIMES = "09:00", "09:30", "10:15", "10:40", "11:00", "11:50", "12:00", "12:30", "13:00", "15:45", "16:00", "19:00"
FIELDS = ["price", "delta", "gap_premium", "knock_probability", "intrinsic_value", "bid", "ask"]
FIXING = at("11:00", 18)
KINDS = (
    {"financing_rate": 0.5, "horizon": "2026-12-30"},
    {"expiry": "2026-12-30"},
    {"expiry": "2026-12-18"},
    {"expiry": at("10:40", 21)},
    {"expiry": "2026-12-30", "monitoring": {"type": "close"}},
    {"expiry": "2026-12-30", "monitoring": {"type": "discrete", "times": [FIXING, "2026-12-21"]}},
    {"expiry": "2026-12-30", "monitoring": {"type": "continuous", "start": at("15:45"), "end": at("11:50", 21)}},
    {"expiry": "2026-12-18", "unwind": {"until": "next_session"}},
    {"expiry": "2026-12-30", "financing_rate": 0.3, "unwind": {"minutes": 45}},
    {"expiry": "2026-12-30", "financing_rate": 0.3, "barrier_reset": {"day": 21, "buffer": 0.01}},
)
TOLERANCE = 1e-6


def is_trading(time):
    clock = time[11:16]
    return time[8:10] != "19" and ("09:30" <= clock <= "12:00" or "13:00" <= clock <= "16:00")


def last_trading_time(time):
    known = (at(clock, day) for day in DAYS for clock in TIMES)
    return max(each for each in known if each <= time and is_trading(each))


class Record:
    """What a desk's own system would hold."""

    def __init__(self, server, draw):
        self.server, self.draw, self.kinds, self.count = server, draw, draw.sample(KINDS, 4), 0
        dividends = [{"at": "2026-12-21", "amount": 0.5}] * draw.randrange(2)
        self.market = {"spot": 100, "rate": 0.02, "calendar": "XHKG", "dividends": dividends}
        self.market["valuation_time"] = at("09:30")
        self.model, self.quoting, self.rows, self.hits, self.last_price = MODEL, QUOTING, {}, {}, None

    def add(self, ids):
        rows, day = [], last_trading_time(self.market["valuation_time"])[:10]
        for name in ids:
            side = self.draw.choice((1, -1))
            barrier = round(self.market["spot"] * (1 - side * self.draw.uniform(-0.002, 0.04)), 2)
            row = {"id": name, "direction": "long" if side > 0 else "short", "barrier": barrier, "ratio": 0.1}
            row |= {"strike": barrier - side * self.draw.choice((0, 2)), "minimum_payout": 0.001}
            rows.append(row | {"position": self.draw.randrange(-900, 0), **self.draw.choice(self.kinds)})
            self.rows[name] = {**rows[-1], "terms_as_of": day}
            self.hits.pop(name, None)
        return columns_of(rows)

    def new_ids(self, count):
        self.count += count
        return [f"T{number}" for number in range(self.count - count, self.count)]

    def request(self, **market):
        terms = {"model": self.model, "quoting": self.quoting, "fields": FIELDS, "tolerance": TOLERANCE}
        return {"market": self.market | market, "turbos": columns_of(self.rows.values()), **terms}

    def books(self, **market):
        reply = self.server.post("/v1/books", self.request(**market))
        assert reply["errors"] == []
        return reply

    def levels(self, row):
        """Today's, worked out night by night. The roll keeps eight digits of such a strike, and rounds halves up."""
        strike, barrier, rate = row["strike"], row["barrier"], row.get("financing_rate", 0)
        for day, nights in (("2026-12-18", 1), ("2026-12-21", 3), ("2026-12-22", 1)):
            if rate and row["terms_as_of"] < day <= last_trading_time(self.market["valuation_time"])[:10]:
                growth, side = 1 + rate * nights / 360, 1 if row["direction"] == "long" else -1
                paid = sum(each["amount"] for each in self.market["dividends"] if each["at"] == day)
                has_buffer, strike = barrier != strike, float(f"{strike * growth - paid + 1e-11:.8g}")
                if "barrier_reset" not in row:
                    barrier = barrier * growth - paid if has_buffer else strike
                else:
                    barrier = strike * (1 + side * 0.01) if nights == 3 else side * max(side * barrier, side * strike)
        return strike, barrier

    def window_is_open(self, row):
        if "ends" not in (hit := self.hits[row["id"]]):
            contract = {name: cell for name, cell in row.items() if name not in ("id", "position")}
            market = self.market | {"valuation_time": row["knock_out_time"]}
            request = {"contract": {"type": "turbo", **contract}, "market": market, "model": self.model}
            hit["ends"] = datetime.fromisoformat(self.server.post("/v1/quotes", request)["details"]["unwind_ends"])
        return datetime.fromisoformat(self.market["valuation_time"]) <= hit["ends"]

    def look(self, **extremes):
        spot, time = self.market["spot"], self.market["valuation_time"]
        reply, traded = self.books(**extremes), last_trading_time(time)
        for name, state in zip(reply["id"], reply["state"], strict=True):
            row = self.rows[name]
            side, worse, extreme = (1, min, "low") if row["direction"] == "long" else (-1, max, "high")
            seen = [spot] * is_trading(time) + ([extremes[extreme]] if extremes else [])
            if name in self.hits:
                if "unwind" in row and self.window_is_open(row):
                    row["knock_out_spot"] = worse([row["knock_out_spot"], *seen])
            elif state == "knocked_out":
                strike, barrier = self.levels(row)
                is_smart = row.get("monitoring") == {"type": "close"}
                level = strike if is_smart and traded[11:16] != "16:00" else barrier
                price = spot if is_trading(time) and side * (spot - level) <= 0 else level
                self.hits[name] = {"time": traded, "spot": (price := worse(seen) if "unwind" in row else price)}
                row |= {"touched": True, "strike": strike, "barrier": barrier, "knock_out_spot": price}
                row |= {"knock_out_time": traded} if "unwind" in row else {}

    def tick(self, spot, time, **fields):
        if self.last_price:
            price, then = self.last_price
            for fixing in (FIXING, at("16:00", then[8:10])):
                if self.market["valuation_time"] < fixing < time and fixing[:10] == then[:10]:
                    self.market |= {"spot": price, "valuation_time": fixing}
                    self.look_at_fixings()
        extremes = {name: fields.pop(name) for name in ("low", "high") if name in fields}
        self.market |= {"spot": spot, "valuation_time": time, **fields}
        self.last_price = (spot, time) if is_trading(time) else self.last_price
        self.look(**extremes)

    def look_at_fixings(self):
        rows, kinds = self.rows, ("close", "discrete")
        self.rows = {name: row for name, row in rows.items() if row.get("monitoring", {}).get("type") in kinds}
        if self.rows:
            self.look()
        self.rows = rows

    def update(self):
        draw, ids = self.draw, list(self.rows)
        kind = draw.choice(("model", "market", "quoting", "rows", "positions"))
        if kind == "model":
            self.model = {**MODEL, "volatility": draw.uniform(0.15, 0.3)}
            return {"model": self.model}
        if kind == "market":
            self.market |= (changes := {"rate": draw.uniform(0, 0.05)})
            return {"market": changes}
        if kind == "quoting":
            self.quoting = {"tick_size": "hkex", "spread": draw.choice((0.01, 0.05)), "max_leverage": 80}
            return {"quoting": self.quoting}
        if kind == "positions":
            self.rows[name := draw.choice(ids)]["position"] = draw.randrange(1000)
            return {"positions": {name: self.rows[name]["position"]}}
        removed, replaced = draw.sample(ids, 2)
        del self.rows[removed]
        self.hits.pop(removed, None)
        added = self.add([replaced, *self.new_ids(3)])
        self.look()
        return {"remove": [removed], "add": added}


def assert_same(desk, record, quotes):
    truth, found = record.books(), desk.hits["A"]
    assert found.keys() == record.hits.keys()
    for name, hit in record.hits.items():
        assert found[name]["time"] == hit["time"]
        assert found[name]["spot"] == pytest.approx(hit["spot"], rel=1e-12)
        assert found[name]["strike"] == pytest.approx(record.rows[name]["strike"], rel=1e-12)
    # Each of two solves is within the tolerance, at a spot, a ratio and an exchange rate of about these.
    slack = 2 * TOLERANCE * 100 * 0.1 * 1.1
    for row, name in enumerate(truth["id"]):
        ours = desk.rows["A"][name]
        assert ours["state"] == truth["state"][row], name
        if name in quotes["id"]:
            for field, bound in (("price", slack), ("gap_premium", slack), ("delta", 1e-4), ("intrinsic_value", 1e-12)):
                assert ours[field] == pytest.approx(truth[field][row], abs=bound), (name, field)
        # They may round apart a price that is all but on a tick.
        if slack < truth["price"][row] % 0.001 < 0.001 - slack or ours["state"] != "alive":
            assert (ours["bid"], ours["ask"]) == (truth["bid"][row], truth["ask"][row]), name
    positions = [record.rows[name]["position"] for name in truth["id"]]
    value = sum(position * price for position, price in zip(positions, truth["price"], strict=True))
    expected = pytest.approx(value, abs=slack * sum(map(abs, positions)))
    assert quotes["totals"]["value"] == expected
    return expected


@pytest.mark.parametrize("seed", range(int(os.environ.get("REPLAYED_WEEKS", 6))))
def test_a_stream_stands_where_books_does(server, desk, seed):
    record = Record(server, draw := random.Random(seed))
    turbos = record.add(record.new_ids(24))
    request = {**record.request(), "turbos": turbos, "encoding": draw.choice(("json", "arrow"))}
    record.tick(100, at("09:30"))
    value = assert_same(desk, record, desk.open(request))
    times = [at(time, day) for day in DAYS for time in TIMES if at(time, day) > at("09:30") and draw.random() < 0.5]
    updates = 0
    for ticks, time in enumerate(times, start=1):
        spot, fields = round(record.market["spot"] * (1 + draw.gauss(0, 0.007)), 2), {}
        if draw.random() < 0.2:
            fields |= {"low": round(spot - draw.random(), 2), "high": round(spot + draw.random(), 2)}
        fields |= {"fx_rate": draw.uniform(0.9, 1.1)} if draw.random() < 0.1 else {}
        desk.tick(spot, time, **fields)
        record.tick(spot, time, **fields)
        changes = record.update() if draw.random() < 0.2 else {}
        if "add" in changes:
            desk.quotes(ticks=ticks, update=updates)
            for name in (*changes["remove"], *changes["add"]["id"]):
                desk.hits["A"].pop(name, None)
        if changes:
            desk.send("update", **changes)
            updates += 1
        if ticks == len(times) or draw.random() < 0.4:
            value = assert_same(desk, record, desk.quotes(ticks=ticks, update=updates))
    assert record.hits

    # The whole week again, in one burst.
    desk.replaces_rows = True
    for kind, fields in desk.sent.copy():
        desk.send(kind, "B", **fields)
    assert desk.quotes("B", ticks=len(times), update=updates)["totals"]["value"] == value
    assert desk.knock_outs("B") == desk.knock_outs("A")
