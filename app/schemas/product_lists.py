"""POST /v1/books/parse."""

from typing import Annotated, Any, Literal

from pydantic import Field, GetPydanticSchema, TypeAdapter

from app.schemas.base import OMITTED, Level, Rate, Schema
from app.schemas.contracts import AnyMonitoring, BarrierReset, UnwindWindow
from app.schemas.files import FileOptions, IsoDate, Name
from app.schemas.problems import ResultWarning
from app.schemas.whens import Nights

ListedWhen = str | float | Nights


def _described_as(term: Any) -> GetPydanticSchema:
    """The object stays as it was read, and a typed client can post it to /v1/books with no cast."""
    return GetPydanticSchema(get_pydantic_json_schema=lambda _, handler: handler(TypeAdapter(term).core_schema))


class ProductListOptions(FileOptions):
    long_financing_rate: Rate | None = None
    """Financing rate of the open-end long rows that have none, as an annual decimal."""
    short_financing_rate: Rate | None = None
    """Financing rate of the open-end short rows that have none, as an annual decimal."""
    rate_unit: Literal["decimal", "percent"] | None = None
    """Whether the file's financing rates that have no percent sign are decimals or percentages."""
    issuer: Name | None = None
    """Read only the rows that hold this name in the issuer's column."""
    day: IsoDate | None = None
    """Read only the rows of this trade date, in a list that has a row for each product and day."""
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
    fx_rate_column: Name | None = None
    """Header, or number from 1, of a column of the certificate's currency per unit of the underlying's."""
    touched_column: Name | None = None
    """Header, or number from 1, of the column that says whether a product is knocked out."""
    position_column: Name | None = None
    """Header, or number from 1, of the column of certificates held."""
    quote_column: Name | None = None
    """Header, or number from 1, of the column of the certificates' prices in the market."""
    bid_column: Name | None = None
    """Header, or number from 1, of the column of bids. The middle of a bid and an ask is the `quote`."""
    ask_column: Name | None = None
    """Header, or number from 1, of the column of asks."""
    issuer_column: Name | None = None
    """Header, or number from 1, of the column that names the issuer."""
    trade_date_column: Name | None = None
    """Header, or number from 1, of the column of trade dates, among which `day` chooses."""
    unwind_minutes: Annotated[float, Field(ge=0, le=3000)] | None = None
    """Length of the unwind window, for the rows that have none."""
    unwind_until: Literal["next_session"] | None = None
    """`next_session` gives the Hong Kong unwind window to the rows that have none."""
    reset_day: Annotated[int, Field(ge=1, le=31)] | None = None
    """Day of the month on which the barrier is reset, for the rows that have none."""
    reset_buffer: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Distance of the reset barrier from the strike, as a decimal, for the rows that have none."""
    reset_round_to: Level | None = None
    """The multiple to which a reset barrier is rounded, for the rows that have none."""
    strike_round_to: Level | None = None
    """The multiple to which a rolled strike is rounded, for the rows that have none."""
    terms_as_of: IsoDate | None = None
    """The trading day for which strikes and barriers are given, for the rows that have none."""


class ParseOptions(ProductListOptions):
    """The route's options: those for reading the list, and those that shape the answer."""

    split: Literal["underlying"] | None = None
    """`underlying` answers with `books`, a book for each underlying, in place of `turbos`."""
    extra_columns: Annotated[list[Name], Field(max_length=100)] = Field(default_factory=list)
    """Headers, or numbers from 1, of columns to return as text in `extra`. Repeat it, or put commas between them."""


class ListedTurbos(Schema):
    """The readable rows as columns of equal length, to post to /v1/books as `turbos`."""

    id: list[str | int | None] | None = OMITTED
    """The product's identifier: text, unless `terms_json` gives a number. Absent if the file has no such column."""
    direction: list[Literal["long", "short"]]
    """`long` gains when the underlying rises."""
    strike: list[float]
    """Strike, in the underlying's price units."""
    barrier: list[float]
    """Knock-out barrier, in the underlying's price units; the strike where the file gives none."""
    ratio: list[float]
    """Units of the underlying per certificate."""
    expiry: list[ListedWhen | None]
    """Expiry as an ISO date, unless `terms_json` gives another form; null for an open-end Turbo."""
    financing_rate: list[float | None] | None = OMITTED
    """Financing rate, as an annual decimal. Absent unless the file or the options give one."""
    minimum_payout: list[float | None] | None = OMITTED
    """Least payment at a knock-out, in currency per certificate. Absent unless the file gives it."""
    fx_rate: list[float | None] | None = OMITTED
    """Certificate's currency per unit of the underlying's. Absent unless the file gives it."""
    dividend_adjustment: list[float | None] | None = OMITTED
    """Share of a dividend taken off strike and barrier, from 0 to 1. Absent unless the file gives it."""
    touched: list[bool | None] | None = OMITTED
    """Whether it has been knocked out. This and the rest are absent unless the file or the options give them."""
    knock_out_time: list[str | None] | None = OMITTED
    """When it was knocked out, as a zoned timestamp."""
    knock_out_spot: list[float | None] | None = OMITTED
    """The spot at the knock-out, or the worst price since."""
    unwind: list[Annotated[dict[str, float | str], _described_as(UnwindWindow)] | None] | None = OMITTED
    """The window after a knock-out: `minutes` or `until`."""
    barrier_reset: list[Annotated[dict[str, int | float], _described_as(BarrierReset)] | None] | None = OMITTED
    """The monthly reset of the barrier: `day`, `buffer` and perhaps `round_to`."""
    terms_as_of: list[str | None] | None = OMITTED
    """The trading day for which strike and barrier are given."""
    strike_round_to: list[float | None] | None = OMITTED
    """The multiple to which a rolled strike is rounded."""
    horizon: list[ListedWhen | None] | None = OMITTED
    """The last close at which an open-end holder is taken to redeem."""
    monitoring: list[Annotated[dict[str, Any], _described_as(AnyMonitoring)] | None] | None = OMITTED
    """When the barrier counts."""
    position: list[float | None] | None = OMITTED
    """Certificates held; negative when issued and sold."""
    spread: list[float | None] | None = OMITTED
    """Ask less bid, in currency per certificate."""
    markup: list[float | None] | None = OMITTED
    """What is added to the price for quoting, in currency per certificate."""
    bid_only: list[bool | None] | None = OMITTED
    """Whether the row is quoted with no ask."""
    quote: list[float | None] | None = OMITTED
    """The certificate's price in the market, or the middle of its bid and ask. Only `/v1/books/fit` reads it."""


class ListRowError(Schema):
    row: int
    """The row's place among the file's data rows, counted from 0. The row is not in `turbos`."""
    id: str | None = OMITTED
    """The row's identifier. Absent if it has none, or if its cells may have slipped."""
    underlying: str | None = OMITTED
    """With `split`, the book that lacks this row. Absent if the row names no underlying."""
    field: str
    """The Turbo's field that could not be read, or `row` if the cells do not line up with the header."""
    message: str
    """The file's line, the column, the value, and how to mend it."""


class ProductList(Schema):
    turbos: ListedTurbos
    """The rows that could be read, in the file's order."""
    extra: dict[str, list[str]] | None = OMITTED
    """Each of `extra_columns` as text, with an entry for each row of `turbos`."""
    errors: list[ListRowError]
    """Each value that could not be read."""
    warnings: list[ResultWarning]
    """What was assumed, and what to check."""


class SplitProductList(Schema):
    """The answer to `split=underlying`."""

    books: dict[str, ListedTurbos]
    """The `turbos` of each underlying, under its name as the file first writes it, in the file's order."""
    extra: dict[str, dict[str, list[str]]] | None = OMITTED
    """By underlying, each of `extra_columns` as text, with an entry for each row of that book."""
    errors: list[ListRowError]
    """Each value that could not be read."""
    warnings: list[ResultWarning]
    """What was assumed, and what to check."""
