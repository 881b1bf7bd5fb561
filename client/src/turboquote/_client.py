"""The two clients. They differ only in how they wait."""

import asyncio
import ssl
from abc import abstractmethod
from typing import Any, Self

import httpx

from turboquote._answer import Answer
from turboquote._errors import bad_input
from turboquote._http import Endpoint, Exchange, endpoint_of
from turboquote._inputs import PathName
from turboquote._routes import Result, Routes
from turboquote._sockets import AsyncSocket, BlockingSocket
from turboquote._stream import AsyncStream, Stream
from turboquote._waiting import Pending, blocking_sleep, finish

CONNECT_SECONDS = 10.0


class BaseClient(Routes[Result]):
    """This base holds the settings that `Client` and `AsyncClient` share."""

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 120.0,
        retries: int = 3,
        progress: bool = False,
        ssl_context: ssl.SSLContext | None = None,
    ) -> None:
        """Make a client of one service. Nothing is sent until the first call.

        Args:
            url: The service, with any sub-path. The default is TURBOQUOTE_URL, or else http://localhost:8000.
            key: One of the service's keys. The default is TURBOQUOTE_CLIENT_KEY.
            timeout: Seconds to wait for an answer. Keep it above the service's own deadline.
            retries: How often a 503 or a broken connection is tried again.
            progress: Whether a call of over a second shows a line on standard error.
            ssl_context: For a private certificate authority, or a client certificate.
        """
        if retries < 0:
            raise bad_input("retries", "Give 0 or more.")
        endpoint = endpoint_of(url, key, ssl_context)
        self._shows_progress = progress
        self._exchange = self._connect(
            endpoint,
            retries,
            base_url=endpoint.url,
            headers=endpoint.headers,
            timeout=httpx.Timeout(timeout, connect=min(timeout, CONNECT_SECONDS)),
            verify=ssl_context or True,
            trust_env=endpoint.may_use_proxy,
        )

    @abstractmethod
    def _connect(self, endpoint: Endpoint, retries: int, **options: Any) -> Exchange:
        """Make the pool of connections, from httpx's options."""

    @property
    def url(self) -> str:
        """The service's address."""
        return repr(self._exchange.endpoint)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"


class Client(BaseClient[Answer]):
    """A client calls a turboquote service, with a method for each route and `stream` for live books.

    It keeps its connections open, and threads may share it. Each method returns an `Answer`, or raises `RefusedError`
    or `UnavailableError`.
    """

    def _connect(self, endpoint: Endpoint, retries: int, **options: Any) -> Exchange:
        self._http = httpx.Client(**options)

        async def send(*arguments: Any, **keywords: Any) -> httpx.Response:
            return self._http.request(*arguments, **keywords)

        return Exchange(endpoint, retries, send, blocking_sleep)

    def _run(self, work: Pending[Answer]) -> Answer:
        return finish(work)

    def stream(self, record: PathName | None = None, *, timeout: float = 300.0) -> Stream:
        """Return a stream for live books, to be used in a `with` block.

        Args:
            record: A file in which the stream keeps its record as it goes. If the file exists, its books carry on.
            timeout: Seconds that one call may wait for its answer, any reconnecting included.
        """
        return Stream(BlockingSocket(self._exchange.endpoint), self._text, record, timeout)

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class AsyncClient(BaseClient[Pending[Answer]]):
    """This is `Client` for asyncio. It has the same methods, and each is awaited."""

    def _connect(self, endpoint: Endpoint, retries: int, **options: Any) -> Exchange:
        self._http = httpx.AsyncClient(**options)
        return Exchange(endpoint, retries, self._http.request, asyncio.sleep)

    def _run(self, work: Pending[Answer]) -> Pending[Answer]:
        return work

    def stream(self, record: PathName | None = None, *, timeout: float = 300.0) -> AsyncStream:
        """Return a stream as `Client.stream` does, to be used in an `async with` block."""
        return AsyncStream(AsyncSocket(self._exchange.endpoint), self._text, record, timeout)

    async def close(self) -> None:
        """Close the connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()
