"""POST /v1/books/parse."""

from typing import Literal

from app.schemas.base import OMITTED, Rate, Schema
from app.schemas.files import FileOptions, Name
from app.schemas.problems import ResultWarning


class ProductListOptions(FileOptions):
    long_financing_rate: Rate | None = None
    """Financing rate of the open-end long rows that have none, as an annual decimal."""
    short_financing_rate: Rate | None = None
    """Financing rate of the open-end short rows that have none, as an annual decimal."""
    rate_unit: Literal["decimal", "percent"] | None = None
    """Whether the file's financing rates that have no percent sign are decimals or percentages."""
    id_column: Name | None = None
    """Header, or number from 1, of the column that identifies a product."""
    direction_column: Name | None = None
    """Header, or number from 1, of the column that says long or short."""
    strike_column: Name | None = None
    """Header, or number from 1, of the column of strikes."""
    barrier_column: Name | None = None
    """Header, or number from 1, of the column of knock-out barriers."""
    ratio_column: Name | None = None
    """Header, or number from 1, of a column of units of the underlying per certificate."""
    parity_column: Name | None = None
    """Header, or number from 1, of a column of certificates per unit of the underlying."""
    expiry_column: Name | None = None
    """Header, or number from 1, of the column of expiry dates."""
    financing_rate_column: Name | None = None
    """Header, or number from 1, of the column of financing rates."""


class ListedTurbos(Schema):
    """The readable rows as columns of equal length, to post to /v1/books as `turbos`."""

    id: list[str | None] | None = OMITTED
    """The product's identifier, as text. Absent if the file has no such column."""
    direction: list[Literal["long", "short"]]
    """`long` gains when the underlying rises."""
    strike: list[float]
    """Strike, in the underlying's price units."""
    barrier: list[float]
    """Knock-out barrier, in the underlying's price units; the strike where the file gives none."""
    ratio: list[float]
    """Units of the underlying per certificate."""
    expiry: list[str | None]
    """Expiry as an ISO date; null for an open-end Turbo."""
    financing_rate: list[float | None] | None = OMITTED
    """Financing rate, as an annual decimal. Absent unless the file or the options give one."""
    minimum_payout: list[float | None] | None = OMITTED
    """Least payment at a knock-out, in currency per certificate. Absent unless the file gives it."""
    fx_rate: list[float | None] | None = OMITTED
    """Certificate's currency per unit of the underlying's. Absent unless the file gives it."""
    dividend_adjustment: list[float | None] | None = OMITTED
    """Share of a dividend taken off strike and barrier, from 0 to 1. Absent unless the file gives it."""


class ListRowError(Schema):
    row: int
    """The row's place among the file's data rows, counted from 0. The row is not in `turbos`."""
    field: str
    """The Turbo's field that could not be read, or `row` if the cells do not line up with the header."""
    message: str
    """The file's line, the column, the value, and how to mend it."""


class ProductList(Schema):
    turbos: ListedTurbos
    """The rows that could be read, in the file's order."""
    errors: list[ListRowError]
    """Each value that could not be read."""
    warnings: list[ResultWarning]
    """What was assumed, and what to check."""
