"""Writes a request as JSON, from the values that pandas, polars and NumPy hand out.

None of those libraries is imported here, since each is optional: their values are known by their methods.
"""

import json
import math
import numbers
from array import array
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from turboquote._errors import bad_input

compact = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class JsonText(str):
    """A part of a request that has been written already."""


def library_of(value: Any) -> str | None:
    """Return "pandas" or "polars" for an object of that library, or of a subclass of one."""
    packages = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((package for package in packages if package in ("pandas", "polars")), None)


def is_frame(value: Any) -> bool:
    """Say whether this is a pandas or polars data frame."""
    return library_of(value) is not None and hasattr(type(value), "columns")


def cells_of(column: Any) -> list[Any]:
    """Return a series or an array as a list. A float32 keeps the digits that it prints with, so 0.01 stays 0.01."""
    if library_of(column) == "pandas":
        cells: list[Any] = column.to_numpy(dtype=object, na_value=None).tolist()
    elif library_of(column) == "polars":
        cells = column.to_list()
    else:
        # NumPy's own `tolist` turns timestamps in nanoseconds into integers.
        cells = list(column) if str(getattr(column, "dtype", "")).startswith("datetime") else column.tolist()
    if str(getattr(column, "dtype", "")).lower() in ("float32", "float[pyarrow]"):
        return [_as_printed(cell) if isinstance(cell, float) else cell for cell in cells]
    return cells


def _as_printed(number: float) -> float:
    # A float32 keeps any six digits, and nine tell any two float32s apart.
    return next((short for digits in (6, 7, 8, 9) if _single(short := float(f"{number:.{digits}g}")) == number), number)


def _single(number: float) -> float:
    return array("f", [number])[0]


def _moment(value: datetime) -> str:
    """Write a timestamp. pandas holds dates as midnights with no zone, so those are written as dates."""
    return value.date().isoformat() if value.tzinfo is None and value.time() == time() else value.isoformat()


def plain(value: Any, field: str) -> Any:
    """Return the value in JSON's own types, with None for NaN, NaT and NA. `field` names it in a refusal."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(each, f"{field}.{key}") for key, each in value.items()}
    if type(value).__name__ in ("NaTType", "NAType"):
        return None
    if type(value).__name__ == "datetime64":
        return plain(value.astype("datetime64[us]").item(), field)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        number = float(str(value)) if type(value).__name__ == "float32" else float(value)
        if math.isinf(number):
            raise bad_input(field, "Give a finite number, or NaN for a value that is not set.")
        return None if math.isnan(number) else number
    if isinstance(value, datetime):
        return _moment(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, time):
        return value.isoformat("auto" if value.second or value.microsecond else "minutes")
    if is_frame(value):
        rows = zip(*(cells_of(value[name]) for name in value.columns), strict=True)
        return plain([dict(zip(value.columns, row, strict=True)) for row in rows], field)
    if hasattr(value, "dtype"):
        return plain(value.item() if getattr(value, "ndim", 1) == 0 else cells_of(value), field)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [plain(each, f"{field}[{place}]") for place, each in enumerate(value)]
    raise bad_input(field, f"A {type(value).__name__} has no form in JSON: give a number, text, a list or a dict.")


def encode(value: Any, field: str) -> JsonText:
    """Write any value as JSON. It takes the standard library's quick way wherever that can."""
    if isinstance(value, JsonText):
        return value
    try:
        return JsonText(compact(value))
    except (TypeError, ValueError):
        return JsonText(compact(plain(value, field)))


def encode_object(fields: Mapping[str, Any], within: str = "") -> JsonText:
    """Write an object whose members may be `JsonText`."""
    members = (f"{compact(str(name))}:{encode(value, f'{within}{name}')}" for name, value in fields.items())
    return JsonText("{" + ",".join(members) + "}")
