"""The estimators by name. Settings follow the name, as in "pi:bandwidth=0.5,adapt=ri"."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, get_args, get_origin

from instruments.errors import LabctlError
from instruments.files.table import Floats
from labctl.estimation import counting, ekf, kalman, observers
from labctl.estimation.filters import Filter
from labctl.models.model import CellModel

METHODS: dict[str, Callable[..., Filter]] = {
    "ekf": ekf.Ekf,
    "coulomb": counting.Coulomb,
    "ocv": counting.OcvLookUp,
    "ekf-published": kalman.PublishedEkf,
    "kf": kalman.LinearKf,
    "ukf": kalman.Ukf,
    "luenberger": observers.Luenberger,
    "p": observers.Proportional,
    "pi": observers.ProportionalIntegral,
    "high-gain": observers.HighGain,
    "sliding-mode": observers.SlidingMode,
}


def method_named(text: str) -> Callable[[CellModel, Floats], Filter]:
    name, _, given = (part.strip() for part in text.partition(":"))
    if name not in METHODS:
        raise LabctlError(f"there is no method {name!r}. Choose from {', '.join(METHODS)}.")
    known = {
        p.name: p.annotation for p in inspect.signature(METHODS[name]).parameters.values() if p.kind == p.KEYWORD_ONLY
    }
    settings = {}
    for key, _, value in (map(str.strip, item.partition("=")) for item in given.split(",") if item.strip()):
        if key not in known:
            raise LabctlError(f"{name} has no setting {key!r}. It takes {', '.join(known) or 'none'}.")
        settings[key] = _setting(key, value, known[key])
    return partial(METHODS[name], **settings)


def _setting(key: str, text: str, kind: Any) -> object:
    choices = {"": True, "true": True, "false": False} if kind is bool else {word: word for word in get_args(kind)}
    if kind is bool or get_origin(kind) is Literal:
        if text.lower() not in choices:
            raise LabctlError(f"{key} takes {' or '.join(filter(None, choices))}, not {text!r}.")
        return choices[text.lower()]
    try:
        if 0 < (number := kind(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise LabctlError(f"{key} takes a{' whole' * (kind is int)} number above 0, not {text!r}.")
