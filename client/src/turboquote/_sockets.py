"""The stream's WebSocket, in a blocking and an asynchronous form with the same methods."""

import asyncio
import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from websockets.asyncio import client as asynchronous
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync import client as blocking

from turboquote._errors import RefusedError
from turboquote._http import Endpoint
from turboquote._waiting import blocking_sleep

OPEN_SECONDS, CLOSE_SECONDS = 10.0, 1.0
MAX_UNREAD_MESSAGES = 1024
"""Beyond this the socket is not read, and the service then skips quotes in place of queueing them."""


class ConnectionLostError(Exception):
    """The connection broke or could not be made. `code` is the service's close code, if it sent one."""

    def __init__(self, reason: str, code: int | None = None) -> None:
        super().__init__(reason)
        self.code = code


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except InvalidStatus as error:
        status = error.response.status_code
        if status >= 500:
            raise ConnectionLostError(f"status {status}") from error
        is_key = status in (401, 403)
        fix = "Give a valid `key`, or set TURBOQUOTE_CLIENT_KEY." if is_key else "Check the URL, and any proxy."
        detail = f"The stream was refused with status {status}. {fix}"
        raise RefusedError(detail, status, {"key" if is_key else "url": fix}) from None
    except ConnectionClosed as error:
        raise ConnectionLostError(str(error), error.rcvd.code if error.rcvd else None) from error
    except (OSError, EOFError, WebSocketException) as error:
        raise ConnectionLostError(str(error) or type(error).__name__) from error


class Socket(ABC):
    """A way to reach `/v1/stream`. Each method raises `ConnectionLostError` if the network fails it."""

    _connection: Any

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint

    async def connected(self) -> Self:
        """Return a copy of this that has a new connection."""
        url, is_secure = self.endpoint.url.join("v1/stream"), self.endpoint.url.scheme == "https"
        options = {"ssl": self.endpoint.ssl_context} if is_secure and self.endpoint.ssl_context else {}
        opened = copy.copy(self)
        with _translated():
            opened._connection = await self._open(
                str(url.copy_with(scheme="wss" if is_secure else "ws")),
                additional_headers=self.endpoint.headers,
                proxy=self.endpoint.may_use_proxy or None,
                compression=None,
                max_size=None,
                max_queue=MAX_UNREAD_MESSAGES,
                open_timeout=OPEN_SECONDS,
                close_timeout=CLOSE_SECONDS,
                **options,
            )
        return opened

    @abstractmethod
    async def _open(self, url: str, **options: Any) -> Any: ...

    @abstractmethod
    async def send(self, text: str) -> None: ...

    @abstractmethod
    async def receive(self, seconds: float) -> str | bytes | None:
        """Return the next message, or None if there is none within that time."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...


class BlockingSocket(Socket):
    """This socket serves blocking callers. Its methods never suspend, so they need no event loop."""

    async def _open(self, url: str, **options: Any) -> Any:
        return blocking.connect(url, **options).__enter__()

    async def send(self, text: str) -> None:
        with _translated():
            self._connection.send(text)

    async def receive(self, seconds: float) -> str | bytes | None:
        with _translated():
            try:
                return self._connection.recv(seconds)
            except TimeoutError:
                return None

    async def sleep(self, seconds: float) -> None:
        await blocking_sleep(seconds)

    async def close(self) -> None:
        self._connection.close()


class AsyncSocket(Socket):
    """This socket serves callers on asyncio."""

    async def _open(self, url: str, **options: Any) -> Any:
        return await asynchronous.connect(url, **options)

    async def send(self, text: str) -> None:
        with _translated():
            await self._connection.send(text)

    async def receive(self, seconds: float) -> str | bytes | None:
        with _translated():
            try:
                async with asyncio.timeout(seconds):
                    return await self._connection.recv()
            except TimeoutError:
                return None

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        await self._connection.close()
