"""Continuous simulated strain in GWOSC's format, for scans and for trying `source: files`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from gwodds.arrays import Floats, Integers
from gwodds.config.data import SegmentsConfig
from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.io.digests import derive_seed
from gwodds.io.storage import atomic_hdf5
from gwodds.model.families import BINARY
from gwodds.model.priors import REAL_DATA
from gwodds.segments.conditioning.curves import design_curve
from gwodds.segments.segment import Injection, Window
from gwodds.segments.simulation.injector import Injector, Transient
from gwodds.segments.simulation.sources import Population
from gwodds.segments.strain.recording import INJECTION_BITS, QUALITY_BITS
from gwodds.segments.whitened import Grid

RATE = 4096
_LOWEST_NOISE_FREQUENCY = 10.0
_BEFORE, _AFTER = 6, 2
"""Seconds of a waveform that are kept on each side of its coalescence."""
_LEAST_GLITCH_SNR = 8.0


@dataclass(frozen=True)
class SyntheticStrain:
    """The files that were written, by detector, and the transients in them, in time order."""

    files: Mapping[str, list[Path]]
    injections: tuple[Injection, ...]


def write_strain(
    folder: Path | str,
    detectors: Sequence[str] = ("H1", "L1"),
    start: int = 1_200_000_000,
    duration: int = 64,
    *,
    seed: int = 0,
    signals: Sequence[tuple[float, float]] = (),
    glitches_per_minute: float = 0.0,
) -> SyntheticStrain:
    """Write one file a detector: Gaussian noise at design sensitivity, signals and glitches.

    Each of `signals` is a GPS time and a network SNR; its source is drawn from the default prior
    of real data, among those that every detector sees. Each detector has its own binary-shaped
    glitches, at random times, with SNRs above 8 distributed as SNR⁻³.
    """
    if outside := [time for time, _ in signals if not start <= time < start + duration]:
        raise InputError(f"the signal at {outside[0]} lies outside the simulated time")
    settings = SegmentsConfig()
    grid = Grid(_BEFORE + _AFTER, RATE, settings.minimum_frequency, settings.maximum_frequency)
    psd = {name: design_curve(name).at(grid.frequencies) for name in detectors}
    whitening = {name: grid.whitening(psd[name]) for name in detectors}
    sources = _Sources(Injector(grid, whitening, EvidenceConfig().approximant), seed)
    transients = [sources.signal(detectors, time, snr) for time, snr in signals]
    for name in detectors:
        transients += sources.glitches(name, start, duration, glitches_per_minute)
    files = {}
    for name in detectors:
        strain = np.pad(design_noise(name, start, duration, seed), (_BEFORE * RATE, _AFTER * RATE))
        for transient in transients:
            if name in transient.white:
                wave = fft.irfft(grid.colour(transient.white[name], psd[name])) * RATE
                first = (int(transient.parameters["geocent_time"]) - start) * RATE
                strain[first : first + wave.size] += wave
        path = Path(folder) / f"{name[0]}-{name}_SIMULATED-{start}-{duration}.hdf5"
        write_gwosc_file(path, name, start, strain[_BEFORE * RATE : -_AFTER * RATE])
        files[name] = [path]
    transients.sort(key=lambda transient: transient.parameters["geocent_time"])
    return SyntheticStrain(files, tuple(transient.injection for transient in transients))


def design_noise(detector: str, start: int, duration: int, seed: int, rate: int = RATE) -> Floats:
    """Gaussian noise at the detector's design sensitivity."""
    grid = Grid(duration, rate, _LOWEST_NOISE_FREQUENCY, rate / 2)
    white = grid.white_noise(np.random.default_rng(derive_seed(seed, "noise", detector, start)))
    return fft.irfft(grid.colour(white, design_curve(detector).at(grid.frequencies))) * rate


def write_gwosc_file(
    path: Path,
    detector: str,
    start: int,
    strain: Floats,
    rate: int = RATE,
    quality: Integers | None = None,
    injections: Integers | None = None,
) -> None:
    """Write strain, and masks of one value a second that pass everything unless they are given."""
    duration = strain.size // rate
    masks = (
        ("simple/DQ", QUALITY_BITS, quality),
        ("injections/Inj", INJECTION_BITS, injections),
    )
    with atomic_hdf5(path) as file:

        def put(name: str, values: np.ndarray, step: float) -> None:
            timing = {"Xstart": start, "Xspacing": step, "Xunits": "second", "Yunits": ""}
            file.create_dataset(name, data=values).attrs.update(timing)

        for name, value in (("Detector", detector), ("GPSstart", start), ("Duration", duration)):
            file[f"meta/{name}"] = value
        put("strain/Strain", strain, 1 / rate)
        for stem, names, mask in masks:
            passing = np.full(duration, 2 ** len(names) - 1)
            put(f"quality/{stem}mask", (passing if mask is None else mask).astype(np.uint32), 1.0)
            for suffix in ("Shortnames", "Descriptions"):
                file[f"quality/{stem}{suffix}"] = np.array(names, dtype=bytes)


class _Sources:
    def __init__(self, injector: Injector, seed: int) -> None:
        self._injector, self._seed = injector, seed
        # The SNR decides the distance, so only the range of its distribution matters.
        self._population = Population(
            "signal", REAL_DATA, {}, {"luminosity_distance": "Uniform(100, 5000)"}
        )

    def signal(self, detectors: Sequence[str], time: float, snr: float) -> Transient:
        rng = np.random.default_rng(derive_seed(self._seed, "signal", time))
        while True:
            transient = self._draw("signal", detectors, time, snr, rng)
            if min(transient.injection.snr.values()) > 0.7 * snr / len(detectors):
                return transient

    def glitches(self, detector: str, start: int, duration: int, rate: float) -> list[Transient]:
        rng = np.random.default_rng(derive_seed(self._seed, "glitches", detector, start))
        times = start + duration * rng.random(rng.poisson(rate * duration / 60))
        snrs = _LEAST_GLITCH_SNR * (1 + rng.pareto(2, times.size))
        return [
            self._draw(BINARY.key, [detector], float(time), float(snr), rng)
            for time, snr in zip(times, snrs, strict=True)
        ]

    def _draw(
        self,
        family: str,
        detectors: Sequence[str],
        time: float,
        snr: float,
        rng: np.random.Generator,
    ) -> Transient:
        def draw() -> Transient:
            source = self._population.draw(Window("", time, time), rng)
            return self._injector.transient(family, source, detectors, int(time) - _BEFORE)

        return self._population.draw_with_snr(draw, snr)
