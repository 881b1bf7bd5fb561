"""Which strikes to list next, and on what terms they pay for their own gaps.

    python examples/new_strikes.py [PICTURE]

A new Turbo takes a day or two to list, and is wasted if it is hit before then. Once sold at its intrinsic value, it
must earn its gap losses back by its financing spread, or avoid them by a stop-loss buffer.
"""

import numpy as np
import pandas as pd
from made_up import MONDAY, RATE, daily_bars, index_turbos, market_at, moment, save, sides
from matplotlib.figure import Figure

import turboquote

MARKET = market_at(24040, MONDAY, "12:00")
STEP, REACH = 100, 0.04
"""The desk wants a barrier every 100 points, within 4% of the spot."""
LISTS_AT = moment("2026-12-23", "09:00")
HELD_UNTIL = "2027-01-08"
DESK_SPREAD = 0.03
BUFFERS, SPREADS = (0, 0.0025, 0.005, 0.01, 0.02), (0, 0.01, 0.03, 0.1, 0.3)


def uncovered_levels(desk: turboquote.Client, model: turboquote.Answer) -> pd.DataFrame:
    """Return each level that no live row covers, with its chance of a hit before it lists."""
    turbos, spot = index_turbos(desk), MARKET["spot"]
    live = turbos[desk.book(turbos, market=MARKET, model=model, fields=["price"]).to_pandas()["state"] == "alive"]
    covered = set(zip(live["direction"], (live["barrier"] / STEP).round() * STEP, strict=True))
    grid = STEP * np.arange(np.ceil(spot * (1 - REACH) / STEP), spot * (1 + REACH) / STEP)
    wanted = [("long" if level < spot else "short", level) for level in grid if level != spot]
    levels = pd.DataFrame([each for each in wanted if each not in covered], columns=["direction", "barrier"])
    until_listed = levels.assign(strike=levels["barrier"], expiry=LISTS_AT)
    chances = desk.book(until_listed, market=MARKET, model=model, fields=["knock_probability"]).knock_probability
    return levels.assign(hit_before_listing=chances)


def cost_of_selling(desk: turboquote.Client, model: turboquote.Answer, offers: pd.DataFrame) -> pd.Series:
    """Return what the issuer loses, in points, by selling each offer at its intrinsic value to a patient holder."""
    turbos = offers[["direction", "barrier"]].assign(
        strike=offers["barrier"] * (1 - sides(offers) * offers["buffer"]),
        financing_rate=RATE + sides(offers) * offers["spread"],
        expiry=HELD_UNTIL,
    )
    priced = desk.book(turbos, market=MARKET, model=model, fields=["price", "intrinsic_value"]).to_pandas()
    return priced["price"] - priced["intrinsic_value"]


def break_even_spreads(desk: turboquote.Client, model: turboquote.Answer, levels: pd.DataFrame) -> pd.DataFrame:
    """Return the spread at which that cost is zero, by barrier and buffer. It is infinite if none of SPREADS pays."""
    choices = pd.MultiIndex.from_product([BUFFERS, SPREADS], names=["buffer", "spread"]).to_frame(index=False)
    offers = levels.merge(choices, how="cross")
    offers["cost"] = cost_of_selling(desk, model, offers)
    # The cost falls almost in a straight line as the spread rises.
    spreads = offers.groupby(["barrier", "buffer"])["cost"].agg(lambda cost: np.interp(0, -cost, SPREADS, right=np.inf))
    return spreads.unstack()


def main(desk: turboquote.Client) -> pd.DataFrame:
    model = desk.forecast(daily_bars(), kind="index").model
    levels = uncovered_levels(desk, model)
    spreads = break_even_spreads(desk, model, levels)
    pays = spreads <= DESK_SPREAD
    table = levels.set_index("barrier").assign(
        spread_with_no_buffer=spreads[0], buffer_at_desk_spread=pays.idxmax(axis=1).where(pays.any(axis=1))
    )
    print(table.to_string(float_format="{:.2%}".format, index_names=False, formatters={"__index__": "{:.0f}".format}))

    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    names = [f"{level:,.0f}\n{direction}" for level, direction in table["direction"].items()]
    left.bar_label(left.bar(names, 100 * table["hit_before_listing"]), fmt="{:.0f}%", padding=2)
    left.set(title="The chance of a hit before listing", xlabel="Uncovered barrier", ylabel="%", ylim=(0, 105))
    for buffer in BUFFERS:
        right.plot(names, 100 * spreads[buffer], "o", label=f"Buffer of {buffer:.2%}")
    right.axhline(100 * DESK_SPREAD, color="grey", linestyle="--", label="The desk's spread")
    right.set(
        title=f"The spread that pays for the gaps until {HELD_UNTIL}", xlabel="Uncovered barrier", ylabel="% a year"
    )
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    save(figure)
    return table


if __name__ == "__main__":
    main(turboquote.Client())
