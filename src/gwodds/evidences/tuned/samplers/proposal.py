"""A proposal on the unit cube: Gaussians shaped by the waveforms' metric, and an even share."""

from dataclasses import dataclass

import numpy as np

from gwodds.arrays import Floats
from gwodds.evidences.tuned.kernels.mixture import gaussian_sum

EVEN_SHARE = 0.06
"""Drawn uniformly, so that no weight is unbounded where the Gaussians miss a peak."""


@dataclass(frozen=True, eq=False)
class Gaussians:
    """A mixture. A component's precision is Wᵀ W for its upper triangular whitener W."""

    centres: Floats
    whiteners: Floats
    weights: Floats

    @classmethod
    def from_precisions(cls, centres: Floats, precisions: Floats, weights: Floats) -> "Gaussians":
        return cls(centres, np.linalg.cholesky(precisions, upper=True), weights / weights.sum())

    def density(self, points: Floats) -> Floats:
        heights = np.prod(np.einsum("kii->ki", self.whiteners) / np.sqrt(2 * np.pi), axis=1)
        whiteners = np.ascontiguousarray(self.whiteners)
        return gaussian_sum(points.T.copy(), self.centres, whiteners, self.weights * heights)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        offsets = np.einsum("nij,nj->ni", np.linalg.inv(self.whiteners)[chosen], normal)
        return self.centres[chosen] + offsets


@dataclass(frozen=True, eq=False)
class Proposal:
    """Mixtures of different widths, with `shares` that add up to 1 − EVEN_SHARE."""

    mixtures: list[Gaussians]
    shares: Floats

    def density(self, points: Floats) -> Floats:
        parts = zip(self.shares, self.mixtures, strict=True)
        return sum((s * m.density(points) for s, m in parts), np.full(len(points), EVEN_SHARE))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Those of `count` draws that fall inside the cube. The rest have zero weight."""
        *counts, even = rng.multinomial(count, [*self.shares, EVEN_SHARE])
        parts = [m.sample(n, rng) for m, n in zip(self.mixtures, counts, strict=True)]
        points = np.vstack([*parts, rng.random((even, parts[0].shape[1]))])
        return points[np.all((points > 0) & (points < 1), axis=1)]
