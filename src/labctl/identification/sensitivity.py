"""The derivative of the model's voltage with respect to every entry of its OCV and resistance tables."""

import numpy as np
from numpy.typing import NDArray

from instruments.files.table import Floats
from labctl.identification.records import Record
from labctl.models.compiled import compiled
from labctl.models.kernels import Circuit, advance, arrhenius, branch_drive, locate, rested, surface_soc, within


def table_sensitivity(c: Circuit, soc0: float, record: Record, ocv_knots: Floats, knots: Floats) -> Floats:
    """Return a row for each bin, with columns for the OCV knots, then R0's, then each branch's.

    The voltage is linear in these tables. A branch's derivative obeys the branch's own equation, driven by
    the knot's interpolation weight in place of the resistance.
    """
    x, carried = rested(c, soc0), np.zeros((len(c.exchange_a), len(knots)))
    out = np.zeros((len(record.voltage_v), len(ocv_knots) + len(knots) + carried.size))
    _accumulate(c, x, np.empty(len(x)), carried, *record.drive, record.bins, record.share, ocv_knots, knots, out)
    return out


@compiled
def _accumulate(
    c: Circuit,
    x: Floats,
    decay: Floats,
    carried: Floats,
    dt: Floats,
    current_a: Floats,
    temperature_c: Floats,
    bins: NDArray[np.intp],
    share: Floats,
    ocv_knots: Floats,
    knots: Floats,
    out: Floats,
) -> None:
    branches, size, first = len(c.exchange_a), len(knots), len(ocv_knots)
    for k in range(len(dt)):
        knot, place = locate(knots, advance(c, x, decay, dt[k], current_a[k], temperature_c[k]))
        place = within(place)
        for j in range(branches):
            for n in range(size):
                kept = carried[j, n] * decay[1 + j]
                carried[j, n] = kept if abs(kept) > 1e-100 else 0.0  # subnormal numbers are very slow
            gain = (1 - decay[1 + j]) * branch_drive(c, j, current_a[k], temperature_c[k])
            carried[j, knot] += (1 - place) * gain
            carried[j, knot + 1] += place * gain
        row, weight, soc = bins[k], share[k], surface_soc(c, x)
        knot, place = locate(ocv_knots, soc)
        out[row, knot] += weight * (1 - place)
        out[row, knot + 1] += weight * place
        knot, place = locate(knots, soc)
        ohmic = weight * arrhenius(c, 0, temperature_c[k]) * current_a[k]
        out[row, first + knot] += ohmic * (1 - within(place))
        out[row, first + knot + 1] += ohmic * within(place)
        for j in range(branches):
            for n in range(size):
                out[row, first + (1 + j) * size + n] += weight * carried[j, n]
