"""Which quiet windows are scored: a random sample, weighted so that it stands for all of them.

A window's chance grows with its ranking statistic, and with the odds that it holds a faint glitch.
Real glitches come in episodes and at a few frequencies, so a small B can mean a probable glitch.
The fit to the whole context will find that, and a rarely drawn window would then count for many.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from gwodds.arrays import Floats
from gwodds.evidences.bursts import BurstTriggers
from gwodds.evidences.tiles import GlitchBank
from gwodds.search.bank import Banks
from gwodds.search.binary_evidence import Effort
from gwodds.search.blocks import Blocks
from gwodds.search.clustering import Cluster
from gwodds.search.constants import LN_GLITCH_RATE
from gwodds.search.subtraction import GlitchFit
from gwodds.search.triggers import Triggers

_BESIDE = 0.2
"""The share of the adjacent bins' statistic that counts too, since a peak can straddle an edge."""
_BLIND = 1 / 26
"""The chance that a window just below the threshold is drawn. It falls with the statistic."""
_TEMPERATURE = 0.9
"""Of a quiet window's draws. Its B comes from many templates, so its scores are a safe guide."""
_PER_GLITCH = 6.0
"""So many windows are drawn for each faint glitch that is expected."""
_QUIET, _KEPT_IF_QUIET = 0.3, (0.05, 0.15)
"""A drawn window that adds less than `_QUIET` to the weighted sum of the signal's B is kept with a
chance in this range."""
_BANDS = 16
"""Equal parts of the prior on a family's first parameter, each with a rate of its own."""
_EPISODE, _STEP = 16, 0.25
"""In seconds: over which a local rate is taken, and the time that holds at most one glitch."""
_ROUNDS = 6
_ELSEWHERE = 0.15
"""The share of the local rate that any band may have, since other chunks may favour it."""


@dataclass(frozen=True)
class Drawn:
    """A window whose signal is to be scored."""

    statistic: float
    """Its ranking statistic, in units of the threshold."""
    glitch_chance: float
    """The chance of being drawn that its faint glitches call for."""
    chance: float

    def effort(self, most: Effort) -> Effort:
        """A quieter window gets fewer draws, and keeps fewer samples unless its B is notable.

        The draws are enough that few windows need more, which would bias their B.
        """
        draws = max(int(most.draws[0] * np.clip(0.33 * np.sqrt(self.statistic), 1 / 3, 2)), 16)
        samples = most.samples // (1 if self.statistic > 100 else 4)
        return replace(
            most,
            draws=(draws, most.draws[1]),
            samples=samples,
            notable_samples=most.samples,
            temperature=_TEMPERATURE,
        )


class QuietSample:
    """Systematic sampling in two steps: before a window's signal is scored, and after."""

    def __init__(
        self,
        statistic: Floats,
        odds: Mapping[str, Floats],
        every_window: bool,
        rng: np.random.Generator,
    ) -> None:
        """Each bin has a `statistic`, in units of the threshold, and its `glitch_odds`."""
        self._statistic = statistic
        self._glitch_chances = _PER_GLITCH * np.sum(list(odds.values()), axis=0)
        self._every_window = every_window
        self._running = [rng.random(), rng.random()]
        self.priority = np.maximum(statistic, self._glitch_chances)

    def draw(self, window: Cluster) -> Drawn | None:
        first, last = window.first, window.last
        own = self._statistic[first:last].sum()
        statistic = own + _BESIDE * (self._statistic[max(first - 1, 0) : last + 1].sum() - own)
        glitches = float(self._glitch_chances[first:last].sum())
        chance = 1.0 if statistic >= 1 else _BLIND * statistic + glitches
        chance = self._select(0, chance)
        return Drawn(statistic, glitches, chance) if chance else None

    def keep(self, drawn: Drawn, ln_b: float) -> float:
        """The chance that a window whose signal has this ln B had of a row; 0 if it gets none."""
        ln_weighted = ln_b - np.log(drawn.chance)
        if ln_weighted >= np.log(_QUIET):
            return drawn.chance
        chance = np.interp(np.exp(ln_weighted), [0, _QUIET], _KEPT_IF_QUIET)
        return drawn.chance * self._select(1, chance + drawn.glitch_chance / drawn.chance)

    def _select(self, step: int, chance: float) -> float:
        if chance >= 1 or self._every_window:
            return 1.0
        selected, self._running[step] = divmod(self._running[step] + chance, 1)
        return chance * selected


def glitch_odds(
    banks: Banks, triggers: Triggers, subtracted: Sequence[GlitchFit], blocks: Blocks
) -> dict[str, Floats]:
    """By detector, the odds that each bin holds a faint glitch of any family."""
    odds: dict[str, Floats] = {name: np.zeros(blocks.bins) for name in triggers.bursts}
    for name in triggers.bursts:
        for index, bank in enumerate(banks.bursts):
            own = [e for e in subtracted if (e.detector, e.family) == (name, bank.family.key)]
            found = triggers.of_family(name, index, range(blocks.count))
            odds[name] += _family_odds(bank, found, own, blocks.edges)
    return odds


def _family_odds(
    bank: GlitchBank, triggers: BurstTriggers, subtracted: Sequence[GlitchFit], edges: Floats
) -> Floats:
    """That one family has a glitch between each two of the evenly spaced times `edges`.

    The rates are fitted by expectation–maximisation, to the `triggers` and what was `subtracted`.
    """
    width = edges[1] - edges[0]
    per_step = round(_STEP / width)

    def binned(times: Floats, quantiles: Floats, weights: Floats | None = None) -> Floats:
        bins = np.clip((times - edges[0]) // width, 0, len(edges) - 2).astype(int)
        index = bins * _BANDS + np.minimum(quantiles * _BANDS, _BANDS - 1).astype(int)
        counts = np.bincount(index, weights, (len(edges) - 1) * _BANDS)
        return counts.reshape(-1, per_step, _BANDS).astype(float)

    parts = np.exp(np.minimum(bank.ln_parts(triggers), 80)) * _BANDS
    integrals = binned(triggers.time, bank.points[triggers.template, 0], parts)
    times, quantiles = np.reshape([(each.time, each.quantile) for each in subtracted], (-1, 2)).T
    known, by_step = binned(times, quantiles).sum(axis=1), integrals.sum(axis=1)
    counts = known
    for _ in range(_ROUNDS):
        local = ndimage.uniform_filter1d(counts, round(_EPISODE / _STEP), axis=0, mode="constant")
        rates = (local + counts.mean(axis=0)) / (2 * _STEP) + np.exp(LN_GLITCH_RATE) / _BANDS
        odds = rates * by_step
        counts = known + odds / (1 + odds.sum(axis=1, keepdims=True))
    rates = rates + _ELSEWHERE * rates.sum(axis=1, keepdims=True)
    return np.einsum("scb,sb->sc", integrals, rates).ravel()
