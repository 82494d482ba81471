"""Proposals on the prior's cube: mixtures of Gaussians in a chart, fitted to weighted points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gwodds.arrays import Booleans, Floats, Integers
from gwodds.evidences.precessing.charts import DIMENSIONS, MASS, RATIO, TILT, Chart

UNIFORMS = DIMENSIONS + 2
"""The uniform numbers behind one draw: a component, a side and the coordinates."""
_CHIRP = [MASS, RATIO, TILT]
_PSEUDO_POINTS = 14.0
"""How strongly a component's shape is drawn to that of the whole, outside the chirp's axes."""
_ITERATIONS = 10
_ROWS, _COLUMNS = np.triu_indices(DIMENSIONS + 1)


def _monomials(coordinates: Floats, sides: Booleans) -> Floats:
    """The products of each pair among the coordinates and 1, and last the side, by point."""
    factors = np.vstack([coordinates.T, np.ones(len(sides))])
    return np.vstack([*(factors[i] * factors[i:] for i in range(len(factors))), sides])


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians in a chart's coordinates, each with its own chance of the face-off side."""

    chart: Chart
    shares: Floats
    means: Floats
    covariances: Floats
    face_off: Floats

    @cached_property
    def _roots(self) -> Floats:
        return np.linalg.cholesky(self.covariances)

    @cached_property
    def _polynomials(self) -> Floats:
        """Each component's ln density, as coefficients of `_monomials` about the first mean."""
        whiteners = np.linalg.inv(self._roots)
        offsets = np.einsum("kij,kj->ki", whiteners, self.means[0] - self.means)
        affine = np.concatenate([whiteners, offsets[:, :, None]], axis=2)
        forms = np.einsum("kij,kil->kjl", affine, affine)[:, _ROWS, _COLUMNS]
        forms *= np.where(_ROWS == _COLUMNS, -0.5, -1)
        heights = np.log(np.einsum("kii->ki", whiteners) / np.sqrt(2 * np.pi)).sum(axis=1)
        forms[:, -1] += heights + np.log(self.shares * (1 - self.face_off))
        return np.column_stack([forms, np.log(self.face_off / (1 - self.face_off))])

    def ln_terms(self, coordinates: Floats, sides: Booleans) -> Floats:
        """Each component's part of the density in the chart, by component and point."""
        return self._polynomials @ _monomials(coordinates - self.means[0], sides)

    def density(self, points: Floats) -> Floats:
        coordinates, sides, ln_jacobian = self.chart.coordinates(points)
        return np.exp(np.maximum(self.ln_terms(coordinates, sides) + ln_jacobian, -200)).sum(axis=0)

    def points(self, uniforms: Floats) -> tuple[Floats, Booleans]:
        """A draw for each row of UNIFORMS numbers, and whether it is in the cube."""
        chosen = _choose(self.shares, uniforms[:, 0])[0]
        normal = ndtri(np.clip(uniforms[:, 2:], 1e-15, 1 - 1e-15))
        coordinates = self.means[chosen] + np.einsum("nij,nj->ni", self._roots[chosen], normal)
        return self.chart.points(coordinates, uniforms[:, 1] < self.face_off[chosen])

    def centred_on(self, points: Floats, factor: float) -> "Mixture":
        """A Gaussian on each point, with `factor` times the covariance of the nearest component."""
        coordinates, sides, _ = self.chart.coordinates(points)
        covariances = factor * self.covariances[self.ln_terms(coordinates, sides).argmax(axis=0)]
        shares = np.full(len(points), 1 / len(points))
        return Mixture(self.chart, shares, coordinates, covariances, np.where(sides, 0.8, 0.2))

    def widened(self, factor: float) -> "Mixture":
        """About as if the likelihood were raised to 1 / `factor`, and the prior left alone."""
        scales = np.outer(self.chart.prior_widths, self.chart.prior_widths)
        values, vectors = np.linalg.eigh(self.covariances / scales)
        values = np.maximum(values, 1e-13 * values[:, -1:])
        values = np.maximum(factor * values / (1 + (factor - 1) * values), values) * factor**0.15
        covariances = np.einsum("kij,kj,klj->kil", vectors, values, vectors) * scales
        return replace(self, covariances=covariances)


def _choose(shares: Floats, uniform: Floats) -> tuple[Integers, Floats]:
    """An index for each uniform number, and what is left of that number's randomness."""
    edges = np.cumsum([0, *shares]) / np.sum(shares)
    chosen = np.clip(np.searchsorted(edges, uniform, "right") - 1, 0, len(shares) - 1)
    return chosen, (uniform - edges[chosen]) / np.diff(edges)[chosen]


def blend(mixtures: Sequence[Mixture], shares: Sequence[float]) -> Mixture:
    """Mixtures in one chart, as one."""
    return Mixture(
        mixtures[0].chart,
        np.concatenate([m.shares * s / sum(shares) for m, s in zip(mixtures, shares, strict=True)]),
        np.concatenate([each.means for each in mixtures]),
        np.concatenate([each.covariances for each in mixtures]),
        np.concatenate([each.face_off for each in mixtures]),
    )


@dataclass(frozen=True, eq=False)
class CubeProposal:
    """Mixtures with these shares. The prior has the share that is left, and bounds every weight."""

    mixtures: Sequence[Mixture]
    shares: Sequence[float]

    def density(self, points: Floats) -> Floats:
        parts = zip(self.shares, self.mixtures, strict=True)
        even = np.full(len(points), 1 - sum(self.shares))
        return sum((share * mixture.density(points) for share, mixture in parts), even)

    def points(self, uniforms: Floats) -> tuple[Floats, Booleans]:
        """As `Mixture.points`."""
        chosen, rest = _choose(np.array([*self.shares, 1 - sum(self.shares)]), uniforms[:, 0])
        points, valid = uniforms[:, 2:].copy(), np.ones(len(uniforms), bool)
        for index, mixture in enumerate(self.mixtures):
            rows = chosen == index
            points[rows], valid[rows] = mixture.points(np.c_[rest[rows], uniforms[rows, 1:]])
        return points, valid

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Those of `count` draws that are in the cube."""
        points, valid = self.points(rng.random((count, UNIFORMS)))
        return points[valid]


def _moments(coordinates: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = weights @ coordinates / weights.sum()
    return mean, (coordinates - mean).T * weights @ (coordinates - mean) / weights.sum()


def _maximise(
    chart: Chart, coordinates: Floats, sides: Booleans, memberships: Floats, whole: Floats
) -> Mixture:
    """The components with these weighted members. One with few members borrows from `whole`, but
    not along the chirp's axes, where peaks differ in width a thousandfold."""
    sizes = memberships.sum(axis=1) ** 2 / (np.sum(memberships**2, axis=1) + 1e-300)
    memberships, sizes = (
        memberships[sizes >= min(6, sizes.max())],
        sizes[sizes >= min(6, sizes.max())],
    )
    means, covariances, chirp = [], [], np.ix_(_CHIRP, _CHIRP)
    for weights, size in zip(memberships, sizes, strict=True):
        mean, own = _moments(coordinates, weights)
        borrowed = np.diag(np.diag(whole) + chart.prior_widths**2) / 2
        borrowed[chirp] = 1.5 * own[chirp] + 0.02 * np.diag(np.diag(own[chirp]))
        covariance = (size * own + _PSEUDO_POINTS * borrowed) / (size + _PSEUDO_POINTS)
        means.append(mean)
        covariances.append(covariance + 1e-12 * np.eye(DIMENSIONS))
    totals = memberships.sum(axis=1)
    face_off = (memberships @ sides / totals * sizes + 2) / (sizes + 4)
    shapes = np.array(means), np.array(covariances)
    return Mixture(chart, totals / totals.sum(), *shapes, face_off.clip(0.03, 0.97))


def fit_mixture(
    chart: Chart, points: Floats, weights: Floats, count: int, along: Floats
) -> Mixture:
    """Expectation maximisation, from `count` slices of equal weight across the direction `along`.

    The direction is in units of the points' own spread.
    """
    coordinates, sides, _ = chart.coordinates(points)
    whole = _moments(coordinates, weights)[1]
    order = np.argsort(coordinates @ (along / np.sqrt(np.diag(whole) + 1e-20)))
    slices = np.empty(len(order), int)
    slices[order] = np.minimum(np.cumsum(weights[order]) * count, count - 1)
    memberships = (slices == np.arange(count)[:, None]) * weights
    mixture = _maximise(chart, coordinates, sides, memberships, whole)
    for _ in range(_ITERATIONS if count > 1 else 0):
        terms = mixture.ln_terms(coordinates, sides)
        terms = np.exp(np.maximum(terms - terms.max(axis=0), -50))
        mixture = _maximise(chart, coordinates, sides, terms / terms.sum(axis=0) * weights, whole)
    return mixture
