"""The default extended Kalman filter, for one cell.

A model's error is not white noise: a filter that takes it so locks on to a wrong SOC and claims certainty.
So three states follow the model's own: the error of the OCV and the relative error of the polarisation,
both of unit variance and renewed as time and charge pass, and the current sensor's bias.

    measured voltage = model voltage + ocv_error e1 + polarisation_error (model voltage - OCV) e2 + noise
    true current = measured current - bias
"""

import math
from typing import NamedTuple

import numpy as np

from instruments.files.table import Floats
from labctl.models import kernels
from labctl.models.circuit import circuit_of
from labctl.models.compiled import compiled, inlined
from labctl.models.intervals import Drive
from labctl.models.kernels import BRANCH, Circuit, chill_of, element, rest_voltage, terminal_voltage
from labctl.models.model import CellModel

_FIRST_GUESS_STD = 0.3
_BIAS_C_RATE = 0.005  # standard deviation of the sensor's bias
_BIAS_TIME_S = 1e6
_COUNTING_ERROR = 0.005  # standard deviation of SOC gained by counting through one capacity
_OCV_RENEWAL = (36000.0, 0.3)  # the time in s, and the SOC travelled, over which an error is renewed
_POLARISATION_RENEWAL = (7200.0, 0.5)
_FAST_ERROR_TIME_S = 10.0  # samples closer than this share their fast errors, and count as one
_UNSEEN_LOADS = 3.0  # errors on loads that the fit never saw, over those on the fitted ones
_SPIKE = 4.0  # standard deviations, beyond which a sample's weight falls
_EARLIER_C_RATE = 0.5  # standard deviation of the current that flowed before the first sample


class Noise(NamedTuple):
    sensor_v: float
    ocv_v: float
    polarisation: float


class Ekf:
    """Holds the state between blocks of samples, so that one block or many give the same numbers."""

    def __init__(self, cell: CellModel, soc0: float | None) -> None:
        self.circuit = circuit_of(cell)
        error, volts = cell.error, max(cell.ocv_v)
        self.noise = Noise(
            sensor_v=max(error.noise_v, 1e-4 * volts),
            ocv_v=max(_UNSEEN_LOADS * error.rest_v, 3e-4 * volts),
            polarisation=max(_UNSEEN_LOADS * error.polarisation, 0.1),
        )
        size = self.circuit.states + 3
        self.x = np.zeros(size)
        self.x[0] = 0.5 if soc0 is None else soc0
        self.p = np.diag([_FIRST_GUESS_STD**2, *[0.0] * (size - 4), 1, 1, (_BIAS_C_RATE * cell.capacity_ah) ** 2])
        self.memory = np.array([np.nan, 0.0, 1.0])  # the current at the last update, the time since, the steepness

    def __call__(self, drive: Drive, voltage_v: Floats) -> Floats:
        """Return rows of SOC, its standard deviation and the model's voltage, a column for each interval."""
        out, scratch = np.empty((3, len(voltage_v))), np.zeros((3, len(self.x)))
        _filter(self.circuit, self.noise, self.x, self.p, self.memory, scratch, *drive[:3], voltage_v, out)
        return out


@inlined
def _start(c: Circuit, x: Floats, p: Floats, current_a: float, temperature_c: float, voltage_v: float) -> None:
    """Move SOC to where the first voltage points, and allow for whatever flowed before the log began."""
    guess, best, best_soc = x[0], math.inf, x[0]
    for n in range(221):
        x[0] = -0.05 + 0.005 * n
        miss = (terminal_voltage(c, x, current_a, temperature_c) - voltage_v) / (1e-3 * voltage_v)
        cost = miss**2 + ((x[0] - guess) / _FIRST_GUESS_STD) ** 2
        if cost < best:
            best, best_soc = cost, x[0]
    x[0] = best_soc
    # A cell that is nearly full cannot have been discharging for long.
    earlier_a = max(_EARLIER_C_RATE * c.capacity_c / 3600 * min(max((1 - best_soc) / 0.1, 0.05), 1.0), current_a)
    at, branches = kernels.spot(c, best_soc, temperature_c), len(c.kinds)
    for j in range(branches):
        p[1 + j, 1 + j] = kernels.settled_voltage(c, j, at, max(earlier_a, abs(current_a))) ** 2
    for m in range(c.modes):
        n = 1 + branches + m
        p[n, n] = (element(c, BRANCH + 3 * branches + 2 * m, at) * earlier_a / c.capacity_c) ** 2


@inlined
def _predict(
    c: Circuit, x: Floats, p: Floats, decay: Floats, dt: float, current_a: float, temp_c: float, steepness: float
) -> None:
    """P = F P F' + Q, where F is diagonal but for the bias's effect on SOC."""
    size = len(x)
    bias = size - 1
    kernels.advance(c, x, decay, decay[:0], dt, (current_a - x[bias]) / c.capacity_c, current_a - x[bias], temp_c)
    travelled = abs(current_a) * dt / c.capacity_c
    decay[bias - 2] = math.exp(-dt / _OCV_RENEWAL[0] - travelled / _OCV_RENEWAL[1])
    decay[bias - 1] = math.exp(-dt / _POLARISATION_RENEWAL[0] - steepness**2 * travelled / _POLARISATION_RENEWAL[1])
    decay[bias] = math.exp(-dt / _BIAS_TIME_S)
    drift = -dt / c.capacity_c
    for n in range(size):
        p[0, n] += drift * p[bias, n]
    for n in range(size):
        p[n, 0] += drift * p[n, bias]
    for m in range(size):
        for n in range(size):
            kept = p[m, n] * (decay[m] * decay[n])
            p[m, n] = kept if abs(kept) > 1e-100 else 0.0  # subnormal numbers are very slow
    p[0, 0] += _COUNTING_ERROR**2 * travelled
    for n in range(bias - 2, size):
        x[n] *= decay[n]
        p[n, n] += (1 - decay[n] ** 2) * ((_BIAS_C_RATE * c.capacity_c / 3600) ** 2 if n == bias else 1.0)


@inlined
def _correct(x: Floats, p: Floats, h: Floats, gain: Floats, innovation: float, variance: float) -> None:
    size = len(x)
    expected = variance
    for m in range(size):
        total = 0.0
        for n in range(size):
            total += p[m, n] * h[n]
        gain[m] = total
        expected += h[m] * total
    weight = 1 / max(expected, (innovation / _SPIKE) ** 2)
    for m in range(size):
        x[m] += gain[m] * weight * innovation
        for n in range(size):
            p[m, n] -= gain[m] * gain[n] * weight


@compiled
def _filter(
    c: Circuit,
    noise: Noise,
    x: Floats,
    p: Floats,
    memory: Floats,
    scratch: Floats,
    dt: Floats,
    current_a: Floats,
    temperature_c: Floats,
    voltage_v: Floats,
    out: Floats,
) -> None:
    size, branches = len(x), len(c.kinds)
    decay, h, gain = scratch[0], scratch[1], scratch[2]
    for j in range(branches):
        h[1 + j] = 1.0
    h[size - 3] = noise.ocv_v
    lowest_v, highest_v = 0.3 * rest_voltage(c, 0.5, 0.0), 1.7 * rest_voltage(c, 0.5, 0.0)
    usual_slope = max((rest_voltage(c, 0.9, 0.0) - rest_voltage(c, 0.1, 0.0)) / 0.8, 0.1 * rest_voltage(c, 0.5, 0.0))
    for k in range(len(dt)):
        current, temperature = current_a[k], chill_of(c, temperature_c[k])
        if dt[k] > 0:
            _predict(c, x, p, decay, dt[k], current, temperature, memory[2])
        memory[1] += dt[k]
        valid = lowest_v < voltage_v[k] < highest_v
        if valid and math.isnan(memory[0]):
            _start(c, x, p, current, temperature, voltage_v[k])
            memory[0], memory[1] = current, _FAST_ERROR_TIME_S
        model_v = terminal_voltage(c, x, current, temperature)
        if valid and memory[1] > 0:
            # The slope is a chord over the SOC's own uncertainty, which bridges the kinks of the table.
            soc, reach = x[0] + kernels.diffusion(c, x), min(max(math.sqrt(p[0, 0]), 0.005), 0.05)
            h[0] = (rest_voltage(c, soc + reach, 0.0) - rest_voltage(c, soc - reach, 0.0)) / (2 * reach)
            memory[2] = max(h[0] / usual_slope, 1.0)  # at a knee the model's errors are larger, and change fast
            for n in range(1 + branches, size - 3):
                h[n] = h[0]
            h[size - 2] = noise.polarisation * math.sqrt(memory[2]) * (model_v - rest_voltage(c, x[0], 0.0))
            # Current and voltage are seldom sampled together, so a step makes its own sample doubtful.
            skew_v = model_v - terminal_voltage(c, x, memory[0], temperature)
            shared = max(1.0, _FAST_ERROR_TIME_S / memory[1])
            variance = noise.sensor_v**2 + skew_v**2 + shared * (h[size - 2] ** 2 + noise.ocv_v**2)
            innovation = voltage_v[k] - model_v - h[size - 3] * x[size - 3] - h[size - 2] * x[size - 2]
            _correct(x, p, h, gain, innovation, variance)
            memory[0], memory[1] = current, 0.0
        out[0, k], out[1, k], out[2, k] = x[0], math.sqrt(max(p[0, 0], 0.0)), model_v
