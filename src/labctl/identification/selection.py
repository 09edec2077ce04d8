"""Choosing no more of the default structure than the data supports."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from labctl.identification.fit import ROUNDS, Evidence, Solution, solve
from labctl.identification.records import Record
from labctl.identification.structures import STRUCTURES, Structure

_AS_GOOD = 1.1  # a simpler circuit is kept if its mean squared error is at most this many times the richer one's
_EXACT, _NEARLY_EXACT = 3e-5, 3e-4  # of the voltage
_HOPELESS = 2.5  # after its first round


def recharged_share(records: Sequence[Record], capacity_ah: float) -> float:
    """Return the share of the capacity that the logs both discharge and charge."""
    charges = [record.drive.charge_ah() for record in records]
    rise = max(np.max(charge - np.minimum.accumulate(charge)) for charge in charges)
    fall = max(np.max(np.maximum.accumulate(charge) - charge) for charge in charges)
    return float(min(rise, fall) / capacity_ah)


def _sizes_differ(records: Sequence[Record], capacity_ah: float) -> bool:
    """One size of current cannot show how the voltage bends with it."""
    sizes = np.abs(np.concatenate([record.drive.current_a for record in records]))
    seconds = np.concatenate([record.drive.dt for record in records])
    weight = seconds * sizes * (sizes > min(capacity_ah / 50, sizes.max() / 10)) + 1e-30
    small, large = np.percentile(sizes, [2, 99], weights=weight, method="inverted_cdf")
    return bool(large > 1.4 * small)


def supported(evidence: Evidence) -> Structure:
    """Leave out what is faster than the sampling or slower than the logs, and what their loads never stir."""
    records, guess, whole = evidence.records, evidence.guess, STRUCTURES["default"]
    resolution_s = evidence.resolution_s
    longest_s = max(record.drive.dt.sum() for record in records)
    plans = [plan for plan in whole.branches if resolution_s / 5 < plan.tau_s < 2 * longest_s]
    largest_v = guess.resistance_ohm * max(np.abs(record.drive.current_a).max() for record in records)
    if largest_v < 0.05 * guess.ocv_v.mean():
        plans = [replace(plan, law=None) if plan.law == "depleting" else plan for plan in plans]
    if not evidence.spectra and not _sizes_differ(records, guess.scale_ah):
        plans = [replace(plan, law=None) for plan in plans]
    return replace(
        whole,
        branches=tuple(plans),
        diffusion_modes=3 if resolution_s < 5 else 2,
        hysteresis=recharged_share(records, guess.scale_ah) > 0.25,
    )


def _only_noise(solution: Solution, near: float = _EXACT) -> bool:
    """Say whether the errors change sign from bin to bin, or are too small to matter."""
    problem = solution.problem
    tiny = solution.size.rest_v < near * float(problem.parameters.guess.ocv_v.mean())
    return tiny or problem.sign_agreement(solution.vector) < 0.1


def solve_default(evidence: Evidence, pool: Executor, progress: Callable[[float], object]) -> Solution:
    """Fit the supported structure. If little but noise is left, keep plainer ones while they do as well."""
    best = rich = solve(evidence, supported(evidence), pool, progress=lambda done: progress(0.9 * done))
    if not _only_noise(rich, _NEARLY_EXACT):
        return rich
    weights = [record.weight.sum() for record in evidence.records]

    def misfit(solution: Solution) -> float:
        return float(solution.problem.misfits(solution.vector, rich.problem.expected_v) @ weights)

    least = of_rich = misfit(rich)
    simpler = [STRUCTURES["2rc"], STRUCTURES["1rc"]]
    if rich.problem.parameters.structure.hysteresis:
        simpler.insert(0, replace(simpler[0], hysteresis=True))
    for structure in simpler:
        simple = solve(evidence, structure, pool, ROUNDS[:1], size=rich.size)
        if misfit(simple) < _HOPELESS * of_rich:
            simple = solve(evidence, structure, pool, ROUNDS[1:], like=simple)
        # Plain branches can match a test by their freedom alone, and then predict worse. Only an exact match counts.
        if (own := misfit(simple)) > _AS_GOOD * least or not _only_noise(simple):
            break
        best, least = simple, min(own, of_rich)
    return best
