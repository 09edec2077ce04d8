"""Checks of a log against itself: time runs forward, current has the right sign, the Ah counter agrees."""

import numpy as np
import pandas as pd

from instruments.errors import LabctlError, note
from instruments.files.table import Floats

SIGNS = {"charge-positive": 1, "discharge-positive": -1}


def forward_time(time_s: Floats) -> Floats:
    """Return times that never fall. A lone row out of order is repaired; a clock that restarts is refused."""
    if not np.isfinite(time_s).all():
        raise LabctlError(f"data row {np.argmin(np.isfinite(time_s)) + 1} has no time.")
    latest = np.maximum.accumulate(time_s)
    behind = time_s < latest
    if (lasting := behind[:-1] & behind[1:]).any():
        row = int(lasting.argmax())
        raise LabctlError(
            f"time falls from {latest[row]:g} s to {time_s[row]:g} s at data row {row + 1}. "
            "Split the file there, or name the running test time with --column time=NAME."
        )
    if behind.any():
        note(f"time steps backwards in {behind.sum()} lone rows; each is given the time of the row before.")
    return latest


def held(values: Floats, name: str) -> Floats:
    """Fill missing values with the last one known."""
    missing = ~np.isfinite(values)
    if missing.all():
        raise LabctlError(f"the {name} column holds no numbers.")
    if not missing.any():
        return values
    note(f"{missing.sum()} rows have no {name}; the value before is used.")
    return np.array(pd.Series(np.where(missing, np.nan, values)).ffill().bfill())


def sign_of_current(time_s: Floats, current_a: Floats, voltage_v: Floats) -> int:
    """Return 1 if the voltage shows current to be positive on charge, -1 if on discharge, 0 if it cannot tell."""
    known = np.isfinite(voltage_v)
    time_s, current_a, voltage_v = time_s[known], current_a[known], voltage_v[known]
    if len(time_s) < 5 or not current_a.any():
        return 0
    # Voltage steps the way that the charging current does. Two rows apart, as voltage may be sampled late.
    di, dv = current_a[2:] - current_a[:-2], voltage_v[2:] - voltage_v[:-2]
    steps = (np.abs(di) > 0.1 * np.abs(current_a).max()) & (dv != 0)
    steps[0] = False  # some loggers open with a row that is not a measurement
    if steps.sum() >= 2:
        products = (di * dv)[steps]
        vote = float(np.average(np.sign(products), weights=np.minimum(abs(products), np.percentile(abs(products), 75))))
        if abs(vote) > 0.6:
            return int(np.sign(vote))
    charge = np.cumsum(current_a[1:] * np.diff(time_s))
    if np.ptp(charge) == 0 or np.ptp(voltage_v[1:]) == 0:
        return 0
    trend = float(np.corrcoef(charge, voltage_v[1:])[0, 1])
    return int(np.sign(trend)) if abs(trend) > 0.6 else 0


def looks_unsigned(time_s: Floats, current_a: Floats, voltage_v: Floats) -> bool:
    """Say whether the voltage both climbs and falls far while a steady current keeps one sign."""
    size = np.abs(current_a).max()
    if not size or min(current_a.max(), -current_a.min()) > 0.02 * size:
        return False
    steady = (np.abs(current_a[1:]) > 0.02 * size) & (np.abs(np.diff(current_a)) < 0.01 * np.abs(current_a[1:]))
    if not steady.any():
        return False
    steady &= np.diff(time_s) <= 10 * np.percentile(np.diff(time_s)[steady], 75)  # anything may happen in a gap
    stretch = np.cumsum(~steady)[steady]
    change = np.bincount(stretch, np.nan_to_num(np.diff(voltage_v))[steady], minlength=1)
    lasted = np.bincount(stretch, np.diff(time_s)[steady], minlength=1)
    far = (lasted > 60) & (np.abs(change) > max(0.25 * (np.nanmax(voltage_v) - np.nanmin(voltage_v)), 0.1))
    return bool((change[far] > 0).any() and (change[far] < 0).any())


def net_counter(time_s: Floats, current_a: Floats, counter_ah: Floats) -> Floats | None:
    """Return the Ah counter with the current's sign and its restarts undone, or None if it is no net counter."""
    if not np.isfinite(counter_ah).any():
        return None
    counter_ah = held(counter_ah, "Ah count")
    dt, counted = np.diff(time_s), np.diff(counter_ah)
    flowed = current_a[1:] * dt / 3600
    larger = np.maximum(np.abs(current_a[1:]), np.abs(current_a[:-1])) * dt / 3600
    restart = (np.abs(counter_ah[1:]) <= 1.5 * larger + 1e-9) & (
        np.abs(counted) > 3 * larger + 1e-3 * np.ptp(counter_ah)
    )
    # Compare over intervals where the current is loaded and steady; a gap hides what flowed.
    steady = (np.abs(np.diff(current_a)) < 0.2 * np.abs(current_a[1:])) & ~restart
    steady &= np.abs(current_a[1:]) > 0.02 * np.abs(current_a).max()
    sign = 1.0
    if flowed[steady].any():
        steady &= dt <= 3 * np.percentile(dt[steady], 90)
        ratio = float((counted * np.sign(flowed))[steady].sum() / max(np.abs(flowed[steady]).sum(), 1e-300))
        if not 0.8 < abs(ratio) < 1.25:
            note(f"the Ah counter moves {ratio:.3g} times as fast as current and time give, so it is left out.")
            return None
        sign = float(np.sign(ratio))
    if not restart.any():
        return sign * counter_ah
    note(f"the Ah counter restarts {restart.sum()} times; its parts are joined.")
    return np.cumsum(np.append(sign * counter_ah[0], np.where(restart, flowed, sign * counted)))
