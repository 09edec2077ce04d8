"""One cell's share of a log, made ready for fitting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from instruments.columns import CURRENT, TIME
from instruments.errors import LabctlError
from instruments.files.table import Floats
from labctl.identification.pulses import bin_rows, current_offset, find_steps
from labctl.models.intervals import Drive, Intervals, counter_of, intervals_of

_LONGEST_GROUP = 4e-3  # of the log's charge


@dataclass(frozen=True)
class Record:
    """The fit compares means over bins of samples, which lowers noise and keeps long rests from outweighing pulses."""

    drive: Drive
    bins: NDArray[np.intp]  # for each interval of the drive
    share: Floats  # each interval's weight in its bin
    voltage_v: Floats  # for each bin
    resolution_s: float  # how soon after a step the first sample comes
    offset_a: float  # already subtracted from the current
    log_intervals: Intervals  # the whole log, on which the error is reported
    log_voltage_v: Floats  # NaN where there is no valid sample

    def binned(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.bins, self.share * values), dtype=float)


def record_of(log: pd.DataFrame, voltage_label: str, most_bins: int) -> Record:
    swing_ah = float(np.ptp(counter_of(log)))
    raw = intervals_of(log, swing_ah)
    offset_a = current_offset(raw.drive.dt, raw.drive.current_a, swing_ah)
    intervals = Intervals(raw.drive._replace(current_a=raw.drive.current_a - offset_a), raw.rows)

    voltage, typical = log[voltage_label].to_numpy(), log[voltage_label].median()
    if not typical > 0 or np.nanmax(voltage) == np.nanmin(voltage):
        raise LabctlError(f"{voltage_label!r} is not a cell's voltage: it never changes, or is not above zero.")
    valid = np.abs(voltage - typical) < 0.7 * typical  # loggers write 0 V before and after a test
    row_bins = np.unique(
        bin_rows(log[TIME].to_numpy(), log[CURRENT].to_numpy(), most_bins)[valid], return_inverse=True
    )[1]
    bins = np.full(len(intervals.drive.dt), -1)
    bins[intervals.rows[valid]] = row_bins
    means = np.bincount(row_bins, voltage[valid]) / np.bincount(row_bins)
    condensed = _condense(intervals.drive, bins, swing_ah)
    delays = np.diff(log[TIME].to_numpy())[find_steps(log[CURRENT].to_numpy()) - 1]
    resolution_s = float(np.clip(np.median(delays), 1e-3, 100)) if len(delays) else 100.0
    return Record(*condensed, means, resolution_s, offset_a, intervals, np.where(valid, voltage, np.nan))


def _condense(drive: Drive, bins: NDArray[np.intp], swing_ah: float) -> tuple[Drive, NDArray[np.intp], Floats]:
    """Replace each steady group of samples in a bin by two intervals, which meet at the group's mean time."""
    travelled = np.cumsum(np.abs(drive.current_a) * drive.dt) // (3600 * _LONGEST_GROUP * swing_ah)
    opens = (np.diff(bins, prepend=-2) != 0) | (bins < 0) | (np.diff(travelled, prepend=-1) != 0)
    opens[find_steps(drive.current_a)] = True
    first, group = np.flatnonzero(opens), np.cumsum(opens) - 1
    size, lasted = np.bincount(group), np.bincount(group, drive.dt)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values) / size)

    time = np.cumsum(drive.dt)
    until_mean = np.clip(mean(time - (time - drive.dt)[first][group]), 0, lasted)
    current = np.divide(
        np.bincount(group, drive.current_a * drive.dt), lasted, out=mean(drive.current_a), where=lasted > 0
    )
    own = np.maximum(bins[first], 0)
    share = size * (bins[first] >= 0) / np.bincount(bins[bins >= 0])[own]

    keep = np.column_stack([size > 0, size > 1]).ravel()
    dt = np.column_stack([until_mean, lasted - until_mean]).ravel()[keep]
    share = np.column_stack([share, 0 * share]).ravel()[keep]
    return Drive(dt, current.repeat(2)[keep], mean(drive.temperature_c).repeat(2)[keep]), own.repeat(2)[keep], share
