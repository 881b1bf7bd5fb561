"""Each method x contract x model either prices or is refused cleanly."""

import math
import re

import pytest

from engines.catalog import METHODS
from engines.errors import InputError
from tests.support.pricing import changed, codes, quote
from tests.support.samples import CEV, DOWN_AND_OUT, HESTON, INDEX_TURBO, KOU, MERTON, NIGHT_JUMP, SURFACE, TWO_ASSETS

LIFE = {"expiry": {"nights": 6}}
BARRIER = {"type": "barrier", "payoff": "call", "strike": 99, "lower": 97, **LIFE}
TURBO = {"type": "turbo", "direction": "short", "strike": 103, "barrier": 102, **LIFE}
FIXINGS = {"monitoring": {"type": "discrete", "count": 14}}
BASKET = {**TWO_ASSETS["contract"], "barriers": [{"asset": 0, "lower": 97}, {"weights": [1, 1], "upper": 208}], **LIFE}
CONTRACTS = {
    "vanilla": {"type": "vanilla", "payoff": "digital_put", "strike": 100, **LIFE},
    "single": BARRIER,
    "knock-in": {**BARRIER, "knock": "in", "rebate": 1},
    "double": {**BARRIER, "upper": {"level": 105, "growth": 0.1, "rebate": 2}},
    "stepped": {
        **BARRIER,
        "lower": {"level": [{"until": {"nights": 2}, "value": 95}, {"until": {"nights": 6}, "value": 98}]},
    },
    "window": {**BARRIER, "monitoring": {"type": "continuous", "start": {"nights": 1}, "end": {"nights": 4}}},
    "fixings": {**BARRIER, **FIXINGS},
    "closes": {**BARRIER, "monitoring": {"type": "close"}},
    "parisian": {**BARRIER, "parisian": {"window": 0.004}},
    "parisian-fixings": {**BARRIER, **FIXINGS, "parisian": {"fixings": 2, "clock": "cumulative"}},
    "turbo": TURBO,
    "smart": {**TURBO, "monitoring": {"type": "close"}, "financing_rate": -0.01},
    "open-end": {**TURBO, "expiry": None, "financing_rate": -0.01, "horizon": {"nights": 4}},
    "basket": BASKET,
    "blac": {**BASKET, **FIXINGS, "allowed_hits": 1, "weights": "best_of"},
}
PLAIN, NIGHTS = {"type": "black_scholes", "volatility": 0.2}, {"overnight": {"volatility": 0.1, "jump": NIGHT_JUMP}}
MODELS = {
    "plain": PLAIN,
    "nights": {**PLAIN, **NIGHTS},
    "merton": {**PLAIN, "jumps": MERTON},
    "bates-nights": {**HESTON, "jumps": MERTON, **NIGHTS},
    "cev-kou": {**CEV, "jumps": KOU},
    "surface-nights": {**SURFACE, **NIGHTS},
    "correlated": TWO_ASSETS["model"],
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("contract", CONTRACTS)
def test_the_whole_catalog(contract, model):
    market = {"spot": [100, 100] if model == "correlated" else 100, "rate": 0.03}
    request = {"contract": CONTRACTS[contract], "market": market, "model": MODELS[model]}
    priced, refusals = {}, []
    for name in ("auto", *METHODS):
        options = {} if name in ("closed_form", "grid", "finite_difference") else {"paths": 4000, "seed": 1}
        options = {} if name == "auto" and "jumps" not in MODELS[model] else options
        try:
            priced[name] = quote(request, name, **options)
        except InputError as error:
            refusals.append(error.faults[0])
    assert bool(priced) == ("auto" in priced)
    if not priced:
        is_mismatched = (model == "correlated") != (contract in ("basket", "blac"))
        assert is_mismatched or (
            contract == "open-end" and MODELS[model]["type"] != "black_scholes" and "jumps" in MODELS[model]
        )
        return
    best = priced.pop("auto")
    assert best["bias"] == ("none" if any(each["bias"] == "none" for each in priced.values()) else "discretisation")
    for fault in refusals:
        assert fault.field == "method.name"
        assert set(re.findall(r"`(\w+)`", fault.message.split("These can:")[1])) == {*priced, "auto"}
    for name, reply in priced.items():
        noise = 4.5 * math.hypot(reply["std_error"], best["std_error"]) + 1e-6 + (reply["numerical_error"] or 0)
        # The biased ones are at least in the right place: a wrong sign or a missed barrier would show.
        slack = {"none": 0, "inconsistent": math.inf}.get(reply["bias"], 0.15 * best["price"])
        assert abs(reply["price"] - best["price"]) <= noise + slack, name


def test_pmc_is_labelled_and_warned_of():
    reply = quote(DOWN_AND_OUT, "probabilistic", seed=1)
    assert (reply["bias"], codes(reply)) == ("inconsistent", {"inconsistent_method"})


@pytest.mark.parametrize(
    ("request_", "method"),
    [
        (DOWN_AND_OUT, "closed_form"),
        (INDEX_TURBO, "grid"),
        (changed(DOWN_AND_OUT, contract=FIXINGS), "grid"),
        (changed(DOWN_AND_OUT, contract={"parisian": {"window": 0.02}}), "brownian_bridge"),
    ],
)
def test_auto_takes_the_fastest_unbiased_method(request_, method):
    assert quote(request_, paths=2000)["method"]["name"] == method
