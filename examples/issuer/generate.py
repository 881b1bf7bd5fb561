"""Writes the made-up issuer in this folder: `python examples/issuer/generate.py`.

Every price is simulated. One wandering volatility and one common move drive all four underlyings, so that their bad
nights fall together, and each has moves of its own beside those.
"""

import csv
import json
import math
import random
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import exchange_calendars

FOLDER = Path(__file__).parent
FIRST_DAY, LAST_CLOSE, NEXT_DAY = date(2022, 1, 3), date(2026, 12, 18), date(2026, 12, 21)
SEED = 7
SESSIONS_A_YEAR = 252
NIGHT_SHARE = 0.6
"""A night's volatility, as a share of a session's."""
REPORT_SIZE = 3
"""The move that a report causes, in standard deviations of an ordinary night."""


class Underlying(NamedTuple):
    name: str
    calendar: str
    last_close: float
    spot: float
    """On the evening of NEXT_DAY."""
    volatility: float
    correlation: float
    """With the common move."""
    rate: float
    fx_rate: float | None
    trading_hours: tuple[str, str]
    next_report: date | None
    """An index has none."""


UNDERLYINGS = (
    Underlying("INDEX", "XETR", 24000, 24040, 0.13, 0.95, 0.02, None, ("08:00", "22:00"), None),
    Underlying("ALDER", "XETR", 62, 60.9, 0.22, 0.65, 0.02, None, ("08:00", "22:00"), date(2027, 2, 11)),
    Underlying("BIRCH", "XPAR", 148, 148.6, 0.27, 0.6, 0.02, None, ("08:00", "22:00"), date(2027, 1, 28)),
    Underlying("CEDAR", "XNYS", 210, 211.3, 0.33, 0.45, 0.035, 0.85, ("02:00", "16:00"), date(2026, 12, 22)),
)
DIVIDENDS = {"ALDER": [{"at": NEXT_DAY.isoformat(), "amount": 1.2}]}


def heavy_tailed(draw: random.Random) -> float:
    """A Student variable with five degrees of freedom and a variance of 1."""
    return draw.gauss(0, 1) * math.sqrt(3 / draw.gammavariate(2.5, 2))


def common_moves(draw: random.Random) -> dict[date, tuple[float, float, float]]:
    """For each calendar day: the level of volatility, and the common move of the night and of the session."""
    moves, log_level = {}, 0.0
    for offset in range((LAST_CLOSE - FIRST_DAY).days + 1):
        night, session = heavy_tailed(draw), draw.gauss(0, 1)
        moves[FIRST_DAY + timedelta(offset)] = math.exp(log_level), night, session
        log_level = 0.985 * log_level - 0.035 * session + 0.035 * draw.gauss(0, 1)
    return moves


def report_days(underlying: Underlying) -> list[date]:
    if underlying.next_report is None:
        return []
    calendar = exchange_calendars.get_calendar(underlying.calendar, start="2021-01-01", end="2027-12-31")
    days = (underlying.next_report - timedelta(weeks=13 * quarter) for quarter in range(19, -1, -1))
    return [calendar.date_to_session(day.isoformat(), "next").date() for day in days if day > FIRST_DAY]


def price_rows(underlying: Underlying, common: dict[date, tuple[float, float, float]], draw: random.Random) -> list:
    calendar = exchange_calendars.get_calendar(underlying.calendar, start="2021-01-01", end="2027-12-31")
    days = [session.date() for session in calendar.sessions_in_range(FIRST_DAY.isoformat(), LAST_CLOSE.isoformat())]
    reports, rest = report_days(underlying), math.sqrt(1 - underlying.correlation**2)
    bars, close = [], 0.0
    for day in days:
        level, night, session = common[day]
        std = underlying.volatility * level / math.sqrt(SESSIONS_A_YEAR)
        gap = underlying.correlation * night + rest * heavy_tailed(draw)
        opening = close + NIGHT_SHARE * std * (gap + REPORT_SIZE * draw.gauss(0, 1) * (day in reports))
        close = opening + std * (underlying.correlation * session + rest * draw.gauss(0, 1))
        # The extremes of a Brownian bridge from the open to the close.
        up, down = (math.sqrt((close - opening) ** 2 + 2 * std**2 * draw.expovariate(1)) for _ in range(2))
        bars.append((opening, (opening + close + up) / 2, (opening + close - down) / 2, close))
    return [
        [day, *(f"{underlying.last_close * math.exp(each - close):.2f}" for each in bar)]
        for day, bar in zip(days, bars, strict=True)
    ]


def product_rows(underlying: Underlying, draw: random.Random) -> list:
    """Two thirds are long. A third have a stop-loss buffer, and a sixth an expiry."""
    is_index, rows = underlying.next_report is None, []
    count, ratio, buffer, step = (36, 0.01, 0.02, 10) if is_index else (12, 0.1, 0.06, 0.1)
    for row in range(count):
        side = -1 if row % 3 == 2 else 1
        distance = underlying.volatility * (0.04 + 0.7 * (row / count) ** 2)
        barrier = round(underlying.last_close * (1 - side * distance) / step) * step
        strike = round(barrier * (1 - side * buffer * (draw.random() < 1 / 3)) / step) * step
        is_dated = draw.random() < 1 / 6
        financing_rate = "" if is_dated else f"{underlying.rate + side * 0.03:.3f}"
        terms = f"{strike:.2f}", f"{barrier:.2f}", ratio, "2027-03-19" if is_dated else "open end", financing_rate
        position = -1000 * draw.randint(20, 300 if is_index else 150)
        desk = "Index" if is_index else "Shares"
        rows.append([underlying.name, "Long" if side > 0 else "Short", *terms, position, desk, LAST_CLOSE])
    return rows


def write(name: str, header: str, rows: list) -> None:
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def main() -> None:
    draw = random.Random(SEED)
    common, products, markets = common_moves(draw), [], []
    for each in UNDERLYINGS:
        prices, market = f"prices/{each.name.lower()}.csv", ""
        write(prices, "date,open,high,low,close", price_rows(each, common, draw))
        products += product_rows(each, draw)
        if each.name in DIVIDENDS:
            market = f"{each.name.lower()}.json"
            (FOLDER / market).write_text(json.dumps({"dividends": DIVIDENDS[each.name]}) + "\n")
        kind, earnings = "share" if each.next_report else "index", " ".join(map(str, report_days(each)))
        row = each.name, each.spot, each.calendar, each.rate, each.fx_rate, *each.trading_hours
        markets.append([*row, market, prices, kind, earnings])
    draw.shuffle(products)
    header = "ISIN,Underlying,Direction,Strike,Barrier,Ratio,Expiry,Financing rate,Position,Desk,terms_as_of"
    write("master.csv", header, [[f"XX{4001 + row:010}", *cells] for row, cells in enumerate(products)])
    header = "underlying,spot,calendar,rate,fx_rate,trading_open,trading_close,market,prices,kind,earnings"
    write("markets.csv", header, markets)


if __name__ == "__main__":
    main()
