"""Versioned JSON files: model.json and those of a run folder."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, NonNegativeInt, model_validator

from instruments.errors import LabctlError
from instruments.files.text import read_text
from instruments.schema import Schema
from instruments.settings import BenchSettings


def _no_script(method: str) -> str:
    if ".py" in method.lower():
        raise ValueError("should be the name of a built-in estimator")
    return method


class _Shape(Schema):
    """What those who read a document count on. A later release may add keys."""

    model_config = ConfigDict(extra="ignore", strict=True)


class _Run(_Shape):
    kind: Literal["real", "simulated", "replay"]
    started: Annotated[AwareDatetime, Field(strict=False)]
    procedure: str
    soc0: list[float] | None
    method: Annotated[str, AfterValidator(_no_script)] = "ekf"
    speed: float | None = None
    bench_source: str = ""
    bench: BenchSettings | None = None
    instruments: dict[str, str] | None = None
    steps: list[dict[str, Any]] | None = None

    @model_validator(mode="after")
    def _has_its_bench(self) -> Self:
        if self.kind != "replay" and None in (self.bench, self.instruments, self.steps):
            raise ValueError("bench, instruments and steps must be given")
        return self


class _Place(_Shape):
    index: NonNegativeInt
    start_ah: float
    passes: NonNegativeInt


class _RunState(_Shape):
    """A failed sensor's reading is null."""

    state: Literal["running", "paused", "waiting", "completed", "stopped", "tripped", "failed"]
    reason: str
    not_off: dict[str, str]
    cursor: list[_Place]
    step: str
    step_elapsed_s: float
    step_count: NonNegativeInt
    cycle_count: NonNegativeInt
    chamber_c: float | None
    chamber_humidity_pct: float | None = None
    time_s: float
    unix_s: float
    current_a: float | None
    cell_v: list[float | None]
    temperatures_c: list[float | None]
    air_c: float | None
    humidity_pct: float | None = None
    net_ah: float
    full_at_ah: float | None
    last_load_a: float
    estimated_soc: list[float] = Field(default_factory=list)


_SHAPES: dict[str, type[_Shape]] = {"labctl-run": _Run, "labctl-run-state": _RunState}


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Return a JSON file's content, after checking that it is of this kind and of a version that we know."""
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise LabctlError(f"{path}: not valid JSON at line {error.lineno} ({error.msg}); it may be damaged.") from None
    except (RecursionError, ValueError):
        raise LabctlError(f"{path}: not valid JSON; it may be damaged.") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise LabctlError(f'{path}: not a {kind} file; it lacks "format": "{kind}".')
    version = content.get("format_version")
    if type(version) is not int or version < 1:
        raise LabctlError(f"{path}: format_version is missing or is not a whole number above 0.")
    if version > newest:
        raise LabctlError(f"{path}: format version {version} is newer than this labctl reads. Upgrade labctl.")
    if kind in _SHAPES:
        try:
            _SHAPES[kind].checked(content)
        except LabctlError as error:
            raise LabctlError(f"{path}: the file is damaged: {error}") from None
    return content
