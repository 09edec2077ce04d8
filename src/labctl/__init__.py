"""From the battery test bench to an equivalent-circuit model and a live SOC estimate.

The names in `__all__` are the public API. They load on first use, so importing labctl is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from instruments.errors import LabctlError, LabctlWarning

if TYPE_CHECKING:
    from labctl.estimation.estimator import estimate
    from labctl.identification.logs_to_model import identify
    from labctl.logs import convert
    from labctl.models.model import Model
    from labctl.models.simulation import simulate

__version__ = "0.1.0"
__all__ = ["LabctlError", "LabctlWarning", "Model", "convert", "estimate", "identify", "simulate"]

_HOMES = {
    "Model": "models.model",
    "convert": "logs",
    "estimate": "estimation.estimator",
    "identify": "identification.logs_to_model",
    "simulate": "models.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'labctl' has no attribute {name!r}")
    return getattr(import_module(f"labctl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
