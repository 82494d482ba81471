"""The exposure of a context: the time and volume that were searched, and the windows found."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import compress
from typing import Any

import numpy as np

from gwodds.arrays import Booleans, Floats, Integers
from gwodds.errors import InputError
from gwodds.evidences.window_table import WindowTable
from gwodds.model.detectors import seconds_by_network
from gwodds.model.hypotheses import SIGNAL
from gwodds.model.mergers import LEAST_SNR, YEAR
from gwodds.population.assumptions import FOUND_INSPIRAL_SNR, MOST_SAMPLING_WEIGHT
from gwodds.population.rates.physical import Noise
from gwodds.population.realistic.fixed_model import RealisticModel
from gwodds.population.realistic.weighting import ByPopulation
from gwodds.population.stored_context import StoredContext
from gwodds.population.windows.gather import gather, gather_batches
from gwodds.population.windows.gathered import Windows, join_with_overlaps
from gwodds.population.windows.reading import Batch, chunk_table
from gwodds.search.scan_file import ScannedChunk

QUOTED_SNR = 8.0
"""The network SNR above which the sensitive volume is quoted."""


@dataclass(frozen=True, eq=False)
class Spans:
    """The chunks of a scan, or the windows of a counted context, in the order of their rows."""

    start: Floats
    end: Floats
    live_seconds: Floats
    rows: Integers
    volume: Floats
    """In Gpc³, of the mergers that count as signals."""
    quoted_volume: Floats
    """The same above `QUOTED_SNR`."""
    observing: Booleans
    """With a column for each detector."""
    ranges: Floats
    """Of each detector (columns), on a common scale. That of an absent one is 0."""


@dataclass(frozen=True)
class Searched:
    """The time and volume that a context covers."""

    live_seconds: float
    lost_seconds: float
    volume: float
    """In Gpc³. Times the merger rate and the time, it is the number expected above `least_snr`."""
    least_snr: float = QUOTED_SNR
    networks: Mapping[str, float] = field(default_factory=dict)
    """The live seconds of each set of detectors, under names like `H1 L1`."""

    @property
    def volume_time(self) -> float:
        """In Gpc³ years."""
        return self.volume * self.live_seconds / YEAR


@dataclass(frozen=True, eq=False)
class Exposure:
    """A context before anything is learnt from it."""

    windows: Windows
    """Their factors are those of the smooth populations. The signals' still hold their volume."""
    spans: Spans
    noise: Noise
    """Typical of the context."""
    volume: float
    """The spans' mean, in Gpc³: ξ is the probability of a signal at this sensitivity."""
    scanned: bool
    own_share: Floats
    """The share of the windows behind a drawn row that its `sampling_weight` counts."""
    found_volumes: Mapping[str, float] = field(default_factory=dict)
    """By class with a neutron star: the spans' mean volume in which the scan finds it, in Gpc³."""

    @property
    def stored(self) -> StoredContext:
        return self.windows, {
            "spans": vars(self.spans),
            "noise": {"frequencies": self.noise.frequencies, **self.noise.psd},
            **{name: getattr(self, name) for name in ("volume", "scanned", "own_share")},
            "found_volumes": dict(self.found_volumes) or None,
        }

    @staticmethod
    def restored(stored: StoredContext) -> "Exposure":
        windows, own = stored
        spans, noise = Spans(**own["spans"]), Noise(own["noise"].pop("frequencies"), own["noise"])
        numbers = float(own["volume"]), bool(own["scanned"]), own["own_share"]
        return Exposure(windows, spans, noise, *numbers, own.get("found_volumes", {}))

    def first(self, count: int) -> "Exposure":
        """Of the first `count` spans."""
        spans = Spans(**{name: each[:count] for name, each in vars(self.spans).items()})
        rows = slice(spans.rows.sum())
        windows, share = self.windows.subset(rows), self.own_share[rows]
        return replace(self, windows=windows, spans=spans, own_share=share)

    def searched(self, detectors: Sequence[str]) -> Searched:
        """`detectors` are the columns of the spans."""
        spans, live = self.spans, float(self.spans.live_seconds.sum())
        volume = float(spans.quoted_volume @ spans.live_seconds / live) if live else 0.0
        lost = max(float(np.sum(spans.end - spans.start)) - live, 0.0)
        networks = ([*compress(detectors, seen)] for seen in spans.observing)
        by_network = seconds_by_network(zip(networks, spans.live_seconds.tolist(), strict=True))
        return Searched(live, lost, volume, networks=by_network)


def scan_exposure(model: RealisticModel, chunks: Iterable[ScannedChunk]) -> Exposure:
    """Reduce the chunks one at a time."""
    spans: list[tuple[Any, ...]] = []
    noises: list[Noise] = []
    volume_times = dict.fromkeys(model.light_sensitivities, 0.0)

    def tables() -> Iterator[WindowTable]:
        for each in chunks:
            noise = Noise(each.frequencies, each.psd)
            if not noises or len(noise.psd) > len(noises[0].psd):
                noises[:] = [noise]
            numbers = (each.start, each.end, each.live_seconds, len(each.table))
            spans.append((*numbers, *_volumes(model, noise, LEAST_SNR), ranges(model, noise)))
            for name, own in model.light_sensitivities.items():
                reach = own.reach(noise.frequencies, noise.psd)
                volume_times[name] += each.live_seconds * own.volume(reach, FOUND_INSPIRAL_SNR)
            yield chunk_table(each, model.config.segments.window)

    windows = gather(tables(), ByPopulation(model))
    if not noises:
        raise ValueError("a scan needs at least one chunk")
    found = _exposure(model, windows, spans, noises[0], scanned=True)
    seconds = max(found.spans.live_seconds.sum(), 1e-9)
    return replace(found, found_volumes={k: each / seconds for k, each in volume_times.items()})


def join_exposures(parts: Sequence[Exposure]) -> Exposure:
    """Of scans, end to end."""
    columns = (name.name for name in fields(Spans))
    spans = Spans(*(np.concatenate([getattr(e.spans, name) for e in parts]) for name in columns))
    seconds = [each.spans.live_seconds.sum() + 1e-9 for each in parts]
    volumes = {
        name: float(np.average([each.found_volumes[name] for each in parts], weights=seconds))
        for name in parts[0].found_volumes
    }
    return Exposure(
        join_with_overlaps([each.windows for each in parts]),
        spans,
        max((each.noise for each in parts), key=lambda noise: len(noise.psd)),
        float(np.average([each.volume for each in parts], weights=seconds)),
        True,
        np.concatenate([each.own_share for each in parts]),
        volumes,
    )


def bounded(exposure: Exposure) -> Exposure:
    """Cap the sampling weights, and raise the Bayes factors of those rows in proportion."""
    windows = exposure.windows
    assert windows.sampling_weight is not None
    counts = np.minimum(windows.sampling_weight, MOST_SAMPLING_WEIGHT)
    share = counts / windows.sampling_weight
    ln_factors = {name: each - np.log(share) for name, each in windows.ln_factors.items()}
    windows = replace(windows, sampling_weight=counts, ln_factors=ln_factors)
    return replace(exposure, windows=windows, own_share=share)


def counted_exposure(
    model: RealisticModel, batches: Iterable[Batch], overlaps: Iterable[WindowTable], noise: Noise
) -> Exposure:
    """Reduce a counted context. Every window is taken to have the sensitivity of `noise`."""
    floors: list[float] = []

    def noted() -> Iterator[Batch]:
        for batch in batches:
            floors.extend(LEAST_SNR * ("optimal_snr" in e.samples) for e in batch[SIGNAL.name])
            yield batch

    windows = gather_batches(noted(), overlaps, ByPopulation(model))
    volumes: dict[tuple[Any, ...], tuple[Any, ...]] = {}
    spans: list[tuple[Any, ...]] = []
    for row, floor in enumerate(floors):
        seen = {name: bool(each[row]) for name, each in windows.observing.items()}
        if (key := (floor, *seen.values())) not in volumes:
            psd = {name: each for name, each in noise.psd.items() if seen.get(name)}
            own = Noise(noise.frequencies, psd)
            volumes[key] = (*_volumes(model, own, floor), ranges(model, own))
        numbers = (windows.start[row], windows.end[row], model.config.segments.window, 1)
        spans.append((*numbers, *volumes[key]))
    return _exposure(model, windows, spans, noise, scanned=False)


def _volumes(model: RealisticModel, noise: Noise, least_snr: float) -> tuple[float, float]:
    reach = model.sensitivity.reach(noise.frequencies, noise.psd)
    return model.sensitivity.volume(reach, least_snr), model.sensitivity.volume(reach, QUOTED_SNR)


def ranges(model: RealisticModel, noise: Noise) -> Floats:
    """Of each of the config's detectors: the median distance at which a binary has an SNR of 1."""
    found = {
        name: np.median(model.sensitivity.reach(noise.frequencies, {name: psd}))
        for name, psd in noise.psd.items()
    }
    return np.array([found.get(name, 0.0) for name in model.config.detectors])


def _exposure(
    model: RealisticModel,
    windows: Windows,
    listed: list[tuple[Any, ...]],
    noise: Noise,
    *,
    scanned: bool,
) -> Exposure:
    start, end, live, rows, volumes, quoted = np.reshape([e[:-1] for e in listed], (-1, 6)).T
    reach = np.reshape([each[-1] for each in listed], (-1, len(model.config.detectors)))
    spans = Spans(start, end, live, rows.astype(int), volumes, quoted, reach > 0, reach)
    volume = volumes @ live / live.sum() if live.sum() else _volumes(model, noise, LEAST_SNR)[0]
    if not volume > 0:
        raise InputError(
            f"no merger of the population within priors.signal reaches an SNR of {LEAST_SNR:g} in "
            "these data; check the strain's units, and the prior's masses and distances"
        )
    return Exposure(windows, spans, noise, float(volume), scanned, np.ones(len(windows)))
