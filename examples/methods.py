"""The methods in one picture: a Turbo's value through the day, and what each simulation gets for its random numbers.

    python examples/methods.py [PICTURE]

The Turbo is the issuer's nearest long, cut to ten nights since no simulation takes an open-end one. The grid's price is
the truth. A method with a bias levels off, however many paths it is given.
"""

import warnings

import numpy as np
import pandas as pd
from made_up import MONDAY, daily_bars, index_turbos, market_at, moment, save
from matplotlib.figure import Figure

import turboquote

TIMES = ("09:00", "15:00", "17:00", "17:30", "22:00")
PATHS, SEEDS = (1_000, 4_000, 16_000, 64_000, 256_000), 4

# Showing the methods that converge to a wrong price is the point here.
warnings.filterwarnings("ignore", "inconsistent_method", turboquote.ServiceWarning)


def simulation_errors(desk: turboquote.Client, request: dict, paths: tuple[int, ...], seeds: int) -> pd.DataFrame:
    """Return each method's root mean square error and its mean count of random variables, by its count of paths."""
    truth = desk.quote(**request, method={"name": "grid"}).price
    names = [each.name for each in desk.methods().methods if "paths" in each.options and each.name != "auto"]
    choices = [
        {"name": name, "paths": count, "seed": seed} for name in names for count in paths for seed in range(seeds)
    ]
    runs = desk.quote_batch([request | {"method": method} for method in choices]).to_pandas()
    runs["squared_error"] = (runs["price"] - truth) ** 2
    means = runs.groupby(["method.name", "method.paths"])[["random_variables", "squared_error"]].mean()
    return means.assign(error=np.sqrt(means.pop("squared_error")))


def main(
    desk: turboquote.Client, paths: tuple[int, ...] = PATHS, seeds: int = SEEDS
) -> tuple[pd.DataFrame, pd.DataFrame]:
    turbos = index_turbos(desk)
    strike = turbos.query("direction == 'long' and strike == barrier")["strike"].max()
    contract = {"type": "turbo", "direction": "long", "strike": strike, "ratio": 0.01, "expiry": "2027-01-08"}
    model = desk.forecast(daily_bars(), kind="index").model
    request = {"contract": contract, "market": market_at(strike * 1.005, MONDAY, "12:00"), "model": model}

    spots, times = strike + np.arange(-99.5, 250, 1), [moment(MONDAY, time) for time in TIMES]
    values = desk.profile(**request, spots=spots, valuation_times=times).to_pandas().set_axis(TIMES, axis=1)
    errors = simulation_errors(desk, request, paths, seeds)
    print(errors.xs(paths[-1], level=1).sort_values("error").to_string(formatters=["{:,.0f}".format, "{:.5f}".format]))

    figure = Figure(figsize=(13, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(values, label=TIMES)
    left.plot(spots, 0.01 * np.maximum(spots - strike, 0), "k:", label="Intrinsic value")
    left.set(
        title=f"A long at {strike:,.0f} through Monday, which closes at 17:30",
        xlabel="Spot",
        ylabel="Euros",
    )
    for name, method in errors.groupby(level=0):
        right.loglog(method["random_variables"], method["error"], "o-", label=name)
    right.set(title="The error of each simulation", xlabel="Random variables", ylabel="Root mean square error, euros")
    left.legend()
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    save(figure)
    return values, errors


if __name__ == "__main__":
    main(turboquote.Client(progress=True))
