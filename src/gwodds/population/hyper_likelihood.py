"""The likelihood of a window (Eqs. 7 to 10), against Gaussian noise:

    L = ξ B_S(Λ_S) + (1 − ξ) Π_k [ Σ_f ξ_kf B_kf(Λ_kf) + 1 − Σ_f ξ_kf ]

for detectors k and glitch families f. ln B may be 10⁶, but what depends on Λ is moderate. So the
large factors are taken out as logarithms, once for each window, and the rest is plain arithmetic.
`gwodds.model.equations` has the same without this care for speed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gwodds.arrays import Floats
from gwodds.model.hypotheses import GAUSSIAN, SIGNAL
from gwodds.population.hierarchy import Model, RateGroup
from gwodds.population.recycling import Weights
from gwodds.population.windows import BinnedSamples, Windows

_BLOCK = 2**15
"""Windows × draws that are handled at once."""
_DRAWS_AT_ONCE = 1024
_LEAST_COMPLEMENT = 1e-16
"""The rounding error of 1 − ξ, which therefore stands in for anything smaller."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The likelihood's terms for a block of windows (rows) at some draws (columns)."""

    rows: slice
    signal: Floats
    """The signal term over exp(ln_signal_scale)."""
    noise: Floats
    """The noise term over exp(ln_noise_scale)."""
    ln_signal_scale: Floats
    ln_noise_scale: Floats
    detectors: tuple[Mapping[str, Floats], ...]
    """The summands of each detector's factor, by hypothesis, on a common scale."""
    samples: Mapping[str, BinnedSamples]
    ratios: Mapping[str, Floats]
    """B(Λ) / B of the recycled hypotheses."""

    @property
    def ln_scale(self) -> Floats:
        return np.maximum(self.ln_signal_scale, self.ln_noise_scale)

    @property
    def ln_odds(self) -> Floats:
        """Of a signal, given Λ."""
        scale = self.ln_signal_scale - self.ln_noise_scale
        return scale[:, None] + np.log(self.signal) - np.log(self.noise)

    @cached_property
    def _scaled_signal(self) -> Floats:
        return self.signal * _factor(self.ln_signal_scale - self.ln_scale)

    @cached_property
    def total(self) -> Floats:
        """L over exp(ln_scale)."""
        return self._scaled_signal + self.noise * _factor(self.ln_noise_scale - self.ln_scale)

    def glitch_shares(self) -> dict[str, Floats]:
        """The probability of each glitch hypothesis, given Λ and that there is no signal."""
        return {
            name: part / sum(parts.values())
            for parts in self.detectors
            for name, part in parts.items()
            if name != GAUSSIAN.name
        }

    def probabilities(self) -> dict[str, Floats]:
        """The probability of each hypothesis given Λ, which is also ∂ ln L / ∂ ln B."""
        signal = self._scaled_signal / self.total
        glitches = {name: (1 - signal) * share for name, share in self.glitch_shares().items()}
        return {SIGNAL.name: signal, **glitches}


def _factor(ln_factor: Floats) -> Floats:
    """A column of factors of at most 1. Those that cannot matter are 0: subnormals are slow."""
    return np.where(ln_factor > -600, np.exp(ln_factor), 0)[:, None]


class Likelihood:
    """The likelihood of any windows at given points of the hyperparameters' normal coordinates."""

    def __init__(self, model: Model, points: Floats) -> None:
        self.model = model
        self.draws = len(points)
        values = model.values(points)
        self.fractions = {each.name: values[f"{each.name}.fraction"] for each in model.hypotheses}
        self.weights = {name: Weights.at(each, values) for name, each in model.populations.items()}

    def blocks(self, windows: Windows) -> Iterator[Terms]:
        """The terms of all windows, a block at a time."""
        step = max(_BLOCK // self.draws, 16 if self.weights else 1)
        for first in range(0, len(windows), step):
            yield self._terms(windows, slice(first, first + step))

    def _neither(self, group: RateGroup) -> Floats:
        taken = sum(self.fractions[each.name] for each in group.hypotheses)
        return np.maximum(1 - taken, _LEAST_COMPLEMENT)

    def _terms(self, windows: Windows, rows: slice) -> Terms:
        samples = {name: windows.samples[name].subset(rows) for name in self.weights}
        ratios = {name: each.ratio(samples[name]) for name, each in self.weights.items()}

        def term(name: str, ln_scale: Floats) -> Floats:
            plain = self.fractions[name] * _factor(windows.ln_b[name][rows] - ln_scale)
            return plain * ratios[name] if name in ratios else plain

        detectors, ln_scales = [], []
        for group in self.model.detectors:
            names = [each.name for each in group.hypotheses]
            ln_scale = np.max([windows.ln_b[name][rows] for name in names], axis=0, initial=0)
            parts = {GAUSSIAN.name: self._neither(group) * _factor(-ln_scale)}
            detectors.append(parts | {name: term(name, ln_scale) for name in names})
            ln_scales.append(ln_scale)
        factors = (reduce(np.add, parts.values()) for parts in detectors)
        ln_b_signal = windows.ln_b[SIGNAL.name][rows]
        return Terms(
            rows=rows,
            signal=term(SIGNAL.name, ln_b_signal),
            noise=reduce(np.multiply, factors, self._neither(self.model.signal)),
            ln_signal_scale=ln_b_signal,
            ln_noise_scale=np.sum(ln_scales, axis=0),
            detectors=tuple(detectors),
            samples=samples,
            ratios=ratios,
        )


def ln_likelihood(model: Model, windows: Windows, points: Floats) -> Floats:
    """Σ ln L over the windows, at each point."""
    total, constant = np.zeros(len(points)), np.zeros(len(points))
    for first in range(0, len(points) if len(windows) else 0, _DRAWS_AT_ONCE):
        part = slice(first, first + _DRAWS_AT_ONCE)
        for terms in Likelihood(model, points[part]).blocks(windows):
            total[part] += np.log(terms.total).sum(axis=0)
            constant[part] += terms.ln_scale.sum()
    return total + constant
