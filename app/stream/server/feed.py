"""One book's messages to its owner and its watchers: when quotes are due, and what has been said.

A book is not priced again until its last `quotes` has been written. Ticks that come meanwhile only replace the one
that waits, so a slow reader or a slow worker costs no memory.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Hashable
from enum import Enum, auto
from typing import Any, Protocol

import numpy as np

from app.metrics import CACHE_HITS, CACHE_MISSES, STREAM_KNOCK_OUTS, STREAM_SKIPPED_TICKS, STREAM_TICKS, TICK_TO_QUOTE
from app.stream.server.errors import error_frame
from app.stream.server.guard import SeenTick, TickGuard
from app.stream.server.hits import KnockOut
from app.stream.server.journal import Journal
from app.stream.server.monitor import BarrierMonitor, Findings, TickLevels
from app.stream.server.outbox import Frame, Outbox, text_frame
from app.stream.server.spans import SpanStore
from app.stream.ticks import Name, Prices, row_warning
from app.stream.worker.quotes import BookFacts, QuotesForm, QuotesJob, QuotesResult
from app.stream.worker.rows import NEW
from app.stream.worker.snapshot import BookState
from app.stream.worker.terms import BookVersion
from app.stream.worker.updates import Opened, RowChanges
from engines.book.quoting import nothing_shown
from engines.errors import Notice

KNOCK_OUT_PATIENCE_SECONDS = 0.02
"""A knock-out waits this long for the quotes of an earlier tick, which must not follow it. Then those are dropped."""
PATIENCE_GROWTH = 10
"""The wait grows with each drop in a row, or a steady fall could keep a large book from being quoted at all."""
MAX_LOGGED_IDS = 100


class FeedState(Enum):
    """Where a book's next `quotes` is."""

    IDLE = auto()
    """There is none. A job starts as soon as something is due."""
    PRICING = auto()
    """A worker has a job. Knock-outs of later ticks are held back."""
    OVERTAKEN = auto()
    """A worker has a job, but a later knock-out has been sent, so the job's quotes will be dropped."""
    WRITING = auto()
    """The quotes wait for the owner's socket."""
    CLOSED = auto()
    """The book is gone, and whatever still happens changes nothing."""


IDLE, PRICING, OVERTAKEN, WRITING, CLOSED = FeedState
TRANSITIONS = {
    IDLE: {"start": PRICING},
    PRICING: {"start": PRICING, "overtake": OVERTAKEN, "send": WRITING, "drop": IDLE},
    OVERTAKEN: {"start": PRICING, "drop": IDLE},
    WRITING: {"written": IDLE},
}
"""The next state, by state and event. A job starts again if its worker lacks the book. Any state can become CLOSED."""


class Listener(Protocol):
    """What a feed needs of a watcher."""

    @property
    def wanted_form(self) -> QuotesForm | None:
        """The form in which it wants the next quotes, if it wants them."""

    def take_quotes(self, frames: dict[QuotesForm, Frame]) -> None:
        """Picks its own form from those in which one `quotes` has been written."""

    def take_event(self, frame: Frame, is_knock_out: bool) -> None:
        """Takes a `knock_out` or an `error` that the owner has been sent."""


class Unsent:
    """What has happened to a book since the last job, and what the next `quotes` must say once."""

    def __init__(self) -> None:
        self.since: float | None = None
        """When the newest message that calls for quotes was read; None if none does."""
        self.has_tick = False
        self.has_facts = True
        """Whether the worker's copy of the book is out of date."""
        self.needs_solve = False
        """Whether a tick has passed an open, a break or a close, after which the book may have to be solved."""
        self.is_wanted_by_watcher = False
        self.warnings: list[dict[str, Any]] = []
        self.removed: list[Any] = []


class Feed:
    """Holds every fact about one opened book, and turns its changes into messages."""

    def __init__(
        self,
        name: Name,
        opened: Opened,
        monitor: BarrierMonitor,
        guard: TickGuard,
        outbox: Outbox,
        journal: Journal,
        on_due: Callable[["Feed"], None],
    ) -> None:
        self.name, self.monitor, self.guard = name, monitor, guard
        self.outbox, self.journal, self.on_due = outbox, journal, on_due
        self.version, self.prices, self.ids = opened.version, opened.prices, np.array(opened.ids, dtype=object)
        self.key = secrets.token_bytes(16)
        """The name of the book's copy in a worker's cache."""
        self.assigned_worker: Hashable = None
        self.worker: Hashable = None
        """The worker that has the solve. It is the assigned one, or a stand-in while that is down."""
        self.watchers: list[Listener] = []
        self.state, self.unsent = IDLE, Unsent()
        self.has_no_job = asyncio.Event()
        self.has_no_job.set()
        self.sequence = self.update = self.ticks = self.ticks_read = 0
        """These are the counts of the same names in `quotes`."""
        self._jobs = 0
        self.early_halts = 0
        """Halts that apply already, though they wait their turn behind an update that is being solved."""
        self._shown = nothing_shown(len(self.ids))
        self._warned: list[Notice] = []
        self._held_back: list[str] = []
        """The knock-outs that wait for the quotes of an earlier tick."""
        self._patience = KNOCK_OUT_PATIENCE_SECONDS
        self._timer: asyncio.TimerHandle | None = None
        self._job_has_tick = False

    def _step(self, event: str) -> None:
        if self.state is not CLOSED:
            self.state = TRANSITIONS[self.state][event]

    def close(self) -> None:
        self.state = CLOSED
        self._release()

    def take_tick(self, tick: SeenTick, received: float, levels: TickLevels | None = None) -> None:
        """Checks a good tick and makes its quotes due. A routine one needs no `levels`."""
        STREAM_TICKS.inc()
        if self.unsent.has_tick:
            STREAM_SKIPPED_TICKS.inc()
        self.ticks, self.unsent.has_tick = self.ticks + 1, True
        self.guard.note_taken(tick)
        spot, stamp, moment, fx_rate = tick.prices[:4]
        self.prices = Prices(spot, stamp, moment, fx_rate or self.prices.fx_rate)
        if levels:
            self.take_levels(tick.prices, levels)
        elif knock_outs := self.monitor.check_routine(tick.prices):
            self._announce(knock_outs)
        self.make_due(received)

    def take_levels(self, prices: Prices, levels: TickLevels) -> None:
        """Checks prices that may have passed a fixing or come to a new span."""
        old, new = self.monitor.ledger.span, levels.span
        self.unsent.needs_solve |= (old.day, old.stopped_at) != (new.day, new.stopped_at)
        self._report(self.monitor.pass_fixings(prices, levels))
        self._report(self.monitor.check(prices, levels))

    def take_version(self, version: BookVersion, update: int, warnings: list[dict[str, Any]]) -> None:
        """Moves on to the version that an update has made. `take_rows` follows if that moves barriers."""
        self.version, self.update, self.unsent.has_facts = version, update, True
        self.unsent.warnings += warnings

    def take_rows(self, prices: Prices, spans: SpanStore, levels: TickLevels, changes: RowChanges) -> None:
        """Takes an update that moves barriers. No job may be running, since its result would count the old rows."""
        self.prices = prices.at(prices.moment)
        self._report(self.monitor.pass_fixings(prices, levels))
        self.monitor.take_version(spans, levels, changes)
        sources, count = changes.origins.copy(), len(changes.new_ids)
        sources[sources == NEW] = len(self.ids) + np.arange(count)
        self.ids = np.concatenate((self.ids, np.array(changes.new_ids, dtype=object)))[sources]
        self._shown = np.concatenate((self._shown, nothing_shown(count)))[sources]
        self.unsent.removed += changes.removed_ids
        self._report(self.monitor.check(prices, levels))

    def _report(self, findings: Findings) -> None:
        if findings.undated is not None and len(findings.undated):
            message = "`low` or `high` spans a close, and passes the barrier on one day alone, so it hits nothing."
            self.warn(row_warning("undated_extreme", message, self.ids[findings.undated].tolist()))
        if findings.missed_auction:
            close = self.prices.stamp(findings.missed_auction)
            message = f"No auction came for the close at {close}, so its fixings took the last price before it."
            self.warn({"code": "auction_missing", "message": message})
        self._announce(findings.knock_outs)

    def warn(self, warning: dict[str, Any]) -> None:
        """Puts a warning into the next `quotes`, and into the log."""
        self.unsent.warnings.append(warning)
        self.journal.problem("stream warning", self.name, warning["message"], code=warning["code"])

    def _announce(self, knock_outs: list[KnockOut]) -> None:
        """Writes and logs `knock_out` messages. They go at once, unless an earlier tick is being priced."""
        for places, moment, spot in knock_outs:
            records, stamp = self.monitor.ledger.records[places], self.prices.stamp
            ids, ends = self.ids[places].tolist(), records["window_end"].tolist()
            stamps = {end: stamp(end) for end in set(ends) if end > 0}
            hit = {"book": self.name, "time": stamp(moment), "spot": spot}
            levels = {name: records[name].tolist() for name in ("strike", "barrier")}
            message = {"type": "knock_out", **hit, "id": ids, **levels, "unwind_ends": list(map(stamps.get, ends))}
            self._held_back.append(text_frame(message))
            STREAM_KNOCK_OUTS.inc(len(ids))
            self.journal.note(
                "knock-out", rows=len(ids), id=ids[:MAX_LOGGED_IDS], book=self.name, spot=spot, at=hit["time"]
            )
        if self.state is not PRICING:
            self._release()
        elif self._held_back and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(self._patience, self._overtake)

    def _overtake(self) -> None:
        """Sends the knock-outs that are held back, and gives up the quotes that they waited for."""
        if self._held_back:
            self._step("overtake")
            self._patience *= PATIENCE_GROWTH
            self._release()

    def _release(self) -> None:
        for frame in self._held_back:
            self.say(frame, is_knock_out=True)
        self._held_back.clear()
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def say(self, frame: Frame, is_knock_out: bool = False) -> None:
        """Sends a knock-out or an error to the owner and the watchers."""
        self.outbox.put(frame)
        for watcher in self.watchers:
            watcher.take_event(frame, is_knock_out)

    def state_now(self) -> BookState:
        """Gives all that a snapshot needs. It first sends any knock-out that the snapshot will show."""
        self._overtake()
        head = {"update": self.update, "ticks": self.ticks, "ticks_read": self.ticks_read}
        if self.guard.suspect:
            head["suspect"] = True
        return BookState(self.name, self.version, self.prices, self.monitor.ledger.rows(), self.monitor.pending(), head)

    def make_due(self, received: float) -> None:
        """Calls for new `quotes`, in answer to a message that arrived at this time."""
        self.unsent.since = received
        self._offer()

    def make_due_for_watcher(self) -> None:
        """Calls for `quotes` of all rows, which go to the watchers that wait for them and not to the owner."""
        self.unsent.is_wanted_by_watcher = True
        self._offer()

    @property
    def can_be_priced(self) -> bool:
        return self.state is IDLE and (self.unsent.since is not None or self.unsent.is_wanted_by_watcher)

    def _offer(self) -> None:
        if self.can_be_priced:
            self.on_due(self)

    def start_job(self, again: QuotesJob | None = None) -> QuotesJob:
        """Describes the next `quotes`. `again` is a job that a worker sent back because it lacks the book."""
        version, unsent, ledger, options = self.version, self.unsent, self.monitor.ledger, self.version.terms.options
        facts = hits = None
        own_form = QuotesForm(options.encoding, has_all_rows=False)
        # The owner gets no message for a watcher's sake, unless it has missed the last one.
        is_for_owner = unsent.since is not None or unsent.has_facts or bool(again and own_form in again.forms)
        forms = {own_form} if is_for_owner else set()
        for watcher in self.watchers:
            if (form := watcher.wanted_form) and (is_for_owner or form.has_all_rows):
                forms.add(form)
        if again:
            self._release()
        if again or unsent.has_facts:
            rows = version.rows if again else version.rows.spared()
            facts = BookFacts(rows, version.terms, version.positions, self._shown, self._warned)
        if facts or ledger.has_changed:
            hits = ledger.rows()
        head: dict[str, Any] = {
            "type": "quotes",
            "book": self.name,
            "sequence": self.sequence + is_for_owner,
            "update": self.update,
            "ticks": self.ticks,
            "ticks_read": self.ticks_read,
            "spot": self.prices.spot,
            "valuation_time": self.prices.time,
        }
        if options.halted or self.early_halts:
            head["halted"] = True
        if self.guard.suspect:
            head["suspect"] = True
        if unsent.removed:
            head["removed"] = unsent.removed.copy()
        started = unsent.since or (again.started if again else time.monotonic())
        self._job_has_tick = unsent.has_tick or (bool(again) and self._job_has_tick)
        unsent.since = None
        unsent.has_tick = unsent.has_facts = unsent.needs_solve = unsent.is_wanted_by_watcher = False
        ledger.has_changed = False
        self._step("start")
        self.has_no_job.clear()
        self._jobs += 1
        prices = self.prices if self.prices.moment == self.monitor.moment else self.prices.at(self.monitor.moment)
        return QuotesJob(self.key, self._jobs, prices, started, head, unsent.warnings.copy(), [*forms], facts, hits)

    def finish_job(self, job: QuotesJob, result: QuotesResult | Exception) -> None:
        """Sends a job's quotes, or the reason why there are none, and then any knock-outs that waited for them."""
        self.has_no_job.set()
        if self.state is PRICING and not isinstance(result, Exception):
            self._send(job, result)
        else:
            self.unsent.has_facts = True
            if isinstance(result, Exception) and self.state is not CLOSED:
                self.journal.problem("quotes failed", self.name, result)
                self.say(error_frame(result, self.name, ticks=job.head["ticks"], ticks_read=job.head["ticks_read"]))
            self._step("drop")
        self._release()
        self._offer()

    def _send(self, job: QuotesJob, result: QuotesResult) -> None:
        self._patience, has_tick = KNOCK_OUT_PATIENCE_SECONDS, self._job_has_tick
        CACHE_HITS.inc(result.cache_hits)
        if result.cache_misses:
            CACHE_MISSES.inc(result.cache_misses)
        frames: dict[QuotesForm, Frame] = {
            form: message if form.encoding == "arrow" else message.decode()
            for form, message in zip(job.forms, result.messages, strict=True)
        }

        def on_written() -> None:
            if has_tick:
                TICK_TO_QUOTE.observe(time.monotonic() - job.started)
            self._step("written")
            self._offer()

        if frame := frames.get(QuotesForm(self.version.terms.options.encoding, has_all_rows=False)):
            self._step("send")
            self.sequence += 1
            self._shown = np.frombuffer(result.shown, np.uint64)
            self._warned = self._warned if result.warned is None else result.warned
            del self.unsent.warnings[: len(job.warnings)], self.unsent.removed[: len(job.head.get("removed", ()))]
            self.outbox.put(frame, on_written)
        else:
            self._step("drop")
        for watcher in self.watchers:
            watcher.take_quotes(frames)
