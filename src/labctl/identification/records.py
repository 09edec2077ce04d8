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


# How many independent measurements a bin counts as. Neighbours share their errors, so it is few: a little for the bin
# itself and for its time, most for the charge that passed, and more for time under a load that keeps changing.
_PER_BIN, _PER_S, _PER_SWING, _PER_BUSY_S, _OPENING_REST = 0.007, 7e-5, 210.0, 0.025, 10.0
# A slow curve shows the OCV. Its small departures from it must not set resistances that large currents will meet.
SLOW_C_RATE, _SLOW_SHARE = 1 / 8, 0.2


@dataclass(frozen=True)
class Record:
    """The fit compares means over bins of samples, which lowers noise and keeps long rests from outweighing pulses."""

    drive: Drive  # its temperature is the chamber's where the cell's is not known
    bins: NDArray[np.intp]  # for each interval of the drive
    share: Floats  # each interval's weight in its bin
    voltage_v: Floats  # for each bin
    weight: Floats
    resolution_s: float  # how soon after a step the first sample comes
    offset_a: float  # already subtracted from the current
    counted_ah: float  # the Ah counter at the first row
    log_intervals: Intervals  # the whole log, on which the error is reported
    log_voltage_v: Floats  # NaN where there is no valid sample

    def binned(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.bins, self.share * values), dtype=float)

    @property
    def temperature_c(self) -> float:
        """Return the typical temperature under load, or NaN."""
        known = np.isfinite(self.drive.temperature_c) & (self.drive.current_a != 0)
        return float(np.median(self.drive.temperature_c[known])) if known.any() else np.nan


def valid_voltage(log: pd.DataFrame, label: str) -> Floats:
    """Return a cell's voltage, with NaN for the 0 V that loggers write before and after a test."""
    voltage, typical = log[label].to_numpy(), log[label].median()
    if not typical > 0 or np.nanmax(voltage) == np.nanmin(voltage):
        raise LabctlError(f"{label!r} is not a cell's voltage: it never changes, or is not above zero.")
    return np.where(np.abs(voltage - typical) < 0.7 * typical, voltage, np.nan)


def record_of(log: pd.DataFrame, voltage_label: str, most_bins: int, capacity_ah: float | None = None) -> Record:
    """`capacity_ah` may be rough. By default it is the charge that the log covers."""
    time, current, counter = log[TIME].to_numpy(), log[CURRENT].to_numpy(), counter_of(log)
    capacity_ah = capacity_ah or float(np.ptp(counter))
    raw = intervals_of(log, capacity_ah, hindsight=True)
    offset_a = current_offset(raw.drive.dt, raw.drive.current_a, capacity_ah)
    intervals = Intervals(raw.drive._replace(current_a=raw.drive.current_a - offset_a), raw.rows)

    voltage = valid_voltage(log, voltage_label)
    valid = np.isfinite(voltage)
    row_bins = np.unique(bin_rows(time, current, most_bins)[valid], return_inverse=True)[1]
    bins = np.full(len(intervals.drive.dt), -1)
    bins[intervals.rows[valid]] = row_bins
    sizes = np.bincount(row_bins)
    means = np.bincount(row_bins, voltage[valid]) / sizes
    of_rows, of_bins = _weights(time, current - offset_a, capacity_ah)
    weight = np.bincount(row_bins, of_rows[valid]) + np.bincount(row_bins, of_bins[valid]) / sizes
    if np.abs(current).max() < SLOW_C_RATE * capacity_ah:
        weight *= _SLOW_SHARE
    # A first rest tells the starting SOC. Under load, nothing tells what went before.
    weight[0] = weight[0] + _OPENING_REST if abs(current[valid][0] - offset_a) < capacity_ah / 100 else 0.0
    delays = np.diff(time)[find_steps(current) - 1]
    resolution_s = float(np.clip(np.median(delays), 1e-3, 100)) if len(delays) else 100.0
    condensed = _condense(intervals.drive, bins, capacity_ah)
    return Record(*condensed, means, weight, resolution_s, offset_a, float(counter[0]), intervals, voltage)


def _weights(time_s: Floats, current_a: Floats, capacity_ah: float) -> tuple[Floats, Floats]:
    """Return what each row adds to its bin's weight, and what the bin has of itself. Both fade in a long rest."""
    dt, steps = np.minimum(np.diff(time_s, prepend=time_s[0]), 300), np.append(0, find_steps(current_a))
    since_s = time_s - time_s[steps[np.searchsorted(steps, np.arange(len(time_s)), side="right") - 1]]
    fade, busy = 1 / (1 + (since_s / 3600) ** 2), dt / (1 + (since_s / 60) ** 2)
    duty = busy.sum() / max(dt @ fade, 1e-9)
    swings = np.minimum(np.abs(current_a) * dt / (3600 * capacity_ah), 0.01)
    return _PER_S * dt * fade + _PER_SWING * swings + _PER_BUSY_S * duty**2 * busy, _PER_BIN * fade


def _condense(drive: Drive, bins: NDArray[np.intp], swing_ah: float) -> tuple[Drive, NDArray[np.intp], Floats]:
    """Replace each steady group of samples in a bin by two intervals, which meet at the group's mean time."""
    travelled = np.cumsum(np.abs(drive.current_a) * drive.dt) // (3600 * _LONGEST_GROUP * swing_ah)
    opens = (np.diff(bins, prepend=-2) != 0) | (bins < 0) | (np.diff(travelled, prepend=-1) != 0)
    steps = find_steps(drive.current_a)
    opens[steps] = opens[np.minimum(steps + 1, len(opens) - 1)] = True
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
    temperature = mean(np.where(np.isnan(drive.temperature_c), drive.ambient_c, drive.temperature_c)).repeat(2)[keep]
    return Drive(dt, current.repeat(2)[keep], temperature, temperature), own.repeat(2)[keep], share
