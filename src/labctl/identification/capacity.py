"""Putting fitted cells on their own SOC scale: 1 when full, 0 when the OCV reaches the cut-off.

In a series pack only one cell reaches each end. The others' capacities come from stretching that cell's
OCV curve over theirs, and their curves borrow its ends.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from instruments.errors import note
from labctl.identification.fit import CellFit
from labctl.models.model import CellModel

_FARTHEST_EMPTY = 0.05  # how far under the logs' range the OCV may be followed to the cut-off


def on_soc_scale(fits: Sequence[CellFit], lowest_v: Sequence[float], capacity_ah: float | None) -> list[CellFit]:
    """`lowest_v` is each cell's lowest voltage. A given capacity is that of the cell that went deepest."""
    deepest = int(np.argmin([np.interp(fit.cell.soc_range[0], fit.cell.ocv_soc, fit.cell.ocv_v) for fit in fits]))
    reference = fits[deepest].cell
    maps = [(1.0, 0.0) if n == deepest else _stretch(fit.cell, reference) for n, fit in enumerate(fits)]
    full = max(scale * fit.cell.soc_range[1] + shift for fit, (scale, shift) in zip(fits, maps, strict=True))
    span = capacity_ah / reference.capacity_ah if capacity_ah else full - _empty(reference, lowest_v[deepest])
    if full - reference.soc_range[0] > 1.25 * span:
        note(f"the logs move {reference.capacity_ah:.3g} Ah, far more than the capacity given. Check it.")
    scaled = [
        _rescaled(fit, scale / span, 1 + (shift - full) / span) for fit, (scale, shift) in zip(fits, maps, strict=True)
    ]
    return [CellFit(_with_knee(fit.cell, scaled[deepest].cell), fit.start_socs) for fit in scaled]


def _empty(cell: CellModel, cut_off_v: float) -> float:
    lowest = cell.soc_range[0]
    soc = np.array([*cell.ocv_soc])
    empty = float(np.interp(cut_off_v, np.maximum.accumulate(cell.ocv_v), soc, left=-np.inf))
    if empty > lowest - _FARTHEST_EMPTY:
        return min(empty, lowest)
    note(
        f"the OCV does not come near the lowest voltage, {cut_off_v:.2f} V, so the capacity is taken as the charge "
        f"that the logs cover, {cell.capacity_ah:.4g} Ah. If the cell holds more, give --capacity."
    )
    return lowest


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
    return CellFit(
        cell.model_copy(update={**axes, "capacity_ah": cell.capacity_ah / scale}), scale * fit.start_socs + shift
    )


def _with_knee(cell: CellModel, reference: CellModel) -> CellModel:
    """Continue a cell's OCV under its own range with the shape of the reference's."""
    soc, ocv = np.array([cell.ocv_soc, cell.ocv_v])
    if cell.soc_range[0] < reference.soc_range[0] + 0.005:
        return cell
    own = soc >= cell.soc_range[0] - 1e-9
    join, join_v = soc[own][0], ocv[own][0]
    offset_v = join_v - np.interp(join, reference.ocv_soc, reference.ocv_v)
    knee = [(z, v + offset_v) for z, v in zip(reference.ocv_soc, reference.ocv_v, strict=True) if z < join - 1e-3]
    ocv_soc, ocv_v = zip(*knee, *zip(soc[own], ocv[own], strict=True), strict=True)
    return cell.model_copy(update={"ocv_soc": ocv_soc, "ocv_v": ocv_v})
