"""A quote: planned on a worker, simulated in chunks if need be, and written up."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from app import __version__
from app.schemas.base import parse_with_warnings
from app.schemas.quotes import QuoteRequest
from app.services.job import Job
from app.services.simulations import simulate
from app.translate.problems import Setting, allowance, options_of
from engines.errors import Notice
from engines.pricing.quote import complete, overflow_error, start_quote
from engines.pricing.result import Result
from engines.pricing.simulated import Pending
from engines.problem.ageing import theta_notices


@dataclass(frozen=True)
class Unfinished:
    pending: Pending
    id: str | int | None


Written = tuple[bytes, str]
"""A quote as JSON, and the name of its method."""


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """Inputs that are each in range can still overflow together. That ends as a 422, never as a number."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (OverflowError, ZeroDivisionError, np.linalg.LinAlgError):
        raise overflow_error() from None


def begin_json(body: bytes, started: float, batch_notices: Sequence[Notice] = ()) -> Written | Unfinished:
    request, duplicates = parse_with_warnings(QuoteRequest, body)
    with refusing_overflow():
        setting = Setting.of(request.contract, request.market, request.model)
        problem = setting.problem(request.contract)
        greeks = tuple(dict.fromkeys(request.greeks or ()))
        begun = start_quote(problem, options_of(request.method), greeks, allowance())
    result = begun.draft if isinstance(begun, Pending) else begun
    result.notices += theta_notices(problem, problem.tomorrow) if "theta" in greeks and result.state == "alive" else []
    result.notices[:0] = [*batch_notices, *duplicates, *setting.schedule.notices]
    if result.unwind_ends is not None:
        result.times["unwind_ends"] = setting.timestamp(result.unwind_ends)
    return Unfinished(begun, request.id) if isinstance(begun, Pending) else _write(begun, request.id, started)


async def finish(job: Job, begun: Written | Unfinished) -> Written:
    if isinstance(begun, Unfinished):
        return _write(await simulate(job, begun.pending), begun.id, job.started)
    return begun


async def quote(job: Job, body: bytes) -> bytes:
    written, job.method = await finish(job, await job.pool.run(begin_json, body, job.started))
    return written


def reply_fields(notices: list[Notice], started: float) -> dict[str, Any]:
    return {
        "warnings": [vars(notice) for notice in dict.fromkeys(notices)],
        "elapsed_ms": round((time.monotonic() - started) * 1000, 3),
        "version": __version__,
    }


def _write(result: Result, identifier: str | int | None, started: float) -> Written:
    """In the shape of the `Quote` schema, which the tests hold it to; going through it would double the cost."""
    complete(result)
    greeks: dict[str, Any] = {}
    for (name, asset), sensitivity in result.greeks.items():
        if asset is None:
            greeks[name] = sensitivity._asdict()
        else:
            greeks.setdefault(name, []).append(sensitivity._asdict())
    fields = {
        "id": identifier,
        "price": result.price,
        "std_error": result.std_error,
        "confidence_interval": (result.price - result.half_width, result.price + result.half_width),
        "paths": result.paths,
        "random_variables": result.random_variables,
        "random_variables_per_path": result.draws_per_path,
        "method": result.options.given(),
        "bias": result.bias,
        "numerical_error": result.numerical_error,
        "state": result.state,
        "greeks": greeks,
        "details": result.details | result.times,
        **reply_fields(result.notices, started),
    }
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY), result.options.name
