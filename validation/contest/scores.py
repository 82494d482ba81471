"""From a search's slid events and its ranks of the injections to its sensitive volume."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gwodds.arrays import Floats, Integers
from gwodds.io.digests import digest

SECONDS = {"a day": 86_400, "a month": 30 * 86_400}
"""In each of which one false alarm is allowed."""
FOUND_WITHIN = 0.25
"""Seconds between an injection and an event that has found it."""
NOT_FOUND = -99.0
_RESAMPLES = 200


class Background(NamedTuple):
    """Noise events from time slides."""

    statistic: Floats
    per_second: Floats
    """The rate of false alarms that each stands for."""
    file: Integers
    """Which of the files holds it. Slid events of one file share their triggers."""

    def thresholds(self, seconds: float, files: int) -> Floats:
        """That for one false alarm in so many seconds, and then those of resampled files."""
        order, rng = np.argsort(-self.statistic), np.random.default_rng(0)
        counts = [np.ones(files), *rng.multinomial(files, np.ones(files) / files, _RESAMPLES)]
        rates, owners = self.per_second[order], self.file[order]
        ranks = [np.searchsorted(np.cumsum(each[owners] * rates), 1 / seconds) for each in counts]
        return self.statistic[order[ranks]]


@dataclass(frozen=True, eq=False)
class Ranked:
    """One search's result for one set of injections, at one false-alarm rate."""

    statistic: Floats
    """Of each injection."""
    thresholds: Floats
    """As `Background.thresholds` gives them."""

    @property
    def found(self) -> np.ndarray:
        return self.statistic > self.thresholds[0]

    def volumes(self, weights: Floats) -> Floats:
        """The sensitive volume, and then that of each resample of the files and the injections."""
        size = len(weights)
        counts = np.random.default_rng(1).multinomial(size, np.ones(size) / size, _RESAMPLES)
        found = self.statistic > self.thresholds[:, None]
        return (found * np.vstack([np.ones(size), counts])) @ weights

    @property
    def stored(self) -> dict[str, Any]:
        return {name: np.round(each.astype(float), 2).tolist() for name, each in vars(self).items()}

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> "Ranked":
        return Ranked(np.array(stored["statistic"]), np.array(stored["thresholds"]))


def best_near(injections: Floats, times: Floats, statistic: Floats) -> Floats:
    """For each injection's GPS time, the highest statistic of the events that have found it."""
    near = (statistic[np.abs(times - each) < FOUND_WITHIN] for each in injections)
    return np.array([each.max(initial=NOT_FOUND) for each in near])


def ratio(ours: Ranked, theirs: Ranked, weights: Floats) -> tuple[float, float]:
    """Of two sensitive volumes, with its error. Both have the same resamples, so it is paired."""
    ratios = ours.volumes(weights) / theirs.volumes(weights)
    return float(ratios[0]), float(ratios[1:].std())


def fingerprint(truth: pd.DataFrame) -> str:
    """Changes with the injections, and through their SNRs with the noise."""
    return digest(truth.gps.round(2).tolist(), truth.snr.round(1).tolist())
