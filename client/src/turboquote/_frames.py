"""Lays out each route's answer as a pandas frame."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from pandas import DataFrame

Fields: TypeAlias = Mapping[str, Any]
FrameMaker: TypeAlias = Callable[[Fields], "DataFrame"]
NOT_COLUMNS = ("errors", "warnings", "outliers", "removed", "confidence_interval")
"""These lists have no entry for each row."""
NOT_NUMBERS = ("id", "state", "expiry", "horizon", "time", "unwind_ends")


def pandas_module() -> Any:
    """Import pandas, which is optional."""
    try:
        import pandas
    except ImportError:
        raise ImportError("Frames need pandas: run `pip install pandas`. `to_dict()` works without it.") from None
    return pandas


def columns_of(fields: Fields) -> dict[str, list[Any]]:
    """Return the fields that have an entry for each row."""
    return {name: value for name, value in fields.items() if isinstance(value, list) and name not in NOT_COLUMNS}


def columns_frame(fields: Fields) -> "DataFrame":
    """Return an answer's columns, with NaN for a null number whether the answer came as JSON or as Arrow."""
    if (table := getattr(fields, "table", None)) is not None:
        frame = table.to_pandas()
    else:
        frame = pandas_module().DataFrame(columns_of(fields))
    empty = [name for name, kind in frame.dtypes.items() if kind.name == "object" and name not in NOT_NUMBERS]
    return frame.astype({name: float for name in empty if frame[name].isna().all()}) if empty else frame


def any_frame(value: Fields | list[Any], name: str = "value") -> "DataFrame":
    """Return columns or a list of objects as rows, and a lone object as one row, with dots in nested names."""
    pandas = pandas_module()
    if isinstance(value, list):
        is_objects = all(isinstance(each, dict) for each in value)
        return pandas.json_normalize(value) if is_objects else pandas.DataFrame({name: value})
    if value and all(isinstance(each, dict) for each in value.values()):
        return pandas.json_normalize(list(value.values())).set_axis(list(value))
    columns = columns_of(value)
    if len({len(column) for column in columns.values()}) == 1 and ("id" in columns or len(columns) == len(value)):
        return columns_frame(value)
    return pandas.json_normalize(dict(value))


def field_frame(name: str, fields: Fields) -> "DataFrame":
    """Return the table under one field."""
    return any_frame(fields[name])


def book_frame(index: Any, fields: Fields) -> "DataFrame":
    """Return a book's rows under the index of the frame that was sent, so that the two line up."""
    frame = columns_frame(fields)
    if index is None or len(index) != len(frame):
        return frame
    frame.index = index
    # pandas cannot tell a column from an index of the same name.
    return frame.drop(columns="id") if "id" in index.names else frame


def rolled_frame(index: Any, fields: Fields) -> "DataFrame":
    """Return a rolled list's rows, which can be sent as the next day's book."""
    return book_frame(index, fields["turbos"])


def knock_outs_frame(fields: Fields) -> "DataFrame":
    """Return the rows of a `knock_out`, each with the time and the spot that they share."""
    return columns_frame(fields).assign(time=fields["time"], spot=fields["spot"])


def _stacked(frames: Mapping[Any, "DataFrame"], name: str) -> "DataFrame":
    pandas = pandas_module()
    if not frames:
        return pandas.DataFrame(columns=[name])
    return pandas.concat(frames, names=[name, None]).reset_index(level=0).reset_index(drop=True)


def books_frame(fields: Fields) -> "DataFrame":
    """Return the rows of every book in a batch that was priced, with its place in `book`."""
    results: Sequence[Fields] = fields["results"]
    return _stacked({place: columns_frame(each) for place, each in enumerate(results) if "error" not in each}, "book")


def products_frame(fields: Fields) -> "DataFrame":
    """Return a product list's rows with any extra columns, and with `underlying` if the list was split."""
    extra = fields.get("extra") or {}
    if fields.get("books") is None:
        return columns_frame({**fields["turbos"], **extra})
    books = {name: columns_frame({**turbos, **extra.get(name, {})}) for name, turbos in fields["books"].items()}
    return _stacked(books, "underlying")


def profile_frame(times: list[Any] | None, fields: Fields) -> "DataFrame":
    """Return a profile's prices, with a row for each spot and a column for each time."""
    pandas = pandas_module()
    spots = pandas.Index(fields["spots"], name="spot")
    return pandas.DataFrame(fields["prices"], index=times or ["price"], columns=spots).T


def forecast_frame(fields: Fields) -> "DataFrame":
    """Return a forecast's volatilities, with a row for each step of its curves."""
    night = fields["model"]["overnight"]
    curves = {
        "volatility": fields["model"]["volatility"],
        "overnight_volatility": night["volatility"],
        "weekend_volatility": night["weekend_volatility"],
    }
    steps = {name: {step["until"]: step["value"] for step in curve} for name, curve in curves.items()}
    return pandas_module().DataFrame(steps).rename_axis("until")


def chain_frame(fields: Fields) -> "DataFrame":
    """Return an option chain's quotes beside their fitted volatilities."""
    return columns_frame({**fields["quotes"], "fitted": fields["fitted"]})
