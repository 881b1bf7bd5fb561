"""A book that this stream has opened, and for whose hits it is the record."""

import json
from functools import cached_property

from turboquote._books import Fields, TrackedBook
from turboquote._encode import compact
from turboquote._errors import bad_input, refusal, warn_about
from turboquote._record import SentMessage
from turboquote._sockets import ConnectionLostError

SNAPSHOT_AFTER_TICKS = 2000
"""A snapshot replaces the journal once that would take about a second to send again."""
TICKS_PER_UPDATE = 200
"""An update counts as this many ticks, since it may need a solve."""


class OwnBook(TrackedBook):
    """This is the state of a book that the caller owns.

    Its ticks and updates go on record before they are sent, and come off it if they are refused.
    """

    _held: SentMessage | None = None
    """The last tick that the service held as a suspect."""
    _reported_up_to = 0
    _effort = 0
    """What sending the messages since the last snapshot again would cost, in ticks."""

    @cached_property
    def _is_shared(self) -> bool:
        return bool(json.loads(self.record.opening.text).get("shared"))

    def submit(self, kind: str, text: str, at: float) -> SentMessage:
        sent = SentMessage(self._serial + 1, kind, text, at)
        self._records.add(self.name, sent)
        self._serial += 1
        self._effort += 1 if kind == "tick" else TICKS_PER_UPDATE
        self.talk.unsent.append(sent)
        return sent

    def _take(self, message: Fields) -> None:
        talk = self.talk
        if message["type"] == "error":
            self._take_error(message)
        elif message["type"] == "knock_out":
            self._take_knock_out(message)
        elif message["type"] == "snapshot":
            self._take_snapshot(message)
        elif message["type"] == "quotes" and (talk.is_open or message["sequence"] == 1):
            self._take_quotes(message)

    def _take_knock_out(self, message: Fields) -> None:
        rows = list(map(str, message["id"]))
        self._announce(message, [self.talk.repeats[row] <= 0 for row in rows])
        self.talk.repeats.subtract(rows)
        if self._is_shared:
            # Watchers see a catch-up from its opening on, and must not be shown these rows alive again.
            self._effort = SNAPSHOT_AFTER_TICKS

    def _answered(self, kind: str, count: int) -> None:
        unanswered = self.talk.unanswered[kind]
        self.talk.unanswered[kind] = {number: sent for number, sent in unanswered.items() if number > count}

    def _take_quotes(self, quotes: Fields) -> None:
        talk = self.talk
        if "ticks_read" not in quotes:
            self.failure = bad_input("url", "This client's stream needs a service of release 1.1 or later.")
            return
        talk.is_open, self._is_new, self.pricing_failure = True, False, None
        self._answered("tick", quotes["ticks_read"])
        self._answered("update", quotes["update"])
        talk.table.take(quotes)
        if talk.is_live:
            self.inbox.append(quotes)
        self._go_live_if_caught_up()
        if talk.is_live and self._effort >= SNAPSHOT_AFTER_TICKS:
            self._effort = 0
            self.ask_for_snapshot()
        warn_about(quotes, f"{self.name}: ")

    def _go_live_if_caught_up(self) -> None:
        """End a catch-up with one `quotes` of all rows, which also names those that were removed meanwhile."""
        talk = self.talk
        if talk.is_live or not talk.table.has_quotes:
            return
        if any(sent.serial <= talk.catch_up_to for sent in self._waiting()):
            return
        self.inbox.append(talk.table.whole() | {"removed": self.table.ids_not_in(talk.table)})
        talk.is_live, self.table = True, talk.table
        # One catch-up is enough for these messages.
        self._effort = SNAPSHOT_AFTER_TICKS if self.record.journal else 0

    def _take_snapshot(self, snapshot: Fields) -> None:
        asked, self.snapshot = self.talk.snapshots.popleft(), snapshot
        ticks = [sent for sent in self.record.journal if sent.kind == "tick" and sent.serial <= asked.serial]
        # A snapshot leaves out a tick that is being held, so the older opening must stay for now.
        if not (ticks and ticks[-1] is self._held):
            request = {name: value for name, value in snapshot["request"].items() if name != "age"}
            opening = SentMessage(asked.serial, "open", compact(request), asked.at)
            self._records.set_opening(self.name, opening, len(self.record.knock_outs))

    def _take_error(self, problem: Fields) -> None:
        talk, kind = self.talk, problem.get("refused")
        if problem.get("code") == "suspect_tick":
            self._held = talk.unanswered["tick"][problem["ticks_read"]]
            if self._held.serial > self._reported_up_to:
                self._reported_up_to = self._held.serial
                self._report(problem, "suspect_tick")
        elif kind == "snapshot":
            talk.snapshots.popleft().refusal = refusal(problem)
        elif kind in talk.unanswered:
            number = problem["ticks_read" if kind == "tick" else "update"]
            self.take_refusal(talk.unanswered[kind].pop(number), problem)
        elif kind is None:
            # The messages so far were taken and checked, and only their prices are missing.
            talk.is_open = True
            self._answered("tick", problem.get("ticks_read", 0))
            self.pricing_failure = refusal(problem)
            self._report(problem, "pricing_failed")

    def take_refusal(self, sent: SentMessage, problem: Fields) -> None:
        """Take a refused message off the record, and tell the caller."""
        talk = self.talk
        if problem["status"] == 503 and sent.serial <= talk.catch_up_to:
            # It may have been taken before the break, and then the book is not the same without it.
            raise ConnectionLostError(problem["detail"])
        self._records.withdraw(self.name, sent.serial)
        sent.refusal = refusal(problem)
        # No `quotes` follows a refusal, so this may be the end of a catch-up.
        self._go_live_if_caught_up()
        if not sent.is_awaited:
            self._report(problem, "message_refused")
