"""One robust least-squares fit of a structure to all of a cell's records and spectra."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from instruments.files.table import Floats
from labctl.identification.first_guess import Guess
from labctl.identification.least_squares import least_squares
from labctl.identification.parameters import Parameters
from labctl.identification.problem import Problem
from labctl.identification.records import Record
from labctl.identification.spectrum_term import SpectrumTerm, place_spectra
from labctl.identification.structures import Structure
from procedures.eis_import import Spectrum

Rounds = Sequence[tuple[int, float]]  # the most steps, and the gain under which they end
ROUNDS: Rounds = ((7, 1e-2), (5, 3e-3), (20, 5e-4))
_LARGE_POLARISATION = 0.08  # of the voltage. Errors beyond it count in full: they are what a drive cycle shows most
_SOC_ERROR = 0.6  # over the relative error of the voltage. On a knee, that much SOC makes a large error
_FREED_GAIN = 4.0  # an anchor was false if its log fits this many times better without it


@dataclass(frozen=True)
class Evidence:
    """What one cell is fitted to."""

    records: Sequence[Record]
    guess: Guess
    spectra: Sequence[Spectrum] = ()
    capacity_ah: float | None = None  # as given

    @property
    def resolution_s(self) -> float:
        """Return the shortest time that the data shows."""
        return min([*(r.resolution_s for r in self.records), *(1 / s.frequency_hz.max() for s in self.spectra)])


@dataclass(frozen=True)
class ErrorSize:
    """The typical error near rest, and under load as a fraction of the polarisation."""

    rest_v: float
    fraction: float
    largest_v: float

    def expected_v(self, polarisation_v: Floats) -> Floats:
        return np.asarray(np.hypot(self.rest_v, self.fraction * np.minimum(np.abs(polarisation_v), self.largest_v)))


@dataclass(frozen=True)
class Solution:
    problem: Problem
    vector: Floats
    size: ErrorSize


def solve(
    evidence: Evidence,
    structure: Structure,
    pool: Executor,
    rounds: Rounds = ROUNDS,
    progress: Callable[[float], object] = lambda fraction: None,
    like: Solution | None = None,
    size: ErrorSize | None = None,
) -> Solution:
    """Fit in rounds. After each, the errors that remain set the weights for the next.

    `like` is the solution for a similar cell, to start from. `size` is the error to expect at first.
    """
    records, guess = evidence.records, evidence.guess
    problem = Problem(records, Parameters(structure, guess, records, evidence.resolution_s), pool)
    vector, volts = problem.parameters.start.copy(), float(guess.ocv_v.mean())
    size = size or ErrorSize(1.3e-3 * volts, 0.08, _LARGE_POLARISATION * volts)
    if like:
        vector[: problem.parameters.shared], size = like.vector[: problem.parameters.shared], like.size
    done, total = 0, sum(min(steps, 10) for steps, _ in rounds)

    def stepped() -> None:
        nonlocal done
        done += 1
        progress(min(done / total, 0.98))

    for number, (steps, tolerance) in enumerate(rounds):
        p = problem.parameters
        problem.expected_v = [
            np.hypot(size.expected_v(polarisation), _SOC_ERROR * size.rest_v / volts * slope)
            for polarisation, slope in zip(problem.polarisation(vector), problem.ocv_slopes(vector), strict=True)
        ]
        if evidence.spectra:
            c = problem.circuit(vector)
            chill = np.nan_to_num([p.climate.chill(spectrum.temperature_c) for spectrum in evidence.spectra])
            socs = place_spectra(evidence.spectra, c, evidence.capacity_ah)
            problem.spectra = SpectrumTerm(evidence.spectra, socs, c, chill)
        vector = np.clip(vector, p.constraints.low, p.constraints.high)
        vector = least_squares(problem.cost, problem.normal_equations, vector, p.constraints, steps, tolerance, stepped)
        size = _error_size(problem, vector, size.largest_v)
        problem.confidence = _confidence(problem, vector)
        if problem.spectra:
            errors = np.abs(problem.spectra.errors(problem.circuit(vector)))
            problem.expected_fraction = max(1.25 * float(errors.mean()), 1e-3)
        if number == 0 and sum(guess.anchored) > 1:
            vector = _without_false_anchors(evidence, problem, vector)
    return Solution(problem, vector, size)


def _without_false_anchors(evidence: Evidence, problem: Problem, vector: Floats) -> Floats:
    """Try the logs loose. Those that then fit far better did not start full, and stay loose."""
    p, guess = problem.parameters, evidence.guess

    def anchor(which: NDArray[np.bool_]) -> None:
        chosen = replace(guess, anchored=which.tolist())
        problem.parameters = Parameters(p.structure, chosen, evidence.records, evidence.resolution_s)

    anchored, held = np.array(guess.anchored), problem.misfits(vector)
    anchor(np.zeros_like(anchored))
    loose = vector.copy()
    loose[p.starts] = (
        p.start[p.starts[guess.reference]] + (guess.placed_ah - guess.placed_ah[guess.reference]) / guess.scale_ah
    )
    loose = np.clip(loose, p.constraints.low, p.constraints.high)
    loose = least_squares(problem.cost, problem.normal_equations, loose, p.constraints, 5, 0.05)
    false = anchored & (_FREED_GAIN * problem.misfits(loose) < held) & (np.abs(loose - p.start)[p.starts] > 0.003)
    anchor(anchored & ~false)
    return loose if false.any() else vector


def _confidence(problem: Problem, vector: Floats) -> float:
    """The records' weights are for errors that run in streaks. Where only noise is left, every bin counts."""
    bins = sum(len(record.voltage_v) for record in problem.records)
    streaks = max(float(np.sin(np.pi / 2 * problem.sign_agreement(vector))), 0.0)
    independent = bins * ((1 - streaks) / (1 + streaks)) ** 2
    return max(float(independent / sum(record.weight.sum() for record in problem.records)), 1.0)


def _error_size(problem: Problem, vector: Floats, largest_v: float) -> ErrorSize:
    errors, polarisation = np.abs(np.concatenate(problem.errors(vector))), np.concatenate(problem.polarisation(vector))
    on_knee = np.concatenate(problem.ocv_slopes(vector)) > problem.parameters.guess.ocv_v.mean()
    weight = np.concatenate([record.weight for record in problem.records]) * np.where(on_knee, 0.01, 1) + 1e-12
    low, high = np.percentile(polarisation, [25, 70], weights=weight, method="inverted_cdf")

    def mean(values: Floats, where: NDArray[np.bool_]) -> float:
        return float(np.average(values[where], weights=weight[where]))

    rest_v, loaded = max(1.25 * mean(errors, polarisation <= low), 2e-5), polarisation >= high
    return ErrorSize(rest_v, 1.25 * mean(errors, loaded) / max(mean(polarisation, loaded), rest_v), largest_v)
