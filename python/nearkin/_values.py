"""The types of the standard library, NumPy and pandas, taken apart into the logical types that the library knows.

How each of those is stored is decided there, so it is the same for a dict as for a row of Arrow or Parquet.
"""

import datetime
import decimal
import os
import uuid
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np

EPOCH = datetime.datetime(1970, 1, 1)
NANOS_PER_DAY = 86_400 * 10**9
# NumPy's units of time, in nanoseconds. Months and years have no fixed length.
NANOS_PER_UNIT = {"W": 7 * NANOS_PER_DAY, "D": NANOS_PER_DAY, "h": 3600 * 10**9, "m": 60 * 10**9}
NANOS_PER_UNIT |= {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

# The name of a logical type, and what makes a value of it. "plain" stands before one of Python's own types.
Description = tuple[str, Any]
MISSING: Description = ("plain", None)


def describe(value: Any) -> Description:
    """For a value that is none of Python's plainest types."""
    type_name = type(value).__name__
    if type_name in ("NAType", "NaTType", "MaskedConstant"):
        return MISSING
    if isinstance(value, np.generic):
        return describe_numpy_scalar(value)
    if isinstance(value, Mapping):
        return "plain", dict(value)
    if isinstance(value, Set):
        return "plain", frozenset(value)
    if isinstance(value, decimal.Decimal):
        return describe_decimal(value)
    if isinstance(value, int):
        return "digits", str(decimal.Decimal(value))
    if isinstance(value, uuid.UUID):
        return "uuid", value.int
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return describe_time(value)
    if isinstance(value, bytearray | memoryview):
        return "plain", bytes(value)
    if isinstance(value, os.PathLike):
        return "plain", os.fsdecode(value)
    if type_name in ("Period", "Interval"):
        return "plain", str(value)
    if hasattr(value, "as_py"):
        return "plain", value.as_py()
    if hasattr(value, "tocsr"):
        return describe_sparse(value)
    if hasattr(value, "__array__"):
        return describe_array(np.asanyarray(value))
    if hasattr(value, "isoformat"):
        return "plain", str(value.isoformat())
    if isinstance(value, Collection):
        return "plain", list(value)
    return "unfit", f"this {type_name} cannot be stored; make it a string, a number, a list or a dict"


def describe_decimal(value: decimal.Decimal) -> Description:
    if not value.is_finite():
        return MISSING
    # Written out, an exponent of millions would take as many digits.
    return "digits", format(value, "f" if abs(value.adjusted()) < 100 else "e")


def describe_sparse(matrix: Any) -> Description:
    if len(matrix.shape) == 2 and matrix.shape[0] != 1:
        return "unfit", f"a matrix of {matrix.shape[0]} rows is not one item; for several queries use search_batch"
    row = matrix.reshape(1, -1).tocsr()
    return "sparse", (row.shape[1], list(zip(row.indices.tolist(), row.data.astype(float).tolist(), strict=True)))


def describe_array(array: Any) -> Description:
    if array.ndim == 0:
        holds_anything = array.dtype.kind == "O"
        return ("unfit", "it is no array of numbers") if holds_anything else ("plain", array[()])
    if np.ma.isMaskedArray(array) or array.dtype.kind in "iUO":
        return "plain", array.tolist()
    if array.ndim == 1 and array.dtype.kind == "f":
        return "plain", np.array(array, np.float32 if array.itemsize <= 4 else np.float64)
    if array.ndim == 1 and array.dtype in (np.uint8, np.bool_):
        return "plain", np.array(array)
    return "plain", list(np.asarray(array))


def describe_numpy_scalar(value: Any) -> Description:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return describe_numpy_time(value)
    if isinstance(value, np.floating):
        return "float32" if value.itemsize <= 4 else "plain", float(value)
    if isinstance(value, np.uint8):
        return "octet", int(value)
    if isinstance(value, np.complexfloating):
        return "unfit", "a complex number cannot be stored; keep its two parts apart"
    if value.dtype.names:
        return "plain", {name: value[name] for name in value.dtype.names}
    return "plain", value.item()


def describe_numpy_time(value: Any) -> Description:
    if np.isnat(value):
        return MISSING
    unit, multiple = np.datetime_data(value.dtype)
    is_duration = isinstance(value, np.timedelta64)
    if not is_duration and unit in ("Y", "M", "W", "D"):
        return "date", int(value.astype("datetime64[D]").astype(np.int64))
    if unit not in NANOS_PER_UNIT:
        return "unfit", f"a time in the unit {unit!r} cannot be stored; convert it to seconds or nanoseconds"
    return "duration" if is_duration else "datetime", int(value.astype(np.int64)) * multiple * NANOS_PER_UNIT[unit]


def describe_time(value: datetime.date | datetime.time | datetime.timedelta) -> Description:
    """pandas's subclasses also have nanoseconds."""
    if isinstance(value, datetime.timedelta):
        return "duration", nanos(value) + getattr(value, "nanoseconds", 0)
    if isinstance(value, datetime.time):
        if value.tzinfo is not None:
            return "plain", value.isoformat()
        return "time", nanos_since_midnight(value)

    days = value.toordinal() - EPOCH.toordinal()
    if not isinstance(value, datetime.datetime):
        return "date", days
    on_the_clock = days * NANOS_PER_DAY + nanos_since_midnight(value) + getattr(value, "nanosecond", 0)
    offset = value.utcoffset()
    return ("datetime", on_the_clock) if offset is None else ("instant", on_the_clock - nanos(offset))


def nanos_since_midnight(time: datetime.time | datetime.datetime) -> int:
    return (((time.hour * 60 + time.minute) * 60 + time.second) * 10**6 + time.microsecond) * 1000


def nanos(duration: datetime.timedelta) -> int:
    return duration.days * NANOS_PER_DAY + duration.seconds * 10**9 + duration.microseconds * 1000
