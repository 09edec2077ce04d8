"""A solution as a cell's model, with its errors, its uncertainty and its thermal model."""

from dataclasses import dataclass

import numpy as np

from instruments.files.table import Floats
from labctl.identification.elements import KNOTS
from labctl.identification.fit import Solution
from labctl.identification.thermal import fit_heating
from labctl.models.kernels import BRANCH, OCV, R0, VALUE
from labctl.models.model import CellModel, ModelError, Uncertainty
from labctl.models.response import respond

_SLOPE_UNDER_FLOOR = 0.3  # of the voltage, for each capacity


@dataclass(frozen=True)
class CellFit:
    cell: CellModel
    start_socs: Floats  # of each record
    lowest_surface_soc: float  # how far down the logs show the OCV curve
    errors_v: list[Floats]  # at each valid row of each record


def covariance_of(solution: Solution) -> tuple[Floats, float]:
    """Return the covariance of the cell's unknowns, and the lowest SOC at which the logs show the OCV."""
    p = solution.problem.parameters
    normal, _ = solution.problem.normal_equations(solution.vector)
    seen = (np.diag(normal) > (1 + 1e-9) * np.diag(p.prior.normal_equations(solution.vector)[0]))[p.lowest_curve.where]
    # Where a constraint holds, it is as good as a measurement.
    held = p.constraints.matrix[p.constraints.matrix @ solution.vector <= p.constraints.least]
    free = p.constraints.low < p.constraints.high
    whole = (normal + held.T @ held + 1e-6 * np.eye(len(normal)))[np.ix_(free, free)]
    return np.asarray(np.linalg.inv(whole), dtype=float)[: p.shared, : p.shared], float(
        p.lowest_curve.knots[seen.argmax()]
    )


def cell_fit(solution: Solution, covariance: Floats, lowest_surface_soc: float) -> CellFit:
    problem, vector, size = solution.problem, solution.vector, solution.size
    p, c, records = problem.parameters, problem.circuit(vector), problem.records

    def errors_of(n: int) -> Floats:
        intervals = records[n].log_intervals
        errors = respond(c, problem.start(c, n, vector), problem.drive(n, vector, intervals.drive))[intervals.rows]
        return np.asarray((errors - records[n].log_voltage_v)[np.isfinite(records[n].log_voltage_v)])

    of_records, paths = problem.each(errors_of), problem.socs(vector)
    errors, socs = np.concatenate(of_records), np.concatenate(paths)
    # Full is where the anchored logs have it, however far another log's count may drift past.
    fullest = min(socs.max(), 1.0) if any(p.guess.anchored) else socs.max()
    currents = np.concatenate([record.drive.current_a for record in records])
    heats = [
        record.drive.current_a * (respond(c, problem.start(c, n, vector), record.drive) - p.ocv(vector, soc))
        for n, (record, soc) in enumerate(zip(records, paths, strict=True))
    ]
    facts = {
        "error": ModelError.of(errors, size.rest_v, size.fraction),
        "soc_range": (float(socs.min()), float(fullest)),
        "current_range_a": (float(currents.min()), float(currents.max())),
        "heating": fit_heating(records, heats, p.climate.reference_c),
        "uncertainty": _uncertainty(solution, covariance),
    }
    cell = _floored(p.cell(vector), min(record.voltage_v.min() for record in records))
    return CellFit(cell.model_copy(update=facts), vector[p.starts], lowest_surface_soc, of_records)


def _floored(cell: CellModel, lowest_v: float) -> CellModel:
    """Flatten the knee under the lowest voltage of the logs. A surface that overshoots would take it to many volts."""
    ocv = np.array(cell.ocv_v)
    if not cell.surface_ocv_v or (floor_v := min(0.98 * lowest_v, 0.8 * ocv[-1])) < ocv[0]:
        return cell
    soc = np.array(cell.ocv_soc)
    corner = float(np.interp(floor_v, np.maximum.accumulate(ocv), soc))
    knots = np.append([corner - 0.1, corner], soc[soc > corner + 1e-6])
    curves = {
        name: np.interp(np.maximum(knots, corner), soc, getattr(cell, name)) for name in ("ocv_v", "surface_ocv_v")
    }
    for curve in curves.values():
        curve[0] -= 0.1 * _SLOPE_UNDER_FLOOR * floor_v
    return cell.model_copy(update={"ocv_soc": tuple(knots), **{name: tuple(v) for name, v in curves.items()}})


def _uncertainty(solution: Solution, covariance: Floats) -> Uncertainty:
    p, c = solution.problem.parameters, solution.problem.circuit(solution.vector)
    derivatives, knots = p.table_derivatives(solution.vector), np.searchsorted(p.grid, KNOTS)

    def spread(element: int) -> tuple[float, ...]:
        rows = derivatives[np.ravel_multi_index((knots, element, VALUE), c.table.shape)].toarray()[:, p.shared_columns]
        size = 1.0 if element == OCV else c.table[knots, element, VALUE]
        return tuple((np.sqrt(np.abs(np.sum(rows @ covariance * rows, axis=1))) / size).tolist())

    branches = range(BRANCH, BRANCH + 3 * len(c.kinds), 3)
    return Uncertainty(
        ocv_std_v=spread(OCV),
        r0=spread(R0),
        branch_r=tuple(spread(e) for e in branches),
        branch_tau=tuple(spread(e + 1) for e in branches),
    )
