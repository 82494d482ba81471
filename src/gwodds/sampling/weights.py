"""Sums, errors and resampling of weighted draws, whose weights are given as logarithms."""

import math

import numpy as np

from gwodds.arrays import Floats, Integers


def ln_sum(ln_values: Floats) -> float:
    """ln Σ exp, without the half second that importing scipy's would add to every job."""
    values = np.asarray(ln_values)
    top = values.max(initial=-np.inf)
    return float(top + np.log(np.exp(values - top).sum())) if math.isfinite(top) else -np.inf


def median(values: Floats) -> float:
    """Of a few numbers, for which numpy's takes ten times as long."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def normalised(ln_weights: Floats) -> Floats:
    return np.exp(ln_weights - ln_sum(ln_weights))


def effective_size(ln_weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(1 / np.sum(normalised(ln_weights) ** 2))


def relative_error(ln_weights: Floats, count: int) -> float:
    """Of the mean of `count` independent weights, of which those not given are zero."""
    return float(np.sqrt(max(count / effective_size(ln_weights) - 1, 0) / (count - 1)))


def heaviest_rows(weights: Floats, share: float) -> Integers:
    """The rows that together hold just under this share of the weights, from the heaviest down."""
    order = np.argsort(-weights, kind="stable")
    return order[np.cumsum(weights[order]) < share * weights.sum()]


def clipped(ln_weights: Floats, count: int) -> Floats:
    """The same, with the `count` highest made equal, so that no single draw takes over a fit."""
    finite = np.sort(ln_weights[np.isfinite(ln_weights)])
    return np.minimum(ln_weights, finite[-min(count, len(finite))])


def moments(points: Floats, weights: Floats, total: float = 1.0) -> tuple[Floats, Floats]:
    """The mean and covariance of points whose weights, not logarithms here, add up to `total`."""
    mean = weights @ points / total
    return mean, (points - mean).T * weights @ (points - mean) / total


def resample(ln_weights: Floats, count: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """Systematic resampling: the rows chosen, and how often each."""
    repeats = np.bincount(resampled_rows(ln_weights, count, rng))
    rows = repeats.nonzero()[0]
    return rows, repeats[rows]


def resampled_rows(ln_weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """As `resample`, with each row as often as it is chosen, in ascending order."""
    running = normalised(ln_weights).cumsum()
    return running.searchsorted((np.arange(count) + rng.random()) / count * running[-1])
