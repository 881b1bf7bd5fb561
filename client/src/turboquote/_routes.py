"""A method for each of the service's routes, written once for `Client` and `AsyncClient`."""

import importlib.util
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Generic, TypeVar

from turboquote import _frames as frames
from turboquote._answer import Answer
from turboquote._encode import JsonText, encode_object, library_of, plain
from turboquote._errors import bad_input, warn_about
from turboquote._http import ARROW, Exchange
from turboquote._inputs import File, Part, Turbos, file_bytes, is_path, query_of, request_text, scenarios_of
from turboquote._progress import ProgressLine
from turboquote._waiting import Pending

Result = TypeVar("Result")
Request = Mapping[str, Any]
JSON = {"Content-Type": "application/json"}
ARROW_FROM_BYTES = 32_000
"""The size of a request of some 500 rows. Under it, reading JSON is as quick as reading Arrow."""
HAS_ARROW = importlib.util.find_spec("pyarrow") is not None
PROGRESS_PARTS, MIN_PART_ITEMS = 20, 16
"""To show progress a batch is sent in parts, each large enough to keep the service's workers busy."""


class Routes(ABC, Generic[Result]):
    """Both clients get their methods from here.

    Each method takes its route's fields as keywords, under the names that the service's `/docs` gives them.
    """

    _exchange: Exchange
    _shows_progress: bool

    @abstractmethod
    def _run(self, work: Pending[Answer]) -> Result:
        """Return the answer, or something to await for it."""

    def quote(self, contract: Part, *, market: Part, model: Part, **fields: Any) -> Result:
        """Price one contract. Further fields are `method`, `greeks` and `id`."""
        return self._run(self._post("/v1/quotes", {"contract": contract, "market": market, "model": model, **fields}))

    def quote_batch(self, quotes: Iterable[Request]) -> Result:
        """Price many requests of `quote`. Each of the answer's `results` is a quote, or holds an `error`."""
        return self._run(self._post_batch("/v1/quotes/batch", "quotes", quotes, partial(frames.field_frame, "results")))

    def profile(self, contract: Part, *, market: Part, model: Part, spots: Iterable[float], **fields: Any) -> Result:
        """Price one contract over `spots`, and over `valuation_times` or `session_left`, for a value diagram."""
        request = {"contract": contract, "market": market, "model": model, "spots": spots, **fields}
        times = plain(fields.get("valuation_times", fields.get("session_left")), "valuation_times")
        return self._run(self._post("/v1/profiles", request, partial(frames.profile_frame, times)))

    def book(self, turbos: Turbos, *, market: Part, model: Part, **fields: Any) -> Result:
        """Price the Turbos on one underlying. Further fields are `fields`, `quoting` and `tolerance`."""
        request = {"turbos": turbos, "market": market, "model": model, **fields}
        return self._run(self._post("/v1/books", request, _lined_up(turbos)))

    def book_batch(self, books: Iterable[Request]) -> Result:
        """Price many requests of `book`. Each of the answer's `results` is a book, or holds an `error`."""
        return self._run(self._post_batch("/v1/books/batch", "books", books, frames.books_frame))

    def fit(self, turbos: Turbos, *, market: Part, model: Part, **fields: Any) -> Result:
        """Fit a book's market and markup to the prices in its `quote` column. The field `fit` lists what may move."""
        request = {"turbos": turbos, "market": market, "model": model, **fields}
        return self._run(self._post("/v1/books/fit", request, _lined_up(turbos)))

    def risk(self, turbos: Turbos, *, market: Part, model: Part, **fields: Any) -> Result:
        """Report the coming night's risk of a book with positions. Its frame is `gaps`; `ladder` is another."""
        request = {"turbos": turbos, "market": market, "model": model, **fields}
        return self._run(self._post("/v1/books/risk", request, partial(frames.field_frame, "gaps")))

    def risk_batch(self, books: Mapping[str, Request], *, scenarios: Mapping[str, Any], **fields: Any) -> Result:
        """Report the night's risk of many books, given by name as requests of `risk`, under joint scenarios."""
        return self._run(self._post_risk_batch(books, {"scenarios": scenarios_of(scenarios), **fields}))

    def roll(self, turbos: Turbos, *, market: Part, **fields: Any) -> Result:
        """Bring a list's levels forward to the next trading day, or to the day `to`, after any `actions`."""
        request = {"turbos": turbos, "market": market, **fields}
        return self._run(self._post("/v1/books/roll", request, partial(frames.rolled_frame, _index_of(turbos))))

    def parse_products(self, file: File, **options: Any) -> Result:
        """Read an issuer's product list into `turbos`, or with `split="underlying"` into `books`."""
        return self._run(self._upload("/v1/books/parse", file, options, frames.products_frame))

    def parse_ticks(self, file: File, *, calendar: str, **options: Any) -> Result:
        """Read a file of ticks or bars into `ticks`, whose columns are the arguments of `LiveBook.tick`."""
        options |= {"calendar": calendar}
        return self._run(self._upload("/v1/ticks/parse", file, options, partial(frames.field_frame, "ticks")))

    def forecast(self, file: File, *, kind: str, **options: Any) -> Result:
        """Forecast the coming sessions and nights from daily prices. The answer's `model` is ready to price with."""
        return self._run(self._upload("/v1/forecasts", file, {"kind": kind, **options}, frames.forecast_frame))

    def calibrate(self, file: File, **options: Any) -> Result:
        """Fit the average session and night to daily prices."""
        return self._run(self._upload("/v1/calibrations", file, options, partial(frames.field_frame, "gap_losses")))

    def calibrate_implied(self, file: File, **options: Any) -> Result:
        """Fit Heston, Bates or local volatility to an option chain."""
        return self._run(self._upload("/v1/calibrations/implied", file, options, frames.chain_frame))

    def methods(self) -> Result:
        """List the pricing methods, with the contracts, models and options of each."""
        return self._run(self._call("/v1/methods", frame=partial(frames.field_frame, "methods")))

    def shared_books(self) -> Result:
        """List the books that a stream can `watch`."""
        return self._run(self._call("/v1/stream/books", frame=partial(frames.field_frame, "books")))

    def health(self) -> Result:
        """Ask whether the server answers, and for its `version`."""
        return self._run(self._call("/healthz"))

    def ready(self) -> Result:
        """Ask whether the workers are warm. While they are not, this raises `UnavailableError`."""
        return self._run(self._call("/readyz"))

    def metrics(self) -> Result:
        """Fetch the service's metrics. The answer's `text` is in Prometheus's format."""
        return self._run(self._call("/metrics"))

    async def _call(
        self, path: str, body: bytes | None = None, frame: frames.FrameMaker = frames.any_frame, **options: Any
    ) -> Answer:
        with ProgressLine(path, is_shown=self._shows_progress):
            fields = await self._exchange.call(path, body, **options)
        warn_about(fields)
        return Answer(fields, frame)

    async def _upload(self, path: str, file: File, options: Request, frame: frames.FrameMaker) -> Answer:
        headers = {"Content-Type": "application/octet-stream"}
        return await self._call(path, file_bytes(file), frame, params=query_of(options), headers=headers)

    async def _text(self, request: Request, within: str = "") -> JsonText:
        """Write a request. A product list that is given by its path is first read by the service."""
        if not isinstance(request, Mapping):
            raise bad_input(within.rstrip("."), f"Give a dict of a request's fields, not a {type(request).__name__}.")
        lists = {name: request[name] for name in ("turbos", "add") if is_path(request.get(name))}
        for name, path in lists.items():
            lists[name] = await self._upload("/v1/books/parse", path, {}, frames.products_frame)
        return request_text({**request, **lists}, within)

    async def _post(self, path: str, request: Request, frame: frames.FrameMaker = frames.any_frame) -> Answer:
        body = (await self._text(request)).encode()
        wants_arrow = HAS_ARROW and path == "/v1/books" and len(body) >= ARROW_FROM_BYTES
        return await self._call(path, body, frame, headers=JSON | ({"Accept": ARROW} if wants_arrow else {}))

    async def _post_risk_batch(self, books: Mapping[str, Request], fields: Request) -> Answer:
        if not isinstance(books, Mapping):
            raise bad_input("books", "Give a dict of requests, under the names that the scenarios use.")
        texts = {name: await self._text(book, f"books.{name}.") for name, book in books.items()}
        request = {"books": encode_object(texts), **fields}
        return await self._post("/v1/books/risk/batch", request, partial(frames.field_frame, "books"))

    async def _post_batch(self, path: str, name: str, requests: Iterable[Request], frame: frames.FrameMaker) -> Answer:
        texts = [await self._text(request, f"{name}[{place}].") for place, request in enumerate(requests)]
        size = max(math.ceil(len(texts) / (PROGRESS_PARTS if self._shows_progress else 1)), MIN_PART_ITEMS)
        results: list[Any] = []
        with ProgressLine(path, len(texts), is_shown=self._shows_progress) as progress:
            for start in range(0, len(texts) or 1, size):
                body = f'{{"{name}":[{",".join(texts[start : start + size])}]}}'.encode()
                fields = await self._exchange.call(path, body, headers=JSON)
                results += fields["results"]
                progress.done = len(results)
        warn_about(fields := {**fields, "results": results})
        return Answer(fields, frame)


def _index_of(turbos: Any) -> Any:
    return turbos.index if library_of(turbos) == "pandas" else None


def _lined_up(turbos: Turbos) -> frames.FrameMaker:
    return partial(frames.book_frame, _index_of(turbos))
