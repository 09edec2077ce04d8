"""Finding steps, pulses and rests in a log that comes with no description."""

import numpy as np
from numpy.typing import NDArray

from instruments.files.table import Floats

_LONGEST_PULSE_S = 1800


def find_steps(current_a: Floats) -> NDArray[np.intp]:
    """Return the first row after each step of the current."""
    change = np.abs(np.diff(current_a))
    noise = np.percentile(change, 25) if len(change) else 0.0
    threshold = np.clip(25 * noise, 0.02 * np.abs(current_a).max(), 0.5 * np.abs(current_a).max())
    return np.flatnonzero(change > threshold) + 1


def count_pulses(time_s: Floats, current_a: Floats, voltage_v: Floats) -> int:
    """Count the loads that both begin and end with a step, and are short or move little of the log's charge."""
    steps = find_steps(current_a)
    di, dv = np.diff(current_a), np.nan_to_num(np.diff(voltage_v))
    white = np.mean(di**2) > 1.5 * np.var(current_a)
    if white and abs(di @ dv) <= 0.5 * np.linalg.norm(di) * np.linalg.norm(dv):
        return 0  # only a sensor's noise, since the voltage does not answer
    charge = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0]))
    lasted, moved = np.diff(time_s[steps - 1]), np.abs(np.diff(charge[steps - 1]))
    loaded = moved > 0.02 * np.abs(current_a).max() * lasted
    return int((loaded & (np.diff(steps) > 1) & ((lasted <= _LONGEST_PULSE_S) | (moved < np.ptp(charge) / 4))).sum())


def current_offset(dt: Floats, current_a: Floats, swing_ah: float) -> float:
    """Return what the current sensor reads at rest. Over a day, 1 mA is nearly 1 % of an 18650's charge."""
    resting = np.abs(current_a) < min(swing_ah / 100, 0.05 * np.abs(current_a).max())
    if dt[resting].sum() <= 0.1 * dt.sum():
        return 0.0
    readings = current_a[resting]
    distance = np.abs(readings - np.median(readings))
    return float(readings[distance <= 6 * np.median(distance)].mean())


def bin_rows(time_s: Floats, current_a: Floats, most: int) -> NDArray[np.intp]:
    """Number the rows' bins, which widen geometrically after each step: each decade of time weighs the same."""
    steps = np.append(0, find_steps(current_a))
    stretch = np.searchsorted(steps, np.arange(len(time_s)), side="right") - 1
    since = time_s - time_s[np.maximum(steps - 1, 0)][stretch]
    narrowest_s = 0.05
    while True:
        place = np.floor(6 * np.log1p(since / (6 * narrowest_s)) + since / 200)
        opens = (np.diff(place, prepend=-1) != 0) | (np.diff(stretch, prepend=-1) != 0)
        if len(steps) > most / 2:  # steps too many to have bins of their own
            opens = np.diff(time_s // narrowest_s, prepend=-np.inf) != 0
        if opens.sum() <= most:
            return np.cumsum(opens, dtype=np.intp) - 1
        narrowest_s *= 1.5
        if narrowest_s > time_s[-1] - time_s[0]:
            return np.arange(len(time_s)) * most // len(time_s)
