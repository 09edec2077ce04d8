"""A model's voltage under a logged current."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from instruments.columns import CURRENT, MODEL_VOLTAGE, SOC, TIME, VOLTAGE, per_cell
from instruments.errors import note
from instruments.files.table import Floats
from labctl.files import PathLike
from labctl.logs import Log, check_table_output, read_log, write_table
from labctl.models.circuit import circuit_of
from labctl.models.intervals import Intervals, intervals_of
from labctl.models.kernels import respond, rested
from labctl.models.model import CellModel, Model, as_model
from labctl.models.soc import start_socs


def simulate(
    model: Model | PathLike,
    log: Log,
    soc0: float | Sequence[float],
    *,
    out: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """Return the model's voltage and SOC for each row of a log, starting at rest at `soc0`.

    The log needs time and current only; its temperature is used when it has one. A pack takes one `soc0`
    for all cells, or one for each.
    """
    check_table_output(out, force)
    cells = as_model(model).cells
    starts = start_socs(soc0, len(cells))
    table = read_log(log, columns, current_sign, needs_voltage=False)
    intervals = intervals_of(table, min(cell.capacity_ah for cell in cells))
    voltage, soc = [], []
    for cell, start in zip(cells, starts, strict=True):
        voltage.append(cell_voltage(cell, intervals, start))
        soc.append(start + intervals.drive.charge_ah()[intervals.rows] / cell.capacity_ah)
    note_extrapolation(cells, soc, intervals.drive.temperature_c)
    result = with_results(table, {MODEL_VOLTAGE: voltage, SOC: soc})
    write_table(result, out, force)
    return result


def cell_voltage(cell: CellModel, intervals: Intervals, soc0: float) -> Floats:
    circuit = circuit_of(cell)
    return respond(circuit, rested(circuit, soc0), *intervals.drive)[intervals.rows]


def pulse_resistance(cell: CellModel, soc: float, seconds: float) -> float:
    """Return dV/dI at the end of a 1C discharge pulse from rest, at the reference temperature."""
    circuit, current_a = circuit_of(cell), -cell.capacity_ah
    before_v, after_v = respond(circuit, rested(circuit, soc), *np.array([[0, seconds], [0, current_a], [np.nan] * 2]))
    return float((after_v - before_v) / current_a)


def with_results(log: pd.DataFrame, results: Mapping[str, Sequence[Floats]]) -> pd.DataFrame:
    """Return the log's main columns and the results. A pack has the cells' summed voltage and mean SOC."""
    table = {label: log[label].to_numpy() for label in (TIME, CURRENT, VOLTAGE) if label in log}
    for label, cells in results.items():
        table[label] = np.sum(cells, axis=0) if label == MODEL_VOLTAGE else np.mean(cells, axis=0)
    for label, cells in results.items():
        table.update(zip(per_cell(label, len(cells)), cells, strict=True))
    return pd.DataFrame(table)


def note_extrapolation(cells: Sequence[CellModel], socs: Sequence[Floats], temperature_c: Floats) -> None:
    for cell, soc in zip(cells, socs, strict=False):
        low, high = cell.soc_range
        if soc.min() < low - 0.05 or soc.max() > high + 0.05:
            note(f"SOC runs from {soc.min():.2f} to {soc.max():.2f}; the model was fitted on {low:.2f} to {high:.2f}.")
            break
    fitted, measured = cells[0].temperature_range_c, temperature_c[np.isfinite(temperature_c)]
    if fitted and len(measured) and (measured.min() < fitted[0] - 10 or measured.max() > fitted[1] + 10):
        note(
            f"the log runs from {measured.min():.0f} to {measured.max():.0f} degC; "
            f"the model was fitted on {fitted[0]:.0f} to {fitted[1]:.0f} degC."
        )
