"""`estimate`, and the block-by-block estimator that serves both it and a live run."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from instruments.columns import MODEL_VOLTAGE, SOC, SOC_STD, cell_voltages, per_cell
from instruments.errors import LabctlError, about
from instruments.files.table import Floats
from labctl.estimation.ekf import Ekf
from labctl.files import PathLike
from labctl.logs import Log, check_table_output, name_of, read_log, write_table
from labctl.models.intervals import Drive, intervals_of, temperature_of
from labctl.models.model import CellModel, Model, as_model
from labctl.models.simulation import note_extrapolation, with_results
from labctl.models.soc import start_socs

CellFilter = Callable[[Drive, Floats], Floats]
METHODS: dict[str, Callable[[CellModel, float | None], CellFilter]] = {"ekf": Ekf}


class Estimator:
    """A filter for each cell in series. A model of one cell serves every cell of a pack."""

    def __init__(self, model: Model, cells: int, soc0: float | Sequence[float] | None, method: str = "ekf") -> None:
        if method not in METHODS:
            raise LabctlError(f"there is no method {method!r}. Choose from {', '.join(METHODS)}.")
        if len(model.cells) not in (1, cells):
            raise LabctlError(f"the model has {len(model.cells)} cells, but there are voltages for {cells}.")
        self.cells = model.cells * (cells // len(model.cells))
        starts = [None] * cells if soc0 is None else start_socs(soc0, cells)
        self._filters = [METHODS[method](cell, start) for cell, start in zip(self.cells, starts, strict=True)]
        self._last_row: pd.DataFrame | None = None

    def update(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Take the next rows of a log, and return an estimate for each."""
        joined = samples if self._last_row is None else pd.concat([self._last_row, samples], ignore_index=True)
        known = len(joined) - len(samples)
        self._last_row = joined.ffill().iloc[-1:]
        intervals = intervals_of(joined, min(cell.capacity_ah for cell in self.cells))
        results = []
        for cell_filter, label in zip(self._filters, cell_voltages(samples), strict=True):
            voltage = intervals.spread(joined[label].to_numpy())
            voltage[:known] = np.nan
            results.append(cell_filter(intervals.drive, voltage)[:, intervals.rows[known:]])
        soc, std, model_v = np.swapaxes(results, 0, 1)
        return with_results(samples, {SOC: soc, SOC_STD: std, MODEL_VOLTAGE: model_v})

    def check_voltages(self, typical_v: Sequence[float]) -> None:
        for cell, volts in zip(self.cells, typical_v, strict=True):
            if not 0.6 * min(cell.ocv_v) < volts < 1.3 * max(cell.ocv_v):
                raise LabctlError(
                    f"the voltage is about {volts:.3g} V, but the model's OCV runs from {min(cell.ocv_v):.3g} to "
                    f"{max(cell.ocv_v):.3g} V. Is it the model of another cell?"
                )


def estimate(
    model: Model | PathLike,
    log: Log,
    soc0: float | Sequence[float] | None = None,
    *,
    method: str = "ekf",
    out: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """Return SOC, its standard deviation and the model's voltage for each row of a log, for each cell.

    `soc0` is a guess, and may be far off or left out.
    """
    check_table_output(out, force)
    model = as_model(model)
    table = read_log(log, columns, current_sign)
    labels = cell_voltages(table)
    estimator = Estimator(model, len(labels), soc0, method)
    with about(name_of(log)):
        estimator.check_voltages(table[labels].median().tolist())
    result = estimator.update(table)
    socs = [result[label].to_numpy()[len(result) // 20 :] for label in per_cell(SOC, len(labels))]
    note_extrapolation(estimator.cells, socs, temperature_of(table))
    write_table(result, out, force)
    return result
