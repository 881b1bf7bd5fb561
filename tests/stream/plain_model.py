"""The stream's rules as the manual states them, row by row, with no engine and no calendar but Hong Kong's hours."""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from tests.stream.samples import at

DAYS = 17, 18, 21, 22, 23
MAX_MOVE, MAX_TIME_STEP = 0.03, 600


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def day_of(time):
    """The last trading day to have opened."""
    return max(day for day in DAYS if at("09:30", day) <= time)


def is_trading(time):
    day = day_of(time)
    return time <= at("12:00", day) or at("13:00", day) <= time <= at("16:00", day)


@dataclass
class Row:
    side: int
    strike: float
    barrier: float
    rate: float
    is_smart: bool
    day: int
    position: float
    bid_only: bool = False
    hit: tuple | None = None
    awaits_auction: bool = False


class PlainBook:
    def __init__(self, tick, auctions):
        self.rows, self.auctions, self.dividends, self.halted = {}, auctions, {}, False
        self.last, self.suspect, self.knock_outs = tick, None, []
        self.last_price, self.auctioned, self.awaited = None, None, None

    def levels(self, row, day):
        levels = row.strike, row.barrier
        for before, after in pairwise(DAYS):
            if row.rate and row.day < after <= day:
                growth = 1 + row.rate * (after - before) / 360
                levels = tuple(level * growth - self.dividends.get(after, 0) for level in levels)
        return levels

    def hit(self, name, time, spot):
        self.rows[name].hit, self.rows[name].awaits_auction = (time, spot), False
        self.knock_outs.append((name, time, spot))

    def live(self):
        return [(name, row) for name, row in self.rows.items() if not row.hit]

    def level(self, row, day, is_fixing=False):
        return self.levels(row, day)[not row.is_smart or is_fixing]

    def look(self, spot, time, is_fixing):
        for name, row in self.live():
            if row.side * (spot - self.level(row, day_of(time), is_fixing)) <= 0:
                self.hit(name, time, spot)

    @staticmethod
    def is_near(tick, other):
        moves = (abs(tick[name] / other["spot"] - 1) for name in ("spot", "low", "high") if name in tick)
        step = seconds(tick["valuation_time"]) - seconds(other["valuation_time"]) - max(other["age"] - tick["age"], 0)
        return max(moves) <= MAX_MOVE and step <= MAX_TIME_STEP and tick["valuation_time"] >= other["valuation_time"]

    def tick(self, tick):
        if tick["valuation_time"] < self.last["valuation_time"]:
            return
        if self.is_near(tick, self.last):
            self.take(tick)
        elif self.suspect and self.is_near(tick, self.suspect):
            self.take(self.suspect)
            self.take(tick)
        else:
            self.suspect = tick

    def take(self, tick):
        before, self.last, self.suspect = self.last["valuation_time"], tick, None
        time, spot, auction = tick["valuation_time"], tick["spot"], tick.get("auction")
        day, stamped_day = day_of(time), int(time[8:10])
        self.pass_close(time, stamped_day if auction == "close" else None, stamped_day if auction else day)
        if auction:
            self.look(spot, at("16:00" if auction == "close" else "09:30", stamped_day), auction == "close")
        self.check(spot, time)
        days = {day, *(each for each in DAYS if before < at("16:00", each) and each <= day)}
        stops = at("16:00" if time > at("16:00", day) else "12:00", day)
        for name, row in self.live():
            extreme = tick.get("low" if row.side > 0 else "high")
            if extreme and all(row.day <= each and row.side * (extreme - self.level(row, each)) <= 0 for each in days):
                self.hit(name, time if is_trading(time) else stops, self.level(row, day))

    def check(self, spot, time):
        if is_trading(time):
            is_fixing = time[11:19] == "16:00:00" and not self.auctions
            self.look(spot, time, is_fixing)
            self.last_price = None if is_fixing else (day_of(time), spot)

    def pass_close(self, time, auctioned, day):
        self.auctioned = auctioned or self.auctioned
        if self.last_price and time > at("16:00", self.last_price[0]):
            (closed, price), self.awaited, self.last_price = self.last_price, self.last_price, None
            for _, row in self.live():
                row.awaits_auction = row.is_smart and row.side * (price - self.levels(row, closed)[1]) <= 0
        if self.awaited and (self.auctioned == self.awaited[0] or day > self.awaited[0] or not self.auctions):
            for name, row in self.live():
                if row.awaits_auction and self.auctioned != self.awaited[0]:
                    self.hit(name, at("16:00", self.awaited[0]), self.awaited[1])
                row.awaits_auction = False
            self.awaited = None

    def rewind(self, tick):
        self.last, self.suspect, self.last_price, self.auctioned = tick, None, None, None
        if self.awaited and tick["valuation_time"] <= at("16:00", self.awaited[0]):
            self.awaited = None
            for row in self.rows.values():
                row.awaits_auction = False

    def check_again(self):
        """An update that moves barriers meets the last spot."""
        self.check(self.last["spot"], self.last["valuation_time"])

    def shown(self, name):
        """The row's state, and whether it has a bid and an ask."""
        row, is_quoted = self.rows[name], not (self.halted or self.suspect)
        return "knocked_out" if row.hit else "alive", is_quoted, is_quoted and not (row.hit or row.bid_only)
