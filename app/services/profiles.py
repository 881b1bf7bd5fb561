"""Value diagrams: one contract over spots and times of day."""

import secrets
from dataclasses import replace
from typing import NamedTuple

from app.schemas.base import parse_with_warnings
from app.schemas.market import MarketInputs
from app.schemas.quotes import Profile, ProfileRequest
from app.services.batches import PlannedBytes, check_total_work, in_turn
from app.services.job import Job
from app.services.quotes import refusing_overflow, reply_fields
from app.services.simulations import simulate
from app.settings import limits
from app.translate.problems import allowance, options_of, problem_of
from engines.errors import Fault, InputError, Notice
from engines.interrupts import giving_way
from engines.methods.options import Bias
from engines.pricing.profile import start_profile
from engines.pricing.quote import complete
from engines.pricing.result import Result
from engines.pricing.simulated import Pending
from engines.problem.status import intrinsic_value

WORST_BIAS_FIRST: tuple[Bias, ...] = ("inconsistent", "approximation", "discretisation", "none")


class _Row(NamedTuple):
    points: list[Result | Pending]
    intrinsic_values: list[float]
    notices: list[Notice]
    planned_bytes: int


def _read(body: bytes) -> tuple[ProfileRequest, list[MarketInputs], list[Notice]]:
    request, duplicates = parse_with_warnings(ProfileRequest, body)
    changes: list[dict[str, object]] = [{"session_left": share} for share in request.session_left or ()]
    changes += [{"valuation_time": moment} for moment in request.valuation_times or ()]
    if len(request.spots) * max(len(changes), 1) > limits().max_profile_points:
        raise InputError("spots", f"Ask for at most {limits().max_profile_points:,} spots x times.")
    if request.session_left and request.market.calendar:
        raise InputError("session_left", "With a `calendar`, give the times of day as `valuation_times`.")
    return request, [request.market.model_copy(update=change) for change in changes or [{}]], duplicates


def _begin_row(request: ProfileRequest, market: MarketInputs, seed: int) -> _Row:
    options = options_of(request.method)
    try:
        with refusing_overflow():
            problem, notices = problem_of(request.contract, market, request.model)
            points = start_profile(problem, request.spots, options, seed, allowance())
            intrinsic_values = [intrinsic_value(problem.with_spot(spot)) for spot in request.spots]
    except InputError as error:
        if not request.valuation_times:
            raise
        faults: list[Fault] = [
            replace(each, field=each.field.replace("market.valuation_time", "valuation_times")) for each in error.faults
        ]
        raise InputError.of(faults) from None
    planned_bytes = PlannedBytes.of([point for point in points if isinstance(point, Pending)])
    return _Row(points, intrinsic_values, notices, planned_bytes)


def _write(
    request: ProfileRequest,
    results: list[Result],
    intrinsic_values: list[list[float]],
    notices: list[Notice],
    started: float,
) -> bytes:
    for result in giving_way(results):
        complete(result)
    width = len(request.spots)
    rows = [results[first : first + width] for first in range(0, len(results), width)]
    one_of_each = {notice.code: notice for result in results for notice in result.notices}
    profile = Profile(
        id=request.id,
        spots=request.spots,
        prices=[[each.price for each in row] for row in rows],
        std_errors=[[each.std_error for each in row] for row in rows],
        continuous_prices=[[each.details.get("continuous_price") for each in row] for row in rows],
        intrinsic_values=intrinsic_values,
        random_variables_per_path=[[each.draws_per_path for each in row] for row in rows],
        methods=sorted({each.options.name for each in results if each.state == "alive"}),
        bias=min((each.bias for each in results), key=WORST_BIAS_FIRST.index),
        **reply_fields([*notices, *one_of_each.values()], started),
    )
    return profile.model_dump_json().encode()


async def profile(job: Job, body: bytes) -> bytes:
    request, markets, duplicates = await job.pool.run(_read, body)
    # One seed for every point makes the diagram smooth.
    seed = secrets.randbits(48)
    planned = PlannedBytes("spots")

    async def begin_row(market: MarketInputs) -> _Row:
        row = await job.pool.run(_begin_row, request, market, seed, background=len(markets) > job.pool.size * 4)
        planned.add(row.planned_bytes)
        return row

    async def finish(begun: Result | Pending) -> Result:
        return await simulate(job, begun, is_prompt=False) if isinstance(begun, Pending) else begun

    rows = await in_turn(markets, begin_row, job.pool.size)
    points = [point for row in rows for point in row.points]
    check_total_work([point for point in points if isinstance(point, Pending)], "spots")
    results = await in_turn(points, finish, 2)
    notices = [*duplicates, *(notice for row in rows for notice in row.notices)]
    intrinsic_values = [row.intrinsic_values for row in rows]
    return await job.pool.run(_write, request, results, intrinsic_values, notices, job.started)
