"""The services, called in this process: quicker than HTTP for tests of the numbers."""

import asyncio
import json

from app.books import placement as book_dispatch
from app.books.read.text import book_text
from app.books.risk import write_risk
from app.services import profiles, quotes
from app.services.job import Job
from engines.simulation.plan import run_chunk


class InlinePool:
    size = chunk_slots = 1
    worker_ids = batch_worker_ids = (0,)

    async def run(self, task, *arguments, background=False):
        return task(*arguments)

    async def run_at(self, home, task, *arguments, patience=0):
        return home, task(*arguments)

    async def run_chunk(self, plan, first_path, size, background):
        return run_chunk(plan, first_path, size)


def _call(service, request, *arguments):
    return json.loads(asyncio.run(service(Job(InlinePool()), json.dumps(request).encode(), *arguments)))


def quote(request, name=None, greeks=None, **options):
    """Any options replace the request's own method."""
    method = {"method": {"name": name or "auto", **options}} if name or options else {}
    return _call(quotes.quote, {**request, **method, **({"greeks": greeks} if greeks else {})})


def price(request, name=None, **options):
    return quote(request, name, **options)["price"]


def book(request):
    return json.loads(asyncio.run(book_dispatch.book(Job(InlinePool()), json.dumps(request).encode())).body)


def risk(request):
    return json.loads(write_risk(book_text(json.dumps(request).encode()), 0.0).body)


def profile(request):
    return _call(profiles.profile, request)


def changed(request, **parts):
    """`changed(request, market={"spot": 99})` is the request with that one field replaced."""
    return {**request, **{part: {**request.get(part, {}), **fields} for part, fields in parts.items()}}


def codes(reply):
    return {warning["code"] for warning in reply["warnings"]}
