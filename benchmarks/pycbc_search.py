"""PyCBC's side of the contest. It needs about three core-hours, and resumes where it stopped.

    make .venv-field/installed
    .venv-field/bin/python benchmarks/pycbc_search.py [--jobs 2]

It fits its noise and slides its triggers on the data without signals, and then ranks the injections
with those fits. It does so in each of the `VARIANTS`, and for every population and false-alarm rate
it keeps the one that did best. The result is validation/contest/pycbc.json. Delete that file after
any change to PyCBC's settings, since the trials that it holds are not run again.
"""

import argparse
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from pycbc_triggers import CACHE, DETECTORS, EDGE, extent, folder_triggers, tuned_filter  # isort: skip

import numpy as np
import pandas as pd
import pycbc
from pycbc.events import coinc, ranking
from pycbc_ranking import Bank, Fit, Pairs, Statistic, Triggers, signal_histograms, subset

from gwodds.io.storage import write_text

sys.path.insert(0, str(ROOT := Path(__file__).resolve().parents[1]))
from validation.contest.data import Trial, trials
from validation.contest.scores import SECONDS, Background, Ranked, best_near, fingerprint

SLID_SECONDS = 365 * 86_400
CLUSTER_SECONDS = 1.0
RANKINGS = "newsnr_sgveto_psdvar_scaled_threshold", "newsnr_sgveto_psdvar_threshold"
FITS = [
    Fit(name, *each)
    for name in RANKINGS
    for each in ((5.0, "smooth_tophat"), (5.5, "n_closest"), (6.0, "n_closest"))
]
_LEAST_SINGLE, _SHORTEST_SINGLE = 5.5, 0.3
"""The re-weighted SNR and the template's duration in seconds from which a trigger counts alone."""
_FITTED_SINGLES = 30
"""The loudest single-detector events, whose exponential tail gives their false-alarm rates."""
_LEAST_FITTED_SNR, _KEPT_IN_A_FILE = 4.4, 5000


class Variant(NamedTuple):
    fit: Fit
    knows_population: bool
    """Whether its prior is the injections' own density, and not a power of the chirp mass."""
    vetoes_gates: bool
    has_singles: bool

    @property
    def statistic(self) -> tuple[Fit, bool]:
        return self.fit, self.knows_population


VARIANTS = [Variant(*each) for each in product(FITS, *[(False, True)] * 3)]


class File(NamedTuple):
    """The triggers of both detectors in one stretch of time."""

    triggers: Sequence[Triggers]
    seconds: float


def read_files(bank: Bank, made: Mapping[Path, Path]) -> Iterator[File]:
    for first in sorted(each for each in made if each.name.startswith("H-H1")):
        both = first, first.with_name(first.name.replace("H-H1", "L-L1"))
        yield File([bank.read(made[each]) for each in both], extent(first)[1] - 2 * EDGE)


def joined(parts: Sequence[Triggers]) -> Triggers:
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


def lone(triggers: Triggers) -> Triggers:
    """Those that may be events without another detector."""
    loud = subset(triggers, triggers["snr"] > _LEAST_SINGLE)
    is_clean = ranking.get_newsnr(loud) > _LEAST_SINGLE
    return subset(loud, is_clean & (loud["template_duration"] > _SHORTEST_SINGLE))


class Noise:
    """What PyCBC learns from the data without signals."""

    def __init__(self, bank: Bank, made: Mapping[Path, Path], folder: Path) -> None:
        seconds = np.array([extent(e)[1] - 2 * EDGE for e in made if e.name.startswith("H-H1")])
        interval = max(round(seconds @ seconds / SLID_SECONDS, 2), 0.1)
        self.seconds, self.slid_seconds = seconds.sum(), seconds @ (seconds / interval - 1)
        self.slid, loud = [], []
        for file in read_files(bank, made):
            self.slid.append(Pairs(file.triggers, interval))
            loud.append([subset(each, each["snr"] > _LEAST_FITTED_SNR) for each in file.triggers])
        by_detector = dict(zip(DETECTORS, map(joined, zip(*loud, strict=True)), strict=True))
        self.singles = {name: lone(each) for name, each in by_detector.items()}
        self.fits = {
            fit: [fit.smoothed(bank, v, k, self.seconds, folder) for k, v in by_detector.items()]
            for fit in FITS
            if all(map(fit.is_possible, by_detector.values()))
        }

    def background(
        self, statistic: Statistic, variant: Variant, values: Sequence[np.ndarray]
    ) -> Background:
        """`values` are the statistic of each file's slid coincidences."""
        parts = []
        for index, (pairs, own) in enumerate(zip(self.slid, values, strict=True)):
            (rows,) = np.nonzero(~(pairs.near_gate & variant.vetoes_gates))
            rows = rows[np.argsort(own[rows])[-_KEPT_IN_A_FILE:]]
            times = (each["end_time"][rows] for each in pairs.triggers)
            slides = pairs.slides[rows], pairs.interval
            best = own[rows][coinc.cluster_coincs(own[rows], *times, *slides, CLUSTER_SECONDS)]
            parts.append(
                (best, np.full(len(best), 1 / self.slid_seconds), np.full(len(best), index))
            )
        for name, triggers in self.singles.items() if variant.has_singles else ():
            kept = subset(triggers, ~(triggers["near_gate"] & variant.vetoes_gates))
            own = statistic.of_singles(name, kept)
            parts.append(
                self._tail(own[coinc.cluster_over_time(own, kept["end_time"], CLUSTER_SECONDS)])
            )
        return Background(*map(np.concatenate, zip(*parts, strict=True)))

    def _tail(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Single-detector events cannot be slid, so an exponential extends the loudest."""
        least, *loudest = np.sort(events)[-_FITTED_SINGLES - 1 :]
        folds = np.linspace(0, 20, 20_001)
        rates = -np.diff(np.exp(-folds)) * len(loudest) / self.seconds
        return (
            least + folds[1:] * np.mean(loudest - least),
            rates,
            np.arange(len(rates)) % len(self.slid),
        )


class Injected:
    """The candidates in the data with signals."""

    def __init__(self, bank: Bank, made: Mapping[Path, Path], truth: pd.DataFrame) -> None:
        self.truth, self.pairs, singles = truth, [], []
        for file in read_files(bank, made):
            self.pairs.append(Pairs(file.triggers))
            singles.append([lone(each) for each in file.triggers])
        self.singles = dict(zip(DETECTORS, map(joined, zip(*singles, strict=True)), strict=True))

    def ranks(self, statistic: Statistic, variant: Variant) -> np.ndarray:
        """Each injection's best statistic."""
        parts = [
            (e.triggers[0]["end_time"], statistic.of_pairs(e), e.near_gate) for e in self.pairs
        ]
        for name, each in self.singles.items() if variant.has_singles else ():
            parts.append((each["end_time"], statistic.of_singles(name, each), each["near_gate"]))
        times, values, near_gate = map(np.concatenate, zip(*parts, strict=True))
        kept = ~(near_gate & variant.vetoes_gates)
        return best_near(self.truth.gps.to_numpy(), times[kept], values[kept])


def best_variants(bank: Bank, noise: Noise, injected: Injected, work: Path) -> dict[str, object]:
    truth, histograms = injected.truth, signal_histograms(CACHE)
    densities = bank.signal_density(truth[truth.snr > 7], work)
    results: dict[str, dict[Variant, Ranked]] = {name: {} for name in SECONDS}
    for fit, knows_population in product(noise.fits, (False, True)):
        files = [histograms, *noise.fits[fit], *(densities if knows_population else ())]
        statistic = Statistic(fit.ranking, files)
        values = [statistic.of_pairs(each) for each in noise.slid]
        for variant in (e for e in VARIANTS if e.statistic == (fit, knows_population)):
            ranks, background = (
                injected.ranks(statistic, variant),
                noise.background(statistic, variant, values),
            )
            for name, seconds in SECONDS.items():
                results[name][variant] = Ranked(ranks, background.thresholds(seconds, len(values)))
    found: dict[str, object] = {
        "version": pycbc.__version__,
        "injections": fingerprint(truth),
        "slid_seconds": round(noise.slid_seconds),
    }
    for name, tried in results.items():
        volumes = {variant: truth.volume @ each.found for variant, each in tried.items()}
        best = max(volumes, key=volumes.__getitem__)
        for variant, each in volumes.items():
            print(f"{name}: {each / volumes[best]:.3f} of the best volume with {variant}")
        found[name] = {"variant": repr(best), **tried[best].stored}
    return found


def main(chosen: Mapping[str, Trial], jobs: int, path: Path) -> None:
    """Add the trials that the file at `path` lacks."""
    search, found = tuned_filter(CACHE), json.loads(path.read_bytes()) if path.exists() else {}
    bank, noises = Bank(search.bank), {}
    for name, trial in chosen.items():
        truth = pd.read_csv(trial.injected / "truth.csv")
        if found.get(name, {}).get("injections") == fingerprint(truth):
            continue
        quiet, with_signals = (folder_triggers(each, search, jobs) for each in trial)
        if trial.quiet not in noises:
            noises[trial.quiet] = Noise(bank, quiet, trial.quiet / "pycbc")
        injected = Injected(bank, with_signals, truth)
        found[name] = best_variants(bank, noises[trial.quiet], injected, trial.injected / "pycbc")
        write_text(path, json.dumps(found) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, default=1, help="how many files to filter at once")
    main(trials(), parser.parse_args().jobs, ROOT / "validation" / "contest" / "pycbc.json")
