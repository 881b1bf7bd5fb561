"""Plain steps run from one kernel. That may change the time of a simulation, and none of its digits."""

from engines.simulation.fused import FusedWalk
from tests.support.pricing import quote
from tests.support.samples import Draw

METHODS = "naive", "brownian_bridge", "probabilistic", "romberg", "barrier_shift", "min_end"


def test_fused_steps_give_the_driver_s_own_digits(monkeypatch):
    walk, walked = FusedWalk.walk, set()

    def simulated(seed):
        draw, name = Draw(seed), METHODS[seed % len(METHODS)]
        request = draw.plain_barrier()
        if name == "min_end" and "lower" in request["contract"]:
            request["contract"].pop("upper", None)
        if name in METHODS[:2]:
            window = {"type": "continuous", "start": 0.01, "end": 0.04}
            kinds = {"type": "discrete", "count": 5}, window, {"type": "continuous"}
            request["contract"]["monitoring"] = draw.choice(kinds)
        monkeypatch.setattr(FusedWalk, "walk", lambda self, block: (walked.add(name), walk(self, block)))
        reply = quote(request, name, paths=1000, seed=seed, steps=7, control=draw.choice(["none", "auto"]))
        return reply["price"], reply["std_error"], reply["random_variables"]

    fused = [simulated(seed) for seed in range(42)]
    assert walked >= {"naive", "brownian_bridge"}
    monkeypatch.setattr(FusedWalk, "of", lambda *arguments: None)
    assert fused == [simulated(seed) for seed in range(42)]
