"""Reads an option chain into columns of decimals. What the quotes are worth is for the fit to judge."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.implied import ImpliedOptions
from app.tables.cells import NULLS, Column, Percentage, Unreadable, key_of, listed, on_lines, shown, text_of, words_of
from app.tables.chain import matrix, straddle
from app.tables.chain.levels import check_price_unit, settle_strikes, settle_underlying_price, with_underlying_prices
from app.tables.chain.quote_days import dated_columns, of_one_day, repeated_options
from app.tables.chain.quotes import settle_quotes
from app.tables.chain.symbols import of_one_underlying, with_symbols
from app.tables.chain.times import read_times
from app.tables.chain.titles import with_titles
from app.tables.chain.units import RATES, as_decimals, as_floats, note_unreadable, unit_of
from app.tables.chain.volumes import drop_volumes
from app.tables.chain.words import CALLS, HEADERS, MARKET_WORDS, PUTS, VAGUE_TIMES
from app.tables.reader.headers import MissingColumnError, header_key
from app.tables.reader.table import Table, read_table
from app.tables.values.numbers import NOT_A_NUMBER, Number, read_numbers
from engines.arrays import Floats, Integers
from engines.errors import InputError, Notice

OPTION_CHAIN = replace(
    HEADERS,
    optional=("type", "date", "symbol", "bid_price", "ask_price", "price", "last"),
    layouts=(straddle.straddle, matrix.matrix),
)
QUOTES = ("volatility", "bid", "ask")
LEVELS = ("strike", "forward", "spot", "underlying_price")
NUMERIC = (*QUOTES, *LEVELS, "rate", "yield", "days", "years")


@dataclass(frozen=True)
class Chain:
    """Each column has an entry for every option, which is NaN where a number is missing."""

    lines: Sequence[int]
    dates: list[date | None] | None
    """The expiries, if the file has dates. One that has a time of day is a zoned `datetime`."""
    years: Floats | None
    """The times to expiry, if the file has them, or has dates and says when it was quoted."""
    numbers: dict[str, Floats]
    """By role, the columns that the file has."""
    sides: Floats
    """1 for a call, -1 for a put, and 0 where the file does not say."""
    is_paired: bool
    """Whether each line gave two options: a call, and then its put."""
    has_price_quotes: bool
    is_inverted: bool
    prices: Floats | None
    doubtful_middles: Floats | None
    """These four are as in `QuoteKinds`."""
    unreadable: dict[int, str]
    """Rows with a cell that is needed and cannot be read, each with a message."""
    notices: list[Notice]

    def take(self, rows: Integers) -> "Chain":
        """Returns the chain with these options alone."""
        kept = rows.tolist()
        return replace(
            self,
            lines=[self.lines[row] for row in kept],
            dates=self.dates and [self.dates[row] for row in kept],
            years=None if self.years is None else self.years[rows],
            numbers={role: column[rows] for role, column in self.numbers.items()},
            sides=self.sides[rows],
            is_paired=False,
            prices=None if self.prices is None else self.prices[rows],
            doubtful_middles=None if self.doubtful_middles is None else self.doubtful_middles[rows],
            unreadable={place: self.unreadable[row] for place, row in enumerate(kept) if row in self.unreadable},
        )


def read_chain(data: bytes, options: ImpliedOptions) -> Chain:
    """Reads the bytes of a CSV file or a workbook that holds one day's quotes on one underlying."""
    table = _one_option_a_row(data, options)
    notices, unreadable = list(table.notices), dict(table.misshapen)
    columns = _needed_columns(table, options)
    drop_volumes(columns, options.decimal_mark, notices)
    values = read_numbers({role: columns[role] for role in NUMERIC if role in columns}, options.decimal_mark)
    values = {role: list(map(_in_range, numbers)) for role, numbers in values.items()}
    for role in LEVELS:
        if role in values:
            values[role] = [_level(each, is_needed=role == "strike") for each in values[role]]
    types = list(map(key_of, columns["type"].cells)) if "type" in columns else [""] * len(table.lines)
    sides = np.array([(each in CALLS) - (each in PUTS) for each in types], dtype=float)
    expiries = next(columns[role].cells for role in matrix.TIMES if role in columns)
    dates, years = read_times(columns, values, options, unreadable, notices)
    notices += _overlooked(table, options)
    kinds = settle_quotes(columns, values, sides, expiries, options, table.unused, notices)
    _settle_rates(columns, values, options, notices)
    for role in ("strike", *QUOTES, "price"):
        note_unreadable(columns.get(role), values.get(role, ()), unreadable)
    if kinds.is_inverted:
        untyped = Unreadable("write call or put")
        note_unreadable(columns["type"], [None if side else untyped for side in sides], unreadable)
    for role in ("forward", "spot", "underlying_price", "rate", "yield"):
        if bad := [row for row, each in enumerate(values.get(role, ())) if isinstance(each, Unreadable)]:
            where = on_lines([table.lines[row] for row in bad])
            notices.append(Notice("cells_skipped", f"{columns[role].locate(bad[0])}. Taken as empty: {where}."))
    numbers = {role: as_floats(column) for role, column in values.items()}
    settle_underlying_price(columns, numbers, expiries, notices)
    settle_strikes(columns["strike"].header, numbers, options.spot, notices)
    if kinds.is_inverted and kinds.prices is not None:
        check_price_unit(kinds.prices, sides, numbers, options.spot)
    notices += repeated_options(expiries, numbers, sides, kinds.prices if kinds.is_inverted else None, table.lines)
    return Chain(
        lines=table.lines,
        dates=dates,
        years=years,
        numbers=numbers,
        sides=sides,
        is_paired=table.header.layout in (straddle.NAMED, straddle.GUESSED),
        **kinds._asdict(),
        unreadable=unreadable,
        notices=notices,
    )


def _one_option_a_row(data: bytes, options: ImpliedOptions) -> Table:
    """Brings every layout to the plain one, with a column for each role and the rows of one underlying and day."""
    # The underlying may be part of a symbol, so its rows are chosen below.
    of_all = options.model_copy(update={"underlying": None})
    if options.symbol_column and not options.strike_column:
        of_all = _with_strikes_in_symbols(data, of_all)
    table = read_table(data, OPTION_CHAIN, of_all)
    if dated := dated_columns(table):
        table = read_table(data, OPTION_CHAIN, of_all, dated)
    table = of_one_day(with_titles(table, options), options)
    if table.header.layout in (straddle.NAMED, straddle.GUESSED):
        table = straddle.unpaired(table, options.decimal_mark)
    elif table.header.layout:
        table = matrix.flattened(table, options)
    table = of_one_underlying(with_symbols(with_underlying_prices(table)), options.underlying)
    if not table.lines:
        raise InputError("body", "The matrix is empty. Fill in its volatilities.")
    if options.expiry and not matrix.is_expiry(options.expiry):
        raise InputError("expiry", "Write a date such as 2027-01-15, a zoned timestamp, or a tenor such as 3M.")
    return _with_given_columns(table, options)


def _with_given_columns(table: Table, options: ImpliedOptions) -> Table:
    """Adds the expiry and the type that options give for all rows."""
    columns = dict(table.columns)
    if options.expiry and "expiry" in columns and header_key(columns["expiry"].header) in VAGUE_TIMES:
        del columns["expiry"]
    for option, role, rivals in (("expiry", "expiry", matrix.TIMES), ("option_type", "type", ("type",))):
        if (given := getattr(options, option)) is not None:
            rival = next((columns[each] for each in rivals if _is_filled(columns.get(each))), None)
            if rival and not _repeats(given, rival, columns.get("symbol")):
                raise InputError(option, f"Column {shown(rival.header)} gives each row's {role}. Remove `{option}`.")
            columns[role] = table.constant(f"`{option}`", given)
    return table.with_columns(columns)


def _repeats(given: str, column: Column, symbols: Column | None) -> bool:
    """Says whether an option says what every symbol does. It may add the time of day to their expiry."""
    if symbols is None or column.header != symbols.header:
        return False
    written = {text_of(cell)[:10] for cell in column.cells if cell not in NULLS}
    return written in ({given[:10]}, {given[0].upper()})


def _with_strikes_in_symbols(data: bytes, options: ImpliedOptions) -> ImpliedOptions:
    """Every chain needs a column of strikes. Where it has none, the chosen symbols stand for it."""
    try:
        read_table(data, OPTION_CHAIN, options)
    except MissingColumnError as error:
        if error.faults[0].field == "strike_column":
            return options.model_copy(update={"strike_column": options.symbol_column})
    return options


def _is_filled(column: Column | None) -> bool:
    return column is not None and not NULLS.issuperset(column.cells)


def _in_range(number: Number) -> Number:
    """Some programs write the largest double for a missing value."""
    return NOT_A_NUMBER if isinstance(number, float) and abs(number) > LARGEST_AMOUNT else number


def _level(number: Number, is_needed: bool) -> Number:
    if isinstance(number, Unreadable) or (number is None and not is_needed):
        return number
    if number is None or isinstance(number, Percentage) or number < SMALLEST_LEVEL:
        return Unreadable("write a level above 0, in the spot's unit")
    return number


def _needed_columns(table: Table, options: ImpliedOptions) -> dict[str, Column]:
    """Returns the columns that hold anything, but for a bid with no ask or an ask with no bid."""
    columns = {role: each for role, each in table.columns.items() if role == "strike" or _is_filled(each)}
    if "price" not in columns and "last" in columns and not options.price_column:
        columns["price"] = columns["last"]
    for pair in ({"bid", "ask"}, {"bid_price", "ask_price"}):
        if not columns.keys() >= pair:
            columns = {role: each for role, each in columns.items() if role not in pair}
    if chosen := {role for role in matrix.TIMES if role in options.chosen_columns()}:
        columns = {role: each for role, each in columns.items() if role in chosen or role not in matrix.TIMES}
    if columns.keys().isdisjoint(matrix.TIMES):
        unused = [shown(each.header) for each in table.unused]
        others = f" The other columns are {listed(unused, 20)}." * bool(unused)
        fix = (
            "If all options share one, set `expiry` to it. Otherwise set `expiry_column`, `days_column` or "
            "`years_column` to the column's header or its number, from 1."
        )
        raise MissingColumnError("expiry_column", f"No column of expiries was found.{others} {fix}")
    return columns


def _overlooked(table: Table, options: ImpliedOptions) -> Iterator[Notice]:
    """A column that might move the forwards must not be passed over in silence."""
    given = {"forward": None, "rate": options.rate, "yield": options.dividend_yield}
    for role, option in given.items():
        if option is None and role not in table.columns and not (role == "yield" and "forward" in table.columns):
            for column in table.unused:
                if not MARKET_WORDS[role].isdisjoint(words_of(column.header)):
                    message = f"Column {shown(column.header)} is not read. If it holds the {role}, set `{role}_column`."
                    yield Notice("unused_input", message)


def _settle_rates(
    columns: Mapping[str, Column], values: dict[str, list[Number]], options: ImpliedOptions, notices: list[Notice]
) -> None:
    for role, given in (("rate", options.rate), ("yield", options.dividend_yield)):
        if role not in values:
            continue
        if given is not None:
            option = "rate" if role == "rate" else "dividend_yield"
            notices.append(
                Notice("unused_input", f"`{option}` is used in place of column {shown(columns[role].header)}.")
            )
            del values[role]
            continue
        unit = unit_of(columns[role], values[role], RATES, options.rate_unit)
        is_bare = any(type(each) is float and each for each in values[role])
        in_percent = any(isinstance(each, Percentage) for quote in QUOTES for each in values.get(quote, ()))
        if unit == "decimal" and is_bare and in_percent and not options.rate_unit:
            message = f"The volatilities are in percent, but column {shown(columns[role].header)} was read as decimals."
            notices.append(Notice("unit_assumed", f"{message} Set `rate_unit` to be sure."))
        values[role] = [
            Unreadable("write a rate") if isinstance(each, float) and abs(each) > 1 else each
            for each in as_decimals(values[role], unit)
        ]
