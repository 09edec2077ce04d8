"""The default extended Kalman filter.

A model's error is not white noise: a filter that takes it so locks on to a wrong SOC and claims certainty. So the
model's branches, which forget their past by themselves, run open loop at every sample, and the filter's states are SOC
and the ways in which the model may be wrong. It is corrected once a second, by that second's mean error.

    measured voltage = model voltage + sum(h e) + noise        true current = measured current - bias

Each error e has variance 1 and is renewed as time and charge pass. Its size h comes from the model's own errors.
"""

import math
from typing import NamedTuple

import numpy as np

from instruments.columns import CAPACITY, RESISTANCE_SCALE
from instruments.files.table import Floats
from labctl.estimation import history
from labctl.estimation.filters import (
    FIRST_GUESS_STD,
    LABELS,
    chill_at,
    correct,
    plausible,
    soc_at,
    soc_under_load,
    starting_states,
)
from labctl.models import kernels
from labctl.models.circuit import circuit_of, ocv_at
from labctl.models.compiled import compiled, inlined, shared
from labctl.models.intervals import Drive
from labctl.models.kernels import Circuit
from labctl.models.model import CellModel

# The filter's states. LATELY and EARLIER are loads from before the log; CAPACITY_ERROR and RESISTANCE are relative.
_SOC, _BIAS, _OCV, _SLOW, _FAST, _EARLIER, _LATELY, _HYSTERESIS, _CAPACITY_ERROR, _RESISTANCE = range(10)
_STATES = 10
# What is gathered between corrections, and what is kept from one to the next.
_SECONDS, _NET, _TRAVELLED, _WEIGHT, _MISS, _MODEL_V, _SQUARES, _STARTED, _STEEPNESS, _LOST_S = range(10)
_EPOCH_S = 0.999
_HELD_S = 0.4  # in shorter steps the elements, which are most of the work, are read once between corrections
_SPIKE = 4.0  # standard deviations
_PATIENCE_S = 30.0  # after missing the voltage by far for so long, it starts afresh
_NEARLY_FULL = 0.985


class Sizes(NamedTuple):
    sensor_v: float
    ocv_v: float
    slow: float  # the relative error of the slow polarisation
    fast: float
    white: float  # the share of the polarisation that is off from one moment to the next
    stretch: float  # of the SOC axis
    bias_a: float
    counting: float  # the standard deviation of SOC that counting through one capacity adds
    ocv_renewal: float  # the SOC travelled over which an error is renewed
    slow_renewal: float
    fast_renewal: float
    shared_s: float  # samples closer than this share their white errors, and count as one
    full: float  # the standard deviation of SOC for a cell that starts full
    earlier: float  # how much of the present mean load is expected to have gone before
    earlier_std: float
    lately: float
    ageing: bool


def sizes_of(cell: CellModel, bias_c_rate: float, ageing: bool) -> Sizes:
    """The factors, tuned on real drive cycles, allow for loads that the fit never saw."""
    error, volts = cell.error, float(ocv_at(cell, 0.5))
    rest_v, polarisation = max(error.rest_v, 1e-4 * volts), max(error.polarisation, 0.015)
    # A model fitted on gentle currents alone will meet larger ones, of which its own errors say nothing.
    largest_a = max(map(abs, cell.current_range_a or [math.inf]))
    unseen = 0.06 * min(max(2 * cell.capacity_ah / max(largest_a, 1e-9) - 1, 0.0), 3.0)
    return Sizes(
        sensor_v=max(error.noise_v, 1e-4 * volts),
        ocv_v=3.0 * rest_v,
        slow=0.6 * polarisation + unseen,
        fast=polarisation + unseen,
        white=polarisation * min(200 * polarisation, 8.0) + unseen,
        stretch=5.0 * rest_v / volts,
        bias_a=bias_c_rate * cell.capacity_ah,
        counting=0.003,
        ocv_renewal=0.015,
        slow_renewal=0.25,
        fast_renewal=0.2,
        shared_s=33.0,
        full=0.01,
        earlier=1.05,
        earlier_std=0.4,
        lately=0.5,
        ageing=ageing,
    )


class Ekf:
    """`bias` is the current sensor's likely error, as a C-rate. `ageing` tracks capacity and resistance."""

    def __init__(self, cell: CellModel, soc0: Floats, *, bias: float = 0.01, ageing: bool = False) -> None:
        self.labels: tuple[str, ...] = (*LABELS, *[CAPACITY, RESISTANCE_SCALE] * ageing)
        self.circuit, self.sizes, cells = circuit_of(cell), sizes_of(cell, bias, ageing), len(soc0)
        self.x = starting_states(self.circuit, np.nan_to_num(soc0, nan=0.5))
        self.errors, self.kept = np.zeros((cells, _STATES)), np.zeros((cells, _LOST_S + 1))
        self.errors[:, _EARLIER] = self.sizes.earlier
        stds = [FIRST_GUESS_STD, self.sizes.bias_a, 1, 1, 1, self.sizes.earlier_std, 1, 1]
        stds += [0.1, 0.3] if ageing else [self.sizes.stretch, 0]
        self.p = np.tile(np.diag(np.square(stds)), (cells, 1, 1))
        self.held = np.zeros((cells, self.circuit.table.shape[1]))
        self.pasts = history.fresh(self.circuit, cells)

    def __call__(self, drive: Drive, voltage_v: Floats, out: Floats) -> None:
        scratch = np.zeros((4, max(_STATES, self.x.shape[1])))
        _filter(
            self.circuit,
            self.sizes,
            self.x,
            self.errors,
            self.p,
            self.kept,
            self.pasts,
            self.held,
            scratch,
            drive,
            voltage_v,
            out,
        )


@shared
def _start(c: Circuit, sizes: Sizes, x: Floats, p: Floats, current_a: float, chill: float, voltage_v: float) -> None:
    """Move SOC to where the first voltage points. Where the OCV is flat, the guess keeps some say."""
    found = soc_under_load(c, voltage_v, current_a, chill)
    span_v = abs(kernels.rest_voltage(c, x[0], chill) - kernels.rest_voltage(c, found, chill))
    x[0] = found if span_v > 2 * sizes.ocv_v else x[0]
    if x[0] > _NEARLY_FULL:  # most logs start from a full charge, and none from above it
        x[0], p[_SOC, _SOC] = min(x[0], 1.0), sizes.full**2 + (1 - min(x[0], 1.0)) ** 2
    if kernels.has_hysteresis(c):
        x[c.states - 1] = min(max((x[0] - 0.85) / 0.1, 0.0), 1.0) - min(max((0.15 - x[0]) / 0.1, 0.0), 1.0)


@inlined
def _predict(c: Circuit, sizes: Sizes, e: Floats, p: Floats, kept: Floats, decay: Floats) -> None:
    """P = F P F' + Q over the time since the last correction. F is diagonal, but for what moves SOC."""
    seconds, travelled = kept[_SECONDS], kept[_TRAVELLED]
    by_bias, by_capacity = -seconds / c.capacity_c, kept[_NET] if sizes.ageing else 0.0
    for n in range(_STATES):
        p[_SOC, n] += by_bias * p[_BIAS, n] + by_capacity * p[_CAPACITY_ERROR, n]
    for n in range(_STATES):
        p[n, _SOC] += by_bias * p[n, _BIAS] + by_capacity * p[n, _CAPACITY_ERROR]
    p[_SOC, _SOC] += sizes.counting**2 * travelled
    steep = travelled * kept[_STEEPNESS]  # on a knee the errors change fast
    decay[_BIAS] = kernels.exp(-seconds / 1e6)
    decay[_OCV] = kernels.exp(-seconds / 36000 - steep / sizes.ocv_renewal)
    decay[_SLOW] = kernels.exp(-seconds / 7200 - steep / sizes.slow_renewal)
    decay[_FAST] = kernels.exp(-seconds / 7200 - steep / sizes.fast_renewal)
    for m in range(_BIAS, _FAST + 1):
        e[m] *= decay[m]
        for n in range(_STATES):
            p[m, n] = p[m, n] * decay[m] if abs(p[m, n]) > 1e-60 else 0.0  # subnormal numbers are very slow
        for n in range(_STATES):
            p[n, m] = p[n, m] * decay[m] if abs(p[n, m]) > 1e-60 else 0.0
        p[m, m] += (1 - decay[m] ** 2) * (sizes.bias_a**2 if m == _BIAS else 1.0)
    if sizes.ageing:  # a per cent of capacity, and three of resistance, in a hundred cycles
        p[_CAPACITY_ERROR, _CAPACITY_ERROR] += 0.01**2 * travelled / 200
        p[_RESISTANCE, _RESISTANCE] += 0.03**2 * travelled / 200


@shared
def _correct(
    c: Circuit,
    sizes: Sizes,
    x: Floats,
    e: Floats,
    p: Floats,
    kept: Floats,
    past: Floats,
    held: Floats,
    scratch: Floats,
    chill: float,
) -> None:
    h, gain, weight = scratch[1, :_STATES], scratch[2], kept[_WEIGHT]
    reach = min(max(math.sqrt(max(p[_SOC, _SOC], 0.0)), 0.005), 0.1)
    rest_v = kernels.rest_voltage(c, x[0], chill)
    # The flatter side decides, so that a knee within reach cannot make the filter sure on a plateau.
    above, below = (
        kernels.rest_voltage(c, x[0] + reach, chill) - rest_v,
        rest_v - kernels.rest_voltage(c, x[0] - reach, chill),
    )
    h[_SOC] = 2 * above * below / (above + below) / reach if above > 0 and below > 0 else 0.0
    steepness = max(h[_SOC] / (0.3 * rest_v), 1.0)
    bulk, surface = kernels.spots(c, x[0], kernels.diffusion(c, x), chill)
    slow_v = history.slow_polarisation(c, x, held, bulk, surface) - rest_v
    fast_v = kept[_MODEL_V] / weight - rest_v - slow_v
    h[_EARLIER], h[_LATELY], h[_HYSTERESIS] = history.effects(c, past, held, surface)
    h[_LATELY] *= sizes.lately
    h[_BIAS], h[_OCV] = 0.0, sizes.ocv_v * steepness
    h[_SLOW], h[_FAST] = sizes.slow * (slow_v + e[_EARLIER] * h[_EARLIER]), sizes.fast * fast_v
    h[_CAPACITY_ERROR], h[_RESISTANCE] = 0.0 if sizes.ageing else h[_SOC] * (x[0] - 1), slow_v + fast_v

    innovation, e[_SOC] = kept[_MISS] / weight, 0.0
    for n in range(_OCV, _STATES):
        innovation -= h[n] * e[n]
    # Scatter within the second shows a spike, or current and voltage sampled at different moments.
    scatter = max(kept[_SQUARES] / weight - (kept[_MISS] / weight) ** 2, 0.0)
    variance = (sizes.white * (abs(fast_v) + abs(slow_v))) ** 2 + (0.5 * h[_OCV]) ** 2 + scatter
    doubt = variance + h[_SOC] ** 2 * p[_SOC, _SOC] + h[_OCV] ** 2 + h[_EARLIER] ** 2 + h[_LATELY] ** 2
    lost = innovation**2 > _SPIKE**2 * (doubt - scatter + sizes.sensor_v**2)
    kept[_LOST_S] = kept[_LOST_S] + min(weight, _PATIENCE_S / 3) if lost else 0.0
    if kept[_LOST_S] >= _PATIENCE_S:  # the first sample was a spike, or charge moved in a gap
        x[0], kept[_LOST_S] = soc_at(c, rest_v + kept[_MISS] / weight, chill), 0.0
        for n in range(_STATES):
            p[n, _SOC] = p[_SOC, n] = FIRST_GUESS_STD**2 if n == _SOC else 0.0
        e[_BIAS] = e[_OCV] = e[_SLOW] = e[_FAST] = 0.0
        return
    correct(
        np.uintp(_STATES),
        e,
        p,
        h,
        gain,
        innovation,
        sizes.sensor_v**2 + variance * max(sizes.shared_s / max(weight, 1.0), 1.0),
        _SPIKE,
    )
    x[0] = min(max(x[0] + e[_SOC], -0.2), 1.1)
    e[_CAPACITY_ERROR] = min(max(e[_CAPACITY_ERROR], -0.5), 2.0)
    kept[_STEEPNESS] = steepness


@compiled
def _filter(
    c: Circuit,
    sizes: Sizes,
    states: Floats,
    errors: Floats,
    covariances: Floats,
    gathered: Floats,
    pasts: Floats,
    elements: Floats,
    scratch: Floats,
    drive: Drive,
    voltages_v: Floats,
    out: Floats,
) -> None:
    decay = scratch[0]
    for cell in range(len(states)):
        x, e, p, kept, past = states[cell], errors[cell], covariances[cell], gathered[cell], pasts[cell]
        held = elements[cell]
        for k in range(len(drive.dt)):
            dt, current_a, measured_v = drive.dt[k], drive.current_a[k], voltages_v[cell, k]
            chill = chill_at(c, drive, k, x[c.states])
            valid, first = plausible(c, measured_v), False
            if dt > 0:
                rate = (current_a - e[_BIAS]) / c.capacity_c * (1 + e[_CAPACITY_ERROR] if sizes.ageing else 1.0)
                if kept[_SECONDS] == 0 or dt > _HELD_S:
                    bulk, surface = kernels.spots(c, x[0] + 0.5 * rate * dt, kernels.diffusion(c, x), chill)
                    kernels.read_elements(c, bulk, surface, held)
                kernels.advance(c, x, decay, decay[:0], held, dt, rate, current_a - e[_BIAS], chill)
                history.follow(c, past, decay, dt, current_a)
                kept[_SECONDS] += dt
                kept[_NET] += current_a * dt / c.capacity_c
                kept[_TRAVELLED] += abs(rate) * dt
            if valid and not kept[_STARTED]:
                _start(c, sizes, x, p, current_a, chill, measured_v)
                history.begin(c, past, x[0])
                kept[_STARTED], kept[_STEEPNESS], first = 1.0, 1.0, True
            bulk, surface = kernels.spots(c, x[0], kernels.diffusion(c, x), chill)
            if not 0 < dt <= _HELD_S or first:
                kernels.read_elements(c, bulk, surface, held)
            model_v = kernels.voltage_at(c, x, held, current_a - e[_BIAS], bulk, surface)
            if dt > 0 and c.heating_k_per_w and math.isnan(drive.temperature_c[k]):
                heat_w = current_a * (model_v - kernels.rest_voltage(c, x[0], chill))
                x[c.states] = kernels.warmed(c, x[c.states], dt, heat_w)
            if valid and (dt > 0 or first):
                weight = 1.0 if first else min(dt, sizes.shared_s)
                kept[_WEIGHT] += weight
                kept[_MISS] += weight * (measured_v - model_v)
                kept[_SQUARES] += weight * (measured_v - model_v) ** 2
                kept[_MODEL_V] += weight * model_v
            if first or kept[_SECONDS] >= _EPOCH_S:
                _predict(c, sizes, e, p, kept, scratch[3])
                if kept[_WEIGHT]:
                    _correct(c, sizes, x, e, p, kept, past, held, scratch, chill)
                for n in range(_STARTED):
                    kept[n] = 0.0
            out[cell, 0, k], out[cell, 1, k], out[cell, 2, k] = x[0], math.sqrt(max(p[_SOC, _SOC], 1e-12)), model_v
            if sizes.ageing:
                out[cell, 3, k], out[cell, 4, k] = c.capacity_c / 3600 / (1 + e[_CAPACITY_ERROR]), 1 + e[_RESISTANCE]
