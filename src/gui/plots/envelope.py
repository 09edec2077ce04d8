"""A growing table that gives its outline at any zoom, in a time that depends only on the number of pixels.

Above the rows stand levels of buckets, each of which holds the least and greatest values of four below it. A view
opens only the buckets that are wider than a pixel, so no extreme is lost, however unevenly the rows are spaced.
What outgrows a small allowance goes to temporary files.
"""

import tempfile
import weakref
from bisect import bisect_left, bisect_right
from typing import IO

import numpy as np
import pandas as pd

from instruments.columns import TIME
from instruments.files.table import Floats

_FAN = 4
_TOP = 256  # a level with more than this gets another above it
_IN_MEMORY_BYTES = 2**19
_CHUNK = 2**16


class _Rows:
    def __init__(self, width: int) -> None:
        self.array: Floats = np.empty((0, width))
        self._file: IO[bytes] | None = None

    def append(self, rows: Floats) -> None:
        if not self._file and self.array.nbytes + rows.nbytes <= _IN_MEMORY_BYTES:
            self.array = np.concatenate([self.array, rows])
            return
        if not self._file:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.write(self.array.tobytes())
        self._file.write(rows.tobytes())
        self._file.flush()
        # Mapping it afresh also gives back the pages that views have touched.
        self.array = np.asarray(np.memmap(self._file, float, "r", shape=(len(self.array) + len(rows), rows.shape[1])))


class Envelope:
    """One thread may append while another reads. Times must not fall."""

    def __init__(self, table: pd.DataFrame | None = None) -> None:
        self.columns: dict[str, int] = {}
        self._stores: list[_Rows] = []
        self._levels: tuple[Floats, ...] = ()  # rows, then buckets as all the least values and all the greatest
        if table is not None:
            self.append(table)

    def __len__(self) -> int:
        return len(self._levels[0]) if self._levels else 0

    def __contains__(self, label: object) -> bool:
        return bool(self._levels) and label in self.columns

    @property
    def span(self) -> tuple[float, float]:
        rows = self._levels[0]
        return float(rows[0, 0]), float(rows[-1, 0])

    def append(self, table: pd.DataFrame) -> None:
        if not self.columns:
            labels = dict.fromkeys([TIME, *table.select_dtypes("number")])
            self.columns = {label: n for n, label in enumerate(labels)}
            self._stores = [_Rows(len(labels))]
        for start in range(0, len(table), _CHUNK):
            chunk = table.iloc[start : start + _CHUNK].reindex(columns=list(self.columns))
            self._stores[0].append(chunk.to_numpy(dtype=float, na_value=np.nan))
            self._build()

    def at(self, time_s: float) -> dict[str, float]:
        """Return the last row that is not after a time, or nothing if all are."""
        rows = self._levels[0] if self._levels else np.empty((0, 1))
        after = bisect_right(rows[:, 0], time_s)
        return dict(zip(self.columns, rows[after - 1].tolist(), strict=True)) if after else {}

    def outline(self, start_s: float, end_s: float, pixels: int, until_s: float = np.inf) -> Floats:
        """Return rows that draw as all those of a stretch would, with one beyond each end, and none after `until_s`.

        Where rows are dense, each column of pixels gives four: its first, least, greatest and last values.
        """
        levels = self._levels
        rows = levels[0]
        known = bisect_right(rows[:, 0], until_s)
        first, last = bisect_left(rows[:, 0], start_s, hi=known), bisect_right(rows[:, 0], end_s, hi=known)
        if last - first <= 2 * pixels or end_s <= start_s:
            return np.array(rows[max(first - 1, 0) : min(last + 1, known)])
        pixel_s = (end_s - start_s) / pixels
        index, low, high = _narrow_buckets(levels, first, last, pixel_s)
        heads = np.flatnonzero(np.diff((low[:, 0] - start_s) // pixel_s, prepend=-1))
        opening, closing = rows[index[heads]], rows[np.append(index[heads[1:]], last) - 1]
        low, high = np.fmin.reduceat(low, heads), np.fmax.reduceat(high, heads)
        rises = opening <= closing  # as time does, so the extremes come in the order that retraces least
        inner = np.stack([opening, np.where(rises, low, high), np.where(rises, high, low), closing], axis=1)
        return np.concatenate([rows[max(first - 1, 0) : first], inner.reshape(-1, rows.shape[1]), rows[last:known][:1]])

    def _build(self) -> None:
        width = len(self.columns)
        for n, below in enumerate(self._stores):  # the list grows meanwhile
            if n + 1 == len(self._stores):
                if len(below.array) <= _TOP:
                    break
                self._stores.append(_Rows(2 * width))
            above = self._stores[n + 1]
            new = below.array[_FAN * len(above.array) : len(below.array) // _FAN * _FAN]
            if len(new):
                groups = new.reshape(-1, _FAN, new.shape[1])
                above.append(
                    np.hstack([np.fmin.reduce(groups[..., :width], 1), np.fmax.reduce(groups[..., -width:], 1)])
                )
        self._levels = tuple(store.array for store in self._stores)


def _narrow_buckets(
    levels: tuple[Floats, ...], first: int, last: int, pixel_s: float
) -> tuple[np.typing.NDArray[np.intp], Floats, Floats]:
    """Cover a range of rows with buckets no wider than a pixel. Return each one's first row, least and greatest."""
    width, starts, lows, highs = levels[0].shape[1], [], [], []
    opened, covered = np.empty(0, np.intp), 0
    for n, level in reversed(list(enumerate(levels))):
        size = _FAN**n
        children = (_FAN * opened[:, None] + np.arange(_FAN)).ravel()
        index = np.append(children, np.arange(_FAN * covered, len(level)))  # the newest have no bucket above yet
        index = index[(size * (index + 1) > first) & (size * index < last)]
        buckets = level[index]
        whole = (size * index >= first) & (size * (index + 1) <= last)
        narrow = whole & (buckets[:, -width] - buckets[:, 0] <= pixel_s)
        starts.append(size * index[narrow])
        lows.append(buckets[narrow, :width])
        highs.append(buckets[narrow, -width:])
        opened, covered = index[~narrow], len(level)
    order = np.argsort(start := np.concatenate(starts))
    return start[order], np.concatenate(lows)[order], np.concatenate(highs)[order]
