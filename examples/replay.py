"""Replays past days from daily bars: did premium and financing pay for the gaps, and did the value at risk hold?

    python examples/replay.py [PICTURE]

The issuer's open-end rows are placed around the first day's close, as far from it as they are from today's. Each
evening is priced under the forecast as it stood then. Holders sell a row back after HOLDING_NIGHTS, unless it is
knocked out first. Either way it is sold anew at that day's close, at its first distance, so the book stays around the
spot. Every trade is at the model's price, and every position is hedged one for one. With no row near the spot, even a
bad night earns its financing: the value at risk is then negative, and a smaller profit than that is a breach.
"""

from itertools import pairwise

import pandas as pd
from made_up import RATE, daily_bars, hedge_units, index_turbos, market_at, save, sides
from matplotlib.figure import Figure

import turboquote

NIGHTS, HOLDING_NIGHTS = 250, 10
LEVELS = ["strike", "barrier"]


def premiums(desk: turboquote.Client, turbos: pd.DataFrame, setting: dict) -> pd.Series:
    """Return what each row's holders pay over its intrinsic value, in euros."""
    priced = desk.book(turbos, **setting, fields=["price", "intrinsic_value"]).to_pandas()
    return -turbos["position"] * (priced["price"] - priced["intrinsic_value"])


def replay(desk: turboquote.Client, nights: int) -> pd.DataFrame:
    """Return a row for each night, under the date of its open."""
    bars, listed = daily_bars(), index_turbos(desk)
    turbos = listed[listed["expiry"].isna()].drop(columns=["expiry", "terms_as_of"])
    distances = turbos[LEVELS] / bars["close"].iloc[-1]
    side, units = sides(turbos), hedge_units(turbos)
    is_gone, nights_held = pd.Series(True, turbos.index), pd.Series(0, turbos.index)
    days, results = bars.index[-nights - 1 :], {}
    for today, tomorrow in pairwise(days):
        close, bar = bars["close"][today], bars.loc[tomorrow]
        # Xetra closes at 14:00 on the year's last trading day, and nothing trades that evening.
        market = market_at(close, today, "17:30" if today.year == tomorrow.year else "14:00")
        setting = {"market": market, "model": desk.forecast(bars[:today], kind="index").model, "tolerance": 1e-6}

        is_sold_back = (nights_held >= HOLDING_NIGHTS) & ~is_gone
        paid_back = premiums(desk, turbos[is_sold_back], setting).sum() if is_sold_back.any() else 0.0
        is_new = is_gone | is_sold_back
        turbos.loc[is_new, LEVELS] = (distances[is_new] * close).round(2)
        earned = premiums(desk, turbos[is_new], setting).sum() if is_new.any() else 0.0
        nights_held = nights_held.mask(is_new, 0) + 1
        risk = desk.risk(turbos, **setting, hedge=units.sum(), moves=[bar["open"] / close - 1])

        spreads = (turbos["financing_rate"] / 360 - RATE / 365) * (tomorrow - today).days
        financing = units @ (turbos["strike"] * spreads)
        turbos[LEVELS] = desk.roll(turbos, market=market).to_pandas()[LEVELS]
        results[tomorrow] = {
            "premium": earned - paid_back,
            "financing": financing,
            "expected_gap_loss": risk.overnight.mean_gap_loss,
            "gap_loss": units.abs() @ (side * (turbos["strike"] - bar["open"])).clip(lower=0),
            "reported_gap_loss": risk.gaps[0].gap_loss,
            "profit": risk.gaps[0].profit,
            "value_at_risk": risk.overnight.value_at_risk,
        }
        is_gone = (turbos["barrier"] >= bar["low"]).where(side > 0, turbos["barrier"] <= bar["high"])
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

    figure = Figure(figsize=(12, 6), layout="constrained")
    upper, lower = figure.subplots(2, 1, sharex=True)
    upper.plot(sums / 1e6, label=list(sums))
    upper.set(title="Income and gap losses so far", ylabel="Millions of euros")
    lower.bar(results.index, results["profit"] / 1e6, label="Profit, close to open")
    lower.plot(-results["value_at_risk"] / 1e6, color="grey", linewidth=1, label="99% value at risk")
    lower.plot(breaches["profit"] / 1e6, "rv", label="Breach")
    lower.set(title="Each night against its value at risk", ylabel="Millions of euros")
    for axes in (upper, lower):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    save(figure)
    return results


if __name__ == "__main__":
    main(turboquote.Client())
