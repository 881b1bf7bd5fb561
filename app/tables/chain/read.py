"""Reads an option chain into columns of decimals. What the quotes are worth is for the fit to judge."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.implied import ImpliedOptions
from app.tables.cells import NULLS, Column, Percentage, Unreadable, key_of, listed, on_lines, shown, words_of
from app.tables.chain.units import (
    RATES,
    VOLATILITIES,
    Expiry,
    as_decimals,
    in_years,
    read_expiries,
    says_percent,
    unit_of,
)
from app.tables.chain.words import CALLS, MARKET_WORDS, OPTION_CHAIN, PLAIN_QUOTES, PUTS
from app.tables.reader.headers import MissingColumnError, header_key
from app.tables.reader.table import Table, read_table
from app.tables.values.dates import read_dates
from app.tables.values.numbers import NOT_A_NUMBER, Number, read_numbers
from engines.arrays import Floats
from engines.errors import InputError, Notice

QUOTES = ("volatility", "call_volatility", "put_volatility", "bid", "ask")
LEVELS = ("strike", "forward", "spot")
NUMERIC = (*QUOTES, *LEVELS, "rate", "yield", "days", "years")
# In most rows a volatility lies between its bid and its ask, give or take this share of itself. Prices miss it.
BRACKET_SLACK, BRACKETED_SHARE = 0.1, 0.6


@dataclass(frozen=True)
class Chain:
    """Each column has an entry for every row, which is NaN where a number is missing."""

    lines: Sequence[int]
    dates: list[date | None] | None
    """Of expiry, if the file has them."""
    years: Floats | None
    """To expiry, if the file has them, or has dates and says when it was quoted."""
    numbers: dict[str, Floats]
    """By role, for the columns that the file has."""
    sides: Floats
    """1 for a call, -1 for a put, and 0 where the file does not say."""
    has_price_quotes: bool
    """Whether `bid` and `ask` are prices, beside a volatility."""
    doubtful_middles: Floats | None
    """Of the bids and asks as written, if they are the only quotes and nothing says that they are not prices."""
    unreadable: dict[int, str]
    """Rows with a cell that is needed and cannot be read, each with a message."""
    notices: list[Notice]


def read_chain(data: bytes, options: ImpliedOptions) -> Chain:
    table = read_table(data, OPTION_CHAIN, options)
    columns, notices, unreadable = _needed_columns(table, options), list(table.notices), dict(table.misshapen)
    values = read_numbers({role: columns[role] for role in NUMERIC if role in columns}, options.decimal_mark)
    values = {role: list(map(_in_range, numbers)) for role, numbers in values.items()}
    _check_one_underlying(columns.get("underlying"), options)
    dates, years = _read_times(columns, values, options, unreadable, notices)
    for role in LEVELS:
        if role in values:
            values[role] = [_level(each, is_needed=role == "strike") for each in values[role]]
    notices += _overlooked(table, options)
    is_plain = "bid" in columns and header_key(columns["bid"].header) in PLAIN_QUOTES
    is_bare = is_plain and not says_percent(columns["bid"]) and Percentage not in map(type, values["bid"])
    doubtful = (
        (_floats(values["bid"]) + _floats(values["ask"])) / 2 if is_bare and not options.volatility_unit else None
    )
    has_price_quotes = _settle_quotes(columns, values, options, is_plain, notices)
    _settle_rates(columns, values, options, notices)
    for role in ("strike", *QUOTES):
        _note_unreadable(columns.get(role), values.get(role, ()), unreadable)
    for role in ("forward", "spot", "rate", "yield"):
        if bad := [row for row, each in enumerate(values.get(role, ())) if isinstance(each, Unreadable)]:
            where = on_lines([table.lines[row] for row in bad])
            notices.append(Notice("cells_skipped", f"{columns[role].locate(bad[0])}. Taken as empty: {where}."))
    types = list(map(key_of, columns["type"].cells)) if "type" in columns else [""] * len(table.lines)
    return Chain(
        lines=table.lines,
        dates=dates,
        years=years,
        numbers={role: _floats(column) for role, column in values.items()},
        sides=np.array([(each in CALLS) - (each in PUTS) for each in types], dtype=float),
        has_price_quotes=has_price_quotes,
        doubtful_middles=None if values.keys() & {"volatility", "call_volatility"} else doubtful,
        unreadable=unreadable,
        notices=notices,
    )


def _floats(values: Sequence[object]) -> Floats:
    return np.array([each if isinstance(each, float) else math.nan for each in values])


def _in_range(number: Number) -> Number:
    """Some programs write the largest double for a missing value."""
    return NOT_A_NUMBER if isinstance(number, float) and abs(number) > LARGEST_AMOUNT else number


def _level(number: Number, is_needed: bool) -> Number:
    if isinstance(number, Unreadable) or (number is None and not is_needed):
        return number
    if number is None or isinstance(number, Percentage) or number < SMALLEST_LEVEL:
        return Unreadable("write a level above 0, in the spot's unit")
    return number


def _note_unreadable(column: Column | None, values: Sequence[object], unreadable: dict[int, str]) -> None:
    for row, each in enumerate(values):
        if column and isinstance(each, Unreadable):
            unreadable.setdefault(row, f"{column.locate(row)}: {each.reason}.")


def _needed_columns(table: Table, options: ImpliedOptions) -> dict[str, Column]:
    """Those that hold anything, but for the half of a pair."""
    columns = {role: each for role, each in table.columns.items() if role == "strike" or set(each.cells) - NULLS}
    for pair in (("bid", "ask"), ("call_volatility", "put_volatility")):
        if not columns.keys() >= set(pair) or ("volatility" in columns and "bid" not in pair):
            lone = [columns.pop(role) for role in pair if role in columns]
            if lone and "bid" not in pair:
                columns.setdefault("volatility", lone[0])
    times = ("expiry", "days", "years")
    if chosen := {role for role in times if role in options.chosen_columns()}:
        columns = {role: each for role, each in columns.items() if role in chosen or role not in times}
    others = f" The other columns are {listed([shown(each.header) for each in table.unused], 20)}." * bool(table.unused)
    if columns.keys().isdisjoint(times):
        fix = "Set `expiry_column`, `days_column` or `years_column` to the column's header or its number, from 1."
        raise MissingColumnError("expiry_column", f"No column of expiries was found.{others} {fix}")
    if columns.keys().isdisjoint(QUOTES):
        fix = "Set `volatility_column`, or `bid_column` and `ask_column`, to a header or a number, from 1."
        raise MissingColumnError("volatility_column", f"No column of implied volatilities was found.{others} {fix}")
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


def _check_one_underlying(column: Column | None, options: ImpliedOptions) -> None:
    if column is None or options.underlying is not None:
        return
    names = list({key_of(cell): shown(cell) for cell in column.cells if cell not in NULLS}.values())
    if len(names) > 1:
        fix = "Set `underlying` to one; or if these are prices, set `spot_column` to this column."
        raise InputError("underlying", f"The file covers {listed(names, 20)}. {fix}")


def _read_times(
    columns: Mapping[str, Column],
    values: dict[str, list[Number]],
    options: ImpliedOptions,
    unreadable: dict[int, str],
    notices: list[Notice],
) -> tuple[list[date | None] | None, Floats | None]:
    """The dates and the years. A file that has both needs its dates only if `valuation_time` places them."""
    counted = {role: in_years(values.pop(role), role) for role in ("years", "days") if role in values}
    role, expiries = next(iter(counted.items()), ("expiry", list[Expiry]()))
    quoted_on, dates = _quote_date(columns.get("date"), options), None
    if "expiry" in columns and (options.valuation_time or not counted):
        written = read_expiries(columns["expiry"], options, [] if counted else notices)
        if any(isinstance(each, date) for each in written):
            _note_unreadable(columns["expiry"], written, unreadable)
            dates = [each if isinstance(each, date) else None for each in written]
            if not counted and quoted_on:
                expiries = in_years([float((day - quoted_on).days) if day else None for day in dates], "days")
            return dates, _floats(expiries) if expiries else None
        expiries = expiries or written
    _note_unreadable(columns[role], expiries, unreadable)
    return None, _floats(expiries)


def _quote_date(column: Column | None, options: ImpliedOptions) -> date | None:
    """The day on which the chain was quoted, if the file says."""
    if column is None:
        return None
    try:
        found = read_dates(column, options.date_order, options.time_zone).days
    except InputError:
        if options.valuation_time is None or len(set(column.cells) - NULLS) > 1:
            raise
        return None
    days = sorted({day for day in found if isinstance(day, date)})
    if len(days) > 1:
        message = f"Column {shown(column.header)} holds the quotes of {listed(days)}. Send one day's chain."
        raise InputError("body", message)
    return days[0] if days else None


def _settle_quotes(
    columns: dict[str, Column],
    values: dict[str, list[Number]],
    options: ImpliedOptions,
    is_plain: bool,
    notices: list[Notice],
) -> bool:
    """Turns volatilities into decimals, and says whether the bids and asks are prices."""
    middle = next((role for role in ("volatility", "call_volatility") if role in values), None)
    agree = middle is None or "bid" not in values or _brackets(values["bid"], values[middle], values["ask"])
    if not agree and not is_plain and middle == "volatility" and not columns[middle].chosen:
        message = f"Column {shown(columns[middle].header)} does not lie between the bids and the asks, and is not used."
        notices.append(Notice("unused_input", message))
        del values[middle], columns[middle]
    has_prices = is_plain and not agree
    for roles in (("volatility",), ("call_volatility", "put_volatility"), () if has_prices else ("bid", "ask")):
        if roles and roles[0] in values:
            pooled = [each for role in roles for each in values[role]]
            unit = unit_of(columns[roles[0]], pooled, VOLATILITIES, options.volatility_unit)
            values |= {role: as_decimals(values[role], unit) for role in roles}
    if has_prices:
        message = (
            f"Columns {shown(columns['bid'].header)} and {shown(columns['ask'].header)} do not bracket the "
            "volatilities, so they are taken as prices. Their spreads weigh the quotes."
        )
        notices.append(Notice("prices_as_weights", message))
    return has_prices


def _brackets(bids: Sequence[Number], middles: Sequence[Number], asks: Sequence[Number]) -> bool:
    """In either unit."""
    bid, middle, ask = map(_floats, (bids, middles, asks))
    whole = (bid > 0) & (middle > 0) & (ask > 0)
    inside = (
        ((bid <= scale * middle * (1 + BRACKET_SLACK)) & (scale * middle * (1 - BRACKET_SLACK) <= ask))[whole].sum()
        for scale in (1, 100, 0.01)
    )
    return bool(max(inside) >= BRACKETED_SHARE * whole.sum())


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
