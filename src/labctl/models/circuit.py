"""From a stored cell model to the arrays that the kernels take."""

import numpy as np

from labctl.models.kernels import GAS_CONSTANT, Circuit
from labctl.models.model import CellModel


def circuit_of(cell: CellModel) -> Circuit:
    """Put all tables on one grid, so that one search serves them all. That changes no value."""
    soc = np.union1d(cell.ocv_soc, cell.soc)
    (z0, z1), (v0, v1) = cell.ocv_soc[:2], cell.ocv_v[:2]
    (z2, z3), (v2, v3) = cell.ocv_soc[-2:], cell.ocv_v[-2:]
    ocv = np.interp(soc, cell.ocv_soc, cell.ocv_v)
    ocv += np.minimum(soc - z0, 0) * (v1 - v0) / (z1 - z0) + np.maximum(soc - z3, 0) * (v3 - v2) / (z3 - z2)
    activation = [
        cell.r0_activation_j_per_mol,
        *(branch.activation_j_per_mol for branch in cell.branches),
        cell.diffusion_activation_j_per_mol,
    ]
    return Circuit(
        soc=soc,
        table=np.column_stack([ocv, *(np.interp(soc, cell.soc, table) for table in cell.tables())]),
        exchange_a=np.array([branch.exchange_current_a or 0.0 for branch in cell.branches], dtype=float),
        lag_tau_s=np.array([mode.tau_s for mode in cell.diffusion], dtype=float),
        activation_k=np.array(activation) / GAS_CONSTANT,
        reference_c=float(cell.reference_temperature_c),
        capacity_c=3600.0 * cell.capacity_ah,
    )
