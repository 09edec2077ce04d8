"""The fit's unknowns as one vector: their layout, their priors, and the cell model that they stand for.

During the fit, SOC runs from 0 to 1 over the charge that the logs cover.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from instruments.files.table import Floats
from labctl.identification.first_guess import Guess
from labctl.identification.least_squares import Constraints
from labctl.identification.records import Record
from labctl.identification.structures import Structure
from labctl.models.model import Branch, CellModel, DiffusionMode

# OCV and resistances bend most near empty, so knots crowd there. The lowest lie under the range of the
# bulk SOC, where the surface goes under load.
_OCV_KNOTS = np.array([-6, -4, *range(-3, 10), *range(10, 96, 2), *range(96, 101)]) / 100
_KNOTS = np.array([-0.03, 0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])
_LAG_KNOTS = np.array([0, 0.1, 0.25])  # near empty the other electrode limits, and the lag changes

# Priors matter only where the logs are silent. Activation energies are in units of 10 kJ/mol.
_ACTIVATION_UNIT = 1e4
_OHMIC_ACTIVATION, _OTHER_ACTIVATION, _ACTIVATION_SPREAD = 1.5, 3.0, 0.5
_LAG_PER_TAU = 0.4
_SPREAD = 1.0  # of the logarithm of a time constant, a lag or the exchange current
_LAG_SHAPE = 0.5
_STIFFNESS = 100  # of the constraints on the shape of the OCV
_LEAST_SLOPE = 0.01  # of the OCV, as a fraction of its mean slope
_OCV_BEND = 0.05  # change of slope from knot to knot, as a fraction of the mean slope
_RESISTANCE_SLOPE = 0.3  # change of a log resistance over a tenth of the range
_OHMIC_SLOPE = 0.05  # R0 is mostly metal and electrolyte, which hardly depend on SOC


class Parameters:
    """The vector holds: OCV, log resistances, then the scalars (whose derivatives are taken numerically)."""

    def __init__(self, structure: Structure, guess: Guess, records: Sequence[Record]) -> None:
        self.structure, self.guess = structure, guess
        self.ocv_knots, self.knots = _OCV_KNOTS, _KNOTS
        temperatures = np.concatenate([record.drive.temperature_c for record in records])
        self.temperatures = temperatures[np.isfinite(temperatures)]
        self.reference_c = round(float(np.median(self.temperatures)), 1) if len(self.temperatures) else 25.0

        branches, modes = len(structure.branch_taus_s), np.array(structure.diffusion_taus_s)
        shares = np.array([1.0, *[0.4] * branches])
        activation = [_OHMIC_ACTIVATION, *[_OTHER_ACTIVATION] * (branches + 1)]
        rough_soc = 1 + guess.charge_ah / guess.swing_ah
        slope = max(float(np.ptp(guess.ocv_v)), 1e-3)
        ocv = np.interp(self.ocv_knots, rough_soc, guess.ocv_v) + slope * np.minimum(self.ocv_knots, 0)
        # name: the starting values, and how far the prior lets each stray from them
        parts: dict[str, tuple[Floats, float]] = {
            "ocv": (ocv, np.inf),
            "resistance": (np.repeat(np.log(guess.resistance_ohm * shares / shares[:2].sum()), len(self.knots)), 8.0),
            "tau": (np.log(np.array(structure.branch_taus_s)), 2 * _SPREAD),
            "exchange": (np.log(np.array([guess.swing_ah] * structure.butler_volmer)), _SPREAD),
            "lag": (np.log(_LAG_PER_TAU * modes), _SPREAD),
            "lag_shape": (np.zeros(len(_LAG_KNOTS) if len(modes) else 0), _LAG_SHAPE),
            "lag_tau": (np.log(modes), _SPREAD),
            "activation": (np.array(activation if len(self.temperatures) else []), _ACTIVATION_SPREAD),
            "start": (np.zeros(len(records) - 1), 0.05),
        }
        ends = np.cumsum([len(values) for values, _ in parts.values()])
        self.where = {name: slice(end - len(parts[name][0]), end) for name, end in zip(parts, ends, strict=True)}
        self.start = np.concatenate([values for values, _ in parts.values()])
        self.tables = self.where["resistance"].stop
        spreads = np.concatenate([np.full(len(values), spread) for values, spread in parts.values()])
        reach = np.where(np.arange(len(spreads)) < self.tables, 1.5, 6.0) * spreads
        low, high = self.start - reach, self.start + reach
        # A branch that is faster than the sampling cannot be told from R0.
        shortest = np.log(min(record.resolution_s for record in records))
        taus = self.where["tau"]
        low[taus], high[taus] = np.maximum(low[taus], shortest), np.maximum(high[taus], shortest + 5)
        self.start[taus] = np.maximum(self.start[taus], shortest + 1.5 * np.arange(branches))

        # Rows of the prior's residual, which is prior @ vector - prior_target.
        ocv_slopes = np.diff(np.eye(len(self.ocv_knots)), axis=0) / np.diff(self.ocv_knots)[:, None] / slope
        knee = 1 + 30 * np.exp(-np.maximum(self.ocv_knots[1:-1], 0) / 0.04) + 3 * (self.ocv_knots[1:-1] > 0.95)
        bends = np.diff(ocv_slopes, axis=0) / (_OCV_BEND * knee[:, None])
        slopes = np.diff(np.eye(len(self.knots)), axis=0) / np.sqrt(np.diff(self.knots) / 0.1)[:, None]
        slopes /= _RESISTANCE_SLOPE * (1 + 4 * np.exp(-np.maximum(self.knots[1:, None], 0) / 0.1))
        ohmic = slopes if not branches else slopes * _RESISTANCE_SLOPE / _OHMIC_SLOPE
        smooth = block_diag(bends, ohmic, *[slopes] * branches)
        self.prior = np.vstack([np.pad(smooth, ((0, 0), (0, len(spreads) - self.tables))), np.diag(1 / spreads)])
        self.prior_target = np.append(np.zeros(len(smooth)), self.start / spreads)

        # The OCV rises, and at the bottom it only steepens: there, rising resistances could stand in for it.
        steepening = -np.diff(ocv_slopes, axis=0)[self.ocv_knots[1:-1] < 0.025]
        shape = np.pad(np.vstack([ocv_slopes, steepening]), ((0, 0), (0, len(spreads) - len(self.ocv_knots))))
        least = np.append(np.full(len(ocv_slopes), _LEAST_SLOPE), np.zeros(len(steepening)))
        self.constraints = Constraints(low, high, _STIFFNESS * shape, _STIFFNESS * least)

    def start_socs(self, vector: Floats) -> Floats:
        shifts = np.insert(vector[self.where["start"]], self.guess.reference, 0.0)
        return 1 + self.guess.starts_ah / self.guess.swing_ah + shifts

    def cell(self, vector: Floats) -> CellModel:
        def positive(name: str) -> Floats:
            return np.exp(vector[self.where[name]])

        r0, *resistances = positive("resistance").reshape(-1, len(self.knots)).tolist()
        energies = (vector[self.where["activation"]] * _ACTIVATION_UNIT).tolist() or [0.0] * (len(resistances) + 2)
        exchange = [*positive("exchange"), *[None] * len(resistances)]
        branches = [
            Branch(r_ohm=r, tau_s=(tau,) * len(r), exchange_current_a=current, activation_j_per_mol=energy)
            for r, tau, current, energy in zip(resistances, positive("tau"), exchange, energies[1:], strict=False)
        ]
        shape = np.append(positive("lag_shape"), 1.0)
        lags = np.outer(positive("lag"), np.interp(self.knots, np.append(_LAG_KNOTS, 0.5)[-len(shape) :], shape))
        modes = zip(lags.tolist(), positive("lag_tau"), strict=True)
        return CellModel(
            capacity_ah=self.guess.swing_ah,
            ocv_soc=tuple(self.ocv_knots),
            ocv_v=tuple(vector[self.where["ocv"]]),
            soc=tuple(self.knots),
            r0_ohm=r0,
            branches=tuple(branches),
            diffusion=tuple(DiffusionMode(lag_s=lag, tau_s=tau) for lag, tau in modes),
            reference_temperature_c=self.reference_c,
            r0_activation_j_per_mol=energies[0],
            diffusion_activation_j_per_mol=energies[-1],
        )
