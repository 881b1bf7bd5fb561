"""An issuer's terms and markets reach quotes, the diagram and books."""

import pytest
from playwright.sync_api import expect

SHOWN = 5.1e-5
MARKET_FIELDS = {
    "market.discount_rate": "2.8",
    "market.fx_rate": "0.92",
    "market.quanto.fx_volatility": "9",
    "market.quanto.correlation": "-30",
    "market.quanto.rate": "4",
}
MARKET = {"discount_rate": 0.028, "fx_rate": 0.92, "quanto": {"fx_volatility": 0.09, "correlation": -0.3, "rate": 0.04}}


def unfold(desk, *titles):
    for title in titles:
        desk.page.get_by_text(title).click()


def test_the_terms_reach_the_quote_and_the_diagram(desk, server, example):
    unfold(desk, "Funding, currency, extremes", "Unwind, reset, knock-out")
    desk.enter({"market.quanto.rate": "4", "contract.barrier_reset.day": "1"})
    expect(desk.error("market.quanto.correlation")).to_have_text("Fill this in.")
    expect(desk.error("contract.barrier_reset.buffer")).to_have_text("Fill this in.")
    desk.enter(MARKET_FIELDS)
    desk.enter(
        {
            "contract.strike": "23600",
            "contract.barrier": "23900",
            "contract.financing_rate": "5",
            "contract.terms_as_of": "2026-12-14",
            "unwind": "minutes",
            "contract.unwind.minutes": "60",
            "contract.barrier_reset.buffer": "2",
        }
    )
    desk.wait("quote", "diagram")
    example["market"] |= MARKET
    example["contract"] |= {
        "strike": 23600,
        "barrier": 23900,
        "financing_rate": 0.05,
        "terms_as_of": "2026-12-14",
        "unwind": {"minutes": 60},
        "barrier_reset": {"day": 1, "buffer": 0.02},
    }
    assert {part: desk.curl_request()[part] for part in example} == example
    quote = server.post("/v1/quotes", example)
    assert desk.number("price") == pytest.approx(quote["price"], abs=SHOWN)
    premium = next(float(row[1]) for row in desk.rows("#readout") if "(quoted)" in row[0])
    assert premium == pytest.approx(quote["price"] - quote["details"]["intrinsic_value"], abs=SHOWN)
    expect(desk.page.locator("#market summary").first).to_contain_text("(5 set)")


def test_a_hit_by_the_low_or_by_hand_opens_the_unwind_window(desk, server, example):
    unfold(desk, "Funding, currency, extremes", "Unwind, reset, knock-out")
    desk.enter({"unwind": "next_session", "contract.strike": "23600", "contract.barrier": "24000"})
    desk.enter({"market.low": "23990", "market.high": "24100"})
    desk.wait("quote", "diagram")
    assert desk.figure("state") == "knocked out"
    expect(desk.page.locator("#diagram-times")).to_contain_text("has not been hit")

    desk.enter({"market.low": "", "market.high": "", "contract.touched": "yes"})
    desk.enter({"contract.knock_out_spot": "23950", "contract.knock_out_time": "2026-12-18 16:00 +01:00"})
    desk.wait("quote", "diagram")
    example["contract"] |= {
        "strike": 23600,
        "barrier": 24000,
        "unwind": {"until": "next_session"},
        "touched": True,
        "knock_out_spot": 23950,
        "knock_out_time": "2026-12-18T16:00:00+01:00",
    }
    quote = server.post("/v1/quotes", example)
    assert desk.number("price") == pytest.approx(quote["price"], abs=SHOWN)
    expect(desk.page.locator("#quote-result")).to_contain_text(quote["details"]["unwind_ends"])


def test_the_books_terms_fill_its_rows(desk, server, example):
    unfold(desk, "Funding, currency, extremes", "Terms for rows that have none")
    desk.enter(MARKET_FIELDS | {"unwind_minutes": "60", "reset_day": "1", "reset_buffer": "2"})
    desk.choose("book", "direction,strike,barrier,ratio,expiry\nlong,23800,23900,0.01,2027-01-15\n")
    desk.wait("book")
    example["market"] |= MARKET
    example["contract"] |= {"strike": 23800, "barrier": 23900}
    example["contract"] |= {"unwind": {"minutes": 60}, "barrier_reset": {"day": 1, "buffer": 0.02}}
    (saved,) = desk.download()
    assert float(saved["price"]) == pytest.approx(server.post("/v1/quotes", example)["price"], abs=SHOWN)
    assert (saved["unwind_minutes"], saved["reset_buffer"]) == ("60", "0.02")
