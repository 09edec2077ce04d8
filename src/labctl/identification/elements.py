"""The unknowns behind each element of a circuit, and their priors, which matter only where the data is silent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instruments.files.table import Floats
from labctl.identification.records import Record
from labctl.identification.structures import BranchPlan, Structure
from labctl.identification.unknowns import ONE_KNOT, Block, Unknowns
from labctl.models import kernels
from labctl.models.circuit import chill_from
from labctl.models.kernels import BEND, BRANCH, R0, R0_CHARGE, SLOPE, VALUE

# Resistances bend most near empty, so knots crowd there. The lowest lies where the surface goes under load.
KNOTS = np.array([-3, 0, 2.5, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 95, 100]) / 100
_FEW_KNOTS = np.array([0, 10, 20, 30, 50, 70, 90, 100]) / 100
_ENERGY = 1e4  # the unit of activation energies among the unknowns, in J/mol
# Diffusion in a sphere, in three modes: each one's lag and time constant, as fractions of radius^2/D.
_SPHERE = ((0.033, 1 / 20), (0.02, 1 / 90), (0.0135, 1 / 900))
_DIFFUSION_TIME_S = 2000.0  # radius^2/D at 25 degC


@dataclass(frozen=True)
class Climate:
    """The temperatures that the logs cover."""

    range_c: tuple[float, float] | None
    reference_c: float
    centre_c: float
    varied: bool  # enough to tell activation energies

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Climate":
        loaded = np.concatenate([r.drive.temperature_c[r.drive.current_a != 0] for r in records])
        if not len(loaded := loaded[np.isfinite(loaded)]):
            return cls(None, 25.0, 25.0, False)
        coldest, middle, warmest = np.percentile(loaded, [2, 50, 98])
        typical = [t for record in records if np.isfinite(t := record.temperature_c)]
        varied = bool(np.ptp(typical) > 8 or warmest - coldest > 20)
        reference_c = round(float(np.clip(25, coldest, warmest) if varied else middle), 1)
        return cls((float(loaded.min()), float(loaded.max())), reference_c, float(coldest + warmest) / 2, varied)

    def chill(self, temperature_c: float) -> float:
        return chill_from(self.reference_c, temperature_c)


@dataclass(frozen=True)
class _Law:
    """The blocks that give an element's logarithm, and its slope and bend against the chill."""

    level: Block
    slope: Block | None = None
    bend: Block | None = None


class Elements:
    """Adds a structure's unknowns: R0's, each branch's, and last those on which the surface SOC depends."""

    def __init__(
        self, unknowns: Unknowns, structure: Structure, climate: Climate, ohm: float, volts: float, resolution_s: float
    ) -> None:
        self._unknowns, self._structure, self._climate = unknowns, structure, climate
        self._cells = volts / 3.7  # a module's voltages are those of several cells
        self._knots = KNOTS if structure.by_soc else ONE_KNOT
        self._add_ohmic(ohm)
        self.spans, shortest_s = [], resolution_s
        for j, plan in enumerate(structure.branches):
            first = len(unknowns.start)
            self._add_branch(BRANCH + 3 * j, plan, 0.3 * ohm, max(plan.tau_s, shortest_s), resolution_s)
            self.spans.append((first, len(unknowns.start)))
            shortest_s *= 4.5 if plan.tau_spread > 1 else 1
        self.slow = len(unknowns.start)
        if structure.hysteresis:
            self._add_hysteresis()
        if structure.diffusion_modes:
            self._add_diffusion()

    def _law(
        self, value: float, spread: float, energy: float, knots: Floats = ONE_KNOT, roughness: float = 0.0
    ) -> _Law:
        """`value` is the prior's mean, `spread` that of its logarithm, and `energy` is in units of 10 kJ/mol."""
        u = self._unknowns
        ends = 1 + 4 * np.exp(-np.maximum(knots[1:], 0) / 0.1) + 2 * (knots[1:] > 0.9)
        level = u.table(np.log(value), spread, knots, roughness * ends if len(knots) > 1 else 0.0)
        if not self._climate.range_c:
            return _Law(level)
        if not self._climate.varied:
            return _Law(level, u.table(energy, 0.5))
        few = _FEW_KNOTS if knots is KNOTS else ONE_KNOT
        return _Law(level, u.table(energy, 0.35, few, roughness), u.table(0.0, 0.4))

    def _use(self, element: int, *laws: _Law) -> None:
        """The element is the product of the laws. Their levels hold at the middle of the logs' temperatures."""
        u, centre = self._unknowns, _ENERGY * self._climate.chill(self._climate.centre_c)
        for law in laws:
            u.link(element, VALUE, law.level)
            if law.slope:
                u.link(element, VALUE, law.slope, -centre)
                u.link(element, SLOPE, law.slope, _ENERGY)
            if law.bend:
                for part, factor in (VALUE, centre**2), (SLOPE, -2 * centre * _ENERGY), (BEND, _ENERGY**2):
                    u.link(element, part, law.bend, factor)

    def _add_ohmic(self, ohm: float) -> None:
        # Beside branches R0 is mostly metal and electrolyte, which hardly depend on SOC.
        r0 = self._law(0.6 * ohm, 3.0, 1.0, self._knots, 0.05) if self._structure.branches else None
        r0 = r0 or self._law(ohm, 3.0, 2.5, self._knots, 0.3)
        self._use(R0, r0)
        self._use(R0_CHARGE, r0, *[_Law(self._unknowns.table(0.0, 0.3))] if self._structure.charge_resistance else [])
        if self._structure.diffusion_modes and self._climate.varied:
            entropic = self._unknowns.table(0.0, 0.02, KNOTS, 0.01)
            self._unknowns.link(kernels.OCV, SLOPE, entropic, _ENERGY * self._cells)

    def _add_branch(self, e: int, plan: BranchPlan, ohm: float, tau_s: float, resolution_s: float) -> None:
        kinetic = plan.law == "double-layer"
        resistance = self._law(ohm, 3.0, 5.0 if kinetic else 3.0, self._knots, plan.roughness)
        self._use(e, resistance)
        if kinetic:
            self._use(e + 1, resistance, self._law(tau_s / ohm, plan.tau_spread, 0.0, _FEW_KNOTS, 0.1))
        else:
            tau = self._law(tau_s, plan.tau_spread, 0.0)
            self._use(e + 1, tau)
            # A branch that is faster than the sampling cannot be told from R0.
            self._unknowns.low[tau.level.where.start] = min(np.log(resolution_s), np.log(tau_s))
        if plan.law and self._structure.exchange_current:
            self._use(e + 2, resistance, self._law(plan.scale_v * self._cells / ohm, plan.scale_spread, -3.0))
        elif plan.law:
            knots = _FEW_KNOTS if kinetic else ONE_KNOT
            self._use(e + 2, self._law(plan.scale_v * self._cells, plan.scale_spread, 0.0, knots, 0.02))

    def _add_hysteresis(self) -> None:
        """Large and slow, it would only mimic the OCV, so it is bounded."""
        u = self._unknowns
        u.link(kernels.HYSTERESIS, VALUE, size := u.table(np.log(0.007 * self._cells), 1.0, KNOTS, 0.1))
        u.high[size.where] = [np.log(0.08 * self._cells)] * len(KNOTS)
        u.link(kernels.HYSTERESIS_RATE, VALUE, u.table(np.log(20), 0.3))
        u.low[-1] = np.log(8)

    def _add_diffusion(self) -> None:
        u, climate = self._unknowns, self._climate
        colder = _ENERGY * (climate.chill(climate.centre_c) - climate.chill(25.0))
        slowness = self._law(_DIFFUSION_TIME_S * np.exp(4.0 * colder), 0.5, 4.0, KNOTS, 0.034)
        for m, (lag, tau) in enumerate(_SPHERE[: self._structure.diffusion_modes]):
            e = BRANCH + 3 * len(self._structure.branches) + 2 * m
            self._use(e, slowness, _Law(u.table(np.log(lag), 0.3)))
            self._use(e + 1, slowness, _Law(u.table(np.log(tau), 0.3)))
        if climate.varied:
            for part, unit in (SLOPE, _ENERGY), (BEND, _ENERGY**2):
                u.link(kernels.SURFACE, part, u.table(0.0, 0.05), unit * (1 - KNOTS))
