"""Takes an option's underlying, expiry, type and strike from its symbol."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from app.tables.cells import NULLS, Cell, Column, cells_named, key_of, listed, name_key, shown, text_of
from app.tables.reader.headers import header_key
from app.tables.reader.table import Table
from app.tables.values.dates import MONTHS
from engines.errors import InputError
from engines.interrupts import giving_way

_ROOT, _SIDE, _STRIKE = r"(?P<root>[A-Z][A-Z0-9._/]*?)", "(?P<side>[CP])", r"(?P<strike>\d+(?:[.D]\d+)?)"
_YYMMDD = r"(?:20)?(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        # The OCC's, with the strike in thousandths: XYZ270115C05000000. Polygon puts O: before it.
        rf"(?:O:)?{_ROOT} *(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d){_SIDE}(?P<thousandths>\d{{8}})",
        # Brokers shorten it: .XYZ270115C5000.
        rf"[.-]?{_ROOT} *(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d){_SIDE}{_STRIKE}",
        # Deribit and Bybit: XYZ-15JAN27-5000-C.
        rf"{_ROOT}-(?P<day>\d\d?)(?P<month>[A-Z]{{3}})(?P<year>\d\d)-{_STRIKE}-{_SIDE}(?:-[A-Z]+)?",
        # Binance and OKX: XYZ-270115-5000-C and XYZ-USD-270115-5000-C.
        rf"{_ROOT}(?:-[A-Z_]+)?-{_YYMMDD}-{_STRIKE}-{_SIDE}",
        # Bloomberg: XYZ US 01/15/27 C5000 Index.
        rf"{_ROOT}(?: [A-Z]{{2}})? (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) {_SIDE}{_STRIKE}(?: [A-Z]+)?",
        # Interactive Brokers' statements and its screen: XYZ 15JAN27 5000 C and XYZ Jan15'27 5000 CALL.
        rf"{_ROOT} (?P<day>\d\d?)(?P<month>[A-Z]{{3}})(?P<year>\d\d) {_STRIKE} {_SIDE}",
        rf"{_ROOT}(?: \(\w+\))? (?P<month>[A-Z]{{3}}) ?(?P<day>\d\d?) ?'(?P<year>\d\d) {_STRIKE} {_SIDE}(?:ALL|UT)",
        # Schwab: XYZ 01/15/2027 5000.00 C.
        rf"{_ROOT} (?P<month>\d\d)/(?P<day>\d\d)/20(?P<year>\d\d) {_STRIKE} {_SIDE}",
        # Cboe's older files, where A to L are the calls' months and M to X the puts': 27 Jan 5000.00 (XYZ2715A5000).
        rf"\d\d [A-Z]{{3}} {_STRIKE} \({_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])[\d.]+(?:-\w+)?\)",
    )
]
COIN_EXPIRY = "T08:00:00Z"
"""When options on coins expire, at Deribit, Bybit, Binance and OKX alike."""
_COIN = re.compile("(?:BTC|ETH|SOL|XRP|BNB|DOGE|[A-Z]+_USD[CT])-")


class OptionSymbol(NamedTuple):
    """What a symbol says, under the names of the roles that it can fill."""

    underlying: str
    expiry: str
    type: str
    strike: float


def read_symbol(cell: Cell) -> OptionSymbol | None:
    """Returns the parts of a symbol, or None for a cell that holds none."""
    text = text_of(cell)[:80].upper()
    if not (match := next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)):
        return None
    parts = match.groupdict()
    if letter := parts.get("letter"):
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        parts |= {"side": "CP"[is_put], "month": str(month + 1)}
    month = int(parts["month"]) if parts["month"].isdigit() else MONTHS.get(key_of(parts["month"]), 0)
    try:
        expiry = date(2000 + int(parts["year"]), month, int(parts["day"]))
    except ValueError:
        return None
    strike = int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts["strike"].replace("D", "."))
    time_of_day = COIN_EXPIRY if _COIN.match(text) else ""
    return OptionSymbol(parts["root"], expiry.isoformat() + time_of_day, parts["side"], strike)


def with_symbols(table: Table) -> Table:
    """Fills the roles that have no column from the symbols. A cell that is no symbol is left to be reported."""
    columns = dict(table.columns)
    if (column := columns.get("symbol")) is None:
        return table
    for role in ("strike", "underlying"):
        if role in columns and columns[role].header == column.header:
            del columns[role]
    symbols = {cell: read_symbol(cell) for cell in giving_way(set(column.cells) - NULLS)}
    if 2 * sum(map(bool, symbols.values())) <= len(symbols):
        if "strike" not in columns or column.chosen:
            problem = f"{column.locate(0)}, which is no option's symbol, such as XYZ270115C05000000."
            if column.chosen:
                raise InputError("symbol_column", f"{problem} Remove `symbol_column`.")
            raise InputError("strike_column", f"No strike column was found. {problem} Set `strike_column`.")
        return table.with_columns({"underlying": column, **table.columns}) if _names_underlyings(column) else table
    if not columns.keys().isdisjoint(("days", "years")):
        columns.setdefault("expiry", table.constant("expiry", ""))
    for role in OptionSymbol._fields:
        parts = [getattr(symbol, role) if (symbol := symbols.get(cell)) else cell for cell in column.cells]
        if role == "underlying":
            parts = _without_series_marks(
                [symbol.underlying if (symbol := symbols.get(cell)) else "" for cell in column.cells]
            )
        columns.setdefault(role, replace(column, cells=parts))
    return table.with_columns(columns)


def _names_underlyings(column: Column) -> bool:
    """Under "Symbol", an exchange's daily file names each option's underlying."""
    names = set(column.cells) - NULLS
    are_words = not any(letter.isdigit() for name in names for letter in text_of(name))
    return header_key(column.header) == "symbol" and are_words and 2 * len(names) <= len(column.cells)


def _without_series_marks(roots: list[str]) -> list[Cell]:
    """Weekly and afternoon series add a letter to their root: SPXW is on SPX, and NDXP on NDX."""
    known = set(roots)
    return [root[:-1] if root[:-1] in known - {""} and root[-1] in "WPQ" else root for root in roots]


def of_one_underlying(table: Table, name: str | None) -> Table:
    """Returns the rows of the underlying that `name` gives. With no name, the file must have only one."""
    if (column := table.columns.get("underlying")) is None:
        if name is None:
            return table
        raise InputError("underlying_column", "No underlying column was found. Set `underlying_column` to its header.")
    names = list({name_key(cell): shown(cell) for cell in dict.fromkeys(column.cells) if cell not in NULLS}.values())
    if name is None:
        if len(names) > 1:
            fix = "Set `underlying` to one; or if these are prices, set `spot_column` to this column."
            raise InputError("underlying", f"The file covers {listed(names, 20)}. {fix}")
        return table
    if not (matching := cells_named(name, column.cells)):
        raise InputError("underlying", f"Set `underlying` to one of {listed(names, 20)}.")
    # A call and its put stay together, and a misshapen row may belong to any underlying.
    lines = {
        line
        for row, (line, cell) in enumerate(zip(table.lines, column.cells, strict=True))
        if cell in matching or row in table.misshapen
    }
    return table.take([row for row, line in enumerate(table.lines) if line in lines])
