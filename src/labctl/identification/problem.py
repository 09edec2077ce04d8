"""The cost of a vector of unknowns, and its normal equations, over all records and spectra.

Each error is measured in units of the error expected there, and large ones count only linearly.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from instruments.files.table import Floats
from labctl.identification.parameters import Parameters
from labctl.identification.records import Record
from labctl.identification.sensitivity import sensitivity
from labctl.identification.spectrum_term import SpectrumTerm
from labctl.models.circuit import circuit_of
from labctl.models.intervals import Drive
from labctl.models.kernels import Circuit
from labctl.models.response import respond, rested

T = TypeVar("T")
_LINEAR_BEYOND = 2.0
_POINT_WEIGHT = 0.03  # how many independent measurements a point of a spectrum counts as


def loss(scaled: Floats) -> Floats:
    return np.asarray(2 * _LINEAR_BEYOND**2 * (np.hypot(1, scaled / _LINEAR_BEYOND) - 1))


def _root_weight(weight: Floats | float, scaled: Floats) -> Floats:
    return np.asarray(np.sqrt(weight / np.hypot(1, scaled / _LINEAR_BEYOND)))


class Problem:
    def __init__(self, records: Sequence[Record], parameters: Parameters, pool: Executor) -> None:
        self.records, self.parameters, self._pool = records, parameters, pool
        self.expected_v = [np.full(len(record.voltage_v), 0.01) for record in records]
        self.confidence = 1.0  # multiplies the records' weights
        self.spectra: SpectrumTerm | None = None
        self.expected_fraction = 0.1  # of the impedance

    def circuit(self, vector: Floats) -> Circuit:
        return circuit_of(self.parameters.cell(vector))

    def drive(self, n: int, vector: Floats, drive: Drive | None = None) -> Drive:
        """Return a record's drive, corrected for its current sensor."""
        drive = drive or self.records[n].drive
        if not self.parameters.sensors[n]:
            return drive
        gain, offset_a = vector[self.parameters.sensors[n]]
        loaded = np.abs(drive.current_a) > 0.1 * np.abs(drive.current_a).max()
        return drive._replace(current_a=drive.current_a * (1 + gain) + offset_a * loaded)

    def start(self, c: Circuit, n: int, vector: Floats) -> Floats:
        return rested(c, vector[self.parameters.starts[n]], vector[self.parameters.hystereses[n]])

    def each(self, work: Callable[[int], T]) -> list[T]:
        return list(self._pool.map(work, range(len(self.records))))

    def _error(self, c: Circuit, n: int, vector: Floats) -> Floats:
        record = self.records[n]
        return record.binned(respond(c, self.start(c, n, vector), self.drive(n, vector))) - record.voltage_v

    def errors(self, vector: Floats) -> list[Floats]:
        c = self.circuit(vector)
        return self.each(lambda n: self._error(c, n, vector))

    def sign_agreement(self, vector: Floats) -> float:
        """Return how far errors three bins apart agree in sign: 0 for noise, and 1 where they run in streaks."""
        signs = np.sign(np.concatenate(self.errors(vector)))
        return float(np.mean(signs[3:] * signs[:-3]))

    def socs(self, vector: Floats) -> list[Floats]:
        p = self.parameters
        return [vector[at] + self.drive(n, vector).charge_ah() / p.guess.scale_ah for n, at in enumerate(p.starts)]

    def polarisation(self, vector: Floats) -> list[Floats]:
        pairs = zip(self.records, self.socs(vector), strict=True)
        return [np.abs(r.voltage_v - self.parameters.ocv(vector, r.binned(soc))) for r, soc in pairs]

    def ocv_slopes(self, vector: Floats) -> list[Floats]:
        socs = (record.binned(soc) for record, soc in zip(self.records, self.socs(vector), strict=True))
        return [
            np.abs(self.parameters.ocv(vector, z + 0.01) - self.parameters.ocv(vector, z - 0.01)) / 0.02 for z in socs
        ]

    def cost(self, vector: Floats) -> float:
        p, parts = self.parameters, zip(self.records, self.errors(vector), self.expected_v, strict=True)
        cost = self.confidence * sum(record.weight @ loss(error / expected) for record, error, expected in parts)
        if self.spectra:
            scaled = np.abs(self.spectra.errors(self.circuit(vector))) / self.expected_fraction
            cost += _POINT_WEIGHT * loss(scaled).sum()
        return float(cost + p.prior.cost(vector))

    def misfits(self, vector: Floats, expected_v: Sequence[Floats] | None = None) -> Floats:
        """Return each record's mean loss."""
        parts = zip(self.records, self.errors(vector), expected_v or self.expected_v, strict=True)
        return np.array([np.average(loss(error / size), weights=r.weight + 1e-12) for r, error, size in parts])

    def normal_equations(self, vector: Floats) -> tuple[Floats, Floats]:
        p, c, links = self.parameters, self.circuit(vector), self.parameters.links(vector)

        def part(n: int) -> tuple[Floats, Floats]:
            record, drive = self.records[n], self.drive(n, vector)
            voltage_v, jacobian = sensitivity(c, self.start(c, n, vector), links, drive, record.bins, record.share)
            error = voltage_v - record.voltage_v
            for unknown in p.sensors[n]:
                nudged = vector + 1e-7 * (np.arange(len(vector)) == unknown)
                jacobian = np.column_stack([jacobian, (self._error(c, n, nudged) - error) / 1e-7])
            scale = _root_weight(self.confidence * record.weight, error / self.expected_v[n]) / self.expected_v[n]
            jacobian *= scale[:, None]
            return jacobian.T @ jacobian, (scale * error) @ jacobian

        normal, gradient = p.prior.normal_equations(vector)
        for n, (square, slope) in enumerate(self.each(part)):
            normal[np.ix_(p.columns(n), p.columns(n))] += square
            gradient[p.columns(n)] += slope
        if self.spectra:
            errors = self.spectra.errors(c)
            scale = _root_weight(_POINT_WEIGHT, np.abs(errors) / self.expected_fraction) / self.expected_fraction
            rows = self.spectra.jacobian(c, p.table_derivatives(vector))[:, p.shared_columns] * scale[:, None]
            stacked = np.vstack([rows.real, rows.imag])
            normal[: p.shared, : p.shared] += stacked.T @ stacked
            gradient[: p.shared] += np.append(scale * errors.real, scale * errors.imag) @ stacked
        return normal, gradient
