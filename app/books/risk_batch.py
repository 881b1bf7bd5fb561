"""The night's risk of many books under the same scenarios.

Each book is valued in every scenario on the worker that holds its solve. Which scenarios make the tail is known only
when all have answered, so each also hands back the rows that some scenario knocks out. Their gap losses need no solve,
and one last task ranks them.
"""

import heapq
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson
from pydantic_core import to_json

from app.books.answer import Written
from app.books.batch import BookTask, over_workers
from app.books.read.text import BookText, book_text
from app.books.risk import BookRisk, book_risk
from app.books.write.output import errors_json
from app.schemas.base import parse_with_warnings, validate
from app.schemas.json_text import read_json, shape_of, split_object
from app.schemas.risk import MAX_MOVE, MIN_MOVE
from app.schemas.risk_batch import LISTED_ROWS, JointScenarios, RiskBatchRequest, ScenarioLists
from app.services.job import Job
from app.services.quotes import reply_fields
from app.settings import limits
from app.tables.cells import listed, shown
from engines.arrays import Floats, Integers
from engines.book.risk.scenarios import HeldRows, worst_scenarios
from engines.errors import Fault, InputError, Notice
from engines.interrupts import checkpoint, giving_way

MAX_PAIRS = 5_000_000
"""A batch may have so many pairs of a book and a scenario. Each waits in the server as 24 bytes."""


class TailTerms(NamedTuple):
    """What the last task needs of the request."""

    ids: list[Any]
    confidence: float
    notices: list[Notice]


class RiskPlan(NamedTuple):
    """A request, cut into the work for each book. The first three are in the order of its `books`."""

    names: list[str]
    texts: list[BookText]
    tasks: list[BookTask]
    terms: TailTerms


class Exposure(NamedTuple):
    """One book in every scenario."""

    totals: dict[str, float]
    overnight: dict[str, float]
    errors: bytes
    """The rows that could not be priced, as JSON."""
    notices: list[Notice]
    spots: Floats
    profits: Floats
    hit_rows: list[HeldRows]
    """The held rows that some scenario knocks out."""
    ids: dict[int, Any]
    """Their ids, by their places in the book."""


class _CutRequest(NamedTuple):
    """A request's large parts as text, so that they can be checked one at a time."""

    rest: bytes
    """The request with null for each book, and with no lists in its scenarios."""
    books: dict[str, bytes]
    lists: dict[str, bytes]
    notices: list[Notice]


def _named_texts(text: msgspec.Raw | None, field: str) -> dict[str, bytes] | None:
    """Cuts up an object that has a member for each book. It gives None for any other value."""
    if text is None or bytes(memoryview(text)[:1]) != b"{":
        return None
    checkpoint()
    _check_count(count := shape_of(memoryview(text)).entries, field)
    checkpoint()
    with suppress(msgspec.MsgspecError, RecursionError, UnicodeDecodeError):
        members = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
        if 0 < len(members) < count:
            raise InputError(field, "A name stands here twice, and one of the two would be lost. Give each another.")
        return {name: bytes(member) for name, member in members.items()}
    return None


def _cut(body: bytes) -> _CutRequest:
    """Leaves in `rest` whatever is not plain JSON of the right shape, for the schema to read or refuse."""
    if (split := split_object(body)) is None:
        return _CutRequest(body, {}, {}, [])
    (members, notices), lists = split, {}
    rest: dict[str, Any] = dict(members)
    if books := _named_texts(members.get("books"), "books"):
        rest["books"] = dict.fromkeys(books)
    if "scenarios" in members and (split := split_object(members["scenarios"], "scenarios")):
        rest["scenarios"], notices = dict(split[0]), notices + split[1]
        for kind in ScenarioLists.model_fields:
            if found := _named_texts(split[0].get(kind), f"scenarios.{kind}"):
                rest["scenarios"][kind], lists = {}, found
    return _CutRequest(msgspec.json.encode(rest), books or {}, lists, notices)


def _check_count(books: int, field: str) -> None:
    if books > limits().max_batch_quotes:
        raise InputError(field, f"Send at most {limits().max_batch_quotes:,} books a batch.")


def _lists(scenarios: JointScenarios, texts: Mapping[str, bytes]) -> Iterator[tuple[str, list[float | None]]]:
    """Yields each book's list, whether the schema has read it already or it is still text."""
    yield from getattr(scenarios, scenarios.kind).items()
    for name, text in giving_way(texts.items(), every=1):
        try:
            read = validate(ScenarioLists, {scenarios.kind: {name: read_json(text)}})
        except InputError as error:
            raise InputError.of([Fault(f"scenarios.{each.field}", each.message) for each in error.faults]) from None
        yield name, getattr(read, scenarios.kind)[name]


def plan_risk(body: bytes) -> RiskPlan:
    """Checks all of a request but its books, which are checked where they are valued."""
    cut = _cut(body)
    request, notices = parse_with_warnings(RiskBatchRequest, cut.rest)
    _check_count(len(request.books), "books")
    books = cut.books or {name: to_json(book, inf_nan_mode="constants") for name, book in request.books.items()}
    kind, count, entries, strays = request.scenarios.kind, len(request.scenarios.id), {}, []
    if len(books) * count > MAX_PAIRS:
        raise InputError("scenarios", f"Books times scenarios may come to {MAX_PAIRS:,}. Send fewer scenarios.")
    for name, given in _lists(request.scenarios, cut.lists):
        if len(given) != count:
            message = f"This has {len(given):,} entries, and `id` has {count:,}. Give null for no move."
            raise InputError(f"scenarios.{kind}.{name}", message)
        if name in books:
            entries[name] = np.array(given, dtype=float)
        else:
            strays.append(shown(name))
    notices += [*cut.notices, *scenario_notices(kind, entries)]
    if strays:
        notices.append(Notice("unused_input", f"`scenarios.{kind}` has {listed(strays)}, and `books` has not."))
    tasks: list[BookTask] = [
        partial(write_exposure, kind=kind, entries=entries[name])
        if name in entries
        else partial(_refuse, field=f"scenarios.{kind}.{name}")
        for name in books
    ]
    texts = [book_text(text) for text in giving_way(books.values(), every=1)]
    return RiskPlan(list(books), texts, tasks, TailTerms(request.scenarios.id, request.confidence, notices))


def scenario_notices(kind: str, entries: Mapping[str, Floats]) -> Iterator[Notice]:
    """Counts the entries that are null, which are NaN here."""
    nulls = {name: count for name, column in entries.items() if (count := int(np.isnan(column).sum()))}
    if nulls:
        books = listed([f"{nulls[name]:,} of {shown(name)}" for name in sorted(nulls, key=lambda name: -nulls[name])])
        message = f"{sum(nulls.values()):,} of the scenarios' {kind} are missing, and count as no move: {books}."
        yield Notice("scenarios_incomplete", f"{message} Unless they are holidays, the risk may be understated.")


def _refuse(text: BookText, field: str) -> Written:
    raise InputError(field, "Add this book's list, with one entry a scenario and null for no move.")


def _spots(risk: BookRisk, kind: str, entries: Floats) -> tuple[Floats, list[Notice]]:
    if kind == "moves":
        return risk.spots_after(np.nan_to_num(entries).tolist()), []
    wanted = risk.night.spots_after(np.nan_to_num(entries))
    spots = np.clip(wanted, *risk.spots_after((MIN_MOVE, MAX_MOVE)))
    if count := np.count_nonzero(spots != wanted):
        message = f"{count:,} gaps move the spot beyond {MIN_MOVE:.0%} or {MAX_MOVE:+.0%}, and are cut to that."
        return spots, [Notice("gaps_cut", f"{message} Check that they are in standard deviations.")]
    return spots, []


def write_exposure(text: BookText, kind: str, entries: Floats) -> Written:
    """Values one book in each scenario. The body is a pickled `Exposure`, which the server passes on unread."""
    with book_risk(text, unused=("moves", "ladder_step")) as risk:
        spots, notices = _spots(risk, kind, entries)
        profits = risk.gaps(spots).profits
    hit_rows = [hit for rows in risk.at_open.held_rows if len((hit := rows.hit_by(spots)).places)]
    every_id = risk.pricing.book.labels.ids if hit_rows else []
    ids = {place: every_id[place] for rows in hit_rows for place in rows.places.tolist()}
    errors, notices = errors_json(risk.pricing.book.faults), notices + risk.notices
    exposure = Exposure(risk.totals, risk.overnight, errors, notices, spots, profits, hit_rows, ids)
    return Written(pickle.dumps(exposure), [], risk.pricing.reused, risk.pricing.solved)


def _tail_rows(exposures: Mapping[str, Exposure], tail: Integers) -> Iterator[dict[str, Any]]:
    """Yields, of each part of each book, the rows that may be among those listed."""
    for name, book in exposures.items():
        checkpoint()
        for rows in book.hit_rows:
            losses = rows.gap_losses_over(book.spots[tail])
            losing = np.flatnonzero(losses)
            largest = losing[np.argsort(-losses[losing], kind="stable")[:LISTED_ROWS]]
            for place, loss in zip(rows.places[largest].tolist(), losses[largest].tolist(), strict=True):
                yield {"book": name, "row": place, "id": book.ids[place], "gap_loss": loss}


def _book_notices(exposures: Mapping[str, Exposure], failed: list[str]) -> Iterator[Notice]:
    if failed:
        message = f"The figures leave out {len(failed):,} of {len(failed) + len(exposures):,} books"
        yield Notice("books_left_out", f"{message}: {listed(list(map(shown, failed)))}. Each has an `error`.")
    if partial_books := [shown(name) for name, book in exposures.items() if book.errors != b"[]"]:
        yield Notice("rows_left_out", f"The figures leave out rows of {listed(partial_books)}: see their `errors`.")


def write_report(answers: Mapping[str, Written], terms: TailTerms, started: float) -> bytes:
    """Sums the books' answers into the JSON of a `RiskBatchReport`."""
    exposures: dict[str, Exposure] = {}
    profits = np.zeros(len(terms.ids))
    for name, answer in answers.items():
        checkpoint()
        if not answer.has_failed:
            exposures[name] = pickle.loads(answer.body)
            profits += exposures[name].profits
    tail = worst_scenarios(profits, terms.confidence)

    def entry_of(book: Exposure) -> dict[str, Any]:
        return {
            "totals": book.totals,
            "overnight": book.overnight,
            "shortfall": 0.0 - float(book.profits[tail].mean()),
            "errors": orjson.Fragment(book.errors),
            "warnings": [vars(notice) for notice in dict.fromkeys(book.notices)],
        }

    report = {
        "value": sum((book.totals["value"] for book in exposures.values()), 0.0),
        "mean_gap_loss": sum((book.overnight["mean_gap_loss"] for book in exposures.values()), 0.0),
        "profit": profits.tolist(),
        "value_at_risk": 0.0 - float(profits[tail[-1]]),
        "expected_shortfall": 0.0 - float(profits[tail].mean()),
        "worst": [{"id": terms.ids[place], "profit": float(profits[place])} for place in tail.tolist()],
        "books": {
            name: entry_of(exposures[name]) if name in exposures else orjson.Fragment(answer.body)
            for name, answer in answers.items()
        },
        "rows": heapq.nlargest(LISTED_ROWS, _tail_rows(exposures, tail), key=lambda row: row["gap_loss"]),
    }
    notices = [*_book_notices(exposures, [name for name in answers if name not in exposures]), *terms.notices]
    return orjson.dumps(report | reply_fields(notices, started))


async def risk_batch(job: Job, body: bytes) -> bytes:
    """Answers `POST /v1/books/risk/batch`."""
    plan = await job.pool.run(plan_risk, body)
    answers = dict(zip(plan.names, await over_workers(job, plan.texts, plan.tasks), strict=True))
    return await job.pool.run(write_report, answers, plan.terms, job.started)
