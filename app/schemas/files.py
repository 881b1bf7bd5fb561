"""The options that every route which reads a file takes as query parameters."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from app.schemas.base import Schema

Name = Annotated[str, Field(min_length=1, max_length=200)]
Encoding = Literal[
    "utf-8", "utf-16", "cp1250", "cp1251", "cp1252", "cp850", "mac_roman", "cp932", "cp949", "gbk", "big5"
]


class FileOptions(Schema):
    """Needed only where a file is ambiguous; the error then names the one to set."""

    # A query string holds nothing but text.
    model_config = ConfigDict(strict=False)

    decimal_mark: Literal["point", "comma"] | None = None
    """The decimal mark, where values such as 1.234 do not show it."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """The order of dates, where values such as 01/02/2027 do not show it."""
    encoding: Encoding | None = None
    """The encoding of a CSV file that is not in UTF-8, UTF-16 or Windows-1252."""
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
