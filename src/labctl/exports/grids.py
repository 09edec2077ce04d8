"""A cell's tables on knots that other tools can take."""

import numpy as np

from labctl.models.circuit import circuit_of
from labctl.models.kernels import Circuit
from labctl.models.model import CellModel

_APART = 1e-6  # of SOC


def merged_circuit(cell: CellModel) -> Circuit:
    """As `circuit_of`, but knots that differ only by rounding become one. In print, or as floats, they would meet."""
    soc = np.union1d(cell.ocv_soc, cell.soc)
    return circuit_of(cell, soc[np.diff(soc, prepend=-np.inf) > _APART])
