"""A made-up issuer: one index with 20,000 Turbos, and shares with 100 each."""

import random

EXPIRIES = "2027-01-15", "2027-06-18", "2027-12-17"
SPREADS = 0.03, 0.035, 0.04
RATE, DAY = 0.02, "2026-12-17"


def issuer_book(draw, rows, spot, is_index):
    """Most rows are open-end, three in ten have a stop-loss buffer of their own, and all have a minimum payout."""
    typical_buffer, turbos = 0.02 if is_index else draw.uniform(0.04, 0.1), []
    for row in range(rows):
        side, is_dated = draw.choice((1, -1)), draw.random() < 0.15
        barrier = round(spot * (1 - side * draw.uniform(0.005, 0.3)), 2)
        buffer = typical_buffer * draw.uniform(0.8, 1.2) if draw.random() < 0.3 else 0
        turbos.append(
            {
                "id": f"T{row}",
                "direction": "long" if side > 0 else "short",
                "barrier": barrier,
                "strike": round(barrier * (1 - side * buffer), 2),
                "expiry": draw.choice(EXPIRIES) if is_dated else None,
                "financing_rate": None if is_dated else RATE + side * draw.choice(SPREADS),
            }
        )
    columns = {name: [turbo[name] for turbo in turbos] for name in turbos[0]}
    volatility = draw.uniform(*((0.12, 0.16) if is_index else (0.2, 0.6)))
    jump = {"probability": 0.08, "mean": -volatility / 40, "std": volatility / 8}
    overnight = {"volatility": 0.5 * volatility, "weekend_volatility": 0.6 * volatility, "jump": jump}
    market = {"spot": spot, "rate": RATE, "calendar": "XETR", "valuation_time": f"{DAY}T15:00:00+01:00"}
    if not is_index and draw.random() < 1 / 3:
        ex_date = draw.choice(("2027-01-12", "2027-02-10", "2027-05-12"))
        market["dividends"] = [{"at": ex_date, "amount": round(0.02 * spot, 2)}]
    if not is_index and draw.random() < 1 / 3:
        overnight["events"] = [{"at": draw.choice(("2026-12-22", "2027-01-28", "2027-03-04")), "move": volatility / 7}]
    return {
        "turbos": {**columns, "ratio": 0.01 if is_index else 0.1, "minimum_payout": 0.001},
        "market": market,
        "model": {"type": "black_scholes", "volatility": volatility, "overnight": overnight},
    }


def issuer(shares, seed, index_rows=20_000):
    draw = random.Random(seed)
    index = issuer_book(draw, index_rows, 24_000.0, is_index=True)
    return [index, *(issuer_book(draw, 100, round(draw.uniform(8, 400), 2), is_index=False) for _ in range(shares))]


def ticked(request, tick, mark=0, time=None):
    """With a new spot and any exchange rate, and a new time within the hour unless one is given.

    Each `mark` has volatilities of its own.
    """
    market, model, factor = request["market"], request["model"], 1 + 0.003 * mark
    moment = market["valuation_time"]
    moment = f"{moment[:11]}{time or f'{moment[11:14]}{tick // 60 % 60:02}:{tick % 60:02}'}{moment[19:]}"
    overnight = {**model["overnight"], "volatility": factor * model["overnight"]["volatility"]}
    currency = {"fx_rate": market["fx_rate"] * (1 + 1e-3 * tick)} if "fx_rate" in market else {}
    return {
        **request,
        "market": {**market, **currency, "spot": market["spot"] * (1 + 1e-5 * tick), "valuation_time": moment},
        "model": {**model, "volatility": factor * model["volatility"], "overnight": overnight},
    }
