"""The OCV's unknowns and the shape that they must keep.

With diffusion the OCV is the sum of two curves. One follows the bulk SOC. The other follows the surface, and holds
the knee: the electrode that runs out first is flat until it does, so its surface can lead far at little cost.
"""

import numpy as np
from scipy.linalg import block_diag

from instruments.files.table import Floats
from labctl.identification.first_guess import Guess
from labctl.identification.structures import Structure
from labctl.identification.unknowns import Block, Unknowns

_BULK_KNOTS = np.array([*range(0, 96, 2), *range(96, 101)]) / 100
_SURFACE_KNOTS = np.array([-20, -10, -6, -4, *range(-3, 10), *range(10, 20, 2), 20, 24, 30, 40, 50, 60, 80, 100]) / 100
_WHOLE_KNOTS = np.array([-6, -4, *range(-3, 10), *range(10, 96, 2), *range(96, 101)]) / 100
_LEAST_SLOPE = 0.005  # as a fraction of the mean slope
_BEND = 0.05  # change of slope from knot to knot, as a fraction of the mean slope


def add_ocv(u: Unknowns, structure: Structure, guess: Guess) -> tuple[list[Block], Floats, Floats]:
    """Return the curves' blocks, and constraints on them together: matrix @ curves >= least."""
    soc = 1 + guess.charge_ah / guess.scale_ah
    shoulder = soc[0] + 0.15 * (1 - soc[0])
    volts, shoulder_v = float(guess.ocv_v.mean()), float(np.interp(shoulder, soc, guess.ocv_v))
    slope = max((guess.ocv_v[-1] - shoulder_v) / (1 - soc[0]), 0.15 * volts)

    def rough(z: Floats) -> Floats:
        return np.asarray(np.interp(z, soc, guess.ocv_v) + slope * np.minimum(z - soc[0], 0))

    def curve(knots: Floats, start: Floats, looseness: Floats, steepening_below: float) -> tuple[Block, Floats, Floats]:
        block = u.add(start, np.inf, knots)
        slopes = np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None] / slope
        u.expect(block, np.diff(slopes, axis=0) / (_BEND * looseness[1:-1, None]), mostly=True)
        # It rises, and towards the bottom it only steepens: there, rising resistances could stand in for it.
        steepening = -np.diff(slopes, axis=0)[knots[1:-1] < steepening_below]
        least = np.append(np.full(len(slopes), _LEAST_SLOPE), np.zeros(len(steepening)))
        return block, np.vstack([slopes, steepening]), least

    def ends(knots: Floats, bottom: float) -> Floats:
        return np.asarray(1 + bottom * np.exp(-np.maximum(knots, 0) / 0.04) + 3 * (knots > 0.95))

    def knee(z: Floats) -> Floats:
        drop = 0.03 * volts * np.logaddexp(0, (0.05 - z) / 0.03)
        return np.asarray(0.3 * (guess.ocv_v[-1] - shoulder_v) * (z - 1) - drop)

    if structure.straight_ocv:
        knots = np.array([0.0, 1.0])
        curves = [curve(knots, rough(knots), np.ones(2), 0.0)]
    elif not structure.diffusion_modes:
        curves = [curve(_WHOLE_KNOTS, rough(_WHOLE_KNOTS), ends(_WHOLE_KNOTS, 30), 0.025)]
    else:
        above = np.maximum(_BULK_KNOTS, 0.15)
        looseness = 1 + 60 * np.exp(-np.maximum(_SURFACE_KNOTS - 0.05, 0) / 0.05)
        curves = [
            curve(_BULK_KNOTS, rough(above) - knee(above), ends(_BULK_KNOTS, 3), -1.0),
            curve(_SURFACE_KNOTS, knee(_SURFACE_KNOTS), looseness, 0.2),
        ]
        u.expect(curves[1][0], 100 * np.eye(len(_SURFACE_KNOTS))[-1:])  # only the sum has a level
    blocks, matrices, least = zip(*curves, strict=True)
    return list(blocks), block_diag(*matrices), np.concatenate(least)
