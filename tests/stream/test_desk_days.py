"""Random days with bad prints, crashes, wrong clocks, auctions, halts, edits and lost connections.

The stream must knock out exactly what `plain_model` does, and a watcher must end up with the owner's table.
"""

import os
import random
from datetime import datetime, timedelta

import pytest

from tests.stream.plain_model import MAX_MOVE, MAX_TIME_STEP, PlainBook, Row, day_of, is_trading, seconds
from tests.stream.rig import Rig, in_a_loop
from tests.stream.samples import at, book
from tests.support.books import columns_of

TIMES = "09:10", "09:30", "09:31", "10:40", "11:59", "12:30", "13:00", "14:00", "15:30", "15:59", "16:00"
TIMES += "16:04", "16:08", "19:00"
AUCTIONS = {"09:10": "open", "09:31": "open", "15:59": "close", "16:08": "close"}
BOOK_STATE = "spot", "valuation_time", "ticks", "update", "halted", "suspect"
END = seconds(at("23:00", 22))


def tick_at(spot, time, **fields):
    """Its age makes real time pass as the true clock does."""
    return {"spot": round(spot, 2), "valuation_time": time, "age": END - seconds(time), **fields}


class Day:
    """Sends each message to the stream and to the model, and reconnects by the manual's recipe."""

    def __init__(self, draw):
        self.draw, self.rig, self.count, self.spot = draw, Rig(), 0, 100.0
        self.model = PlainBook(tick_at(100, at("10:00")), auctions=draw.random() < 0.6)
        self.line, self.watcher = self.rig.connect(), self.rig.connect("watcher")
        self.log, self.knock_outs, self.before, self.is_connected = [], [], 0, True

    def new_rows(self, count):
        draw, rows, last = self.draw, [], self.model.last
        for self.count in range(self.count + 1, self.count + 1 + count):  # noqa: B020
            side, rate, is_smart = draw.choice((1, -1)), draw.choice((0, 0.5)), draw.random() < 0.4
            barrier = last["spot"] * (1 - side * draw.uniform(0.001, 0.05))
            row = Row(side, barrier - 2 * side, barrier, rate, is_smart, day_of(last["valuation_time"]), -self.count)
            self.model.rows[self.count] = row
            cells = {"id": self.count, "direction": "long" if side > 0 else "short", "position": row.position}
            cells |= {"strike": row.strike, "barrier": barrier, "financing_rate": rate or None, "expiry": "2026-12-23"}
            rows.append(cells | {"monitoring": {"type": "close"} if is_smart else None, "strike_round_to": 1e-9})
        return columns_of(rows)

    async def open(self):
        self.model.dividends = {18: 0.3, 21: 0.4}
        request = book() | {"turbos": self.new_rows(30), "auctions": self.model.auctions, "shared": True}
        request["market"]["dividends"] = [
            {"at": f"2026-12-{day}", "amount": 0.3 + 0.1 * (day > 18)} for day in (18, 21)
        ]
        self.saved = request | {"max_move": MAX_MOVE, "max_time_step": MAX_TIME_STEP, "age": self.model.last["age"]}
        await self.line.open(self.saved)
        self.model.check_again()
        self.watcher.send("watch")

    def send(self, kind, **fields):
        self.log.append((kind, fields))
        if self.is_connected:
            self.line.send(kind, **fields)

    def tick(self, tick):
        self.model.tick(tick)
        self.send("tick", **tick)

    def move(self, time):
        draw, luck = self.draw, self.draw.random()
        if luck < 0.1:
            self.tick(tick_at(self.spot * draw.choice((0.1, 0.9, 1.2)), time))
        elif luck < 0.2:
            wrong = (datetime.fromisoformat(time) + timedelta(hours=draw.choice((1, 8)))).isoformat()
            for _ in range(draw.choice((1, 2))):
                self.tick(tick_at(self.spot, time) | {"valuation_time": wrong})
            if self.model.last["valuation_time"] > time:
                self.model.rewind(tick := tick_at(self.spot, time))
                self.model.check_again()
                self.send("update", rewind=True, age=tick["age"], market={"valuation_time": time, "spot": tick["spot"]})
        self.spot *= 1 + (draw.choice((-0.04, 0.04)) if luck > 0.96 else draw.gauss(0, 0.005))
        fields = {}
        if time[11:16] in AUCTIONS and draw.random() < 0.6:
            fields["auction"] = AUCTIONS[time[11:16]]
        elif draw.random() < 0.3:
            fields |= {"low": round(self.spot - 1.5 * draw.random(), 2), "high": round(self.spot + draw.random(), 2)}
        self.tick(tick_at(self.spot, time, **fields))

    def edit(self):
        draw, model = self.draw, self.model
        name, today = draw.choice(list(model.rows)), day_of(model.last["valuation_time"])
        row, kind = model.rows[name], draw.choice(("halt", "quote", "barrier", "revive", "rows", "dividends"))
        if kind == "halt":
            model.halted = not model.halted
            return self.send("update", halted=model.halted)
        if kind == "quote":
            row.bid_only, row.position = draw.random() < 0.5, draw.randrange(100)
            return self.send(
                "update", set={"id": [name], "bid_only": row.bid_only, "position": row.position, "spread": 1}
            )
        # A snapshot keeps neither the later terms of a dead row, nor which rows were there at a close.
        if model.awaited or row.day > today or (kind == "barrier" and row.hit):
            return None
        if kind == "barrier":
            (row.strike, _), row.day = model.levels(row, today), today
            row.barrier = row.strike + row.side * draw.uniform(1, 3)
            self.send("update", set={"id": [name], "barrier": [row.barrier]})
        elif kind == "revive":
            row.hit = None
            self.send("update", revive=[name])
        elif kind == "rows":
            del model.rows[name]
            self.send("update", remove=[name], add=self.new_rows(4))
        else:
            model.dividends = {day: amount for day, amount in model.dividends.items() if day <= today} | {23: 0.2}
            self.send("update", market={"dividends": [{"at": "2026-12-23", "amount": 0.2}]})
        return model.check_again()

    def read_knock_outs(self):
        """A replay repeats those since the snapshot, and they are dropped."""
        found = [(name, time, spot) for ids, time, spot in self.line.knock_outs() for name in ids]
        assert found[: len(self.knock_outs) - self.before] == self.knock_outs[self.before :]
        self.knock_outs[self.before :] = found

    async def save(self):
        snapshot = await self.line.ask("snapshot")
        assert ("suspect" in snapshot) == bool(self.model.suspect)
        if "suspect" not in snapshot:
            self.read_knock_outs()
            self.saved, self.log = snapshot["request"] | {"age": self.model.last["age"]}, []
            self.line.messages[:] = [each for each in self.line.messages if each["type"] != "knock_out"]
            self.before = len(self.knock_outs)

    async def hang_up(self):
        await self.line.settle()
        self.read_knock_outs()
        await self.line.hang_up()
        self.is_connected = False

    async def reconnect(self):
        self.line, self.is_connected = self.rig.connect(), True
        self.line.send("open", **self.saved)
        for kind, fields in self.log:
            self.line.send(kind, **fields)

    async def compare(self):
        quotes, model = await self.line.settle(), self.model
        assert {each.get("code") for each in self.line.all(type="error")} <= {"suspect_tick", "out_of_order"}
        self.read_knock_outs()
        assert sorted(self.knock_outs) == [
            (name, time, pytest.approx(spot)) for name, time, spot in sorted(model.knock_outs)
        ]
        rows = self.line.rows()
        found = {name: (state, bid is not None, ask is not None) for name, (state, bid, ask) in rows.items()}
        assert found == {name: model.shown(name) for name in model.rows}
        assert quotes["totals"]["hedge_one_for_one"] == -sum(row.side * row.position for _, row in model.live())
        if "watcher" not in self.rig.held:
            for _ in range(2):
                await self.watcher.settle()
                await self.line.settle()
            assert self.watcher.rows() == rows
            watched = self.watcher.all(type="quotes")[-1]
            assert [watched.get(name) for name in BOOK_STATE] == [quotes.get(name) for name in BOOK_STATE]
            assert watched["totals"] == pytest.approx(quotes["totals"])


@pytest.mark.parametrize("seed", range(int(os.environ.get("DESK_DAYS", 10))))
@in_a_loop
async def test_no_knock_out_is_lost_doubled_or_invented(seed):
    await (day := Day(draw := random.Random(seed))).open()
    times = [at(time, date) for date in (17, 18, 21) for time in TIMES]
    for time in (each for each in times if each > at("10:00") and draw.random() < 0.7):
        day.move(time)
        if draw.random() < 0.25:
            day.edit()
        luck = draw.random()
        if not day.is_connected:
            await (day.reconnect() if luck < 0.2 else day.rig.settle())
        elif luck < 0.08:
            await day.hang_up()
        elif luck < 0.25:
            await day.save()
        elif luck < 0.35:
            (day.rig.release if "watcher" in day.rig.held else day.rig.hold)("watcher")
        elif luck < 0.7:
            await day.compare()
    if not day.is_connected:
        await day.reconnect()
    if "watcher" in day.rig.held:
        day.rig.release("watcher")
    await day.compare()
    assert day.model.knock_outs


def two_ticks_a_day(missed):
    """The manual's recipe for a gap whose ticks were not kept."""
    for day in sorted({day_of(tick["valuation_time"]) for tick in missed}):
        ticks = [tick for tick in missed if day_of(tick["valuation_time"]) == day]
        traded = [tick for tick in ticks if is_trading(tick["valuation_time"])]
        if traded and traded[0]["valuation_time"] == at("09:30", day):
            yield traded[0] | {"auction": "open"}
        if traded:
            spots = [tick["spot"] for tick in traded]
            yield traded[-1] | {"low": min(spots), "high": max(spots)}
        yield from (tick for tick in ticks if "auction" in tick)
    yield missed[-1]


@pytest.mark.parametrize("seed", range(int(os.environ.get("DESK_DAYS", 8))))
@in_a_loop
async def test_two_ticks_for_each_day_of_a_gap_find_the_rows_that_all_its_ticks_would(seed):
    await (day := Day(draw := random.Random(seed))).open()
    times = [time for date in (17, 18, 21, 22) for clock in TIMES if (time := at(clock, date)) > at("10:00")]
    lost, back = sorted(draw.sample(range(len(times)), 2))
    for index, time in enumerate(times[: back + 1]):
        if index == lost:
            await day.save()
            await day.hang_up()
        day.spot *= 1 + draw.gauss(0, 0.005)
        day.tick(tick_at(day.spot, time, **{"auction": "close"} if "T16:08" in time else {}))
    day.log = [("tick", tick) for tick in two_ticks_a_day([tick for _, tick in day.log])]
    day.saved |= {"max_move": None, "max_time_step": None}
    await day.reconnect()
    await day.line.settle()
    found = [name for ids, *_ in day.line.knock_outs() for name in ids]
    assert sorted(found) == sorted(name for name, *_ in day.model.knock_outs[day.before :])
    assert day.line.all(type="error") == [] and "undated_extreme" not in day.line.warnings()
