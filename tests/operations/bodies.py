"""Requests of known weight, and how to read their answers."""

PLAIN = {"type": "black_scholes", "volatility": 0.25}
NIGHTS = {**PLAIN, "overnight": {"volatility": 0.11}}
HESTON = {
    "type": "heston",
    "initial_variance": 0.04,
    "mean_reversion": 2.5,
    "long_run_variance": 0.04,
    "vol_of_vol": 0.66,
    "correlation": -0.8,
}
MARKET = {"spot": 100, "rate": 0.02}
CONTRACT = {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.5, "lower": 70}
QUOTE = {"contract": CONTRACT, "market": MARKET, "model": PLAIN}


def simulation(**options):
    return {**QUOTE, "method": {"name": "brownian_bridge", "steps": 32, "seed": 7, **options}}


def worst_of(assets, **options):
    barriers = [{"asset": asset, "lower": 50} for asset in range(assets)]
    return {
        **simulation(**options),
        "contract": {"type": "multi_asset", "payoff": "cash", "expiry": 1, "barriers": barriers},
        "market": {**MARKET, "spot": [100] * assets},
        "model": {"type": "correlated_black_scholes", "volatilities": [0.2] * assets, "correlation": 0.3},
    }


def book(nights, spot=100):
    turbos = {"direction": "long", "strike": 98, "expiry": [{"nights": count} for count in nights]}
    return {"market": {**MARKET, "spot": spot}, "model": NIGHTS, "turbos": turbos}


SMALL = simulation(paths=20_000)
MEDIUM = simulation(paths=6_000_000)
"""Long enough to be disturbed in mid-run, and short enough to wait for."""
ENDLESS = simulation(paths=100_000_000, steps=900)
ENDLESS_TARGET = simulation(target_std_error=1e-3, steps=200, control="none")
ENDLESS_BOOK = book(range(5000, 6500))
SLOW_QUOTE = {**QUOTE, "model": HESTON, "method": {"name": "finite_difference", "tolerance": 1e-6}}
"""It takes a second or two, nearly all of it in one leg."""
ENDLESS_WORK = {
    "simulation": ("/v1/quotes", ENDLESS),
    "book": ("/v1/books", ENDLESS_BOOK),
    "batch": ("/v1/quotes/batch", {"quotes": [SLOW_QUOTE] * 1000}),
    "profile": ("/v1/profiles", {**SLOW_QUOTE, "spots": [100], "session_left": [0.5] * 1000}),
    "basket": ("/v1/quotes", worst_of(50, paths=10_000, steps=200) | {"greeks": ["delta"]}),
}


def digits(quote):
    return {name: value for name, value in quote.items() if name != "elapsed_ms"}


def answer(call):
    reply = call.reply()
    assert reply.status_code == 200, reply.text
    return reply.json()


def refusal(reply, status):
    """The first error of a problem document with this status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert (status == 503) == (int(reply.headers.get("retry-after", 0)) > 0)
    return reply.json()["errors"][0]
