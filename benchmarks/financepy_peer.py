"""FinancePy on the 50-fixing down-and-out call. Run by the Python of its own environment: SEED PATHS."""

import sys
import time

from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.models.black_scholes import BlackScholes
from financepy.products.equity.equity_barrier_option import EquityBarrierOption
from financepy.utils.date import Date
from financepy.utils.global_types import BarrierTypes

# It scales the step count by the expiry twice, so 50 fixings in 0.2 years need 1,250 a year.
OBSERVATIONS_A_YEAR = 1250


def main(seed: int, paths: int) -> None:
    today = Date(18, 12, 2026)
    option = EquityBarrierOption(today.add_days(73), 100.0, BarrierTypes.DOWN_AND_OUT_CALL, 95.0)
    market = today, 100.0, FlatDiscountCurve(today, 0.1), FlatDiscountCurve(today, 0.0), BlackScholes(0.3)
    option.value_mc(*market, OBSERVATIONS_A_YEAR, 1000, seed)
    started = time.perf_counter()
    price = option.value_mc(*market, OBSERVATIONS_A_YEAR, paths, seed)
    print(price, time.perf_counter() - started)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
