"""A vector of unknowns, built block by block: each with its start, its prior and the tables that it feeds."""

from dataclasses import dataclass

import numpy as np

from instruments.files.table import Floats
from labctl.models.circuit import interpolation_matrix

ONE_KNOT = np.array([0.5])


@dataclass(frozen=True)
class Block:
    where: slice
    knots: Floats


@dataclass(frozen=True)
class Prior:
    matrix: Floats
    target: Floats
    tail: Floats  # 0 for a normal distribution; for Student's, 1 over its degrees of freedom

    def cost(self, vector: Floats) -> float:
        square, heavy = (self.matrix @ vector - self.target) ** 2, self.tail > 0
        return float(square[~heavy].sum() + np.sum(np.log1p(self.tail * square)[heavy] / self.tail[heavy]))

    def normal_equations(self, vector: Floats) -> tuple[Floats, Floats]:
        residual = self.matrix @ vector - self.target
        weighted = self.matrix.T / (1 + self.tail * residual**2)
        return weighted @ self.matrix, weighted @ residual


class Unknowns:
    def __init__(self) -> None:
        self.start: list[float] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self._priors: list[tuple[slice, Floats, Floats, bool]] = []
        self._links: list[tuple[int, int, Block, Floats | float]] = []

    def add(self, start: Floats | float, reach: float, knots: Floats = ONE_KNOT) -> Block:
        """Add an unknown for each knot. None may stray further than `reach` from its start."""
        values = np.broadcast_to(start, len(knots))
        block = Block(slice(len(self.start), len(self.start) + len(knots)), knots)
        self.start += list(values)
        self.low += list(values - reach)
        self.high += list(values + reach)
        return block

    def expect(self, block: Block, rows: Floats, target: Floats | float = 0.0, *, mostly: bool = False) -> None:
        """Add a prior: rows @ block - target is expected to be of size 1. If only `mostly`, a few may be far larger."""
        self._priors.append((block.where, rows, np.broadcast_to(target, len(rows)), mostly))

    def table(self, mean: float, spread: float, knots: Floats = ONE_KNOT, roughness: Floats | float = 0.0) -> Block:
        """Add a table whose mean lies within about `spread` of `mean`, and that wanders by `roughness` in 10 % SOC."""
        block = self.add(mean, 5 * spread + 20 * float(np.min(roughness)), knots)
        self.expect(block, np.full((1, len(knots)), 1 / len(knots) / spread), mean / spread)
        if len(knots) > 1:
            steps = roughness * np.sqrt(np.diff(knots) / 0.1)
            self.expect(block, np.diff(np.eye(len(knots)), axis=0) / steps[:, None])
        return block

    def link(self, element: int, part: int, block: Block, factor: Floats | float = 1.0) -> None:
        """Add a block, times a factor or a factor for each knot, to one part of an element's table."""
        self._links.append((element, part, block, factor))

    def prior(self) -> Prior:
        parts = [
            (
                np.pad(rows, ((0, 0), (where.start, len(self.start) - where.stop))),
                target,
                np.full(len(rows), mostly / 12),
            )
            for where, rows, target, mostly in self._priors
        ]
        return Prior(*map(np.concatenate, zip(*parts, strict=True)))

    def mapping(self, knots: Floats, elements: int) -> Floats:
        """Return the array that takes the vector to tables [knot, element, part]."""
        matrix = np.zeros((len(knots), elements, 3, len(self.start)))
        for element, part, block, factor in self._links:
            matrix[:, element, part, block.where] += np.reshape(factor, (-1, 1)) * interpolation_matrix(
                knots, block.knots
            )
        return matrix
