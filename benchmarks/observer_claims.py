"""The papers' claims for their estimators, on PyBaMM's SPMe of an LG M50. Needs pybamm. Give the FTP-75 speed trace."""

import os
import sys
import warnings
from itertools import pairwise

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pandas as pd
import pybamm
from scipy.signal import max_len_seq

import labctl
from labctl.identification.reduction import plain_model
from procedures.vehicle import Vehicle

warnings.simplefilter("ignore", labctl.LabctlWarning)
TIME, CURRENT, VOLTAGE, SOC, CAPACITY_AH = "Test Time / s", "Current / A", "Voltage / V", "SOC / 1", 5.0
NOISE = np.random.default_rng(0)


def measured(amps, dt, drawn_ah=0.0):
    """Return a log with 1 mV of noise, and its true SOC. It begins rested, `drawn_ah` under full."""
    time_s = 7200 + dt * np.arange(1, len(amps) + 1)
    changes = np.flatnonzero(np.diff(amps, prepend=np.nan))
    knots = [
        0,
        3600,
        3600.001,
        7200,
        *np.column_stack([time_s[changes] - dt + 1e-3, time_s[np.append(changes[1:], 0) - 1]]).ravel(),
    ]
    values = pybamm.ParameterValues("Chen2020")
    values["Current function [A]"] = pybamm.Interpolant(
        np.array(knots), np.array([drawn_ah] * 2 + [0] * 2 + [*-amps[changes].repeat(2)]), pybamm.t
    )
    values["Upper voltage cut-off [V]"] = 4.6
    run = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values)
    volts = run.solve(np.array(knots)[[0, 1, *range(3, len(knots), 2)]], t_interp=time_s)["Voltage [V]"](time_s)
    log = pd.DataFrame({TIME: time_s - time_s[0], CURRENT: amps, VOLTAGE: NOISE.normal(volts, 1e-3)})
    return log, 1 + (np.cumsum(amps) * dt / 3600 - drawn_ah) / CAPACITY_AH


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


level = np.repeat([-10, 0, 7.5, 0, -2.5, 0], [5, 20, 5, 20, 178, 900])
model = labctl.identify(measured(np.append(np.zeros(10), np.tile(level, 19)), 2.0)[0], CAPACITY_AH)

mps = 0.44704 * pd.read_csv(sys.argv[1], sep=r"\s+", skiprows=2, header=None)[1].to_numpy()
ftp = np.array([Vehicle(pack_kwh=12).e_rate(a, b, 1.0) for a, b in pairwise(mps)]) * CAPACITY_AH
log, truth = measured(np.concatenate([ftp, -ftp, ftp, -ftp]), 1.0, drawn_ah=1.0)
print(f"Four alternating FTP-75 cycles between {truth.min():.2f} and {truth.max():.2f} SOC: largest errors")
for method in "kf", "ekf", "ekf-published", "ukf":
    cycles = np.array_split(100 * (labctl.estimate(model, log, 0.7, method=method)[SOC] - truth).to_numpy()[60:], 4)
    print(f"  {method}:", ", ".join(f"{np.abs(part).max():.2f} (mean {part.mean():+.2f})" for part in cycles))
for method in "luenberger", *(f"{name}:eps={eps}" for eps in (0.1, 0.01) for name in ("high-gain", "sliding-mode")):
    error = 100 * (labctl.estimate(model, log, 0.7, method=method)[SOC] - truth).to_numpy()[600:]
    print(f"  {method}: RMSE {rms(error):.2f}, chatter {np.diff(error).std():.3f} points a step")

log, truth = measured(np.repeat(2.0 * max_len_seq(6)[0] - 1, 40) * CAPACITY_AH, 0.1, drawn_ah=1.0)
print("A 1C PRBS at SOC 0.8, with one branch")
plain = labctl.Model(cells=(plain_model(model.cells[0], 1),))
open_v = rms(labctl.simulate(plain, log, 0.8)["Model Voltage / V"] - log[VOLTAGE])
for method in "p:bandwidth=1.5", "pi:bandwidth=1.5", "p", "pi":
    found = labctl.estimate(plain, log, 0.8, method=method)
    error_v = rms(found["Model Voltage / V"] - log[VOLTAGE])
    less, points = 100 * (1 - error_v / open_v), 100 * rms(found[SOC] - truth)
    print(f"  {method}: {1e3 * open_v:.1f} to {1e3 * error_v:.1f} mV, {less:.0f} % less; SOC RMSE {points:.1f} points")
