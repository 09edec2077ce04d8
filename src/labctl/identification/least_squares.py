"""Levenberg-Marquardt on the normal equations, with bounds and soft linear inequalities.

scipy's bounded solver takes an SVD of the whole tall Jacobian at every step, which costs more than the model
does, and has no inequalities. The priors keep the normal equations well enough conditioned.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from instruments.files.table import Floats

_STEPS, _TOLERANCE = 40, 3e-4


class Constraints(NamedTuple):
    """low <= x <= high always. Any shortfall in matrix @ x >= least counts as a residual."""

    low: Floats
    high: Floats
    matrix: Floats
    least: Floats


def least_squares(
    residuals: Callable[[Floats], Floats], jacobian: Callable[[Floats], Floats], x: Floats, limits: Constraints
) -> Floats:
    """Return the x that makes the sum of squared residuals least."""

    def cost(x: Floats, r: Floats) -> float:
        return float(r @ r + np.sum(np.minimum(limits.matrix @ x - limits.least, 0) ** 2))

    r, damping, idle = residuals(x), 1e-3, 0
    for _ in range(_STEPS):
        j = jacobian(x)
        gradient = j.T @ r
        free = ~(((x <= limits.low) & (gradient > 0)) | ((x >= limits.high) & (gradient < 0)))
        normal = (j.T @ j)[np.ix_(free, free)]
        while True:
            trial = x.copy()
            damped = normal + damping * np.diag(np.diag(normal))
            trial[free] += _step(damped, gradient[free], limits.matrix[:, free], limits.matrix @ x - limits.least)
            trial = np.clip(trial, limits.low, limits.high)
            trial_r = residuals(trial)
            if cost(trial, trial_r) < cost(x, r):
                break
            damping *= 4
            if damping > 1e4:
                return x
        idle = idle + 1 if cost(trial, trial_r) > (1 - _TOLERANCE) * cost(x, r) else 0
        x, r, damping = trial, trial_r, max(damping / 6, 1e-10)
        if idle == 2:
            break
    return x


def _step(normal: Floats, gradient: Floats, matrix: Floats, slack: Floats) -> Floats:
    """Minimise s'Ns + 2g's + |min(slack + Ms, 0)|^2 exactly. Its dual is a non-negative least-squares problem."""
    solved = np.linalg.solve(normal, np.column_stack([gradient, matrix.T]))
    plain, response = -solved[:, 0], solved[:, 1:]
    root = np.linalg.cholesky(matrix @ response + np.eye(len(slack)))
    push = nnls(root.T, -solve_triangular(root, slack + matrix @ plain, lower=True), maxiter=50 * len(slack))[0]
    return np.asarray(plain + response @ push)
