"""The barrier spans that the server holds of one version of a book, so that a tick seldom waits for a worker."""

from collections.abc import Awaitable, Callable

from app.stream.worker.spans import BarrierSpan

FetchSpans = Callable[[float, bool], Awaitable[list[BarrierSpan]]]
"""Asks a worker for the span that starts at a moment and, if told to look ahead, for those up to the next session."""


class SpanStore:
    """Keeps the spans of the current trading day and of the next open, and fetches any other."""

    def __init__(self, spans: list[BarrierSpan], fetch: FetchSpans) -> None:
        self._spans, self._fetch = spans, fetch
        self._day_seen_to: int | None = None

    async def at(self, moment: float) -> BarrierSpan:
        """Gives the span that holds at a moment. It waits only if that has not been fetched."""
        for span in self._spans:
            if span.start <= moment < span.until:
                return span
        (span,) = await self._fetch(moment, False)
        self._spans.append(span)
        return span

    def forget_before(self, day: int) -> None:
        self._spans = [span for span in self._spans if span.day >= day]

    def should_look_ahead(self, span: BarrierSpan) -> bool:
        """Says, once for each day, that the spans beyond this one's close are missing."""
        was_told, self._day_seen_to = self._day_seen_to == span.day, span.day
        return not was_told and span.hours is not None and all(each.day <= span.day for each in self._spans)

    async def look_ahead(self, span: BarrierSpan) -> None:
        spans = await self._fetch(span.until, True)
        self._spans += spans
