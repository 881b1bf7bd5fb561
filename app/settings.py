"""Settings, read from `TURBOQUOTE_*` environment variables."""

import difflib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from engines.errors import InputError

MEBIBYTE = 1 << 20
PREFIX = "TURBOQUOTE_"
KEYS = f"{PREFIX}API_KEYS"
NEAR_MISS = 0.88
"""How alike two names are when two of their letters differ."""
DEFAULT_PORTS = {"http": 80, "https": 443}
READ_ELSEWHERE = ("cache_dir", "check_kernels", "url", "client_key")
"""The last two are the Python client's, which may share a shell with the server."""
FROM_ENVIRONMENT = SettingsConfigDict(env_prefix=PREFIX, frozen=True, env_ignore_empty=True, allow_inf_nan=False)


class Limits(BaseSettings):
    """What a request may ask for. Workers read these too, so they come from the environment alone."""

    model_config = FROM_ENVIRONMENT

    max_body_bytes: int = Field(128 * MEBIBYTE, gt=0, description="Bytes in a book or a batch.")
    max_quote_bytes: int = Field(2 * MEBIBYTE, gt=0, description="Bytes in a quote or a profile.")
    max_file_bytes: int = Field(64 * MEBIBYTE, gt=0, description="Bytes in a CSV file or a workbook.")
    max_nesting: int = Field(32, gt=0, description="Depth of JSON lists and objects.")
    max_paths: int = Field(2_000_000_000, gt=0, description="Paths in a simulation.")
    max_steps: int = Field(50_000, gt=0, description="Steps in a path, nights and fixings included.")
    max_assets: int = Field(50, gt=0, description="Assets in a contract.")
    max_fixings: int = Field(20_000, gt=0, description="Fixings in a contract.")
    max_jump_intensity: float = Field(100_000.0, gt=0, description="Jumps a year.")
    max_expiry_years: float = Field(50.0, gt=0, description="Years to expiry.")
    max_grid_nodes: int = Field(3_200, gt=0, description="Nodes in the grid.")
    max_rows: int = Field(500_000, gt=0, description="Rows in a book or a file.")
    max_batch_quotes: int = Field(10_000, gt=0, description="Quotes or books in a batch.")
    max_profile_points: int = Field(20_000, gt=0, description="Spots x times in a profile.")
    max_work: float = Field(1e11, gt=0, description="Paths x steps x assets x bumped runs in a request.")
    cache_bytes: int = Field(256 * MEBIBYTE, gt=0, description="Bytes of books and their solves that a worker keeps.")


class Settings(BaseSettings):
    """How the server runs."""

    model_config = FROM_ENVIRONMENT

    host: str = Field("127.0.0.1", description="Address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="Port to listen on.")
    workers: int | None = Field(
        None, gt=0, description="Worker processes; by default the cores that the CPU quota allows."
    )
    api_keys: SecretStr = Field(SecretStr(""), description="Keys, separated by commas. None: no key is needed.")
    root_path: str = Field("", description="The sub-path under which a proxy serves this, such as /pricing.")
    cors_origins: str = Field("", description="Origins whose pages may call this, separated by commas, or *.")
    max_queue: int = Field(128, gt=0, description="Requests in progress; long simulations may take half.")
    deadline_seconds: float = Field(60.0, gt=0, description="Seconds that a request may take.")
    max_connections: int = Field(4096, gt=0, description="Open connections.")
    max_header_bytes: int = Field(64 << 10, gt=0, description="Bytes in a request's URL and headers.")
    header_seconds: float = Field(10.0, gt=0, description="Seconds from a request's first byte to its last header.")
    idle_seconds: float = Field(75.0, gt=0, description="Seconds that a connection may do nothing.")
    min_upload_rate: int = Field(4096, gt=0, description="Bytes a second that a body must keep up.")
    max_streams: int = Field(64, gt=0, description="Open streams.")
    max_stream_books: int = Field(2000, gt=0, description="Books on one stream.")
    max_stream_rows: int = Field(1_500_000, gt=0, description="Rows on all streams together.")
    max_message_bytes: int = Field(32 * MEBIBYTE, gt=0, description="Bytes in a message on a stream.")
    stall_seconds: float = Field(
        5.0, gt=0, description="Seconds that a busy worker may use no CPU before it is replaced."
    )
    memory_bytes: int | None = Field(
        None, gt=0, description="Bytes for all processes together; by default the cgroup's limit, or the machine's."
    )
    dask_scheduler: str | None = Field(None, description="Address of a Dask scheduler to run simulations on.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="`warning` drops the line for each request."
    )

    @field_validator("port", mode="before")
    @classmethod
    def _is_no_service_link(cls, port: object) -> object:
        if isinstance(port, str) and port.startswith("tcp://"):
            raise ValueError("this is a Kubernetes service link: give a port, or set `enableServiceLinks: false`")
        return port

    @field_validator("log_level", mode="before")
    @classmethod
    def _lower_case(cls, level: object) -> object:
        return level.lower() if isinstance(level, str) else level

    @field_validator("api_keys")
    @classmethod
    def _holds_a_key(cls, keys: SecretStr) -> SecretStr:
        if keys.get_secret_value() and not keys.get_secret_value().strip(", \t\n"):
            raise ValueError("holds no key, which would leave the service open: give one, or unset it")
        return keys

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        path = f"/{path.strip('/')}".rstrip("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("give a path alone, such as /pricing, in letters, digits and _.~-")
        return path

    @field_validator("cors_origins")
    @classmethod
    def _are_origins(cls, origins: str) -> str:
        if not all(re.fullmatch(r"\*|[a-z][\w+.-]*://[^/*\s]+/?", each) for each in _entries(origins.lower())):
            raise ValueError("give origins with a scheme and no path, such as https://desk.example.com, or *")
        return origins

    @property
    def keys(self) -> list[str]:
        return _entries(self.api_keys.get_secret_value())

    @property
    def origins(self) -> list[str]:
        """The origins that may call the service, as a browser writes them."""
        return [as_browsers_write(origin) for origin in _entries(self.cors_origins)]


def as_browsers_write(origin: str) -> str:
    """Returns an origin in lower case, with no slash at its end and no port that is its scheme's default."""
    origin = origin.lower().removesuffix("/")
    port = DEFAULT_PORTS.get(origin.partition(":")[0])
    return origin.removesuffix(f":{port}") if port else origin


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


def unknown_variables(settings: Settings) -> dict[str, str | None]:
    """Returns each `TURBOQUOTE_*` variable that nothing reads, with the name that was probably meant.

    A near miss of the keys' name raises an error instead, if it would leave the service open.
    """
    known = [name.upper() for name in (*Settings.model_fields, *Limits.model_fields, *READ_ELSEWHERE)]
    unknown: dict[str, str | None] = {}
    for variable in sorted(name for name, value in os.environ.items() if value):
        name = variable.upper().removeprefix(PREFIX)
        is_ours = variable.upper().startswith(PREFIX)
        if is_ours and name in known:
            continue
        if not settings.keys and _is_meant_for_keys(variable.upper()):
            raise InputError(variable, f"Nothing reads this, so it guards nothing: rename it {KEYS}, or unset it.")
        if is_ours:
            unknown[variable] = next((PREFIX + each for each in difflib.get_close_matches(name, known, 1)), None)
    return unknown


def _is_meant_for_keys(variable: str) -> bool:
    if re.fullmatch(rf"{PREFIX}_*(API_*KEY.*|((API|AUTH|ACCESS|BEARER)_*)?(KEY|TOKEN)S?)", variable):
        return True
    return difflib.SequenceMatcher(None, variable, KEYS).ratio() >= NEAR_MISS


@cache
def limits() -> Limits:
    """Returns the limits of this process, read once."""
    return Limits()


@contextmanager
def default_limits() -> Iterator[None]:
    """Hides an operator's limits while a worker warms up, since lower ones would refuse its requests."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.upper().startswith("TURBOQUOTE_MAX_")}
    limits.cache_clear()
    try:
        yield
    finally:
        os.environ.update(hidden)
        limits.cache_clear()
