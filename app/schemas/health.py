"""What the probes answer."""

from typing import Literal

from app.schemas.base import OMITTED, Schema


class Health(Schema):
    status: Literal["ok"]
    """The server's event loop is answering."""
    version: str
    """The release that is running."""


class Readiness(Schema):
    status: Literal["ready"]
    """Requests will be priced at once."""
    workers: int
    """Number of local workers that are warm."""
    cluster_workers: int | None = OMITTED
    """Number of Dask workers, if a scheduler is set. At 0, simulations run on the local workers."""
