"""Where the fit starts: a rough OCV curve and resistance by linear least squares, and each log's place on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instruments.errors import LabctlError
from instruments.files.table import Floats
from labctl.identification.anchors import full_charge_anchors
from labctl.identification.records import Record
from labctl.models.circuit import interpolation_matrix


@dataclass(frozen=True)
class Guess:
    """Charge is in Ah from the fullest point of all logs, so it is negative."""

    charge_ah: Floats
    ocv_v: Floats
    resistance_ohm: float
    starts_ah: Floats  # of each log
    reference: int  # the log that fixes the axis
    anchored: Sequence[bool]  # for each log, whether its start is known from a full charge
    placed_ah: Floats  # where the voltage alone puts each log's start
    scale_ah: float  # what the fit takes as the capacity


def first_guess(records: Sequence[Record], capacity_ah: float | None = None) -> Guess:
    charges = [record.drive.charge_ah() for record in records]
    worth = [np.ptp(q) * (0.5 if _steady(record) else 1) for q, record in zip(charges, records, strict=True)]
    reference = int(np.argmax(worth))
    starts = np.full(len(records), -charges[reference].max())

    def placed() -> list[Floats]:
        return [charge + start for charge, start in zip(charges, starts, strict=True)]

    knots, ocv, resistance = _linear_fit([records[reference]], [placed()[reference]])
    for n, record in enumerate(records):
        if n != reference:
            starts[n] = _best_start(record, charges[n], knots, ocv, resistance)
    starts -= max(charge.max() for charge in placed())
    anchors = full_charge_anchors(records, starts, _linear_fit(records, placed())[2])
    by_voltage = starts.copy()
    if (anchored := np.isfinite(anchors)).any():
        starts += np.median((anchors - starts)[anchored])
        starts = np.where(anchored, anchors, np.minimum(starts, [-charge.max() for charge in charges]))
        reference = max(np.flatnonzero(anchored).tolist(), key=lambda n: (records[n].weight[0] > 0, np.ptp(charges[n])))
    knots, ocv, resistance = _linear_fit(records, placed())
    if not resistance > 1e-9:
        raise LabctlError("the voltage does not rise with the charging current. Check the columns and --current-sign.")
    return Guess(
        knots, ocv, resistance, starts, reference, anchored.tolist(), by_voltage, max(-knots[0], capacity_ah or 0.0)
    )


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


def _steady(record: Record) -> bool:
    """Under one steady current, resistance and OCV look alike."""
    current = record.binned(record.drive.current_a)
    return bool(current.std() < 0.5 * abs(current.mean()))


def _rest_weight(current_a: Floats) -> Floats:
    return np.asarray(1 / np.hypot(1, 5 * current_a / current_a.std()) if current_a.std() else np.ones(len(current_a)))


def _best_start(record: Record, charge_ah: Floats, knots: Floats, ocv_v: Floats, usual_ohm: float) -> float:
    """Slide a log along the OCV curve until one resistance explains it best. A steady current gets the usual one."""
    charge, current, voltage = record.binned(charge_ah), record.binned(record.drive.current_a), record.voltage_v
    weight, slope = _rest_weight(current), (ocv_v[-1] - ocv_v[0]) / (knots[-1] - knots[0])
    drive, steady = current * weight, _steady(record)

    def misfit(start: float) -> float:
        beyond = charge + start - np.clip(charge + start, knots[0], knots[-1])
        excess = (voltage - np.interp(charge + start, knots, ocv_v) - slope * beyond) * weight
        ohm = usual_ohm if steady else max(float(excess @ drive), 0) / max(float(drive @ drive), 1e-300)
        return float(np.abs(excess - drive * ohm).mean())

    reach = 0.5 * (knots[-1] - knots[0])
    coarse, step = np.linspace(knots[0] - reach - charge.min(), reach - charge.max(), 60, retstep=True)
    return float(min(min(coarse, key=misfit) + np.linspace(-step, step, 15), key=misfit))
