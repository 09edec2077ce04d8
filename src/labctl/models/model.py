"""A model's parameters, and model.json."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from instruments.errors import about
from instruments.schema import Schema
from labctl.documents import read_document
from labctl.files import PathLike, writing


class Branch(Schema):
    """A resistor and a capacitor in parallel, tabulated on the cell's `soc`."""

    r_ohm: tuple[NonNegativeFloat, ...]
    tau_s: tuple[PositiveFloat, ...]
    exchange_current_a: PositiveFloat | None = None  # Butler-Volmer kinetics; None for a linear resistor
    activation_j_per_mol: float = 0.0


class DiffusionMode(Schema):
    """Under a steady current the surface SOC settles `lag_s` seconds' worth of charge ahead of the bulk."""

    lag_s: tuple[NonNegativeFloat, ...]  # tabulated on the cell's `soc`
    tau_s: PositiveFloat


class ModelError(Schema):
    """How far the model was from the voltage that it was fitted to. The filter sets its noise from this."""

    rmse_v: NonNegativeFloat = 0.01
    noise_v: NonNegativeFloat = 0.001  # from sample to sample
    rest_v: NonNegativeFloat = 0.005  # of the OCV
    polarisation: NonNegativeFloat = 0.2  # as a fraction of the voltage's distance from the OCV


class CellModel(Schema):
    capacity_ah: PositiveFloat
    ocv_soc: tuple[float, ...] = Field(min_length=2)
    ocv_v: tuple[float, ...]
    soc: tuple[float, ...] = Field(min_length=1)
    r0_ohm: tuple[NonNegativeFloat, ...]
    branches: tuple[Branch, ...] = ()
    diffusion: tuple[DiffusionMode, ...] = ()
    reference_temperature_c: float = Field(25.0, gt=-273.15)
    r0_activation_j_per_mol: float = 0.0
    diffusion_activation_j_per_mol: float = 0.0
    soc_range: tuple[float, float] = (0.0, 1.0)  # what the data covered
    temperature_range_c: tuple[float, float] | None = None
    error: ModelError = ModelError()

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        _check_tables("ocv_soc", self.ocv_soc, [self.ocv_v])
        _check_tables("soc", self.soc, self.tables())
        return self

    def tables(self) -> list[tuple[float, ...]]:
        """Return the tables on `soc`, in the order that the kernels take them."""
        of_branches = (table for branch in self.branches for table in (branch.r_ohm, branch.tau_s))
        return [self.r0_ohm, *of_branches, *(mode.lag_s for mode in self.diffusion)]


def _check_tables(name: str, knots: Sequence[float], tables: Sequence[Sequence[float]]) -> None:
    if any(high <= low for low, high in pairwise(knots)):
        raise ValueError(f"{name} must rise")
    if any(len(table) != len(knots) for table in tables):
        raise ValueError(f"every table on {name} must have its {len(knots)} entries")


class Source(Schema):
    """A log that a model was fitted to."""

    name: str
    rows: int
    sha256: str  # of the time, current and voltages as read, so the file's format does not matter
    start_soc: tuple[float, ...]  # of each cell
    current_offset_a: float = 0.0  # read at rest, and subtracted


class Model(Schema):
    """One cell, or several in series."""

    format: Literal["labctl-model"] = "labctl-model"
    format_version: int = 1
    labctl_version: str = ""
    structure: str = ""
    cells: tuple[CellModel, ...] = Field(min_length=1)
    sources: tuple[Source, ...] = ()

    @classmethod
    def load(cls, path: PathLike) -> Self:
        with about(path):
            return cls.checked(read_document(Path(path), "labctl-model", newest=1))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        with writing(path, force) as partial:
            partial.write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")


def as_model(model: Model | PathLike) -> Model:
    return model if isinstance(model, Model) else Model.load(model)
