"""Keeps out of the ticks the prices that were not traded at their time: orders, quotes and the day before's close."""

from dataclasses import replace

from app.tables.cells import NULLS, Cell, Column, key_of, keys, on_lines, shown, text_of
from app.tables.reader.headers import header_key
from app.tables.reader.table import Table
from app.tables.ticks.prices import BAR_ROLES, ROLES
from app.tables.values.stamps import bare_number
from engines.errors import InputError, Notice

# Databento's actions: an order is added, cancelled, modified or filled, or the book is reset. T is a trade.
ORDER_ACTIONS = frozenset("ACMFRN")
# As Bloomberg and LSEG name their events. With no "trade" beside them, "bid" and "ask" are the side that was hit.
QUOTE_EVENTS = keys("bid, ask, best bid, best ask, bid best, ask best, quote")
DATABENTO_PER_UNIT = 10**9
SMALLEST_DATABENTO_PRICE = 10**7
"""A cent, in Databento's raw files."""


def traded(table: Table) -> Table:
    """Returns the table with traded prices alone in its column of spots, unless an option chose that column."""
    table = _without_empty_bars(_without_quoted_extremes(_in_whole_units(table)))
    return table if table.columns["spot"].chosen else _without_orders(_without_old_close(table))


def _without_orders(table: Table) -> Table:
    """Drops the rows of orders and quotes. Where the file has a bid and an ask, they lose only their price."""
    events, spots = table.columns.get("event"), table.columns["spot"]
    if events is None or not (others := _order_events(events)):
        return table
    if table.columns.keys() >= {"bid", "ask"}:
        if spots.index == table.columns["bid"].index:
            return table
        cells = ["" if event in others else cell for event, cell in zip(events.cells, spots.cells, strict=True)]
        return table.with_columns(table.columns | {"spot": replace(spots, cells=cells)})
    trades = table.take([row for row, event in enumerate(events.cells) if event not in others])
    if not trades.lines:
        raise InputError("body", f"{events.locate(0)}, and no row is a trade. Send trades, or bids and asks.")
    lines = [line for line, event in zip(table.lines, events.cells, strict=True) if event in others]
    message = f"Left out, as column {shown(events.header)} shows no trade there: {on_lines(lines)}."
    return trades.with_columns(trades.columns, Notice("rows_skipped", f"{message} Set `spot_column` to keep them."))


def _order_events(events: Column) -> set[Cell]:
    kinds = set(events.cells)
    if header_key(events.header) == "action" and kinds <= ORDER_ACTIONS | {"T"}:
        return kinds - {"T"}
    return {kind for kind in kinds if key_of(kind) in QUOTE_EVENTS} if "trade" in map(key_of, kinds) else set()


def _without_old_close(table: Table) -> Table:
    """A snapshot of a screen has the last trade beside a Close that stays for the day."""
    closes, lasts = table.columns["spot"], table.columns.get("last")
    if lasts is None or not 2 * len(set(closes.cells) - NULLS) <= len(set(lasts.cells) - NULLS) > 1:
        return table
    message = f"Column {shown(closes.header)} hardly changes, so {shown(lasts.header)} was read as the spot."
    notice = Notice("columns_assumed", f"{message} Set `spot_column` to be sure.")
    columns = {role: column for role, column in table.columns.items() if role != "open"}
    return table.with_columns(columns | {"spot": lasts}, notice)


def _without_quoted_extremes(table: Table) -> Table:
    """Sierra Chart writes a single trade with an open of 0, the ask under High and the bid under Low."""
    opens, extremes = table.columns.get("open"), [table.columns.get(role) for role in ("low", "high")]
    if not opens or any(each is None or each.chosen for each in extremes):
        return table
    if "bidvolume" not in map(header_key, table.header.titles) or set(map(bare_number, set(opens.cells))) != {0}:
        return table
    message = "Every open is 0, so High and Low were taken for the ask and the bid, as in Sierra Chart's trades."
    notice = Notice("columns_assumed", f"{message} If they are extremes, set `low_column` and `high_column`.")
    return table.with_columns({role: each for role, each in table.columns.items() if role not in BAR_ROLES}, notice)


def _without_empty_bars(table: Table) -> Table:
    """Yahoo and pandas write a bar with no prices where nothing traded."""
    if "open" not in table.columns:
        return table
    prices = zip(*(table.columns[role].cells for role in ROLES if role in table.columns), strict=True)
    is_empty = list(map(NULLS.issuperset, prices))
    if all(is_empty) or not any(is_empty):
        return table
    lines = [line for line, empty in zip(table.lines, is_empty, strict=True) if empty]
    bars = table.take([row for row, empty in enumerate(is_empty) if not empty])
    return bars.with_columns(bars.columns, Notice("rows_skipped", f"Left out, with no prices: {on_lines(lines)}."))


def _in_whole_units(table: Table) -> Table:
    """Databento's raw files count prices in billionths, and write the largest integer where there is none."""
    first = text_of(table.columns["spot"].cells[0])
    is_raw = first.isascii() and first.isdigit() and float(first) >= SMALLEST_DATABENTO_PRICE
    if header_key(table.columns["time"].header) != "tsevent" or not is_raw:
        return table

    def scaled(cell: Cell) -> Cell:
        text = text_of(cell)
        if not (text.isascii() and text.isdigit()):
            return cell
        return "" if text == str(2**63 - 1) else float(text) / DATABENTO_PER_UNIT

    prices = {role: table.columns[role] for role in ROLES if role in table.columns}
    prices = {role: replace(column, cells=list(map(scaled, column.cells))) for role, column in prices.items()}
    notice = Notice("unit_assumed", "The prices were read as billionths, as in Databento's raw files.")
    return table.with_columns(table.columns | prices, notice)
