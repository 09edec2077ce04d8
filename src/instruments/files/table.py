"""A table as a file holds it, before its columns have meanings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from instruments.errors import LabctlError

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class RawTable:
    """Headers, and a function that reads the columns with the given indices as numbers."""

    headers: Sequence[str]
    read: Callable[[Sequence[int]], list[Floats]]
    clocks: frozenset[int] = frozenset()  # columns written as h:mm:ss, which are read as seconds


def from_frame(frame: pd.DataFrame) -> RawTable:
    def numbers(index: int) -> Floats:
        column = frame.iloc[:, index]
        if column.dtype.kind == "m":
            column = column.dt.total_seconds()
        elif column.dtype.kind == "M":
            column = (column - column.min()).dt.total_seconds()
        try:
            return np.array(pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan))
        except (ValueError, TypeError) as error:
            raise LabctlError(f"column {frame.columns[index]!r} does not hold numbers ({error}).") from None

    return RawTable([str(name).strip() for name in frame.columns], lambda indices: [numbers(n) for n in indices])
