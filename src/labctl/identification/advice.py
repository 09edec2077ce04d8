"""Which test would improve a model most.

Each candidate is simulated on the model. What it would tell of the unknowns is added to what the logs told, and the
one that leaves the least doubt about the voltage in everyday use wins.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from instruments.columns import CURRENT, SURFACE_TEMPERATURE, TIME, VOLTAGE
from instruments.files.table import Floats
from labctl.identification.fit import Solution
from labctl.identification.records import record_of
from labctl.identification.selection import recharged_share
from labctl.identification.sensitivity import sensitivity
from labctl.models.intervals import Drive
from labctl.models.response import respond, rested

Stretches = Sequence[tuple[float, float]]  # seconds and C-rate


def _driving(seed: int) -> Stretches:
    generator = np.random.default_rng(seed)
    return list(zip(generator.choice([2, 5, 15, 40], 450), generator.uniform(-1.8, 0.5, 450), strict=True))


_CANDIDATES: dict[str, Stretches] = {
    "a drive cycle from full to empty": _driving(1),
    "an HPPC test": [(10, -2), (40, 0), (10, 1.5), (600, 0), (355, -1), (3600, 0)] * 10,
    "a pulse-rest test": [(360, -0.5), (3000, 0)] * 20,
    "a C/20 discharge and charge": [(3600, -0.05)] * 20 + [(3600, 0.05)] * 19,
    "a 1C discharge": [(180, -1)] * 20 + [(1800, 0)],
}
_USES = _driving(2), [(360, -0.5)] * 20


def advise(solution: Solution, covariance: Floats) -> list[str]:
    p, records = solution.problem.parameters, solution.problem.records
    climate = p.climate
    typical = sorted({round(t / 5) * 5.0 for record in records if np.isfinite(t := record.temperature_c)})
    temperatures = sorted({typical[0], typical[len(typical) // 2], typical[-1]}) if climate.varied else [np.nan]
    uses = [rows for t in temperatures for use in _USES if len(rows := _rows(solution, use, t, weighted=False))]
    advice = []
    if uses:
        use = sum(rows.T @ rows / len(rows) for rows in uses) / len(uses)
        known, doubts = np.linalg.inv(covariance), {}
        for name, stretches in _CANDIDATES.items():
            for t in temperatures:
                rows = _rows(solution, stretches, t, weighted=True)
                place = "" if np.isnan(t) else f" at {t:g} degC"
                doubts[name + place] = np.sqrt(abs(np.trace(np.linalg.solve(known + rows.T @ rows, use))))
        best, now_v = min(doubts, key=doubts.__getitem__), np.sqrt(abs(np.sum(covariance * use)))
        advice.append(
            f"The test that would help most is {best}. It would cut the voltage's uncertainty from "
            f"{1e3 * now_v:.2g} to {1e3 * doubts[best]:.2g} mV. That leaves out what the circuit cannot describe."
        )
    if not climate.range_c:
        advice.append("The logs have no temperature, so the model does not depend on it.")
    elif not climate.varied:
        advice.append(
            f"All logs are near {climate.reference_c:.0f} degC, so the dependence on temperature is mostly assumed. "
            "Repeat one test 20 K colder."
        )
    if recharged_share(records, p.guess.scale_ah) < 0.25:
        advice.append("No log both charges and discharges the cell far, so hysteresis is not known.")
    return advice


def _rows(solution: Solution, stretches: Stretches, temperature_c: float, weighted: bool) -> Floats:
    """Return the derivatives of a simulated test's voltage. It ends at the lowest voltage of the real logs."""
    problem, vector = solution.problem, solution.vector
    p, c = problem.parameters, problem.circuit(vector)
    seconds, rates = np.array([(10, 0), *stretches], dtype=float).T
    shares = np.diff(np.geomspace(1, 200, 7 if len(stretches) < 100 else 3)) / 199
    drive = Drive.steady(np.outer(seconds, shares).ravel(), p.guess.scale_ah * rates.repeat(len(shares)), temperature_c)
    voltage_v = respond(c, rested(c, 1.0), drive)
    empty = (voltage_v < min(r.voltage_v.min() for r in problem.records)) | (drive.charge_ah() < -p.guess.scale_ah)
    end = int(empty.argmax()) if empty.any() else len(empty)
    if end < 2 * len(shares):
        return np.zeros((0, p.shared))
    log = {TIME: np.cumsum(drive.dt), CURRENT: drive.current_a, VOLTAGE: voltage_v, SURFACE_TEMPERATURE: temperature_c}
    record = record_of(pd.DataFrame(log).iloc[:end], VOLTAGE, 500, p.guess.scale_ah)
    _, rows = sensitivity(c, rested(c, 1.0), p.links(vector), record.drive, record.bins, record.share)
    if weighted:
        ocv_v = p.ocv(vector, 1 + record.binned(record.drive.charge_ah()) / p.guess.scale_ah)
        rows *= (np.sqrt(record.weight) / solution.size.expected_v(record.voltage_v - ocv_v))[:, None]
    return rows[:, p.shared_columns]
