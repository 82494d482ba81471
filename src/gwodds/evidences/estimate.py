"""The evidence of one window under one hypothesis, as the package passes it around."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gwodds.arrays import Floats
from gwodds.sampling.weights import resampled_rows

LN_WEIGHT = "ln_weight"
"""The column of samples that are not equally weighted. Its exponential has a mean of 1."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """One window under one hypothesis.

    The search integrates B over time in seconds, as if every window were one second wide, so that
    it can compare windows of any width. `for_window` gives the Bayes factor that is stored.
    """

    ln_b: float
    error: float
    snr: float
    samples: Mapping[str, Floats]
    ln_compound: float = -np.inf
    """What glitches of several components add to B, if this family's is the loudest of them."""
    companions: int = 0
    """The further components that `ln_compound` has, or that the glitches beside a signal have."""
    ln_mimic: float = -np.inf
    """What this family's glitch adds to B with a further component that has a binary's shape."""
    ln_b_population: float = np.nan
    """For a binary, `ln_b` under the published population. It guides the search, and is not
    stored."""

    @property
    def ln_whole(self) -> float:
        """ln B with any number of components, at the rates that the search assumes."""
        return float(np.logaddexp.reduce([self.ln_b, self.ln_compound, self.ln_mimic]))

    def times(self, ln_factor: float) -> Self:
        """With its Bayes factor multiplied by a constant."""
        ln_b, ln_b_population = self.ln_b + ln_factor, self.ln_b_population + ln_factor
        return replace(self, ln_b=ln_b, ln_b_population=ln_b_population)

    def for_window(self, width: float, columns: Collection[str] | None = None) -> Self:
        """For a window of this width in seconds, with these `columns` of the samples."""
        samples = {k: each for k, each in self.samples.items() if columns is None or k in columns}
        parts = self.ln_b, self.ln_compound, self.ln_mimic
        ln_b, ln_compound, ln_mimic = (each - np.log(width) for each in parts)
        return replace(self, ln_b=ln_b, ln_compound=ln_compound, ln_mimic=ln_mimic, samples=samples)


def weighted_samples(ln_weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """The rows of `count` equally weighted samples, in random order."""
    return rng.permutation(resampled_rows(ln_weights, count, rng))
