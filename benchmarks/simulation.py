"""Time to equal standard error on one core. Ours is timed over HTTP, the peers in process."""

import math
import subprocess
from collections.abc import Callable
from itertools import accumulate, count
from pathlib import Path

import numpy as np

from app.schemas.base import validate
from app.schemas.quotes import QuoteRequest
from app.translate.problems import allowance, problem_of
from benchmarks import quantlib_peer, scalar_peer
from benchmarks.measure import Connection, Request, Sample, check, medians, print_table, race, reference, verdict
from engines.grid.quote import grid_values
from engines.methods.options import Options
from engines.pricing.quote import start_quote
from engines.pricing.simulated import Pending
from engines.problem.problem import Problem
from engines.simulation.block import CAPACITY, NORMAL, SPARE_NORMAL, Block, Layout
from engines.simulation.moments import Moments
from engines.simulation.plan import run_chunk
from engines.simulation.streams import draw_normal_pairs, seed_streams, stream_keys
from tests.support.pricing import changed
from tests.support.samples import HESTON
from tests.support.server import Server

HERE = Path(__file__).parent
PATHS, STEPS, ROUNDS, BURST = 4_000_000, 50, 25, 20
Row = tuple[str, ...]


def _financepy(std: float, paths: int = 200_000) -> Callable[[int], Sample]:
    """It reports no error. Its estimator is the plain one, so a path has the same deviation as ours."""

    def run(seed: int) -> Sample:
        command = [HERE.parent / ".venv-financepy/bin/python", "-P", HERE / "financepy_peer.py", str(seed), str(paths)]
        price, seconds = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:])
        return Sample(price, std / math.sqrt(paths), seconds)

    return run


def _row(work: str, peer: str, ours: Sample, theirs: Sample, error: float, target: float) -> Row:
    times = (f"{1000 * each.cost / error**2:,.1f}" for each in (ours, theirs))
    return work, peer, f"{error:g}", *times, *verdict(theirs.cost / ours.cost, target)


def _barriers(service: Connection) -> list[Row]:
    request, truth = reference("bridge-sampled-trigger")
    bridge = service.simulation(request, name="brownian_bridge", steps=STEPS, control="none", paths=PATHS)
    bridged = race(bridge, quantlib_peer.down_and_out(request, STEPS, False, 60_000), truth=truth)
    request, truth = reference("discrete-50-95")
    std = service.quote(request, name="naive", control="none", paths=PATHS)["std_error"] * math.sqrt(PATHS)
    naive, best, quantlib, financepy = race(
        service.simulation(request, name="naive", control="none", paths=PATHS),
        service.simulation(request, name="naive", paths=PATHS),
        quantlib_peer.down_and_out(request, STEPS, True, 60_000),
        _financepy(std),
        truth=truth,
    )
    return [
        _row("Down-and-out call, bridge, 50 steps, no control", "QuantLib `MCBarrierEngine`", *bridged, 0.01, 40),
        _row("50 fixings, `naive`, no variance reduction", "QuantLib `MCBarrierEngine`", naive, quantlib, 0.01, 80),
        _row("The same", "FinancePy `value_mc`", naive, financepy, 0.01, 100),
        _row("The same, with the default control", "QuantLib `MCBarrierEngine`", best, quantlib, 0.01, 500),
    ]


def _turbo(service: Connection) -> list[Row]:
    request, truth = reference("index-auto")
    ours, scalar = race(service.simulation(request, name="min_end", paths=PATHS), scalar_peer.index_turbo, truth=truth)
    return [_row("Index Turbo, `min_end`, defaults", "Scalar Numba loop with loan parity", ours, scalar, 1e-4, 5)]


def _grid(service: Connection) -> None:
    """A first solve gets volatilities never seen before, so that no matrix is reused."""
    (request, truth), calls = reference("index-auto"), count()

    def varied(is_first: bool) -> Request:
        nudge = 1 + 1e-12 * next(calls)
        model = {"volatility": 0.158745078664 * nudge, "overnight": {"volatility": 0.111121555065 * nudge}}
        return changed(request, model=model) if is_first else changed(request, market={"spot": 101 * nudge})

    def problem(is_first: bool) -> Problem:
        parsed = validate(QuoteRequest, varied(is_first))
        return problem_of(parsed.contract, parsed.market, parsed.model)[0]

    def solve(each: Problem) -> None:
        check(grid_values(each, np.array(each.market.spots), 1e-6, 3200).prices[0], truth, 1e-6)

    def ask(is_first: bool) -> None:
        check(service.quote(varied(is_first), name="grid", tolerance=1e-6)["price"], truth, 1e-6)

    def simulate() -> None:
        pending = start_quote(problem(False), Options("min_end", target_std_error=1e-4), (), allowance())
        assert isinstance(pending, Pending)
        totals = accumulate((run_chunk(pending.plan, *chunk) for chunk in pending.plan.chunks()), Moments.merged)
        check(pending.finish(next(filter(pending.plan.has_met_target, totals))).price, truth, 5e-4)

    firsts, requotes = (iter([problem(is_first) for _ in range(ROUNDS * BURST)]) for is_first in (True, False))
    first, requote, simulated, first_served, requote_served, served = medians(
        lambda: [solve(next(firsts)) for _ in range(BURST)],
        lambda: [solve(next(requotes)) for _ in range(BURST)],
        simulate,
        lambda: [ask(True) for _ in range(BURST)],
        lambda: [ask(False) for _ in range(BURST)],
        lambda: check(service.quote(request, name="min_end", target_std_error=1e-4)["price"], truth, 5e-4),
        rounds=ROUNDS,
    )
    rows = [
        (name, f"{1000 * grid / BURST:.2f}", f"{1000 * simulation:.0f}", *verdict(simulation * BURST / grid, 100))
        for name, grid, simulation in (
            ("First solve, in process", first, simulated),
            ("Requote at a new spot, in process", requote, simulated),
            ("First solve, over HTTP", first_served, served),
            ("Requote, over HTTP", requote_served, served),
        )
    ]
    print_table(("Index Turbo", "`grid` to 1e-6, ms", "`min_end` to 1e-4, ms", "Ratio", "Target", ""), rows)


def _step_costs(service: Connection) -> None:
    vanilla = {
        "contract": {"type": "vanilla", "payoff": "call", "strike": 100, "expiry": 1},
        "market": {"spot": 100, "rate": 0.05},
    }
    heston, quantlib_paths, paths = {**vanilla, "model": HESTON}, 20_000, 1_000_000
    peer, truth = quantlib_peer.heston_call(heston, 100, quantlib_paths)
    ours, theirs = race(
        service.simulation(heston, name="naive", steps=100, control="none", paths=paths), peer, truth=truth
    )
    ours_a_step, theirs_a_step = 1e7 * ours.seconds / paths, 1e7 * theirs.seconds / quantlib_paths
    heston_row = (
        "Heston call, 100 steps",
        f"{ours_a_step:.2f}",
        f"{theirs_a_step:.0f}",
        *verdict(theirs_a_step / ours_a_step, 15),
    )
    print_table(("Path-step", "Ours, ns", "QuantLib `MCEuropeanHestonEngine`, ns", "Ratio", "Target", ""), [heston_row])

    block = Block(Layout(), CAPACITY)
    seed_streams(block.streams, CAPACITY, stream_keys(1), 0, 0)
    pair = medians(lambda: draw_normal_pairs(block.state, block.streams, CAPACITY, NORMAL, SPARE_NORMAL), rounds=2001)[
        0
    ]
    floor = 1e9 * pair / (2 * CAPACITY)
    rows = [("One normal alone: the floor", f"{floor:.2f}", "", "", "")]
    for name, case, options, target in (
        ("`naive`, 50 fixings", "discrete-50-95", {"name": "naive"}, 2.5),
        ("`brownian_bridge`, 50 steps", "bridge-sampled-trigger", {"name": "brownian_bridge", "steps": STEPS}, 4),
    ):
        replies = [service.quote(reference(case)[0], control="none", paths=PATHS, **options) for _ in range(3)]
        step = min(1e6 * reply["elapsed_ms"] / reply["random_variables"] for reply in replies)
        rows.append((name, f"{step:.2f}", *verdict(step / floor, target, is_ceiling=True)))
    print_table(("A live path's step", "ns", "Over the floor", "Target", ""), rows)


def run() -> None:
    with Server(workers=1) as server:
        service = Connection(server.port)
        header = "Work", "Peer", "Standard error", "Ours, ms", "Peer, ms", "Ratio", "Target", ""
        print_table(header, _barriers(service) + _turbo(service))
        _grid(service)
        _step_costs(service)
