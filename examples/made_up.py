"""What the worked examples share: the made-up issuer's index, and a way to save a picture.

Put your own files and market here, and the examples run on those.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import turboquote

ISSUER = Path(__file__).with_name("issuer")
RATE = 0.02
ZONE = "Europe/Berlin"
MARKET = {"rate": RATE, "calendar": "XETR", "trading_hours": {"open": "08:00", "close": "22:00"}}
FRIDAY, MONDAY = "2026-12-18", "2026-12-21"
"""The price history ends on that Friday, and the product list has that day's levels."""

# The examples live in their files' own time, and bring Friday's levels forward on purpose.
warnings.filterwarnings("ignore", "stale_history|terms_rolled", turboquote.ServiceWarning)


def daily_bars() -> pd.DataFrame:
    """Return the index's open, high, low and close, by date."""
    return pd.read_csv(ISSUER / "prices" / "index.csv", index_col="date", parse_dates=True)


def index_turbos(desk: turboquote.Client) -> pd.DataFrame:
    """Return the Turbos on the index, with their positions, by id."""
    return desk.parse_products(ISSUER / "master.csv", underlying="INDEX").to_pandas().set_index("id")


def moment(day: object, time: str) -> pd.Timestamp:
    """Return a time of day on the exchange's clock."""
    return pd.Timestamp(f"{pd.Timestamp(day):%Y-%m-%d} {time}", tz=ZONE)


def market_at(spot: float, day: object, time: str) -> dict:
    """Return the market at one spot and time."""
    return MARKET | {"spot": spot, "valuation_time": moment(day, time)}


def sides(turbos: pd.DataFrame) -> pd.Series:
    """Return 1 for each long and -1 for each short."""
    return turbos["direction"].map({"long": 1, "short": -1})


def hedge_units(turbos: pd.DataFrame) -> pd.Series:
    """Return the units of the index that hedge each position one for one."""
    return -turbos["position"] * turbos["ratio"] * sides(turbos)


def save(figure: Figure) -> None:
    """Save the picture under the name on the command line, or else under the script's own."""
    path = Path(sys.argv[1] if len(sys.argv) > 1 else Path(sys.argv[0]).with_suffix(".png").name)
    figure.savefig(path, dpi=100)
    print(f"Saved {path}.")
