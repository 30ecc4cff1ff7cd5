"""Flats, which users give as matrices with a row for each point that spans one."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ._errors import InputError
from ._inputs import taken, values
from ._results import Record


def points_of(flat: Any) -> list[Any]:
    """The points that span one flat."""
    is_matrix = isinstance(flat, Iterable) and all(isinstance(row, Iterable) for row in flat)
    points = [taken(row) for row in flat] if is_matrix else []
    if not points:
        raise InputError("a flat is given by a matrix, with a row for each point that spans it")
    return points


def as_rows(data: Any, points: int) -> Any:
    """An array of flats, or their records, as the rows of one after another. Anything else is rows already."""
    if isinstance(data, Iterator) or (isinstance(data, list | tuple) and data and isinstance(data[0], Record)):
        return (row for each in data for row in rows_of(each))
    shape = tuple(getattr(data, "shape", ()))
    if len(shape) != 3:
        return data
    _, found, dimension = shape
    if found != points:
        raise InputError(f"each flat must be given by {points} points, not {found}")
    return np.reshape(data, (-1, dimension))


def rows_of(value: Any) -> list[Any]:
    if isinstance(value, Record) and np.ndim(value.item) == 2:
        return [value._replace(item=point) for point in value.item]
    return [value]


def repeated(column: Any, times: int) -> Any:
    """Each id or payload so many times over. What is no column is left for `_inputs.blocks` to refuse."""
    if isinstance(column, str | Mapping):
        return column
    return (cell for cell in values(column) for _ in range(times))
