"""The model's equations, once. Simulation, fitting and estimation all call these.

With i the current, Q the capacity in coulombs and f(T) an element's Arrhenius factor:

    dz/dt = i/Q                                   state of charge
    f tau_m dd_m/dt = f lag_m(z) i/Q - d_m        diffusion: the surface runs ahead, zs = z + sum(d_m)
    tau_j dv_j/dt = R_j(zs) g_j(f i) - v_j        branches; g(x) = x, or 2 I0 asinh(x/(2 I0))
    v = OCV(zs) + f R0(zs) i + sum(v_j)

The state vector is z, then each v_j, then each d_m. Steps are exact for a constant current.
"""

import math
from typing import NamedTuple

import numpy as np

from instruments.files.table import Floats
from labctl.models.compiled import compiled, inlined

KELVIN = 273.15
GAS_CONSTANT = 8.314462618
OCV, R0, BRANCH = 0, 1, 2  # columns of Circuit.table; each branch has R and tau, and the lags come last


class Circuit(NamedTuple):
    """One cell's parameters as the kernels take them."""

    soc: Floats  # rising knots, at least two
    table: Floats  # a row for each knot
    exchange_a: Floats  # for each branch; 0 where it is linear
    lag_tau_s: Floats  # for each diffusion mode
    activation_k: Floats  # activation energy over the gas constant: R0, each branch, diffusion
    reference_c: float
    capacity_c: float


@inlined
def locate(knots: Floats, x: float) -> tuple[int, float]:
    """Return the segment that holds x and the place within it, which leaves 0..1 beyond the ends."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= x:
            low = middle
        else:
            high = middle
    return low, (x - knots[low]) / (knots[low + 1] - knots[low])


@inlined
def between(table: Floats, column: int, row: int, place: float) -> float:
    value: float = table[row, column] + place * (table[row + 1, column] - table[row, column])
    return value


@inlined
def within(place: float) -> float:
    """Resistances keep their end values beyond the table; only the OCV goes on along its last slope."""
    return min(max(place, 0.0), 1.0)


@inlined
def arrhenius(c: Circuit, element: int, temperature_c: float) -> float:
    if c.activation_k[element] == 0 or math.isnan(temperature_c):
        return 1.0
    return math.exp(c.activation_k[element] * (1 / (temperature_c + KELVIN) - 1 / (c.reference_c + KELVIN)))


@inlined
def surface_soc(c: Circuit, x: Floats) -> float:
    soc: float = x[0]
    for m in range(len(c.lag_tau_s)):
        soc += x[1 + len(c.exchange_a) + m]
    return soc


@inlined
def lag(c: Circuit, mode: int, row: int, place: float) -> float:
    return between(c.table, BRANCH + 2 * len(c.exchange_a) + mode, row, within(place))


@inlined
def branch_drive(c: Circuit, branch: int, current_a: float, temperature_c: float) -> float:
    """Return what a branch's resistance is multiplied by to give its settled voltage."""
    drive = current_a * arrhenius(c, 1 + branch, temperature_c)
    scale: float = 2 * c.exchange_a[branch]
    return scale * math.asinh(drive / scale) if scale > 0 and drive != 0 else drive


@inlined
def advance(c: Circuit, x: Floats, decay: Floats, dt: float, current_a: float, temperature_c: float) -> float:
    """Move the state over dt, and leave each state's decay factor in `decay`. Return the mean surface SOC."""
    branches = len(c.exchange_a)
    before = surface_soc(c, x)
    rate = current_a / c.capacity_c
    x[0] += rate * dt
    decay[0] = 1.0
    row, place = locate(c.soc, x[0] - 0.5 * rate * dt)
    slowness = arrhenius(c, 1 + branches, temperature_c)
    for m in range(len(c.lag_tau_s)):
        n = 1 + branches + m
        decay[n] = math.exp(-dt / (c.lag_tau_s[m] * slowness))
        x[n] = decay[n] * x[n] + (1 - decay[n]) * slowness * lag(c, m, row, place) * rate
    mean = 0.5 * (before + surface_soc(c, x))
    row, place = locate(c.soc, mean)
    place = within(place)
    for j in range(branches):
        settled = between(c.table, BRANCH + 2 * j, row, place) * branch_drive(c, j, current_a, temperature_c)
        decay[1 + j] = math.exp(-dt / between(c.table, BRANCH + 2 * j + 1, row, place))
        x[1 + j] = decay[1 + j] * x[1 + j] + (1 - decay[1 + j]) * settled
    return mean


@inlined
def open_circuit(c: Circuit, soc: float) -> float:
    row, place = locate(c.soc, soc)
    return between(c.table, OCV, row, place)


@inlined
def terminal_voltage(c: Circuit, x: Floats, current_a: float, temperature_c: float) -> float:
    row, place = locate(c.soc, surface_soc(c, x))
    voltage = between(c.table, OCV, row, place)
    voltage += between(c.table, R0, row, within(place)) * arrhenius(c, 0, temperature_c) * current_a
    for j in range(len(c.exchange_a)):
        voltage += x[1 + j]
    return voltage


def rested(c: Circuit, soc: float) -> Floats:
    state = np.zeros(1 + len(c.exchange_a) + len(c.lag_tau_s))
    state[0] = soc
    return state


def respond(c: Circuit, x: Floats, dt: Floats, current_a: Floats, temperature_c: Floats) -> Floats:
    """Return the voltage at the end of each interval. `x` is left at the last state."""
    voltage_v = np.empty(len(dt))
    _respond(c, x, np.empty(len(x)), dt, current_a, temperature_c, voltage_v)
    return voltage_v


@compiled
def _respond(
    c: Circuit, x: Floats, decay: Floats, dt: Floats, current_a: Floats, temperature_c: Floats, voltage_v: Floats
) -> None:
    for k in range(len(dt)):
        advance(c, x, decay, dt[k], current_a[k], temperature_c[k])
        voltage_v[k] = terminal_voltage(c, x, current_a[k], temperature_c[k])
