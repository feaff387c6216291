"""Frames of pandas and polars, Arrow tables and Parquet files, as raw cells under a header."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics import Array
from ..table import objects
from .rows import Sheet, check_size


def is_frame(book: Any) -> bool:
    return any(hasattr(book, name) for name in ("iloc", "get_columns", "column_names"))


def from_frame(frame: Any) -> Sheet:
    if hasattr(frame, "iloc"):  # pandas, whose named index levels are columns too
        labels = [name[-1] if isinstance(name, tuple) else name for name in frame.columns]
        levels = [name for name in frame.index.names if name is not None and name not in labels]
        series = [frame.index.get_level_values(name) for name in levels]
        series += [frame.iloc[:, place] for place in range(len(labels))]
        labels, columns = levels + labels, list(map(_from_pandas, series))
    elif hasattr(frame, "get_columns"):  # polars
        labels = list(frame.columns)
        columns = [
            _typed(
                each.to_numpy,
                each.to_list,
                each.dtype.is_float() or (each.dtype.is_numeric() and not each.null_count()),
            )
            for each in frame.get_columns()
        ]
    else:
        labels = list(frame.column_names)
        numeric = [
            str(each.type).startswith(("double", "float", *("int", "uint") * (not each.null_count)))
            for each in frame.columns
        ]
        columns = [
            _typed(each.__array__, each.to_pylist, n) for each, n in zip(frame.columns, numeric)
        ]
        hidden = [place for place, label in enumerate(labels) if label.startswith("__index_level_")]
        labels, columns = (
            [x for i, x in enumerate(part) if i not in hidden] for part in (labels, columns)
        )
    return Sheet(labels, columns, np.arange(1, len(frame) + 1))


def _from_pandas(series: Any) -> Array:
    holds_nulls = series.dtype.kind in "iu" and series.hasnans
    return objects(series.tolist()) if holds_nulls else np.asarray(series.to_numpy())


def _typed(as_array: Any, as_list: Any, numeric: bool) -> Array:
    """Integers with a null are not `numeric`: as floats, long ids would lose their last digits."""
    return np.asarray(as_array()) if numeric else objects(as_list())


def from_parquet(data: bytes) -> Sheet:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow, which the parquet extra installs"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns)
        return from_frame(file.read())
    except (ArrowException, OSError) as cause:
        raise InputError(f"the Parquet file cannot be read: {cause}") from None
