"""Observers on (SOC, one branch), whose gains place the poles of their error.

Kim, Heo and Kang (2008) put them at the roots of x^2 + 2 d w x + w^2, and for PI at -w too. Here they are placed at
exp(root dt) for each step, which gives the paper's gains for short steps and stays stable for long ones. A high-gain
observer, with gains a_j/eps^j in canonical form, is the same with its poles divided by eps. The bulk and surface
capacitor model that it was published on is this circuit in other coordinates.
"""

import cmath
import math
from typing import Literal, NamedTuple

import numpy as np

from instruments.columns import MODEL_VOLTAGE, SOC, SOC_STD
from instruments.errors import note
from instruments.files.table import Floats
from labctl.estimation.filters import HIGHEST_SOC, LOWEST_SOC, ocv_slope, plausible, soc_under_load
from labctl.identification.reduction import frozen, plain_model
from labctl.models import kernels
from labctl.models.circuit import circuit_of, ocv_at
from labctl.models.compiled import compiled
from labctl.models.intervals import Drive
from labctl.models.kernels import BRANCH, Circuit
from labctl.models.model import CellModel

Adapt = Literal["none", "ri", "all"]
DESIGN_SOC = 0.8
_LEAST_SLOPE = 0.02  # of the voltage, for each capacity. On a flatter OCV, SOC is all but unobservable
_SUM, _SINCE_S = 2, 3  # after SOC and the branch's voltage


class Design(NamedTuple):
    bandwidth: float
    damping: float
    integral: bool
    bounded: bool  # the estimate is kept physical, which removes the peak at start-up
    sliding_v: float  # the bound on the model's error, or 0
    least_slope: float
    error_v: float
    noise_v: float


class _Observer:
    labels: tuple[str, ...] = (SOC, SOC_STD, MODEL_VOLTAGE)

    def __init__(
        self,
        cell: CellModel,
        soc0: Floats,
        bandwidth: float,
        damping: float,
        adapt: Adapt = "all",
        integral: bool = False,
        bounded: bool = True,
        sliding_v: float = 0.0,
    ) -> None:
        plain = plain_model(cell, 1)
        self.circuit = circuit_of(plain if adapt == "all" else frozen(plain, DESIGN_SOC, but_r0=adapt == "ri"))
        least_slope = _LEAST_SLOPE * float(ocv_at(cell, 0.5))
        if np.median(np.diff(ocv_at(cell, np.linspace(0, 1, 21)))) < least_slope / 10:
            note("the OCV is so flat that an observer can hardly see SOC. Use the default method.")
        errors = cell.error.rmse_v, cell.error.noise_v
        self.design = Design(
            float(bandwidth), float(damping), integral, bounded, float(sliding_v), least_slope, *errors
        )
        self.x = np.zeros((len(soc0), 4))
        self.x[:, 0] = soc0

    def __call__(self, drive: Drive, voltage_v: Floats, out: Floats) -> None:
        _observe(self.circuit, self.design, self.x, np.zeros(2), drive, voltage_v, out)


class Luenberger(_Observer):
    """`bandwidth` is in rad/s."""

    def __init__(
        self, cell: CellModel, soc0: Floats, *, bandwidth: float = 0.01, damping: float = 1.0, adapt: Adapt = "all"
    ) -> None:
        super().__init__(cell, soc0, bandwidth, damping, adapt)


class Proportional(_Observer):
    """`adapt` says which parameters follow SOC and temperature. The others keep their values at the design point."""

    def __init__(
        self, cell: CellModel, soc0: Floats, *, bandwidth: float = 1.5, damping: float = 2.5, adapt: Adapt = "all"
    ) -> None:
        super().__init__(cell, soc0, bandwidth, damping, adapt)


class ProportionalIntegral(_Observer):
    def __init__(
        self, cell: CellModel, soc0: Floats, *, bandwidth: float = 1.5, damping: float = 2.5, adapt: Adapt = "all"
    ) -> None:
        super().__init__(cell, soc0, bandwidth, damping, adapt, integral=True)


class HighGain(_Observer):
    """Its poles are those of the Luenberger observer, over `eps`."""

    def __init__(
        self, cell: CellModel, soc0: Floats, *, eps: float = 0.1, bandwidth: float = 0.01, bounded: bool = True
    ) -> None:
        super().__init__(cell, soc0, bandwidth / eps, 1.0, bounded=bounded)


class SlidingMode(_Observer):
    """High gain, plus rho sat(error/width). Both are `margin` times the model's RMSE, rho in the poles' own units."""

    def __init__(
        self, cell: CellModel, soc0: Floats, *, eps: float = 0.1, bandwidth: float = 0.01, margin: float = 3.0
    ) -> None:
        super().__init__(cell, soc0, bandwidth / eps, 1.0, sliding_v=margin * max(cell.error.rmse_v, 1e-3))


@compiled
def gains(design: Design, integral: bool, slope: float, decay: float, dt: float) -> tuple[float, float, float]:
    """Return what a volt of error adds to SOC and to the branch, and what a volt of summed error adds to both.

    They follow from the wanted polynomial D(z) at z = 1, at the branch's own pole, and at 0.
    """
    spread = cmath.sqrt(complex(design.damping**2 - 1))
    fast, slow = (
        cmath.exp(-design.bandwidth * dt * (design.damping + spread)),
        cmath.exp(-design.bandwidth * dt * (design.damping - spread)),
    )
    at_one, at_pole = ((1 - fast) * (1 - slow)).real, ((decay - fast) * (decay - slow)).real
    if not integral:
        return at_one / (slope * (1 - decay)), at_pole / (decay * (decay - 1)), 0.0
    third = math.exp(-design.bandwidth * dt)
    summed = at_one * (1 - third) / (slope * (1 - decay))
    of_branch = (at_pole * (decay - third) / (decay * (decay - 1)) - summed * decay) / (decay - 1)
    return (1 - of_branch - (fast * slow).real * third / decay) / slope, of_branch, summed


@compiled
def _observe(
    c: Circuit, design: Design, states: Floats, decay: Floats, drive: Drive, voltages_v: Floats, out: Floats
) -> None:
    for cell in range(len(states)):
        x = states[cell]
        for k in range(len(drive.dt)):
            dt, current_a, measured_v = drive.dt[k], drive.current_a[k], voltages_v[cell, k]
            chill = kernels.chill_of(c, kernels.cell_temperature(c, drive.temperature_c[k], drive.ambient_c[k], 0.0))
            valid = plausible(c, measured_v)
            if math.isnan(x[0]) and valid:
                x[0] = soc_under_load(c, measured_v, current_a, chill)
            if dt > 0 and not math.isnan(x[0]):
                kernels.step(c, x, decay, dt, current_a / c.capacity_c, current_a, chill)
                x[_SINCE_S] += dt
            model_v, at = kernels.terminal_voltage(c, x, current_a, chill), kernels.spot(c, x[0], chill)
            slope, of_soc = max(ocv_slope(c, x[0], 0.05, chill), design.least_slope), 0.0
            if valid and x[_SINCE_S] > 1e-3:
                tau_s, error_v = kernels.element(c, BRANCH + 1, at), measured_v - model_v
                step_s, x[_SINCE_S] = min(x[_SINCE_S], 2 * tau_s), 0.0
                # At a bound the integral would wind up, so there it is dropped.
                integral = design.integral and LOWEST_SOC < x[0] < HIGHEST_SOC
                of_soc, of_branch, of_sum = gains(design, integral, slope, math.exp(-step_s / tau_s), step_s)
                x[_SUM] = x[_SUM] + error_v if integral else 0.0
                # The sliding term acts on the last canonical state: it moves SOC and leaves the voltage as it is.
                sliding = 0.5 * of_soc * min(max(error_v, -design.sliding_v), design.sliding_v)
                soc = x[0] + of_soc * error_v + of_sum * x[_SUM] + sliding
                x[0] = min(max(soc, LOWEST_SOC), HIGHEST_SOC) if design.bounded else soc
                x[1] += of_branch * error_v + of_sum * x[_SUM] - slope * sliding
                # The branch takes up what the bound, or the OCV's curvature, leaves of the voltage's intended move.
                intended_v = slope * (of_soc * error_v + of_sum * x[_SUM] + sliding)
                x[1] += intended_v - kernels.rest_voltage(c, x[0], chill) + kernels.open_circuit(c, at, at)
            std = math.hypot(design.error_v / slope, of_soc * design.noise_v)
            out[cell, 0, k], out[cell, 1, k], out[cell, 2, k] = x[0], std, model_v
