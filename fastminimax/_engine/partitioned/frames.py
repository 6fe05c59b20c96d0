"""Dask's data frames and series as arrays. Nothing here imports pandas, or needs it."""

from typing import Any

import numpy as np

from ..._checks import Array, is_dask


def is_frame(value: Any) -> bool:
    """Tell whether `value` is a Dask data frame or series."""
    return is_dask(value) and hasattr(type(value), "to_dask_array")


def header(frame: Any) -> Any:
    """Return a pandas object with the columns and types of `frame`, and no rows."""
    return frame._meta


def as_matrix(part: Any) -> Array:
    """Return a partition of features as the kernels read it. A missing value becomes NaN."""
    if part.ndim != 2:
        return np.asarray(part)
    if other := [name for name, dtype in part.dtypes.items() if not _holds_numbers(dtype)]:
        raise ValueError(f"X must hold numbers; encode or drop the columns {other}")
    dtype = np.float32 if all(dtype == np.float32 for dtype in part.dtypes) else np.float64
    return np.ascontiguousarray(part.to_numpy(dtype, na_value=np.nan))


def _holds_numbers(dtype: Any) -> bool:
    categories = getattr(dtype, "categories", None)
    return (dtype if categories is None else categories.dtype).kind in "biuf"
