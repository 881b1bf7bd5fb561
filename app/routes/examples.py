"""The requests that /docs offers. The tests run each of them."""

from typing import Any

MARKET = {
    "spot": 24040,
    "rate": 0.02,
    "calendar": "XETR",
    "trading_hours": {"open": "08:00", "close": "22:00"},
    "valuation_time": "2026-12-18T17:15:00+01:00",
}
MODEL = {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.11}}
TURBO = {
    "contract": {"type": "turbo", "direction": "long", "strike": 24000, "ratio": 0.01, "expiry": "2027-01-15"},
    "market": MARKET,
    "model": MODEL,
}
BARRIER = {
    "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.5, "lower": 95, "rebate": 3},
    "market": {"spot": 100, "rate": 0.08, "dividend_yield": 0.04},
    "model": {"type": "black_scholes", "volatility": 0.25},
}
HESTON = {
    "type": "heston",
    "initial_variance": 0.04,
    "mean_reversion": 2.5,
    "long_run_variance": 0.04,
    "vol_of_vol": 0.66,
    "correlation": -0.8,
}

QUOTES: dict[str, Any] = {
    "DAX Turbo on a Friday evening, with Greeks": {**TURBO, "greeks": ["delta", "gamma", "overnight_vega", "theta"]},
    "The same by simulation": {**TURBO, "method": {"name": "min_end", "target_std_error": 0.0005, "seed": 1}},
    "Down-and-out call with a rebate": BARRIER,
    "The same under Heston": {**BARRIER, "model": HESTON, "greeks": ["delta", "gamma"]},
    "Double knock-out call": {
        **BARRIER,
        "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.5, "lower": 80, "upper": 130},
    },
    "Parisian down-and-in put": {
        **BARRIER,
        "contract": {
            "type": "barrier",
            "payoff": "put",
            "strike": 100,
            "expiry": 1,
            "knock": "in",
            "lower": 85,
            "parisian": {"window": 0.08},
        },
        "method": {"paths": 20000, "seed": 1},
    },
    "American put": {
        **BARRIER,
        "contract": {"type": "vanilla", "payoff": "put", "strike": 100, "expiry": 1, "exercise": "american"},
    },
    "Worst-of knock-in put": {
        "contract": {
            "type": "multi_asset",
            "payoff": "put",
            "strike": 100,
            "expiry": 1,
            "weights": "worst_of",
            "knock": "in",
            "barriers": [{"asset": 0, "lower": 70}, {"asset": 1, "lower": 70}],
        },
        "market": {"spot": [100, 100], "rate": 0.03},
        "model": {"type": "correlated_black_scholes", "volatilities": [0.25, 0.3], "correlation": 0.6},
        "method": {"paths": 20000, "seed": 1},
    },
}
BATCHES = {"Two quotes": {"quotes": [TURBO, BARRIER]}}
PROFILES = {
    "Morning and evening": {
        **TURBO,
        "spots": [24010, 24050, 24100, 24250, 24500],
        "valuation_times": ["2026-12-18T09:00:00+01:00", "2026-12-18T17:15:00+01:00"],
    }
}
BOOKS = {
    "Dated and open-end": {
        "market": MARKET,
        "model": MODEL,
        "turbos": {
            "id": ["A", "B", "C"],
            "direction": ["long", "short", "long"],
            "strike": [23950, 24500, 23800],
            "barrier": [None, 24250, None],
            "ratio": 0.01,
            "expiry": ["2027-01-15", "2027-03-19", None],
            "financing_rate": [None, None, 0.05],
        },
    }
}
RISKS = {
    "An issuer's positions": {
        **BOOKS["Dated and open-end"],
        "turbos": {**BOOKS["Dated and open-end"]["turbos"], "position": [-200_000, -120_000, -50_000]},
        "moves": [-0.05, -0.01, 0.02],
    }
}
BOOK_BATCHES = {
    "Two books": {"books": [BOOKS["Dated and open-end"], {**BOOKS["Dated and open-end"], "fields": ["price", "vega"]}]}
}
RISK_BATCHES = {
    "An index and a share, over four past nights": {
        "books": {
            "INDEX": {name: RISKS["An issuer's positions"][name] for name in ("market", "model", "turbos")},
            "SHARE": {
                "market": {**MARKET, "spot": 50},
                "model": {**MODEL, "volatility": 0.3, "overnight": {"volatility": 0.2}},
                "turbos": {"id": ["D"], "direction": "long", "strike": 49, "expiry": "2027-01-15", "position": -9000},
            },
        },
        "scenarios": {
            "id": ["2026-12-15", "2026-12-16", "2026-12-17", "2026-12-18"],
            "gaps": {"INDEX": [0.4, -3.1, 1.2, -0.2], "SHARE": [-0.3, -2.4, 0.9, 0.5]},
        },
        "confidence": 0.5,
    }
}
