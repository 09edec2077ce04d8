"""Reading a cell's fit and test logs, and scoring a model of it on the test logs, which carry the true SOC."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
from measured import MODEL_VOLTAGE, SOC, TIME, VOLTAGE, rms

import labctl

TRUE_SOC = "True SOC / 1"


class Cell(NamedTuple):
    name: str
    fit: list
    test: list
    about: dict


def read_cell(folder):
    logs = ([pd.read_parquet(path) for path in sorted((folder / part).iterdir())] for part in ("fit", "test"))
    return Cell(folder.name, *logs, json.loads((folder / "cell.json").read_text(encoding="utf-8")))


def tests_of(cell, model):
    """Yield each test log with its true SOC, counted on the model's capacity, whose error is scored by itself."""
    for log in cell.test:
        depth_ah = (1 - log[TRUE_SOC].to_numpy()) * cell.about["capacity_ah"]
        yield log.drop(columns=TRUE_SOC), 1 - depth_ah / model.cells[0].capacity_ah


def voltage_mv(cell, model):
    errors = []
    for log, soc in tests_of(cell, model):
        missed = labctl.simulate(model, log, min(soc[0], 1))[MODEL_VOLTAGE] - log[VOLTAGE]
        errors.append(1e3 * rms(missed.groupby(log[TIME] // 1).mean()))
    return np.mean(errors)


def soc_points(cell, model):
    """The guess is 30 points low, at the start and again once 30 % of the charge has gone. The first 600 s are free."""
    rows = []
    for log, soc in tests_of(cell, model):
        for gone in 0.0, 0.3:
            first = int(np.argmax(soc[0] - soc >= gone * (soc[0] - soc.min())))
            found = labctl.estimate(model, log[first:], max(soc[first] - 0.3, 0))
            late = (found[TIME] > found[TIME].iloc[0] + 600).to_numpy()
            error, std = 100 * (found[SOC] - soc[first:])[late], 100 * found["SOC Std / 1"][late]
            rows += [(gone, rms(error), std.mean(), 100 * (error.abs() > 3 * std).mean())] if late.sum() > 1 else []
    table = pd.DataFrame(rows, columns=["gone", "rmse", "std", "beyond"])
    start, middle = (table[table.gone == gone] for gone in (0.0, 0.3))
    figures = start.rmse.mean(), middle.rmse.mean(), start["std"].mean(), table.beyond.mean()
    return dict(zip(("SOC", "mid-log", "std", "beyond 3 std"), figures, strict=True))


def show(title, rows):
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table.filter(regex="mV|SOC|mid")).mean())
    print(f"{title}\n{table.round(2).to_string(na_rep='')}\n", flush=True)
