"""Makes one HTTP call: where it goes, when it is tried again, and what its failure raises."""

import json
import os
import ssl
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from time import time
from typing import Any

import httpx

from turboquote._answer import ArrowFields
from turboquote._errors import Error, RefusedError, UnavailableError, bad_input, refusal

DEFAULT_URL = "http://localhost:8000"
LOOPBACK = ("localhost", "127.0.0.1", "::1")
ARROW = "application/vnd.apache.arrow.stream"
DEFAULT_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 1.0, 60.0
"""The pause before another try if `Retry-After` gives none, and the longest that it may ask for."""
BROKEN_CONNECTION = (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError)
GATEWAY_STATUSES = (502, 503, 504)


@dataclass(frozen=True)
class Endpoint:
    """A service's address, and what it takes to be let in."""

    url: httpx.URL
    headers: dict[str, str]
    ssl_context: ssl.SSLContext | None

    @property
    def may_use_proxy(self) -> bool:
        """A proxy named in the environment cannot reach this machine's own loopback address."""
        return self.url.host not in LOOPBACK

    def __repr__(self) -> str:
        """Leave out the key, and any password in the URL."""
        return str(self.url.copy_with(userinfo=b"")).rstrip("/")


def endpoint_of(url: str | None, key: str | None, ssl_context: ssl.SSLContext | None) -> Endpoint:
    """Return the service to call, taking from the environment what the caller left out."""
    url = url or os.environ.get("TURBOQUOTE_URL") or DEFAULT_URL
    key = (os.environ.get("TURBOQUOTE_CLIENT_KEY", "") if key is None else key).strip()
    try:
        address = httpx.URL(url.rstrip("/") + "/")
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise bad_input("url", f"Give the service's address with http:// or https://, such as {DEFAULT_URL}.")
    if not (key.isascii() and key.isprintable()):
        raise bad_input("key", "A key holds printable ASCII characters alone.")
    return Endpoint(address, {"X-API-Key": key} if key else {}, ssl_context)


def _pause(response: httpx.Response) -> float:
    """Read `Retry-After`, which holds seconds or a date."""
    header = response.headers.get("Retry-After", "")
    try:
        seconds = float(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time()
    except ValueError:
        seconds = DEFAULT_PAUSE_SECONDS
    return min(max(seconds, 0.0), MAX_PAUSE_SECONDS)


def _failure(response: httpx.Response) -> Error:
    try:
        error = refusal(response.json())
    except (ValueError, KeyError, TypeError):
        # A proxy's own error page, or some other server's.
        detail = f"{response.url.path} answered {response.status_code} {response.reason_phrase}."
        error = RefusedError(f"{detail} Check the URL, and any proxy on the way.", response.status_code)
    return UnavailableError(str(error)) if response.status_code in GATEWAY_STATUSES else error


def _fields(response: httpx.Response) -> Mapping[str, Any]:
    media_type = response.headers.get("Content-Type", "").partition(";")[0]
    if media_type == ARROW:
        return ArrowFields(response.content)
    if media_type == "text/plain":
        return {"text": response.text}
    try:
        return json.loads(response.content)
    except ValueError:
        raise UnavailableError(f"{response.url.path} did not answer as a turboquote service. Check the URL.") from None


@dataclass(frozen=True)
class Exchange:
    """An exchange sends requests to one service. No route changes anything there, so each is safe to repeat."""

    endpoint: Endpoint
    retries: int
    send: Callable[..., Awaitable[httpx.Response]]
    sleep: Callable[[float], Awaitable[None]]

    async def call(self, path: str, body: bytes | None = None, **options: Any) -> Mapping[str, Any]:
        """Post the body, or get the path if there is none, and return the answer's fields."""
        tries_left = self.retries
        while True:
            try:
                response = await self.send("GET" if body is None else "POST", path, content=body, **options)
            except httpx.TransportError as error:
                if not (tries_left and isinstance(error, BROKEN_CONNECTION)):
                    raise self._unreached(error) from error
                pause = 0.0
            else:
                if response.is_success:
                    return _fields(response)
                if not (tries_left and response.status_code == httpx.codes.SERVICE_UNAVAILABLE):
                    raise _failure(response)
                pause = _pause(response)
            tries_left -= 1
            await self.sleep(pause)

    def _unreached(self, error: httpx.TransportError) -> UnavailableError:
        if isinstance(error, httpx.ReadTimeout | httpx.WriteTimeout | httpx.PoolTimeout):
            return UnavailableError(f"{self.endpoint} gave no answer in time. Raise the client's `timeout`.")
        advice = "Start a service with `turboquote serve`, or set TURBOQUOTE_URL to one that is running."
        return UnavailableError(f"{self.endpoint} cannot be reached ({error}). {advice}")
