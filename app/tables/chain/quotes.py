"""Settles what a chain's quotes are: volatilities, prices that only weigh them, or prices that are to be fitted."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.schemas.implied import ImpliedOptions
from app.tables.cells import Column, Percentage, listed, shown
from app.tables.chain.units import VOLATILITIES, WIDEST_SMILE, as_decimals, as_floats, brackets, unit_of
from app.tables.chain.words import PLAIN_QUOTES
from app.tables.reader.headers import MissingColumnError, header_key
from app.tables.values.numbers import Number, read_beside, says_percent
from engines.arrays import Floats
from engines.errors import InputError, Notice

# From one strike to the next, this share of calls' prices fall and of puts' prices rise.
MONOTONE_SHARE = 0.8
SPARSE_SHARE = 0.25
"""Bids on fewer than this share of the priced options give way to the prices."""
FAILED_VOLATILITY = 0.002
"""Vendors write less where their solver failed, as it does for every row while the market is closed."""


class QuoteKinds(NamedTuple):
    """What a chain's quotes turned out to be."""

    has_price_quotes: bool = False
    """Whether `bid` and `ask` are prices."""
    is_inverted: bool = False
    """Whether the volatilities are to come from the prices."""
    prices: Floats | None = None
    """The middle of each bid and ask, or else the file's one price, if the file has prices."""
    doubtful_middles: Floats | None = None
    """The middles as written, if a bare bid and ask are the only quotes and nothing says that they are not prices."""


def settle_quotes(
    columns: dict[str, Column],
    values: dict[str, list[Number]],
    sides: Floats,
    expiries: Sequence[Hashable],
    options: ImpliedOptions,
    unused: Sequence[Column],
    notices: list[Notice],
) -> QuoteKinds:
    """Leaves in `values` the quotes that the fit needs, with volatilities as decimals. `columns` follows it."""
    if options.quoted_as != "volatilities":
        _drop_sparse_quotes(columns, values, options, notices)
    is_plain = "bid" in columns and header_key(columns["bid"].header) in PLAIN_QUOTES
    is_bare = is_plain and not says_percent(columns["bid"]) and Percentage not in map(type, values["bid"])
    if _are_prices_fitted(values, is_bare, sides, expiries, options):
        kinds = _as_prices(columns, values, is_plain or "bid" in options.chosen_columns(), sides, options, unused)
        is_unnamed = "price" in values and header_key(columns["price"].header) in ("call", "put")
        if is_unnamed and not options.quoted_as:
            _check_prices(values, sides, expiries)
        return kinds
    if values.keys().isdisjoint(("volatility", "bid")):
        raise _no_quotes(unused)
    is_doubtful = is_bare and "volatility" not in values and not (options.volatility_unit or options.quoted_as)
    doubtful = _middles(values) if is_doubtful else None
    has_prices = _as_volatilities(columns, values, options, is_plain and options.quoted_as is None, notices)
    prices = _middles(values) if has_prices else _other_prices(columns, options)
    return QuoteKinds(has_prices, False, prices, doubtful)


def _drop_sparse_quotes(
    columns: dict[str, Column], values: dict[str, list[Number]], options: ImpliedOptions, notices: list[Notice]
) -> None:
    """After the close an exchange has a price for every option, and a bid for few."""
    bids = columns.get("bid_price")
    if not bids or "price" not in columns or "volatility" in values or options.price_column:
        return
    if "bid" in columns and (columns["bid"].chosen or columns["bid"].index != bids.index):
        return
    quoted, priced = (
        np.sum(as_floats(read_beside(column, columns["strike"], options.decimal_mark)) > 0)
        for column in (bids, columns["price"])
    )
    if 0 < quoted < SPARSE_SHARE * priced:
        message = f"Few options have a bid, so the prices in column {shown(columns['price'].header)} are fitted."
        notices.append(Notice("unused_input", f"{message} To fit the quotes, set `bid_column` and `ask_column`."))
        for role in ("bid", "ask", "bid_price", "ask_price"):
            values.pop(role, None)
            columns.pop(role, None)


def _check_prices(values: Mapping[str, list[Number]], sides: Floats, expiries: Sequence[Hashable]) -> None:
    if not _move_as_prices(as_floats(values["strike"]), as_floats(values["price"]), sides, expiries):
        fix = "If they are volatilities, head them Call IV and Put IV. Otherwise set `quoted_as=prices`."
        raise InputError("quoted_as", f"The columns Call and Put do not move with the strike as prices do. {fix}")


def _no_quotes(unused: Sequence[Column]) -> InputError:
    others = f" The other columns are {listed([shown(each.header) for each in unused], 20)}." * bool(unused)
    fix = "Set `volatility_column`, `price_column`, or `bid_column` and `ask_column`, to a header or a number, from 1."
    return MissingColumnError(
        "volatility_column", f"No column of implied volatilities or prices was found.{others} {fix}"
    )


def _middles(values: Mapping[str, list[Number]]) -> Floats:
    return (as_floats(values["bid"]) + as_floats(values["ask"])) / 2


def _other_prices(columns: Mapping[str, Column], options: ImpliedOptions) -> Floats | None:
    """Returns prices that can only help to find the forward, and so never get a file refused."""
    has_quotes = "bid_price" in columns and ("bid" not in columns or columns["bid"].index != columns["bid_price"].index)
    roles = ("bid_price", "ask_price") if has_quotes else ("price",) if "price" in columns else ()
    found = [as_floats(read_beside(columns[role], columns["strike"], options.decimal_mark)) for role in roles]
    return np.mean(found, axis=0) if found else None


def _are_prices_fitted(
    values: Mapping[str, list[Number]],
    is_bare: bool,
    sides: Floats,
    expiries: Sequence[Hashable],
    options: ImpliedOptions,
) -> bool:
    if options.quoted_as or options.price_column:
        return options.quoted_as != "volatilities"
    if "volatility" in values and (
        options.volatility_column or not (as_floats(values["volatility"]) < FAILED_VOLATILITY).all()
    ):
        return False
    if "bid" not in values:
        return True
    if not is_bare or options.volatility_unit:
        return False
    middles = _middles(values)
    return not (middles > 0).any() or _move_as_prices(as_floats(values["strike"]), middles, sides, expiries)


def _move_as_prices(strikes: Floats, middles: Floats, sides: Floats, expiries: Sequence[Hashable]) -> bool:
    """A skew makes calls' volatilities fall with the strike too, but not puts' rise, and not so far."""
    groups: dict[tuple[Hashable, float], list[int]] = {}
    for row in np.argsort(strikes).tolist():
        if sides[row] and middles[row] > 0 and strikes[row] > 0:
            groups.setdefault((expiries[row], sides[row]), []).append(row)
    smiles = [(side, middles[rows]) for (_, side), rows in groups.items() if len(rows) > 1]
    steps = {
        side: np.concatenate([[], *(-side * np.diff(each) for of, each in smiles if of == side)]) for side in (1, -1)
    }
    shares = [np.sum(each > 0) / np.count_nonzero(each) for each in steps.values() if each.any()]
    if not shares or min(shares) < MONOTONE_SHARE:
        return False
    return len(shares) == 2 or bool(np.median([each.max() / each.min() for _, each in smiles]) > WIDEST_SMILE)


def _as_prices(
    columns: dict[str, Column],
    values: dict[str, list[Number]],
    is_plain: bool,
    sides: Floats,
    options: ImpliedOptions,
    unused: Sequence[Column],
) -> QuoteKinds:
    """Bids and asks come first, since a last trade may be days old."""
    sources = [("bid", "ask")] * is_plain + [("bid_price", "ask_price"), ("price",)]
    given = dict(columns)
    for role in ("volatility", "bid", "ask"):
        values.pop(role, None)
        columns.pop(role, None)
    for roles in [("price",)] if options.price_column else sources:
        if not given.keys() >= set(roles):
            continue
        found = [read_beside(given[role], given["strike"], options.decimal_mark) for role in roles]
        prices = np.mean([as_floats(each) for each in found], axis=0)
        if not (prices > 0).any() and roles != ("price",) and "price" in given:
            continue
        if not sides.any():
            fix = "Set `type_column` or `option_type`; or if the file has volatilities, `volatility_column`."
            message = f"Column {shown(given[roles[0]].header)} holds prices, but nothing says if of calls or of puts."
            raise MissingColumnError(
                "volatility_column" if options.quoted_as is None else "option_type", f"{message} {fix}"
            )
        for name, role, numbers in zip(("bid", "ask") if len(roles) == 2 else roles, roles, found, strict=True):
            columns[name], values[name] = given[role], numbers
        return QuoteKinds(len(roles) == 2, True, np.where((prices > 0) & (sides != 0), prices, math.nan))
    raise _no_quotes(unused)


def _as_volatilities(
    columns: dict[str, Column],
    values: dict[str, list[Number]],
    options: ImpliedOptions,
    is_plain: bool,
    notices: list[Notice],
) -> bool:
    """Turns volatilities into decimals, and says whether the bids and asks are prices."""
    agree = not values.keys() >= {"volatility", "bid"} or brackets(values["bid"], values["volatility"], values["ask"])
    if not agree and not is_plain and not columns["volatility"].chosen:
        header = shown(columns["volatility"].header)
        notices.append(
            Notice("unused_input", f"Column {header} does not lie between the bids and the asks, and is not used.")
        )
        del values["volatility"], columns["volatility"]
    has_prices = is_plain and not agree
    for roles in (("volatility",), () if has_prices else ("bid", "ask")):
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
