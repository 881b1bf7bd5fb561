"""A markets table as it was read: what an issuer's list needs to know of each underlying."""

from datetime import date
from typing import Any

from app.schemas.base import Schema
from app.schemas.problems import ResultWarning


class UnderlyingRow(Schema):
    """One row of the table. Paths are as the file gives them, and nothing has been read from them."""

    inputs: dict[str, Any]
    """The fields of a request's `market` that the row gives. They override those in the file `market`."""
    market: str | None = None
    """The path of a JSON market, for anything more."""
    model: str | None = None
    """The path of a JSON model."""
    prices: str | None = None
    """The path of a price history to forecast from, in place of `model`."""
    kind: str | None = None
    """The forecast's `kind`."""
    earnings: list[date]
    """The forecast's `earnings`."""
    hedge: float | None = None
    """Units of the underlying held, for a risk report."""


class MarketsTable(Schema):
    underlyings: dict[str, UnderlyingRow]
    """The rows that could be read, by the underlying's name, in the file's order."""
    errors: dict[str, str]
    """For each other underlying, the line, the column, the value, and how to mend it."""
    warnings: list[ResultWarning]
    """What was passed over."""
