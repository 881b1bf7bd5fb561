MODEL = {"type": "black_scholes", "volatility": 0.2, "overnight": {"volatility": 0.1}}
QUOTING = {"tick_size": 0.01, "spread": 0.02}


def at(time, day=17):
    """In Hong Kong, which trades from 09:30 to 12:00 and from 13:00 to 16:00. The 19th is a Saturday."""
    return f"2026-12-{day}T{time if len(time) > 5 else time + ':00'}+08:00"


def book(**columns):
    turbos = {"id": ["near", "far"], "direction": "long", "strike": [95, 80], "barrier": [97, 82]}
    return {
        "market": {"spot": 100, "rate": 0.02, "calendar": "XHKG", "valuation_time": at("10:00")},
        "model": MODEL,
        "quoting": QUOTING,
        "turbos": turbos | {"expiry": "2026-12-30"} | columns,
    }


def ladder(count, **columns):
    """Longs with barriers a hundredth apart, from 99 down."""
    levels = [round(99 - row / 100, 2) for row in range(count)]
    return book(id=list(range(count)), strike=levels, barrier=levels, **columns)
