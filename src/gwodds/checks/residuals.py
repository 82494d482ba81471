"""The statistics behind the realistic model's predictive checks.

That model adapts to whatever the context holds, so it is judged by what it predicts for each window
from the others. Row i stands for s_i windows and holds a transient of some kind with probability
r_i, and the model expects E of that kind. If their rate were κ times as high, ln L would gain

    Σ s_i ln[1 + r_i (κ − 1)] − E (κ − 1).

That takes the rows to be independent. But a long glitch, or a run of arches, fills many rows that
are alike, and is one piece of evidence. So where the count scatters more among blocks of time than
independent rows would, the gain is divided by that ratio of variances (a quasi-likelihood).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gwodds.arrays import Floats

_STEPS, _LEAST = 32, 1e-15
"""Rows are pooled in so many steps for each unit of ln probability, down to the least."""
_RANGE = (-12.0, 25.0)
"""Of ln κ."""
_GLITCH_SECONDS = 8.0
"""Rows closer than this may be parts of one long glitch."""
_BLOCK_SECONDS = 100.0
"""Glitches closer than this may be alike because they have one cause."""


@dataclass(frozen=True, eq=False)
class Excess:
    """The transients of one kind over the number that the model expects."""

    p_value: float
    """That chance gives so large an excess over what is allowed."""
    ratio: tuple[float, float, float]
    """κ, between the ends of its 68% interval."""


def block_variance(times: Floats, found: Floats, total: Floats) -> float:
    """The variance of the number `found` in one bin, allowing for two kinds of dependence.

    The rows of one glitch fall in the bin together, which makes their count a compound Poisson
    variate. Glitches with one cause may be alike too, which shows as scatter among longer blocks of
    time about the bin's measured share of each row's `total`.
    """
    glitches = _by_block(times, found, _GLITCH_SECONDS)
    scatter = _by_block(times, found - total * found.sum() / max(total.sum(), 1e-300))
    return float(max(glitches @ glitches, scatter @ scatter))


def _by_block(times: Floats, values: Floats, seconds: float = _BLOCK_SECONDS) -> Floats:
    blocks = np.floor((times - times.min()) / seconds)
    if np.all(blocks[1:] >= blocks[:-1]):  # A scan's rows are in order, and sorting is slow.
        return np.add.reduceat(values, np.flatnonzero(np.diff(blocks, prepend=-1)), dtype=float)
    return np.bincount(np.unique(blocks, return_inverse=True)[1], values).astype(float)


def excess(
    probability: Floats,
    sampling_weight: Floats,
    expected: float,
    allowed: float = 1,
    variance: float = 0,
) -> Excess:
    """Test whether κ exceeds `allowed`. `variance` is the count's, if rows may be dependent."""
    probability, expected = np.minimum(probability, 1), max(expected, 1e-9)
    steps = (-_STEPS * np.log(np.maximum(probability, _LEAST))).astype(int)
    counts, sums = (np.bincount(steps, sampling_weight * each) for each in (1, probability))
    chances, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
    # Drawn rows carry less information than the windows that they stand for.
    variance = max(float(sampling_weight**2 @ probability**2), variance)
    worth = (sampling_weight @ probability**2 + 1e-30) / (variance + 1e-30)

    def gain(ln_ratio: float) -> float:
        more = np.expm1(ln_ratio)
        return float(worth * (counts @ np.log1p(chances * more) - expected * more))

    def rise(ln_ratio: float) -> float:
        return float(counts @ (chances / (1 + chances * np.expm1(ln_ratio))) - expected)

    low, high = _RANGE
    best = low if rise(low) <= 0 else high if rise(high) >= 0 else brentq(rise, low, high)
    top = gain(best)
    ends = [
        end
        if gain(end) > top - 0.5
        else brentq(lambda x: gain(x) - top + 0.5, best, end, xtol=1e-3)
        for end in _RANGE
    ]
    deviance = max(2 * (top - gain(np.log(allowed))), 0)
    p_value = ndtr(-np.sign(best - np.log(allowed)) * np.sqrt(deviance))
    lower, ratio, upper = np.exp([ends[0], best, ends[1]]).tolist()
    return Excess(float(p_value), (lower, ratio, upper))


def halfway(times: Floats, counts: Floats) -> float:
    """The time at which the later half of some transients begins."""
    order = np.argsort(times)
    return float(times[order][np.argmax(np.cumsum(counts[order]) > counts.sum() / 2)])


def steadiness(times: Floats, counts: Floats, values: Floats) -> float:
    """The p-value that the `values` of transients have the same mean early and late.

    Each row stands for `counts` transients. The variance is that among blocks of time, so the
    members of an episode may resemble each other. It is at least that of whole transients, or else
    thousands of rows that hold a fraction of one between them could show a change.
    """
    late = times >= halfway(times, counts)
    scores = values - np.average(values, weights=counts)
    scores *= late - np.average(late, weights=counts)
    sums = _by_block(times, counts * scores)
    variance = max(float(sums @ sums), float(counts @ scores**2), 1e-300)
    return float(2 * ndtr(-abs(sums.sum()) / np.sqrt(variance)))
