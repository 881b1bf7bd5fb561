import math

from engines.errors import InputError
from tests.support.extremes import extreme_request
from tests.support.pricing import quote

SEEDS = 500


def test_extreme_valid_numbers_give_a_finite_price_or_a_refusal():
    priced = 0
    for seed in range(SEEDS):
        try:
            reply = quote(extreme_request(seed))
        except InputError as refusal:
            assert refusal.faults[0].field, seed
            continue
        assert math.isfinite(reply["price"] + reply["std_error"]), seed
        priced += 1
    assert priced > SEEDS / 2
