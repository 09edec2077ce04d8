"""Where the fit starts: a rough OCV curve and resistance by linear least squares, and each log's place on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instruments.errors import LabctlError
from instruments.files.table import Floats
from labctl.identification.records import Record


@dataclass(frozen=True)
class Guess:
    """Charge is in Ah from the fullest point of all logs, so it is negative."""

    charge_ah: Floats
    ocv_v: Floats
    resistance_ohm: float
    starts_ah: Floats  # of each log
    reference: int  # the log that moves most charge, which fixes the axis

    @property
    def swing_ah(self) -> float:
        return float(-self.charge_ah[0])


def interpolation_matrix(x: Floats, knots: Floats) -> Floats:
    return np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])


def first_guess(records: Sequence[Record]) -> Guess:
    charges = [record.drive.charge_ah() for record in records]
    reference = int(np.argmax([np.ptp(charge) for charge in charges]))
    starts = np.full(len(records), -charges[reference].max())
    knots, ocv, _ = _linear_fit([records[reference]], [charges[reference] + starts[reference]])
    for n, record in enumerate(records):
        if n != reference:
            starts[n] = _best_start(record, charges[n], knots, ocv)
    starts -= max(charge.max() + start for charge, start in zip(charges, starts, strict=True))
    knots, ocv, resistance = _linear_fit(records, [q + start for q, start in zip(charges, starts, strict=True)])
    if not resistance > 1e-9:
        raise LabctlError("the voltage does not rise with the charging current. Check the columns and --current-sign.")
    return Guess(knots, ocv, resistance, starts, reference)


def _linear_fit(records: Sequence[Record], charges: Sequence[Floats]) -> tuple[Floats, Floats, float]:
    """Fit v = OCV(q) + R i. Bins under load count for little in the OCV, as R is far from constant."""
    knots = np.linspace(min(q.min() for q in charges), max(q.max() for q in charges), 21)
    charge = np.concatenate([record.binned(q) for record, q in zip(records, charges, strict=True)])
    current = np.concatenate([record.binned(record.drive.current_a) for record in records])
    voltage = np.concatenate([record.voltage_v for record in records])
    weight = _rest_weight(current)
    data = np.column_stack([interpolation_matrix(charge, knots), current]) * weight[:, None]
    smooth = np.diff(np.eye(len(knots), len(knots) + 1), 2, axis=0)
    solution = np.linalg.lstsq(np.vstack([data, smooth]), np.append(voltage * weight, np.zeros(len(smooth))))[0]
    return knots, np.maximum.accumulate(solution[:-1]), float(solution[-1])


def _rest_weight(current_a: Floats) -> Floats:
    return np.asarray(1 / np.hypot(1, 5 * current_a / current_a.std()) if current_a.std() else np.ones(len(current_a)))


def _best_start(record: Record, charge_ah: Floats, knots: Floats, ocv_v: Floats) -> float:
    """Slide a log along the OCV curve until a single resistance explains it best."""
    charge, current, voltage = record.binned(charge_ah), record.binned(record.drive.current_a), record.voltage_v
    weight, slope = _rest_weight(current), (ocv_v[-1] - ocv_v[0]) / (knots[-1] - knots[0])
    drive = current * weight

    def misfit(start: float) -> float:
        beyond = charge + start - np.clip(charge + start, knots[0], knots[-1])
        excess = (voltage - np.interp(charge + start, knots, ocv_v) - slope * beyond) * weight
        return float(np.abs(excess - drive * max(excess @ drive, 0) / max(drive @ drive, 1e-300)).mean())

    reach = 0.5 * (knots[-1] - knots[0])
    return float(min(np.linspace(knots[0] - reach - charge.min(), reach - charge.max(), 400), key=misfit))
