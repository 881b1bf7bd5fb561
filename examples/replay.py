"""Replays past days from daily bars: did premium and financing pay for the gaps, and did the value at risk hold?

    python examples/replay.py [PICTURE]

The issuer's open-end rows are placed around the first day's close, as far from it as they are from today's. Each
evening is priced under the forecast as it stood then. A row that is knocked out is sold anew at that day's close, at
its first distance and at the model's price. Nobody sells back, and every position is hedged one for one.
"""

from itertools import pairwise

import pandas as pd
from made_up import RATE, daily_bars, hedge_units, index_turbos, market_at, save, sides
from matplotlib.figure import Figure

import turboquote

NIGHTS = 250
LEVELS = ["strike", "barrier"]


def replay(desk: turboquote.Client, nights: int) -> pd.DataFrame:
    """Return a row for each night, under the date of its open."""
    bars, listed = daily_bars(), index_turbos(desk)
    turbos = listed[listed["expiry"].isna()].drop(columns=["expiry", "terms_as_of"])
    distances = turbos[LEVELS] / bars["close"].iloc[-1]
    side, units, is_new = sides(turbos), hedge_units(turbos), pd.Series(True, turbos.index)
    days, results = bars.index[-nights - 1 :], {}
    for today, tomorrow in pairwise(days):
        close, bar = bars["close"][today], bars.loc[tomorrow]
        turbos.loc[is_new, LEVELS] = (distances[is_new] * close).round(2)
        # Xetra closes at 14:00 on the year's last trading day, and nothing trades that evening.
        market = market_at(close, today, "17:30" if today.year == tomorrow.year else "14:00")
        book = {"market": market, "model": desk.forecast(bars[:today], kind="index").model, "tolerance": 1e-6}
        sold = desk.book(turbos, **book, fields=["price", "intrinsic_value"]).to_pandas()
        risk = desk.risk(turbos, **book, hedge=units.sum(), moves=[bar["open"] / close - 1])

        spreads = (turbos["financing_rate"] / 360 - RATE / 365) * (tomorrow - today).days
        financing = units @ (turbos["strike"] * spreads)
        turbos[LEVELS] = desk.roll(turbos, market=market).to_pandas()[LEVELS]
        results[tomorrow] = {
            "premium": -(turbos["position"] * (sold["price"] - sold["intrinsic_value"]))[is_new].sum(),
            "financing": financing,
            "expected_gap_loss": risk.overnight.mean_gap_loss,
            "gap_loss": units.abs() @ (side * (turbos["strike"] - bar["open"])).clip(lower=0),
            "reported_gap_loss": risk.gaps[0].gap_loss,
            "profit": risk.gaps[0].profit,
            "value_at_risk": risk.overnight.value_at_risk,
        }
        is_new = (turbos["barrier"] >= bar["low"]).where(side > 0, turbos["barrier"] <= bar["high"])
    return pd.DataFrame.from_dict(results, orient="index")


def main(desk: turboquote.Client, nights: int = NIGHTS) -> pd.DataFrame:
    results = replay(desk, nights)
    names = {
        "premium": "Premium earned",
        "financing": "Financing spread earned",
        "expected_gap_loss": "Gap losses expected",
        "gap_loss": "Gap losses paid",
    }
    sums = results[list(names)].rename(columns=names).cumsum()
    breaches = results[-results["profit"] > results["value_at_risk"]]
    print(sums.iloc[-1].to_string(float_format="{:,.0f}".format))
    print(f"The 99% value at risk was breached on {len(breaches)} of {nights} nights, and {nights / 100:g} were due.")

    figure = Figure(figsize=(11, 6), layout="constrained")
    upper, lower = figure.subplots(2, 1, sharex=True)
    upper.plot(sums / 1e6, label=list(sums))
    upper.set(title="Income and gap losses so far", ylabel="Millions of euros")
    lower.bar(results.index, results["profit"] / 1e6, label="Profit from the close to the open")
    lower.plot(-results["value_at_risk"] / 1e6, color="grey", label="99% value at risk")
    lower.plot(breaches["profit"] / 1e6, "rv", label="Breach")
    lower.set(ylabel="Millions of euros")
    upper.legend()
    lower.legend()
    save(figure)
    return results


if __name__ == "__main__":
    main(turboquote.Client())
