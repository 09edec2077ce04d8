"""A model's error on logs, open loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from instruments.columns import CURRENT, MODEL_VOLTAGE, SOC, SURFACE_TEMPERATURE, TIME, VOLTAGE, cell_voltages
from instruments.errors import LabctlError, about, note, quietly
from instruments.files.table import Floats
from labctl.files import PathLike
from labctl.identification.inputs import Input, Logs, gather
from labctl.identification.records import record_of, valid_voltage
from labctl.models.circuit import circuit_of, ocv_at
from labctl.models.intervals import Drive, temperature_of
from labctl.models.model import CellModel, Model, ModelError, Source, as_model
from labctl.models.packs import Members
from labctl.models.response import respond, rested
from labctl.models.simulation import simulate

RMSE, MEDIAN, LARGEST, FITTED = "RMSE / V", "Median Error / V", "Largest Error / V", "Fitted"
_OPENING = 0.05  # of the capacity: the start of a log, from which its SOC is found


@dataclass(frozen=True)
class Trial:
    """A model run over a log. The voltages are those of the whole battery."""

    name: str
    fitted: bool  # the model was fitted to this log, so it is no validation
    start_soc: float
    temperature_c: float
    time_s: Floats
    measured_v: Floats
    model_v: Floats

    @property
    def errors_v(self) -> Floats:
        """Return one-second means, which leave out the skew between samples of current and of voltage."""
        errors = pd.Series(self.model_v - self.measured_v).groupby(self.time_s // 1).mean()
        return np.asarray(errors.dropna())

    @property
    def rmse_v(self) -> float:
        return float(np.sqrt(np.mean(self.errors_v**2)))


def validate(
    model: Model | PathLike, logs: Logs, *, columns: Mapping[str, str] | None = None, current_sign: str | None = None
) -> pd.DataFrame:
    """Return a model's voltage error on each log. Only the starting SOC is found from a log, from its first part."""
    model = as_model(model)
    trials = [try_on(model, log) for log in gather(logs, columns, current_sign)[0]]
    rows = [
        [t.name, t.fitted, t.start_soc, t.temperature_c, t.rmse_v, *np.percentile(np.abs(t.errors_v), [50, 100])]
        for t in trials
    ]
    return pd.DataFrame(rows, columns=["Log", FITTED, f"Start {SOC}", SURFACE_TEMPERATURE, RMSE, MEDIAN, LARGEST])


def try_on(model: Model, log: Input) -> Trial:
    members, labels = Members.of(model), cell_voltages(log.table)
    digest = log.sha256
    fitted = next((source for source in model.sources if source.sha256 == digest), None)
    with about(log.name):
        if fitted:
            note("the model was fitted to this log, so its error there is no validation.")
        table, places = log.table, len(members.cells)
        if len(labels) not in (1, places):
            raise LabctlError(f"it has voltages of {len(labels)} cells, but the model has {places} in series.")
        shared = table.assign(**{VOLTAGE: table[VOLTAGE] / places})
        starts = (fitted.start_soc if fitted else ()) or [
            _start_soc(cell, shared, label, capacity_ah)
            for cell, label, capacity_ah in zip(members.cells, labels, members.capacities_ah, strict=False)
        ]
        model_v = simulate(model, table, starts, current_sign="charge-positive")[MODEL_VOLTAGE].to_numpy()
    celsius = pd.Series(temperature_of(table)).median()
    signals = table[TIME].to_numpy(), valid_voltage(table, VOLTAGE), model_v
    return Trial(Path(log.name).name, bool(fitted), float(np.mean(starts)), float(celsius), *signals)


def start_of(model: Model, log: Input) -> float:
    """Return a log's starting SOC as `try_on` finds it. As in an estimator, one cell's model serves a whole string."""
    table, labels = log.table, cell_voltages(log.table)
    if len(labels) > len(Members.of(model).cells) == 1:
        table = table.drop(columns=labels).assign(**{VOLTAGE: table[labels].mean(axis=1)})
    with quietly():
        return try_on(model, Input(log.name, table)).start_soc


def _start_soc(cell: CellModel, log: pd.DataFrame, label: str, capacity_ah: float) -> float:
    if not 0.6 * min(cell.ocv_v) < log[label].median() < 1.3 * max(cell.ocv_v):
        raise LabctlError(f"a cell's voltage is about {log[label].median():.3g} V. Is this the model of another cell?")
    record, c = record_of(log, label, 3000, capacity_ah), circuit_of(cell)
    moved = np.cumsum(np.abs(record.drive.current_a) * record.drive.dt) / 3600
    end = max(int(np.searchsorted(moved, _OPENING * capacity_ah)), 2)
    drive = Drive(*(column[:end] for column in record.drive))
    drive = drive._replace(current_a=drive.current_a * cell.capacity_ah / capacity_ah)
    bins, share = record.bins[:end], record.share[:end]
    weight = share * record.weight[bins] / np.hypot(1, 10 * drive.current_a / cell.capacity_ah)

    def misfit(soc: float) -> float:
        return float(weight @ np.abs(respond(c, rested(c, soc), drive) - record.voltage_v[bins]))

    rough = min(np.linspace(0, 1, 51), key=misfit)
    return min(rough, float(minimize_scalar(misfit, bounds=(rough - 0.02, min(rough + 0.02, 1))).x), key=misfit)


def with_errors(
    cells: Sequence[CellModel], logs: Sequence[Input], sources: Sequence[Source], start_socs: Sequence[float]
) -> tuple[list[CellModel], list[Source]]:
    """Add to a model what it misses its own logs by. `start_socs` has an entry for each cell of each log."""
    starts, errors, polarisations = np.reshape(start_socs, (len(logs), len(cells))), [], []
    for log, socs in zip(logs, starts, strict=True):
        for cell, label, soc in zip(cells, cell_voltages(log.table), socs, strict=True):
            record, c = record_of(log.table, label, 500, cell.capacity_ah), circuit_of(cell)
            intervals, valid = record.log_intervals, np.isfinite(record.log_voltage_v)
            model_v = respond(c, rested(c, soc), intervals.drive)[intervals.rows]
            ocv_v = ocv_at(cell, soc + intervals.drive.charge_ah()[intervals.rows] / cell.capacity_ah)
            errors.append((model_v - record.log_voltage_v)[valid])
            polarisations.append(np.abs(record.log_voltage_v - ocv_v)[valid])
    currents = np.concatenate([log.table[CURRENT] for log in logs])
    done = []
    for n, cell in enumerate(cells):
        error, polarisation = np.concatenate(errors[n :: len(cells)]), np.concatenate(polarisations[n :: len(cells)])
        low, high = np.percentile(polarisation, [40, 90])
        rest_v, loaded = 1.25 * np.abs(error[polarisation <= low]).mean(), polarisation >= high
        fraction = 1.25 * np.abs(error[loaded]).mean() / max(polarisation[loaded].mean(), rest_v, 1e-9)
        facts = {"error": ModelError.of(error, rest_v, fraction), "current_range_a": (currents.min(), currents.max())}
        done.append(cell.model_copy(update=facts))
    of_logs = (np.concatenate(errors[n * len(cells) : (n + 1) * len(cells)]) for n in range(len(logs)))
    return done, [
        source.model_copy(update={"start_soc": tuple(socs.tolist()), "rmse_v": float(np.sqrt(np.mean(error**2)))})
        for source, socs, error in zip(sources, starts, of_logs, strict=True)
    ]
