"""Putting fitted cells on their own SOC scale: 1 at the fullest point of the logs, 0 at the emptiest.

Capacity is measured, not extrapolated: a pulse test leaves the OCV past its last rest too uncertain.
In a series pack only one cell reaches each end. The others' capacities come from stretching that cell's
OCV curve over theirs, and their curves borrow its ends.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from instruments.errors import note
from labctl.identification.fit import CellFit
from labctl.models.model import CellModel


def on_soc_scale(fits: Sequence[CellFit], capacity_ah: float | None) -> list[CellFit]:
    """A given capacity is that of the cell that went deepest."""
    deepest = int(np.argmin([np.interp(fit.cell.soc_range[0], fit.cell.ocv_soc, fit.cell.ocv_v) for fit in fits]))
    reference = fits[deepest].cell
    maps = [(1.0, 0.0) if n == deepest else _stretch(fit.cell, reference) for n, fit in enumerate(fits)]
    full = max(scale * fit.cell.soc_range[1] + shift for fit, (scale, shift) in zip(fits, maps, strict=True))
    span = capacity_ah / reference.capacity_ah if capacity_ah else full - reference.soc_range[0]
    if not capacity_ah:
        _note_if_not_empty(reference)
    if full - reference.soc_range[0] > 1.25 * span:
        note(f"the logs move {reference.capacity_ah:.3g} Ah, far more than the capacity given. Check it.")
    scaled = [
        _rescaled(fit, scale / span, 1 + (shift - full) / span) for fit, (scale, shift) in zip(fits, maps, strict=True)
    ]
    return [_with_knee(fit, scaled[deepest].cell) for fit in scaled]


def _note_if_not_empty(cell: CellModel) -> None:
    """An empty cell is on the knee of its OCV curve."""
    bottom, above, low, high = np.interp(cell.soc_range[0] + np.array([0, 0.03, 0.2, 0.9]), cell.ocv_soc, cell.ocv_v)
    if (above - bottom) / 0.03 < 2 * (high - low) / 0.7:
        note(
            f"the logs do not seem to reach empty, yet the capacity is taken as the {cell.capacity_ah:.4g} Ah that "
            "they cover. If the cell holds more, give --capacity."
        )


def _stretch(cell: CellModel, reference: CellModel) -> tuple[float, float]:
    """Return the scale and shift that take a cell's SOC to the reference's SOC at the same OCV."""
    soc = np.linspace(*cell.soc_range, 200)
    ocv = np.interp(soc, cell.ocv_soc, cell.ocv_v)
    size_v = max(float(np.hypot(cell.error.rest_v, reference.error.rest_v)), 1e-3)

    def misfit(x: Sequence[float]) -> list[float]:
        scale, shift, offset_v = x  # each channel has its own small offset
        mapped = scale * soc + shift
        gap = np.interp(mapped, reference.ocv_soc, reference.ocv_v) + offset_v - ocv
        inside = np.clip((reference.soc_range[1] - mapped) / 0.01 + 1, 0, 1)
        return [*(0.3 * inside * gap / size_v), offset_v / 0.003, (scale - 1) / 0.1]

    scale, shift, _ = least_squares(misfit, [1.0, 0.0, 0.0], bounds=([0.3, -1, -1], [3, 1, 1]), loss="soft_l1").x
    return float(scale), float(shift)


def _rescaled(fit: CellFit, scale: float, shift: float) -> CellFit:
    cell = fit.cell
    axes = {name: tuple(scale * z + shift for z in getattr(cell, name)) for name in ("ocv_soc", "soc", "soc_range")}
    cell = cell.model_copy(update={**axes, "capacity_ah": cell.capacity_ah / scale})
    return CellFit(cell, scale * fit.start_socs + shift, scale * fit.lowest_surface_soc + shift)


def _with_knee(fit: CellFit, reference: CellModel) -> CellFit:
    """Continue a cell's OCV, under what its own logs show, with the shape of the reference's."""
    own = [(z, v) for z, v in zip(fit.cell.ocv_soc, fit.cell.ocv_v, strict=True) if z >= fit.lowest_surface_soc - 1e-9]
    join, join_v = own[0]
    offset_v = join_v - np.interp(join, reference.ocv_soc, reference.ocv_v)
    knee = [(z, v + offset_v) for z, v in zip(reference.ocv_soc, reference.ocv_v, strict=True) if z < join - 1e-3]
    ocv_soc, ocv_v = zip(*knee, *own, strict=True)
    return replace(fit, cell=fit.cell.model_copy(update={"ocv_soc": ocv_soc, "ocv_v": ocv_v}))
