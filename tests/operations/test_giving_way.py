"""Long tasks reach checkpoints as they go, and other work at those changes none of their digits."""

import json
from contextvars import Context

import pytest

from app.services.quotes import begin_json
from engines.finite_difference import rollback
from engines.simulation import fused
from engines.simulation.plan import run_chunk
from tests.operations.bodies import CONTRACT, HESTON, PLAIN, QUOTE, digits, simulation, worst_of
from tests.support.checkpoints import calling_at_checkpoints, checkpoints_in
from tests.support.pricing import profile, quote

JUMPS = {**PLAIN, "jumps": {"type": "merton", "intensity": 20, "mean": 0, "std": 0.02}}
AMERICAN = {**CONTRACT, "payoff": "put", "exercise": "american"}


@pytest.mark.parametrize(
    "request_",
    [simulation(paths=500), {**simulation(paths=500, steps=2), "model": JUMPS}, worst_of(3, paths=500, steps=4)],
    ids=["plain", "jumps", "basket"],
)
def test_a_chunk_keeps_its_digits_when_another_of_its_plan_runs_at_every_checkpoint(request_, monkeypatch):
    plan = begin_json(json.dumps(request_).encode(), 0.0).pending.plan
    alone = run_chunk(plan, 0, 500)
    monkeypatch.setattr(fused, "PATH_STEPS_A_CALL", 1)
    disturbed = calling_at_checkpoints(lambda: Context().run(run_chunk, plan, 500, 128), run_chunk, plan, 0, 500)
    assert (disturbed.comoments == alone.comoments).all() and plan.price(disturbed) == plan.price(alone)


@pytest.mark.parametrize("model", [PLAIN, HESTON], ids=["one factor", "two factors"])
@pytest.mark.parametrize("contract", [AMERICAN, {**CONTRACT, "knock": "in"}], ids=["american", "knock-in"])
def test_a_leg_of_finite_differences_may_be_cut_at_any_step(contract, model, monkeypatch):
    request = {
        **QUOTE,
        "contract": contract,
        "model": model,
        "method": {"name": "finite_difference", "tolerance": 0.01},
    }
    monkeypatch.setattr(rollback, "NODE_STEPS_A_CALL", 10**9)
    whole, few = digits(quote(request)), checkpoints_in(quote, request)
    monkeypatch.setattr(rollback, "NODE_STEPS_A_CALL", 1)
    assert digits(quote(request)) == whole and checkpoints_in(quote, request) > 3 * few


GROWING = {
    "a plain simulation": lambda size: quote(simulation(paths=8192, steps=100 * size)),
    "a basket": lambda size: quote(worst_of(4 * size, paths=128, steps=1)),
    "a profile": lambda size: profile({**QUOTE, "spots": [80 + spot / 100 for spot in range(50 * size)]}),
}


@pytest.mark.parametrize("kind", GROWING)
def test_more_work_has_more_checkpoints(kind):
    assert checkpoints_in(GROWING[kind], 8) > 2 * checkpoints_in(GROWING[kind], 1)
