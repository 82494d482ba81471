"""The rates of a glitch's further components, and of glitches with a common cause.

Each is the rate of a Poisson process, with a log-normal hyper-prior. Like the histograms, it is
marginalised and not sampled: a window gets the posterior mean of the rate, given the number of
occurrences that the other windows probably hold and the time in which they could have been seen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.model.hypotheses import COMMON_CAUSE, Hypothesis, glitches_of, parse_hypothesis
from gwodds.population.assumptions import RARE_RATES, VISIBLE_COMPONENT_SNR
from gwodds.population.windows.gathered import Windows
from gwodds.search.constants import COMPANION_REACH

COMPANIONS, MIMICS = "companions", "binary_shaped_companions"
_Z = np.linspace(-8, 8, 641)
"""Standard deviations of a hyper-prior, at which the posterior is summed."""
_LEAST_SAMPLED_SNR = 3.0
"""The share of components above an SNR ρ is this over ρ, under the families' sampling priors."""


def _posterior(kind: str, count: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """Rates, and their probabilities (columns) given each `count` in so many `seconds` (rows)."""
    mean, spread = RARE_RATES[kind]
    rates = mean * np.exp(spread * _Z - spread**2 / 2)
    ln_weights = np.outer(count, np.log(rates)) - np.outer(seconds, rates) - _Z**2 / 2
    weights = np.exp(ln_weights - ln_weights.max(axis=1, keepdims=True))
    return rates, weights / weights.sum(axis=1, keepdims=True)


def _kind(name: str) -> str:
    return name.rpartition(".")[2]


def _beside_mimic(windows: Windows, glitch: Hypothesis) -> Floats:
    """How many further components a glitch has, in each window, beside a binary-shaped one.

    That one takes the place of the signal in the glitch's best overlap, so they are the overlap's.
    An overlap with several glitches shares them out equally.
    """
    counts, ln_b = np.zeros(len(windows)), np.full(len(windows), -np.inf)
    for name, each in windows.overlaps.items():
        if glitch.name in (glitches := glitches_of(name)):
            better = each.ln_b > ln_b[each.rows]
            rows = each.rows[better]
            counts[rows], ln_b[rows] = each.companions[better] / len(glitches), each.ln_b[better]
    return counts


@dataclass(frozen=True, eq=False)
class RareRates:
    """What a context says of these rates. Their names are like `H1.companions`."""

    glitches: Sequence[Hypothesis]
    window: float
    """The width in seconds of a window."""
    network_seconds: float
    """The time that was searched with two detectors or more."""
    tallies: Mapping[str, Floats]
    """For each rate, each window's expected occurrences and its seconds of exposure (columns)."""

    def _exposure(self, kind: str, snr: Floats) -> Floats:
        """The seconds around a glitch of this SNR, times the share of components that show."""
        visible = np.maximum(1 / VISIBLE_COMPONENT_SNR - 1 / np.maximum(snr, 1), 0)
        families = len({each.family for each in self.glitches}) - 1 if kind == COMPANIONS else 1
        return 2 * COMPANION_REACH * families * _LEAST_SAMPLED_SNR * visible

    def _totals(self, name: str) -> Floats:
        seconds = self.network_seconds if name == COMMON_CAUSE else 0
        own = self.tallies.get(name, np.zeros((0, 2)))
        return own.sum(axis=0, dtype=float) + np.array([0, seconds])

    def intervals(self) -> dict[str, list[float]]:
        """The 5%, 50% and 95% points of each rate per second, given the whole context."""
        found = {}
        for name in self.tallies:
            rates, (weights,) = _posterior(_kind(name), *self._totals(name)[:, None])
            found[name] = np.interp([0.05, 0.5, 0.95], np.cumsum(weights), rates).tolist()
        return found

    def _means(self, name: str, size: int, shared: Integers | None) -> Floats:
        """A rate at each of `size` windows: without the rows `shared`, or else without its own."""
        own, totals = self.tallies.get(name), self._totals(name)
        if own is not None and shared is not None:
            totals = totals - own[shared].sum(axis=0)
        rates, weights = _posterior(_kind(name), *np.maximum(totals, 0)[:, None])
        means = np.full(size, weights[0] @ rates)
        if own is not None and shared is None:
            rows = np.flatnonzero(np.any(own > 1e-3 * (totals + 1), axis=1))
            means[rows] = _posterior(_kind(name), *np.maximum(totals - own[rows], 0).T)[1] @ rates
        return means

    def _parts(self, windows: Windows, glitch: Hypothesis, rates: Mapping[str, Floats]) -> Floats:
        """The shares of B that have one component, several, and a binary-shaped one (rows)."""
        single, several, mimic, count = windows.components[glitch.name].T.astype(float)
        companions, mimics = (
            rates[f"{glitch.detector}.{kind}"] / RARE_RATES[kind][0]
            for kind in (COMPANIONS, MIMICS)
        )
        mimic *= mimics * companions ** _beside_mimic(windows, glitch)
        return np.array([single, several * companions**count, mimic])

    def rates(self, size: int, shared: Integers | None = None) -> dict[str, Floats]:
        """Every rate per second, for the context's rows, or for windows that share its rows."""
        detectors = dict.fromkeys(each.detector for each in self.glitches)
        names = [f"{each}.{kind}" for each in detectors for kind in (COMPANIONS, MIMICS)]
        return {name: self._means(name, size, shared) for name in (*names, COMMON_CAUSE)}

    def applied(self, windows: Windows, rates: Mapping[str, Floats]) -> Windows:
        """`windows`, with the factors that take them from the search's rates to these `rates`."""
        ln_factors, changes = dict(windows.ln_factors), {}
        for glitch in (each for each in self.glitches if each.name in windows.components):
            name = glitch.name
            changes[name] = np.log(self._parts(windows, glitch, rates).sum(axis=0))
            # A glitch must also lack every other component that would have been seen.
            unseen = sum(
                rates[f"{glitch.detector}.{kind}"] * self._exposure(kind, windows.snr[name])
                for kind in (COMPANIONS, MIMICS)
            )
            ln_factors[name] = ln_factors[name] + changes[name] - unseen
        if COMMON_CAUSE in ln_factors:
            ln_fraction = np.log(rates[COMMON_CAUSE] * self.window)
            ln_factors[COMMON_CAUSE] = ln_factors[COMMON_CAUSE] + ln_fraction
        overlaps = dict(windows.overlaps)
        for name, each in overlaps.items() if changes else ():
            # An overlap takes its glitches' factors, but has components of its own.
            glitches, rows = parse_hypothesis(name).glitches, each.rows
            rate = np.mean([rates[f"{g.detector}.{COMPANIONS}"][rows] for g in glitches], axis=0)
            ln_factor = each.companions * np.log(rate / RARE_RATES[COMPANIONS][0])
            ln_factor -= sum(changes[g.name][rows] for g in glitches if g.name in changes)
            overlaps[name] = replace(each, ln_factor=each.ln_factor + ln_factor)
        return replace(windows, ln_factors=ln_factors, overlaps=overlaps)

    def tallied(self, windows: Windows, held: Mapping[str, Floats]) -> dict[str, Floats]:
        """New `tallies`, given how many of each hypothesis, without a signal, each row `held`."""
        rates = self.rates(len(windows))
        found = {name: np.zeros((len(windows), 2), np.float32) for name in rates}
        found[COMMON_CAUSE][:, 0] = held.get(COMMON_CAUSE, 0)
        for glitch in (each for each in self.glitches if each.name in windows.components):
            parts = self._parts(windows, glitch, rates)
            further = parts[1] * windows.components[glitch.name][:, 3]
            counts = further + parts[2] * _beside_mimic(windows, glitch), parts[2]
            for kind, count in zip((COMPANIONS, MIMICS), counts, strict=True):
                own = count / parts.sum(axis=0), self._exposure(kind, windows.snr[glitch.name])
                found[f"{glitch.detector}.{kind}"] += held[glitch.name][:, None] * np.transpose(own)
        return found
