"""One book's messages to its client: when quotes are due, and what has been said.

A book is not priced again until its last `quotes` has been written. Ticks that come meanwhile only replace the one
that waits, so a slow reader or a slow worker costs no memory.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import orjson

from app.metrics import CACHE_HITS, CACHE_MISSES, STREAM_KNOCK_OUTS, STREAM_SKIPPED_TICKS, TICK_TO_QUOTE
from app.stream.server.hits import Hits, KnockOut
from app.stream.server.outbox import Outbox, error_frame
from app.stream.ticks import Name, Prices
from app.stream.worker.quotes import Answer, Facts, Order
from app.stream.worker.rows import NEW
from app.stream.worker.terms import Prepared, Version
from engines.book.quoting import SHOWN_FIELDS, nothing_shown
from engines.errors import Notice

KNOCK_OUT_PATIENCE_SECONDS = 0.02
"""A knock-out waits this long for quotes of an earlier tick, which must not follow it. Then those are dropped."""


class Feed:
    def __init__(self, name: Name, opened: Prepared, outbox: Outbox, on_due: Callable[["Feed"], None]) -> None:
        assert opened.watch is not None and opened.new_ids is not None
        self.name, self.outbox, self.on_due = name, outbox, on_due
        self.key = secrets.token_bytes(16)
        self.home: Hashable = None
        self.version, self.prices, self.hits = opened.version, opened.prices, Hits(opened.watch)
        self.ids = np.array(opened.new_ids, dtype=object)
        self.sequence = self.update = self.ticks = self._orders = 0
        self.is_due = self.is_closed = self.is_writing = False
        self.may_need_solve = False
        self.is_priced = asyncio.Event()
        """Clear while a worker has an order."""
        self.is_priced.set()
        self._shown = nothing_shown(len(self.ids))
        self._warned: list[Notice] = []
        self._has_new_facts, self._is_overtaken, self._may_be_overtaken = True, False, True
        self._held_back: list[str] = []
        self._timer: asyncio.TimerHandle | None = None
        self._received = 0.0
        self._has_unpriced_tick = self._is_pricing_tick = False

    def take_tick(self, prices: Prices, received: float) -> None:
        if self._has_unpriced_tick:
            STREAM_SKIPPED_TICKS.inc()
        self.ticks, self._has_unpriced_tick = self.ticks + 1, True
        self.take_prices(prices, received)

    def take_prices(self, prices: Prices, received: float) -> None:
        self.prices = Prices(prices.spot, prices.time, prices.moment, prices.fx_rate or self.prices.fx_rate)
        if knock_outs := self.hits.check(prices):
            self.announce(knock_outs)
        self.make_due(received)

    def take_version(self, version: Version, update: int) -> None:
        self.version, self.update, self._has_new_facts = version, update, True

    def take_rows(self, prepared: Prepared) -> None:
        """No order may be out."""
        assert prepared.watch is not None and prepared.windows is not None
        self.announce(self.hits.pass_fixings(prepared.prices.moment))
        self.hits, self.prices = (
            self.hits.rearranged(prepared.watch, prepared.origins, prepared.windows),
            prepared.prices,
        )
        if prepared.new_ids is not None and (origins := prepared.origins) is not None:
            sources, count = origins.copy(), len(prepared.new_ids)
            sources[origins == NEW] = len(self.ids) + np.arange(count)
            self.ids = np.concatenate((self.ids, np.array(prepared.new_ids, dtype=object)))[sources]
            self._shown = np.concatenate((self._shown, nothing_shown(count))).take(sources, 0)

    def announce(self, knock_outs: list[KnockOut]) -> None:
        for places, moment, spot in knock_outs:
            STREAM_KNOCK_OUTS.inc(len(places))
            message: dict[str, Any] = {"type": "knock_out", "book": self.name, "time": moment, "spot": spot}
            message["id"] = self.ids[places].tolist()
            message |= {"strike": self.hits.strikes[places], "barrier": self.hits.barriers[places]}
            self._held_back.append(orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY).decode())
        if self.is_priced.is_set() or self._is_overtaken:
            self._release()
        elif self._held_back and self._timer is None and self._may_be_overtaken:
            self._timer = asyncio.get_running_loop().call_later(KNOCK_OUT_PATIENCE_SECONDS, self._overtake)

    def _overtake(self) -> None:
        self._is_overtaken = True
        self._release()

    def _release(self) -> None:
        for frame in self._held_back:
            self.outbox.put(frame)
        self._held_back.clear()
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def close(self) -> None:
        self.is_closed = True
        self._overtake()

    def make_due(self, received: float) -> None:
        self.is_due, self._received = True, received
        self._offer()

    @property
    def can_be_priced(self) -> bool:
        return self.is_due and self.is_priced.is_set() and not (self.is_writing or self.is_closed)

    def _offer(self) -> None:
        if self.can_be_priced:
            self.on_due(self)

    def order(self, is_whole: bool = False) -> Order:
        """`is_whole` is for a worker that has nothing of the book, and follows an order that it sent back."""
        version, facts, hits = self.version, None, None
        if is_whole:
            self._release()
        if is_whole or self._has_new_facts:
            rows = version.rows if is_whole else version.rows._replace(text=None)
            facts = Facts(self.name, rows, version.terms, version.positions, self._shown, self._warned)
        if facts or self.hits.has_changed:
            hits = self.hits.rows(self.prices.moment)
        self._is_pricing_tick = self._has_unpriced_tick or (is_whole and self._is_pricing_tick)
        self.is_due = self._has_new_facts = self.hits.has_changed = self._has_unpriced_tick = False
        self.may_need_solve = self._is_overtaken = False
        self.is_priced.clear()
        self._orders += 1
        counts = self.sequence + 1, self.update, self.ticks
        return Order(self.key, self._orders, *counts, self.prices, self._received, facts, hits)

    def take_answer(self, order: Order, answer: Answer | Exception) -> None:
        self.is_priced.set()
        if isinstance(answer, Exception) or self._is_overtaken:
            self._has_new_facts = True
            if isinstance(answer, Exception) and not self.is_closed:
                self.outbox.put(error_frame(answer, self.name, ticks=order.ticks))
        else:
            self._send(order, answer)
        # Twice in a row, and a steady fall could keep a large book from being quoted at all.
        self._may_be_overtaken, self._is_overtaken = not self._is_overtaken, False
        self._release()
        self._offer()

    def _send(self, order: Order, answer: Answer) -> None:
        self.sequence, self.is_writing, is_tick = order.sequence, True, self._is_pricing_tick
        if answer.places:
            self._shown[np.frombuffer(answer.places, np.int64)] = np.frombuffer(answer.shown).reshape(-1, SHOWN_FIELDS)
        self._warned = self._warned if answer.warned is None else answer.warned
        CACHE_HITS.inc(answer.cache_hits)
        if answer.cache_misses:
            CACHE_MISSES.inc(answer.cache_misses)

        def on_written() -> None:
            if is_tick:
                TICK_TO_QUOTE.observe(time.monotonic() - order.started)
            self.is_writing = False
            self._offer()

        is_binary = self.version.terms.encoding == "arrow"
        self.outbox.put(answer.message if is_binary else answer.message.decode(), on_written)
