"""A day's profit, explained by full revaluation, and held against the cash ledger.

    python examples/profit_explained.py [PICTURE]

The desk is short the Turbos, and hedges them one for one with borrowed money. From Friday's close to Monday's, one
thing changes at a time and the whole book is valued again, so no remainder is left over. Monday's prices are made up.
The hedge of a row that is hit is closed at that tick's price, so the session's part includes that slippage.
"""

import numpy as np
import pandas as pd
from made_up import FRIDAY, MONDAY, RATE, daily_bars, hedge_units, index_turbos, market_at, moment, save, sides
from matplotlib.figure import Figure

import turboquote

OPEN, DIP, CLOSE, NIGHT_DAYS = 23760.0, 350, 24040.0, 3
TOLERANCE = 1e-8
"""The book holds millions of certificates, so it is priced more finely than quoting needs."""
TRADES = pd.Series({"XX0000004004": -40_000, "XX0000004016": 25_000})
"""Certificates of live rows that the desk sells at its ask, or buys back at its bid, at the close."""


def monday_ticks() -> pd.Series:
    """Return a seeded walk from OPEN to CLOSE that dips at noon, with a tick each quarter of an hour."""
    times = pd.date_range(moment(MONDAY, "09:00"), moment(MONDAY, "17:30"), freq="15min")
    walk, elapsed = np.random.default_rng(3).normal(0, 35, len(times)).cumsum(), np.linspace(0, 1, len(times))
    walk += OPEN - walk[0] - DIP * np.sin(np.pi * elapsed)
    return pd.Series(walk + elapsed * (CLOSE - walk[-1]), times).round(1)


def main(desk: turboquote.Client) -> tuple[pd.Series, pd.Series]:
    bars, turbos, ticks = daily_bars(), index_turbos(desk), monday_ticks()
    old_model, friday_close = desk.forecast(bars, kind="index").model, bars["close"].iloc[-1]
    bars.loc[pd.Timestamp(MONDAY)] = OPEN, ticks.max(), ticks.min(), CLOSE
    new_model, friday = desk.forecast(bars, kind="index").model, market_at(friday_close, FRIDAY, "17:30")

    def value_of(rows: pd.DataFrame, market: dict, model: turboquote.Answer) -> float:
        prices = desk.book(rows, market=market, model=model, fields=["price"], tolerance=TOLERANCE).price
        return rows["position"] @ prices + hedge_units(rows).sum() * market["spot"]

    # Each entry of `worth` is the certificates, the hedge and the day's cash, after one more change.
    opening_value = value_of(turbos, friday, old_model)
    interest = -opening_value * np.expm1(RATE * NIGHT_DAYS / 365)
    worth = {"Friday's close": opening_value}
    worth["Time and financing"] = value_of(turbos, market_at(friday_close, MONDAY, "09:00"), old_model) + interest

    with desk.stream() as live:
        quoting = {"tick_size": 0.01, "spread": 0.02}
        book = live.open("INDEX", turbos, market=friday, model=old_model, quoting=quoting, tolerance=TOLERANCE)

        def worth_now() -> float:
            hits = book.knock_outs.to_pandas().set_index("id")
            hedge_prices = hits["spot"].reindex(turbos.index).fillna(book.quotes.spot)
            return book.quotes.totals.value + hedge_units(turbos) @ hedge_prices + interest

        book.tick(OPEN, ticks.index[0])
        worth["The open's gap"] = worth_now()
        for time, spot in ticks.iloc[1:].items():
            book.tick(spot, time, wait=False)
        live.drain()
        worth["The session"] = worth_now()
        book.update(model=new_model)
        worth["New volatilities"] = worth_now()

        quotes, before = book.quotes.to_pandas().set_index("id").loc[TRADES.index], book.quotes.totals.value
        trade_cash = -TRADES @ quotes["ask"].where(TRADES < 0, quotes["bid"])
        closing = turbos.assign(position=turbos["position"].add(TRADES, fill_value=0))
        book.update(positions=closing["position"][TRADES.index])
        worth["Trades"] = worth["New volatilities"] + book.quotes.totals.value - before + trade_cash
        hits = book.knock_outs.to_pandas().set_index("id")
    parts = pd.Series(worth).diff().dropna()

    # The ledger uses none of the stream's values: it has payments, and the marks of what is held at either end.
    dead = turbos.loc[hits.index]
    payouts = (sides(dead) * (hits["spot"] - hits["strike"])).clip(lower=0) * dead["ratio"]
    ledger = pd.Series(
        {
            "Held on Friday": -opening_value,
            "Interest": interest,
            "Paid on knock-outs": dead["position"] @ payouts,
            "Hedges of those, unwound": hedge_units(dead) @ hits["spot"],
            "Certificates traded": trade_cash,
            "Hedges of those": -(hedge_units(closing) - hedge_units(turbos)).sum() * CLOSE,
            "Held on Monday": value_of(closing.drop(hits.index), market_at(CLOSE, MONDAY, "17:30"), new_model),
        }
    )
    for title, amounts in (("The profit, by cause", parts), ("The ledger", ledger)):
        lines = pd.concat([amounts, pd.Series({"Sum": amounts.sum()})]).to_string(float_format="{:,.0f}".format)
        print(f"{title}\n{lines}\n")

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    axes = figure.subplots()
    colours = np.where(parts < 0, "tab:red", "tab:green")
    for bar in (
        axes.bar(parts.index, parts, bottom=parts.cumsum() - parts, color=colours),
        axes.bar("The ledger", ledger.sum(), color="tab:blue"),
    ):
        axes.bar_label(bar, [f"{amount:,.0f}" for amount in bar.datavalues], padding=3)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.use_sticky_edges = False
    axes.set(title=f"Monday's profit, with {len(hits)} knock-outs", ylabel="Euros", ymargin=0.1)
    save(figure)
    return parts, ledger


if __name__ == "__main__":
    main(turboquote.Client())
