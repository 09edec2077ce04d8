"""The default method: one robust fit of each cell over all logs and spectra."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instruments.columns import CURRENT, TIME, VOLTAGE, cell_voltages
from instruments.errors import LabctlError, about, note
from labctl.identification.advice import advise
from labctl.identification.capacity import on_soc_scale
from labctl.identification.cell_fit import CellFit, cell_fit, covariance_of
from labctl.identification.first_guess import first_guess
from labctl.identification.fit import ROUNDS, Evidence, Solution, solve
from labctl.identification.inputs import Input
from labctl.identification.pulses import count_pulses
from labctl.identification.records import Record, record_of
from labctl.identification.selection import solve_default
from labctl.identification.stretches import unbroken_stretches
from labctl.identification.structures import structure_named
from labctl.models.intervals import counter_of
from labctl.models.model import CellModel, Source
from procedures.eis_import import Spectrum

Progress = Callable[[float], object]
MOST_THREADS = 8  # a process that shares the cores with other fits lowers it
_BINS_IN_ALL, _FEWEST_BINS, _MOST_BINS = 140_000, 500, 7000  # the last two are for one log
_STRANGER = 12.0  # a log whose mean loss is this many times the others' is not of this cell


@dataclass(frozen=True)
class Fitted:
    cells: list[CellModel]
    sources: list[Source]
    advice: list[str]


def whole_fit(
    logs: Sequence[Input], spectra: Sequence[Input], structure: str, capacity_ah: float | None, progress: Progress
) -> Fitted:
    _check_excitation(logs)
    labels = cell_voltages(logs[0].table)
    if spectra and len(labels) > 1:
        note("the spectra are left out, as they do not say which cell of the pack they are of.")
        spectra = []
    owners, stretches = _stretches(logs)
    rough_ah = max(capacity_ah or 0.0, *(float(np.ptp(counter_of(stretch))) for stretch in stretches))
    most_bins = int(np.clip(_BINS_IN_ALL // len(stretches), _FEWEST_BINS, _MOST_BINS))

    fits: list[CellFit] = []
    first: Solution | None = None
    # Records are worked on side by side, which keeps the cores busier than threads within BLAS do.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
        for label in labels:

            def prepared(owner: int, stretch: pd.DataFrame, label: str = label) -> Record:
                with about(logs[owner].name):
                    return record_of(stretch, label, most_bins, rough_ah)

            records = list(map(prepared, owners, stretches))
            usable = _usable(spectra, min(record.resolution_s for record in records))
            with about(logs[0].name if len(logs) == 1 else "the logs"):
                evidence = Evidence(records, first_guess(records, capacity_ah), usable, capacity_ah)
            solution = _solve(evidence, structure, pool, first, lambda done: progress((len(fits) + done) / len(labels)))
            if (odd := _stranger(solution, owners)) is not None:
                note(f"left out {logs[odd].name}: no model fits both it and the others. Is it of another cell?")
                return whole_fit([*logs[:odd], *logs[odd + 1 :]], spectra, structure, capacity_ah, progress)
            covariance, lowest = covariance_of(solution)
            fits.append(cell_fit(solution, covariance, lowest))
            if not first:
                first, advice = solution, advise(solution, covariance)
    fits = on_soc_scale(fits, capacity_ah)

    sources = []
    for n, log in enumerate(logs):
        own = [k for k, owner in enumerate(owners) if owner == n]
        errors = np.concatenate([fit.errors_v[k] for fit in fits for k in own])
        facts = {
            "start_soc": tuple(float(fit.start_socs[own[0]]) for fit in fits),
            "current_offset_a": records[own[0]].offset_a,
            "rmse_v": float(np.sqrt(np.mean(errors**2))),
            "temperature_c": None if np.isnan(celsius := records[own[0]].temperature_c) else round(celsius, 1),
        }
        sources.append(source_of(log).model_copy(update=facts))
    names = {spectrum.name for spectrum in usable}
    sources += [source_of(file) for file in spectra if any(spectrum.name in names for spectrum in file.spectra)]
    return Fitted([fit.cell for fit in fits], sources, advice)


def source_of(given: Input) -> Source:
    name, rows = Path(given.name).name, len(given.table)
    return Source(name=name, rows=rows, sha256=given.sha256, start_soc=(), kind="spectra" if given.spectra else "log")


def _solve(evidence: Evidence, structure: str, pool: Executor, first: Solution | None, progress: Progress) -> Solution:
    """The first cell of a pack settles the structure, and the others start from it."""
    if first:
        return solve(evidence, first.problem.parameters.structure, pool, ROUNDS[1:], progress, like=first)
    if structure == "default":
        return solve_default(evidence, pool, progress)
    return solve(evidence, structure_named(structure), pool, progress=progress)


def _stretches(logs: Sequence[Input]) -> tuple[list[int], list[pd.DataFrame]]:
    owners, stretches = [], []
    for n, log in enumerate(logs):
        parts = unbroken_stretches(log.table)
        if len(parts) > 1:
            times = ", ".join(f"{part[TIME].iloc[0]:g}" for part in parts[1:6])
            note(f"{log.name}: the charge changed unlogged before {times} s, so the SOC is found anew there.")
        parts = [part for part in parts if len(part) > 9 and np.ptp(counter_of(part))] or [log.table]
        owners += [n] * len(parts)
        stretches += parts
    return owners, stretches


def _check_excitation(logs: Sequence[Input]) -> None:
    """Resistance shows in pulses, or between steady currents of different sizes."""
    pulses = sum(count_pulses(*log.table[[TIME, CURRENT, VOLTAGE]].to_numpy().T) for log in logs)
    currents = [np.average(i, weights=np.abs(i) + 1e-12) for i in (log.table[CURRENT] for log in logs)]
    if not pulses and np.ptp(currents) < 0.3 * np.abs(currents).max():
        raise LabctlError(
            f"{', '.join(log.name for log in logs)}: no current pulses were found, so resistance cannot be told from "
            "OCV. Use an HPPC, pulse-rest or drive-cycle log, or discharges at two rates."
        )
    if pulses < 5:
        note(f"the logs hold only {pulses} pulses, so the model's fast response is little more than a guess.")


def _usable(files: Sequence[Input], resolution_s: float) -> list[Spectrum]:
    """Keep the points that a log could show too. Above them lie the inductance, and arcs that R0 stands for."""
    usable = []
    for spectrum in (spectrum for file in files for spectrum in file.spectra):
        slow = (spectrum.frequency_hz <= np.clip(1.01 / resolution_s, 1, 10)) & (spectrum.impedance_ohm.imag < 0)
        if np.isnan([spectrum.soc, spectrum.voltage_v]).all() and not spectrum.counted_ah <= 0:
            note(f"left out {spectrum.name}: it has no SOC, Ah count or voltage. Put the SOC in its name, as in soc80.")
        elif slow.sum() < 3:
            note(f"left out {spectrum.name}: it ends at {spectrum.frequency_hz.min():.3g} Hz, above the model's range.")
        else:
            points = {"frequency_hz": spectrum.frequency_hz[slow], "impedance_ohm": spectrum.impedance_ohm[slow]}
            usable.append(replace(spectrum, **points))
    return usable


def _stranger(solution: Solution, owners: Sequence[int]) -> int | None:
    """Return the one log, among at least three, that the model misses by far more than it does the rest."""
    misfits = solution.problem.misfits(solution.vector)
    worst = owners[int(misfits.argmax())]
    others = [misfit for misfit, owner in zip(misfits, owners, strict=True) if owner != worst]
    error_v = np.median(np.abs(solution.problem.errors(solution.vector)[int(misfits.argmax())]))
    far = error_v > 0.01 * solution.problem.parameters.guess.ocv_v.mean()
    return worst if len(set(owners)) > 2 and far and misfits.max() > _STRANGER * np.median(others) else None
