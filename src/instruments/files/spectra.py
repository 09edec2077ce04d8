"""Impedance spectra, as a table with BDF labels in which the imaginary part is negative when capacitive."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from instruments.columns import FREQUENCY, IMAGINARY, REAL, SWEEP
from instruments.errors import LabctlError, about, note
from instruments.files.logs import Source, read_columns
from instruments.files.table import Floats
from instruments.files.vocabulary import MINUS_IMAGINARY, MINUS_PHASE, MODULUS, PHASE, SPECTRUM_QUANTITIES


def read_spectra(source: Source, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read every sweep of a file, with the voltage, charge, SOC and temperature where it has them."""
    with nullcontext() if isinstance(source, str) else about(source if isinstance(source, Path) else "the table"):
        table, found = read_columns(source, SPECTRUM_QUANTITIES, columns or {}, [FREQUENCY])
        impedance, used = _impedance(table)
        if bare := [found[label].header for label in used if not found[label].unit_stated and label != PHASE]:
            note(f"no unit is stated for {bare[0]!r}; it is read in {'degrees' if 'Phase' in used[0] else 'ohm'}.")
        keep = (table[FREQUENCY] > 0).to_numpy() & np.isfinite(impedance)
        if keep.sum() < 3:
            raise LabctlError("it holds fewer than three points of a spectrum.")
        if partial := int((~keep & (table[FREQUENCY] != 0)).sum()):
            note(f"{partial} rows lack a frequency or an impedance, and are left out.")
        table, impedance = table[keep].reset_index(drop=True), impedance[keep]
        if np.median(impedance.real) <= 0:
            raise LabctlError("the real part of the impedance is mostly negative. Check the columns.")
        frequency = table.pop(FREQUENCY).to_numpy()
        sweep = _sweeps(frequency, table.pop(SWEEP).to_numpy() if SWEEP in table else np.zeros(len(table)))
        conditions = table.drop(
            columns=[REAL, IMAGINARY, MINUS_IMAGINARY, MODULUS, PHASE, MINUS_PHASE], errors="ignore"
        )
        spectra = pd.DataFrame({FREQUENCY: frequency, REAL: impedance.real, IMAGINARY: impedance.imag, SWEEP: sweep})
        return spectra.join(conditions.dropna(axis="columns", how="all"))


def _impedance(table: pd.DataFrame) -> tuple[np.typing.NDArray[np.complex128], list[str]]:
    """Return the impedance, and the labels of the columns that gave it."""
    for label, sign in (IMAGINARY, 1), (MINUS_IMAGINARY, -1):
        if REAL in table and label in table:
            return np.asarray(table[REAL] + 1j * sign * table[label]), [REAL, label]
    for label, sign in (PHASE, 1), (MINUS_PHASE, -1):
        if MODULUS in table and label in table:
            return np.asarray(table[MODULUS] * np.exp(1j * sign * np.radians(table[label]))), [MODULUS, label]
    raise LabctlError(
        "a spectrum needs real and imaginary parts, or modulus and phase. "
        "Name them, as in --column real=2 --column imaginary=3 (or minus_imaginary=3)."
    )


def _sweeps(frequency_hz: Floats, stated: Floats) -> np.typing.NDArray[np.int64]:
    """Number the sweeps from 1. A new one begins where the file says so, or the frequency flies back."""
    steps = np.diff(np.log(frequency_hz))
    onward = np.sign(np.median(steps))
    begins = (np.nan_to_num(np.diff(stated)) != 0) | (-onward * steps > max(0.3 * np.ptp(np.log(frequency_hz)), 0))
    return np.cumsum(np.append(True, begins), dtype=np.int64)
