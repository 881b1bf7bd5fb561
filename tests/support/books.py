"""Books for tests, and their rows as single quotes: the grid's adaptive solve is the independent second method."""

import pytest

from tests.support.pricing import book, quote
from tests.support.samples import DAX_TURBO, NIGHT_JUMP, Draw

GREEKS = ("delta", "gamma", "vega", "overnight_vega", "theta")
DETAILS = ("gap_premium", "knock_probability", "knock_probability_held", "intrinsic_value", "leverage")
ALL_FIELDS = ["price", *GREEKS, *DETAILS]
DEFAULT_FIELDS = ("price", "delta", "gamma", "gap_premium", "knock_probability")
NOT_IN_A_QUOTE = ("id", "state", "bid", "ask")
DESK_COLUMNS = ("id", "position", "spread", "markup")
SHAPE = [
    {"probability": 0.7, "mean": 0.1, "std": 0.5},
    {"probability": 0.25, "mean": -0.1, "std": 1.3},
    {"probability": 0.05, "mean": -0.5, "std": 3},
]
BOOK = {
    "market": {**DAX_TURBO["market"], "dividends": [{"at": "2026-12-22", "fraction": 0.01}]},
    "model": {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.11, "jump": NIGHT_JUMP}},
    "turbos": {
        "direction": "long",
        "strike": [23800, 23700],
        "barrier": [23800, 23900],
        "expiry": "2026-12-30",
        "financing_rate": 0.03,
    },
}


def columns_of(rows):
    return {name: [row.get(name) for row in rows] for name in sorted({name for row in rows for name in row})}


def row_of(request, row):
    terms = {name: column[row] if isinstance(column, list) else column for name, column in request["turbos"].items()}
    contract = {name: cell for name, cell in terms.items() if cell is not None and name not in DESK_COLUMNS}
    return {"contract": {"type": "turbo", **contract}, "market": request["market"], "model": request["model"]}


def assert_rows_match_quotes(request, rows, reply=None):
    """Holds every field that the request asks for, in each of these rows, to the row's single quote."""
    reply, spot = reply or book(request), request["market"]["spot"]
    assert reply["errors"] == []
    names = [name for name in request.get("fields") or DEFAULT_FIELDS if name not in NOT_IN_A_QUOTE]
    assert rows and names and reply.keys() >= set(names)
    for row in rows:
        single = row_of(request, row)
        contract = single["contract"]
        scale = request["market"].get("fx_rate", 1) * contract.get("ratio", 1 / contract.get("parity", 1))
        is_rough = "expiry" not in contract or "jumps" in request["model"]
        tolerance = (request.get("tolerance") or (1e-7 if is_rough else 1e-8)) * spot * scale
        alone = quote(single, "grid", [name for name in GREEKS if name in reply], tolerance=tolerance / 10)
        truths = {"price": alone["price"], "gap_premium": 0, **alone["details"]}
        truths |= {name: greek["value"] for name, greek in alone["greeks"].items()}
        coarseness = max((request.get("tolerance") or 0) / 1e-6, 1)
        bounds = {
            "delta": {"abs": 1e-4 * scale * coarseness},
            "gamma": {"rel": 1e-2, "abs": scale / spot * coarseness},
            "theta": {"abs": 2 * tolerance},
            "leverage": {"rel": tolerance / max(alone["price"], 1e-300) + 1e-12},
            **{name: {"rel": 1e-3, "abs": 2e-5 * spot * scale * coarseness} for name in ("vega", "overnight_vega")},
            **{name: {"abs": 1e-3 * coarseness} for name in ("knock_probability", "knock_probability_held")},
        }
        assert reply["state"][row] == alone["state"]
        # A quote leaves out the details that a dead Turbo, or a dated one, does not have.
        is_alive = alone["state"] == "alive"
        truths.setdefault("knock_probability_held", truths["knock_probability"])
        truths |= {} if is_alive and alone["price"] > 1e-9 * spot * scale else {"leverage": truths.get("leverage")}
        is_hit = not is_alive or "unwind_ends" in truths
        for name in (name for name in names if not (name == "intrinsic_value" and is_hit)):
            bound = {} if truths[name] is None else bounds.get(name, {"abs": tolerance})
            assert reply[name][row] == pytest.approx(truths[name], **bound), (name, single)


def random_book(seed, has_jumps=0.1):
    """Two kinds of Turbo, few or many of each, on any clock."""
    draw, rows = Draw(seed), []
    setting = draw.turbo_setting(has_jumps)
    for _ in range(2):
        terms = draw.turbo_terms(open_end=0.4)
        if draw.chance(0.1):
            window = {"type": "continuous", "start": {"nights": 1}, "end": {"nights": 3}}
            terms["monitoring"] = draw.choice([{"type": "discrete", "count": 5}, window])
        rows += [{**terms, **draw.turbo_levels(terms["direction"])} for _ in range(draw.choice([3, 120]))]
    return {**setting, "turbos": columns_of(rows)}, draw


def book_on_real_terms(seed):
    """With unwind windows, resets, old levels, open windows, other rates and extremes, at any time of day."""
    draw, rows = Draw(seed), []
    setting = draw.turbo_setting(has_jumps=0)
    market, night = setting["market"], setting["model"].setdefault("overnight", {"volatility": 0.1})
    if "calendar" not in market:
        time = draw.choice(["08:00:00", "10:00:00", "11:59:59", "12:30:00", "15:50:00", "20:00:00"])
        market |= {"session_left": None, "calendar": "XHKG", "valuation_time": f"2026-12-21T{time}+08:00"}
    market |= {"spot": draw.choice([100, 100, 99, 101.5]), "spot_reflects": draw.choice([[], ["dividend"]])}
    quanto = {"fx_volatility": 0.1, "correlation": 0.5, "rate": 0.04}
    for extra in ({"discount_rate": 0.06}, {"quanto": quanto}, {"fx_rate": 0.9}, {"low": 98.5, "high": 102}):
        market |= extra if draw.chance(0.2) else {}
    night |= {"shape": SHAPE} if "jump" not in night and draw.chance(0.5) else {}
    for _ in range(2):
        terms = draw.turbo_terms(open_end=0.4)
        if "monitoring" not in terms and draw.chance(0.6):
            terms["unwind"] = draw.choice([{"minutes": 30}, {"minutes": 700}, {"until": "next_session"}])
        terms |= {"terms_as_of": draw.choice(["2026-12-15", "2026-12-17"])} if draw.chance(0.3) else {}
        reset_day = draw.choice([0, 0, 0, 1, 22, 28])
        for _ in range(draw.choice([3, 80])):
            row = {**terms, **draw.turbo_levels(terms["direction"])}
            row |= {"barrier_reset": {"day": reset_day, "buffer": draw.uniform(0.01, 0.04)}} if reset_day else {}
            if "unwind" in terms and draw.chance(0.15):
                time = draw.choice(["2026-12-18T09:50:00+01:00", "2026-12-17T17:20:00+01:00", "2026-12-10T12:00:00Z"])
                row |= {"touched": True, "knock_out_time": time}
            rows.append(row)
    return {**setting, "turbos": columns_of(rows)}, draw
