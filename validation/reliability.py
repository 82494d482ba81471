"""Whether stated odds are the true odds, and how well a statistic ranks signals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, xlogy
from scipy.stats import beta

from gwodds.arrays import Booleans, Floats, Integers

LN_ODDS_EDGES = np.array([-9, -6, -4.5, -3.5, -2.75, -2, -1.25, -0.5, 0.5, 1.25, 2.25, 3.5, 6, 9])
_REPLICATES = 2000


@dataclass(frozen=True, eq=False)
class Reliability:
    """Cases binned by their stated odds. Empty bins are left out."""

    cases: Integers
    signals: Integers
    expected: Floats
    """The sum of the stated probabilities."""
    p_value: float
    """Of the one global test that the stated probabilities are right."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The Jeffreys interval of each bin's true fraction of signals, widened to the count's."""
        fraction = beta(self.signals + 0.5, self.cases - self.signals + 0.5)
        low, high = fraction.interval(level)
        return np.where(self.signals > 0, low, 0), np.where(self.signals < self.cases, high, 1)


def reliability(
    ln_odds: Floats, is_signal: Booleans, conditional: Floats | None = None, seed: int = 0
) -> Reliability:
    """Compare the binomial deviance of the bins with that of labels drawn from the stated odds.

    Cases that share uncertain hyperparameters err together. `conditional` then holds their ln odds
    at draws of the hyper-posterior, one row for each, and each set of labels comes from one row.
    """
    _, bins = np.unique(np.digitize(ln_odds, LN_ODDS_EDGES), return_inverse=True)
    cases = np.bincount(bins)
    expected, expected_noise = (
        np.bincount(bins, expit(s * ln_odds)).astype(float) for s in (1, -1)
    )

    def deviance(labels: Booleans) -> float:
        signals, tiny = np.bincount(bins, labels), 1e-300
        terms = xlogy(signals, signals / (expected + tiny))
        return 2 * np.sum(
            terms + xlogy(cases - signals, (cases - signals) / (expected_noise + tiny))
        )

    rng = np.random.default_rng(seed)
    rows = expit(ln_odds[None] if conditional is None else conditional)
    null = [deviance(rng.random(len(bins)) < rows[n % len(rows)]) for n in range(_REPLICATES)]
    p_value = (1 + np.sum(np.array(null) >= deviance(is_signal))) / (1 + _REPLICATES)
    return Reliability(cases, np.bincount(bins, is_signal).astype(int), expected, float(p_value))


def efficiency(statistic: Floats, is_signal: Booleans, false_alarms: Floats) -> Floats:
    """The share of signals above the threshold that at most `false_alarms` of the noise exceed."""
    noise = np.sort(statistic[~is_signal])[::-1]
    thresholds = noise[np.minimum((false_alarms * len(noise)).astype(int), len(noise) - 1)]
    return np.mean(statistic[is_signal] > thresholds[:, None], axis=1)
