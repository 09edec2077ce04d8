"""Which logs show where full charge is.

Full is full, however cold or aged the cell. A fit left to itself would slide such logs apart to hide its errors.
"""

from collections.abc import Sequence

import numpy as np

from instruments.files.table import Floats
from labctl.identification.records import Record

# How near the highest rested voltage counts as full: at rest, and as judged from under load.
_RESTED, _LOADED = 0.99, 0.965


def full_charge_anchors(records: Sequence[Record], starts_ah: Floats, resistance_ohm: float) -> Floats:
    """Return the start of each such log, in Ah from full, and NaN for the others. `starts_ah` is a rough placing."""
    charges = [record.drive.charge_ah() for record in records]
    swing_ah = max(np.ptp(charge) for charge in charges)
    tops = [_fullest(r, charge, swing_ah, resistance_ohm) for r, charge in zip(records, charges, strict=True)]
    full_v = max([volts for volts, rested in tops if rested] or [volts for volts, _ in tops])
    middle_v = np.median([np.median(record.voltage_v) for record in records])
    anchors = np.full(len(records), np.nan)
    for n, (record, charge, (volts, rested)) in enumerate(zip(records, charges, tops, strict=True)):
        full = volts > max((_RESTED if rested else _LOADED) * full_v, 0.5 * (full_v + middle_v))
        counted, placed = record.counted_ah / swing_ah, starts_ah[n] / swing_ah
        if -0.5 < counted < -0.01 and abs(placed - counted) < 0.15 and not (full and rested):
            anchors[n] = record.counted_ah  # it was cut from a test whose counter began at full
        elif full:
            anchors[n] = -charge.max()
    return anchors


def _fullest(record: Record, charge_ah: Floats, swing_ah: float, resistance_ohm: float) -> tuple[float, bool]:
    """Return the OCV at a log's fullest point, and whether the cell was at rest there."""
    depth, current = charge_ah.max() - record.binned(charge_ah), record.binned(record.drive.current_a)
    top = np.flatnonzero(depth <= depth.min() + 1e-3 * swing_ah)
    if len(resting := top[np.abs(current[top]) < swing_ah / 100]):
        return float(record.voltage_v[resting[-1]]), True
    near = depth < 0.03 * swing_ah
    if near.sum() > 5 and current[near].std() > swing_ah / 10:
        resistance_ohm = np.polyfit(current[near], record.voltage_v[near], 1)[0]
    return float(np.max((record.voltage_v - resistance_ohm * current)[top])), False
