"""Levenberg-Marquardt on the normal equations.

scipy's bounded solver takes an SVD of the whole tall Jacobian at every step, which costs more than the model
does. The priors keep the normal equations well enough conditioned.
"""

from collections.abc import Callable

import numpy as np

from instruments.files.table import Floats

_STEPS, _TOLERANCE = 40, 3e-4


def least_squares(
    residuals: Callable[[Floats], Floats], jacobian: Callable[[Floats], Floats], x: Floats, low: Floats, high: Floats
) -> Floats:
    """Return the x within the bounds that makes the sum of squared residuals least."""
    r, damping = residuals(x), 1e-4
    for _ in range(_STEPS):
        j = jacobian(x)
        gradient = j.T @ r
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        normal = (j.T @ j)[np.ix_(free, free)]
        while True:
            trial = x.copy()
            trial[free] -= np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient[free])
            trial = np.clip(trial, low, high)
            trial_r = residuals(trial)
            if trial_r @ trial_r < r @ r:
                break
            damping *= 5
            if damping > 1e4:
                return x
        gain = 1 - (trial_r @ trial_r) / (r @ r)
        x, r, damping = trial, trial_r, max(damping / 8, 1e-10)
        if gain < _TOLERANCE:
            break
    return x
