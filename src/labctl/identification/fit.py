"""One robust least-squares fit of a cell to all of its records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from instruments.files.table import Floats
from labctl.identification.first_guess import first_guess
from labctl.identification.least_squares import least_squares
from labctl.identification.parameters import Parameters
from labctl.identification.records import Record
from labctl.identification.sensitivity import table_sensitivity
from labctl.identification.structures import Structure
from labctl.models.circuit import circuit_of
from labctl.models.kernels import respond, rested
from labctl.models.model import CellModel, ModelError
from labctl.models.simulation import cell_voltage

_ROUNDS = 3
_INDEPENDENT_BINS = 0.1  # neighbouring bins share their errors, so only about this fraction tell anything new


@dataclass(frozen=True)
class CellFit:
    cell: CellModel
    start_socs: Floats  # of each record
    lowest_surface_soc: float  # how far down the logs show the OCV curve


class Problem:
    """Residuals and their derivatives. Data residuals are in units of the error expected at that polarisation."""

    def __init__(self, records: Sequence[Record], structure: Structure) -> None:
        self.records = records
        self.parameters = Parameters(structure, first_guess(records), records)
        self.measured = np.concatenate([record.voltage_v for record in records])
        self.expected_v = np.ones(len(self.measured))

    def binned(self, values: Sequence[Floats]) -> Floats:
        return np.concatenate([record.binned(v) for record, v in zip(self.records, values, strict=True)])

    def errors(self, vector: Floats) -> Floats:
        circuit = circuit_of(self.parameters.cell(vector))
        starts = zip(self.records, self.parameters.start_socs(vector), strict=True)
        return self.binned([respond(circuit, rested(circuit, soc), *r.drive) for r, soc in starts]) - self.measured

    def socs(self, vector: Floats) -> list[Floats]:
        starts, swing_ah = self.parameters.start_socs(vector), self.parameters.guess.swing_ah
        return [start + r.drive.charge_ah() / swing_ah for r, start in zip(self.records, starts, strict=True)]

    def polarisation(self, vector: Floats) -> Floats:
        p = self.parameters
        return np.abs(self.measured - np.interp(self.binned(self.socs(vector)), p.ocv_knots, vector[p.where["ocv"]]))

    def residuals(self, vector: Floats) -> Floats:
        p = self.parameters
        scaled = self.errors(vector) / self.expected_v
        robust = scaled * np.sqrt(2 / (1 + np.hypot(1, scaled)))  # its square is the soft L1 loss
        return np.concatenate([np.sqrt(_INDEPENDENT_BINS) * robust, p.prior @ vector - p.prior_target])

    def table_jacobian(self, vector: Floats) -> Floats:
        p = self.parameters
        circuit = circuit_of(p.cell(vector))
        starts = zip(self.records, p.start_socs(vector), strict=True)
        return np.vstack([table_sensitivity(circuit, soc, record, p.ocv_knots, p.knots) for record, soc in starts])

    def error_jacobian(self, vector: Floats, errors: Floats) -> Floats:
        p = self.parameters
        jacobian = np.empty((len(errors), len(vector)))
        jacobian[:, : p.tables] = self.table_jacobian(vector)
        jacobian[:, p.where["resistance"]] *= np.exp(vector[p.where["resistance"]])
        for n in range(p.tables, len(vector)):
            jacobian[:, n] = (self.errors(vector + 1e-5 * (np.arange(len(vector)) == n)) - errors) / 1e-5
        return jacobian

    def jacobian(self, vector: Floats) -> Floats:
        p, errors = self.parameters, self.errors(vector)
        root = np.hypot(1, errors / self.expected_v)
        slope = np.sqrt(_INDEPENDENT_BINS * (1 + root) / 2) / root / self.expected_v
        return np.vstack([self.error_jacobian(vector, errors) * slope[:, None], p.prior])


def fit_cell(records: Sequence[Record], structure: Structure, progress: Callable[[float], None]) -> CellFit:
    """Fit in rounds. After each, the errors that remain set the weights for the next."""
    problem = Problem(records, structure)
    p = problem.parameters
    vector, rest_v, fraction = p.start, 1e-3 * float(np.median(problem.measured)), 0.05
    for done in range(_ROUNDS):
        problem.expected_v = np.hypot(rest_v, fraction * problem.polarisation(vector))
        vector = least_squares(problem.residuals, problem.jacobian, vector, p.constraints)
        rest_v, fraction = _error_sizes(problem.errors(vector), problem.polarisation(vector))
        progress((done + 1) / _ROUNDS)

    cell, starts = p.cell(vector), p.start_socs(vector)
    errors = np.concatenate(
        [cell_voltage(cell, r.log_intervals, soc) - r.log_voltage_v for r, soc in zip(records, starts, strict=True)]
    )
    errors = errors[np.isfinite(errors)]
    socs = np.concatenate(problem.socs(vector))
    facts = {
        "error": ModelError(
            rmse_v=float(np.sqrt(np.mean(errors**2))),
            noise_v=float(np.sqrt(np.pi) / 2 * np.mean(np.abs(np.diff(errors)))),
            rest_v=rest_v,
            polarisation=fraction,
        ),
        "branches": tuple(sorted(cell.branches, key=lambda branch: branch.tau_s[0])),
        "soc_range": (float(socs.min()), float(socs.max())),
        "temperature_range_c": (p.temperatures.min(), p.temperatures.max()) if len(p.temperatures) else None,
    }
    seen = np.abs(problem.table_jacobian(vector)[:, p.where["ocv"]]).max(axis=0) > 0
    return CellFit(cell.model_copy(update=facts), starts, float(p.ocv_knots[seen][0]))


def _error_sizes(errors: Floats, polarisation: Floats) -> tuple[float, float]:
    """Return the typical error near rest, and under load as a fraction of the polarisation."""
    low, high = np.percentile(polarisation, [40, 75])
    rest_v = max(1.25 * float(np.abs(errors[polarisation <= low]).mean()), 2e-5)
    loaded = polarisation >= high
    return rest_v, 1.25 * float(np.abs(errors[loaded]).mean() / max(polarisation[loaded].mean(), rest_v))
