"""`identify`: logs in, a model out."""

import hashlib
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import labctl
from instruments.columns import CURRENT, TIME, VOLTAGE, cell_voltages
from instruments.errors import LabctlError, about, note
from labctl.files import PathLike, check_free
from labctl.identification.capacity import on_soc_scale
from labctl.identification.fit import fit_cell
from labctl.identification.pulses import count_pulses
from labctl.identification.records import record_of
from labctl.identification.structures import STRUCTURES
from labctl.logs import Log, name_of, read_log
from labctl.models.intervals import counter_of
from labctl.models.model import Model, Source

_MOST_BINS = 24_000


def identify(
    logs: Log | Iterable[Log],
    capacity_ah: float | None = None,
    *,
    structure: str = "default",
    out: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    force: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Model:
    """Fit OCV, capacity and circuit parameters to the logs of one cell or one series pack.

    SOC is 1 at the fullest point of the logs. It is 0 at `capacity_ah` below that or, if none is given, at
    their emptiest point. `progress` is called with the fraction done.
    """
    check_free(out, force)
    if structure not in STRUCTURES:
        raise LabctlError(f"there is no structure {structure!r}. Choose from {', '.join(STRUCTURES)}.")
    if capacity_ah is not None and not 0 < capacity_ah < math.inf:
        raise LabctlError(f"the capacity must be above 0 Ah, not {capacity_ah}.")
    given: list[Log] = [logs] if isinstance(logs, str | os.PathLike | pd.DataFrame) else list(logs)
    names, tables = [name_of(log) for log in given], [read_log(log, columns, current_sign) for log in given]
    labels = _check(names, tables)

    fits = []
    for done, label in enumerate(labels):
        records = []
        for name, table in zip(names, tables, strict=True):
            with about(name):
                records.append(record_of(table, label, max(_MOST_BINS // max(len(tables), 3), 500)))

        def tell(fraction: float, done: int = done) -> None:
            if progress:
                progress((done + fraction) / len(labels))

        with about(", ".join(names)):
            fits.append(fit_cell(records, STRUCTURES[structure], tell))
    fits = on_soc_scale(fits, capacity_ah)

    sources = [
        Source(
            name=Path(name).name,
            rows=len(table),
            sha256=hashlib.sha256(table[[TIME, CURRENT, *labels]].to_numpy().tobytes()).hexdigest(),
            start_soc=tuple(fit.start_socs[n] for fit in fits),
            current_offset_a=records[n].offset_a,
        )
        for n, (name, table) in enumerate(zip(names, tables, strict=True))
    ]
    cells = [fit.cell.model_dump(warnings=False) for fit in fits]
    model = Model.checked(
        {"labctl_version": labctl.__version__, "structure": structure, "cells": cells, "sources": sources}
    )
    if out is not None:
        model.save(out, force=force)
    return model


def _check(names: Sequence[str], tables: Sequence[pd.DataFrame]) -> list[str]:
    """Refuse logs that cannot give a model. Return the labels of the cells' voltages."""
    if not tables:
        raise LabctlError("no logs were given.")
    pulses = sum(count_pulses(*table[[TIME, CURRENT, VOLTAGE]].to_numpy().T) for table in tables if len(table) > 9)
    if not pulses:
        raise LabctlError(
            f"{', '.join(names)}: no current pulses were found, so resistance cannot be told from OCV. "
            "Use an HPPC, pulse-rest or drive-cycle log."
        )
    labels = cell_voltages(tables[0])
    for name, table in zip(names, tables, strict=True):
        if (cells := len(cell_voltages(table))) != len(labels):
            raise LabctlError(f"{name} has {cells} cells, but {names[0]} has {len(labels)}. Fit them apart.")
        if not np.ptp(counter_of(table)):
            raise LabctlError(f"{name}: no charge flows in this log. Leave it out.")
    if pulses < 5:
        note(f"the logs hold only {pulses} pulses, so the model's dependence on SOC is little more than a guess.")
    return labels
