"""Cutting a log where something happened to the cell that it does not show."""

from itertools import pairwise

import numpy as np
import pandas as pd

from instruments.columns import CURRENT, TIME, VOLTAGE
from labctl.models.intervals import counter_of

_GAP_S = 900.0


def unbroken_stretches(log: pd.DataFrame) -> list[pd.DataFrame]:
    """Cut at each gap over which the cell was charged or discharged while the Ah count stood still.

    Relaxation and the load may move the voltage far, but not out of the range that it had around that charge.
    """
    time, current, voltage = (log[label].to_numpy() for label in (TIME, CURRENT, VOLTAGE))
    charge, cuts = counter_of(log), [0]
    valid = np.abs(voltage - np.nanmedian(voltage)) < 0.7 * np.nanmedian(voltage)
    margin_v, swing = 0.05 * np.ptp(voltage[valid]) if valid.any() else 0.0, np.ptp(charge)
    for row in np.flatnonzero(np.diff(time) > _GAP_S) + 1:
        before = slice(cuts[-1], row)
        near = valid[before] & (np.abs(charge[before] - charge[row]) < 0.25 * swing)
        if near.sum() < 3 or not valid[row]:
            continue
        volts, amps, slack_a = voltage[before][near], current[before][near], 0.02 * np.abs(current).max()
        rose = voltage[row] > volts.max() + margin_v and current[row] <= max(amps.max(), 0) + slack_a
        fell = voltage[row] < volts.min() - margin_v and current[row] >= min(amps.min(), 0) - slack_a
        moved = charge[row] - charge[row - 1]
        if (rose and moved < 0.05 * swing) or (fell and moved > -0.02 * swing):
            cuts.append(int(row))
    return [log.iloc[start:end].reset_index(drop=True) for start, end in pairwise([*cuts, len(log)])]
