"""Fixed requests that many tests start from, and seeded random ones."""

import random

NIGHT_JUMP = {"probability": 0.1, "mean": -0.005, "std": 0.02}
MERTON = {"type": "merton", "intensity": 3, "mean": -0.05, "std": 0.1}
KOU = {"type": "kou", "intensity": 3, "up_probability": 0.3, "up_rate": 50, "down_rate": 25}
HESTON = {
    "type": "heston",
    "initial_variance": 0.04,
    "mean_reversion": 2.5,
    "long_run_variance": 0.04,
    "vol_of_vol": 0.66,
    "correlation": -0.8,
}
CEV = {"type": "cev", "volatility": 0.25, "exponent": 0.5}
SURFACE = {
    "type": "local_volatility",
    "times": [0, 1],
    "spots": [80, 100, 130],
    "volatilities": [[0.32, 0.24, 0.19], [0.28, 0.22, 0.2]],
}
INDEX_TURBO = {
    "contract": {"type": "turbo", "direction": "long", "strike": 100, "expiry": {"nights": 20}},
    "market": {"spot": 101, "rate": 0.0252},
    "model": {"type": "black_scholes", "volatility": 0.158745078664, "overnight": {"volatility": 0.111121555065}},
}
DAX_TURBO = {
    "contract": {"type": "turbo", "direction": "long", "strike": 24000, "ratio": 0.01, "expiry": "2027-01-15"},
    "market": {"spot": 24040, "rate": 0.02, "calendar": "XETR", "valuation_time": "2026-12-18T17:15:00+01:00"},
    "model": {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.11}},
}
DOWN_AND_OUT = {
    "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.2, "lower": 95},
    "market": {"spot": 100, "rate": 0.1},
    "model": {"type": "black_scholes", "volatility": 0.3},
}
BESIDE_BARRIER = {
    "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 182 / 365, "lower": 99},
    "market": {"spot": 100, "rate": 0.03, "dividend_yield": 0.01},
    "model": {
        "type": "heston",
        "initial_variance": 0.03,
        "mean_reversion": 2,
        "long_run_variance": 0.045,
        "vol_of_vol": 0.7,
        "correlation": -0.7,
    },
}
BESIDE_BARRIER_PRICE = 1.05473
"""By finite differences on fine grids; QuantLib's agree."""
TWO_ASSETS = {
    "contract": {
        "type": "multi_asset",
        "payoff": "call",
        "strike": 100,
        "expiry": 0.5,
        "weights": [1, 0],
        "barriers": [{"asset": 0, "lower": 90}, {"asset": 1, "lower": 85}],
    },
    "market": {"spot": [100, 100], "rate": 0.05},
    "model": {"type": "correlated_black_scholes", "volatilities": [0.3, 0.25], "correlation": 0.0},
}


class Draw(random.Random):
    def chance(self, probability):
        return self.random() < probability

    def plain_barrier(self):
        """One that has a closed form."""
        payoff = self.choice(["call", "put", "call", "put", "digital_call", "digital_put", "cash"])
        contract = {"type": "barrier", "payoff": payoff, "expiry": self.uniform(0.05, 1.5)}
        contract |= {} if payoff == "cash" else {"strike": self.uniform(75, 125)}
        contract |= {} if payoff in ("call", "put") else {"amount": self.uniform(1, 20)}
        contract["knock"] = self.choice(["out", "out", "in"])
        for name in self.choice([["lower"], ["upper"], ["lower", "upper"]]):
            level = self.uniform(70, 98) if name == "lower" else self.uniform(106, 135)
            contract[name] = {"level": level, "growth": self.uniform(-0.02, 0.02) if self.chance(0.3) else 0}
            if contract["knock"] == "out" and self.chance(0.2):
                contract[name]["rebate"] = self.uniform(0, 5)
        if self.chance(0.5):
            contract["rebate"] = self.uniform(0, 5)
            contract |= {"rebate_paid": "at_expiry"} if self.chance(0.3) else {}
        market = {"spot": 100, "rate": self.uniform(-0.02, 0.1), "dividend_yield": self.uniform(-0.01, 0.05)}
        return {
            "contract": contract,
            "market": market,
            "model": {"type": "black_scholes", "volatility": self.uniform(0.05, 0.5)},
        }

    def rich_barrier(self):
        """With any of fixings, windows, steps, curves, dividends, jumps and nights."""
        request = self.plain_barrier()
        contract, market, model = request.values()
        has_nights, nights, years = self.chance(0.35), self.randint(4, 25), contract["expiry"]

        def when(share):
            return {"nights": round(share * nights)} if has_nights else share * years

        contract["expiry"] = when(1)
        contract["monitoring"] = self.choice(
            [
                {"type": "continuous"},
                {"type": "continuous", "start": when(0.3), "end": when(0.7)},
                {"type": "discrete", "count": self.randint(1, 30)},
                {"type": "discrete", "times": [when(0.25), when(0.5), when(0.9)]},
            ]
        )
        barrier = contract.get("lower") or contract["upper"]
        if self.chance(0.25):
            level = barrier["level"]
            barrier["level"] = [
                {"until": when(0.5), "value": level},
                {"until": when(1), "value": level * self.uniform(0.96, 1.02)},
            ]
        if self.chance(0.3):
            market["rate"] = [{"until": when(0.4), "value": 0.01}, {"until": when(1), "value": 0.07}]
            model["volatility"] = [{"until": when(0.6), "value": 0.3}, {"until": when(1), "value": 0.15}]
        self._add_dividend(market, when(0.5))
        if self.chance(0.3):
            model["jumps"] = self._jumps()
            for name in {"lower", "upper"} & contract.keys():
                contract[name]["growth"] = barrier["growth"]
        if has_nights:
            model["overnight"] = self._overnight()
        return request

    def turbo_setting(self, has_jumps=0.15):
        market = {"spot": 100, "rate": self.uniform(-0.01, 0.05), "dividend_yield": self.choice([0, 0, 0.03])}
        if self.chance(0.5):
            time = self.choice(
                ["18T17:29:59", "18T10:00:00", "18T17:30:00", "19T12:00:00", "21T08:00:00", "22T16:00:00"]
            )
            market |= {"calendar": "XETR", "valuation_time": f"2026-12-{time}+01:00"}
        else:
            market["session_left"] = self.choice([1, self.random(), 0.001])
        self._add_dividend(market, {"nights": self.randint(1, 4)})
        model = {"type": "black_scholes", "volatility": self.uniform(0.08, 0.5)}
        model |= {"overnight": self._overnight()} if self.chance(0.9) else {}
        model |= {"jumps": self._jumps()} if self.chance(has_jumps) else {}
        return {"market": market, "model": model}

    def turbo_terms(self, open_end=0.0):
        """All but the levels."""
        terms = {"direction": self.choice(["long", "short"]), "ratio": self.choice([1, 0.1])}
        is_open_end = self.chance(open_end)
        terms["horizon" if is_open_end else "expiry"] = {"nights": self.randint(1, 15)}
        terms |= {"financing_rate": self.uniform(-0.03, 0.08)} if is_open_end or self.chance(0.4) else {}
        terms |= {"minimum_payout": self.choice([0.001, 0.05])} if self.chance(0.3) else {}
        terms |= {"dividend_adjustment": 0.75} if self.chance(0.2) else {}
        return terms | ({"monitoring": {"type": "close"}} if self.chance(0.15) else {})

    def turbo_levels(self, direction):
        side = 1 if direction == "long" else -1
        barrier = 100 - side * self.choice([self.uniform(0.01, 1), self.uniform(0.5, 8)])
        return {"barrier": barrier, "strike": barrier - side * self.choice([0, self.uniform(0, 4)])}

    def turbo(self, open_end=0.0):
        terms = self.turbo_terms(open_end)
        return {"contract": {"type": "turbo", **terms, **self.turbo_levels(terms["direction"])}, **self.turbo_setting()}

    def _add_dividend(self, market, when):
        if self.chance(0.3):
            market["dividends"] = [{"at": when, **self.choice([{"amount": 2.0}, {"fraction": 0.03}])}]

    def _jumps(self):
        merton = {"type": "merton", "intensity": self.uniform(1, 25), "mean": -0.01, "std": self.uniform(0.01, 0.08)}
        return self.choice([merton, KOU])

    def _overnight(self):
        night = {"volatility": self.uniform(0.04, 0.25) if self.chance(0.93) else 0}
        night |= {"weekend_volatility": self.uniform(0.05, 0.3)} if self.chance(0.3) else {}
        night |= {"events": [{"at": {"nights": 2}, "move": 0.05}]} if self.chance(0.2) else {}
        return night | ({"jump": NIGHT_JUMP} if self.chance(0.5) else {})
