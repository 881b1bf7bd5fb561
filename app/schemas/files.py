"""The options that every route which reads a file takes as query parameters."""

from datetime import date
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from app.schemas.base import Schema

Name = Annotated[str, Field(min_length=1, max_length=200)]
Encoding = Literal[
    "utf-8", "utf-16", "cp1250", "cp1251", "cp1252", "cp850", "mac_roman", "cp932", "cp949", "gbk", "big5"
]


def _iso_date(value: Any) -> Any:
    """Left to itself, Pydantic takes digits for Unix seconds."""
    if value is None or isinstance(value, date):
        return value
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("Write an ISO date, such as 2014-01-01") from None


IsoDate = Annotated[date, BeforeValidator(_iso_date)]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("Write an IANA time zone, such as Europe/Berlin") from None
    return name


ZoneName = Annotated[Name, AfterValidator(_known_zone)]


class FileOptions(Schema):
    """Needed only where a file is ambiguous; the error then names the one to set."""

    # A query string holds nothing but text.
    model_config = ConfigDict(strict=False)

    decimal_mark: Literal["point", "comma"] | None = None
    """The decimal mark, where values such as 1.234 do not show it."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """The order of dates, where values such as 01/02/2027 do not show it."""
    time_zone: ZoneName | None = None
    """The IANA zone whose days are meant, where dates are Unix times or other times in UTC."""
    encoding: Encoding | None = None
    """The encoding of a CSV file that is not in Unicode, where its header does not show it."""
    sheet: Name | None = None
    """The name of the sheet to read, where several sheets of a workbook hold a table."""
    underlying: Name | None = None
    """Read only the rows that hold this name in the underlying's column."""
    underlying_column: Name | None = None
    """Header, or number from 1, of the column that names the underlying."""

    def chosen_columns(self) -> dict[str, str]:
        """The columns that options name, by role."""
        return {
            option.removesuffix("_column"): value
            for option, value in self
            if option.endswith("_column") and value is not None
        }
