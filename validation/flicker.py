"""What a changing noise level does to the rate of loud noise events.

    python -m validation.flicker

The first table is for simulated noise. It gives the rate of noise events at a network ρ² of 64,
over the rate that a Bayes factor assumes. The second gives the changes of the level in real noise.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import fft

from gwodds.arrays import Complexes, Floats
from gwodds.config.root import Config
from gwodds.segments.conditioning.chunk import Chunk, ChunkConditioner
from gwodds.segments.conditioning.curves import design_curve
from gwodds.segments.conditioning.level import TIME_SCALES, fitted_variances
from gwodds.segments.segment import NoiseDiagnostics
from gwodds.segments.spec import Excerpt, SegmentSpec
from gwodds.segments.strain.index import file_fingerprint
from gwodds.segments.whitened import Grid
from validation.challenge_data import SHARED, extent

GRID, NAME = Grid(16, 1024, 20.0, 500.0), "H1"
POWER = 32.0
"""The ρ² of an event in each of two detectors."""
CASES = ((264, 0, 0), (264, 0.08, 0), (264, 0.08, 0.06), (264, 0.08, 0.2), (12, 0.08, 0.06))
"""The seconds of data, and the scatter of their variance over 30 s and over 1 s."""


def levelled(white: Complexes, gain: Floats) -> Chunk:
    """A chunk with this whitened spectrum, times `gain` at each sample. Its level is measured."""
    whitening = GRID.whitening(design_curve(NAME).at(GRID.frequencies))[GRID.in_band]
    series, noise = fft.irfft(white, norm="ortho") * gain, NoiseDiagnostics(1, 0, 1)
    levels: dict[str, Floats] = {NAME: np.ones(1)}
    chunk = Chunk({NAME: 0}, GRID, {NAME: series}, {NAME: whitening}, levels, {NAME: noise}, True)
    chunk.measure_level(NAME)
    return chunk


def changing_gain(grid: Grid, drift: float, flicker: float, rng: np.random.Generator) -> Floats:
    """The true level at each sample, whose square scatters by `drift` and by `flicker`."""
    times = np.arange(grid.duration * grid.rate) / grid.rate
    gain = np.ones(len(times))
    for step, scatter in ((30, drift), (1, flicker)):
        knots = np.arange(-step, grid.duration + step, step) + rng.uniform(0, step)
        gain *= np.interp(times, knots, rng.lognormal(0, scatter / 2, len(knots)))
    return gain


def chirp(grid: Grid, time: float, seconds: float = 0.3) -> Complexes:
    """A whitened inspiral of SNR 1 that takes so many `seconds` from 30 Hz to its merger."""
    frequencies = np.maximum(grid.frequencies, 1)
    amplitude = grid.whitening(design_curve(NAME).at(frequencies)) * frequencies ** (-7 / 6)
    cycles = frequencies * time + 18 * seconds * (frequencies / 30) ** (-5 / 3)
    return amplitude / np.linalg.norm(amplitude) * np.exp(-2j * np.pi * cycles)


def tail_factors(seconds: int, drift: float, flicker: float, trials: int, seed: int) -> Floats:
    """For each trial (rows), one detector's excess of events at `POWER`, as a factor.

    The columns are for a constant level and for the measured one. Such events are too rare to wait
    for. But if the true variance is x times the one that is used, their rate is higher by exactly
    exp[ρ² (1 − 1 / x) / 2] / x. An event's effect on its own x is measured by planting one.
    """
    grid, rng, found = replace(GRID, duration=seconds), np.random.default_rng(seed), []
    times = np.arange(seconds * grid.rate) / grid.rate
    for _ in range(trials):
        white, gain = grid.white_noise(rng) * grid.in_band, changing_gain(grid, drift, flicker, rng)
        event = chirp(grid, rng.uniform(4, seconds - 2))
        planted = white + event * (np.sqrt(POWER) - np.vdot(event, white))
        without, with_event = (
            np.interp(times, chunk.level_times(NAME), chunk.levels[NAME]) ** 2
            for chunk in (levelled(white, gain), levelled(planted, gain))
        )
        raised = np.average(with_event / without, weights=fft.irfft(event) ** 2)
        ratios = np.array([gain**2 / np.mean(gain**2), gain**2 / without / raised])
        ratios = ratios[:, 4 * grid.rate : -2 * grid.rate : 32]
        found.append(np.mean(np.exp(POWER * (1 - 1 / ratios) / 2) / ratios, axis=1))
    return np.array(found)


def real_changes() -> Iterator[Floats]:
    """The scatter of the variance on each time scale, in each minute or more of real strain."""
    data = {"source": "files", "files": {"H1": ["*"], "L1": ["*"]}, "drift_correction": False}
    conditioner = ChunkConditioner(Config.model_validate({"data": data}), GRID)
    for path in sorted((SHARED / "real").glob("*.hdf5")):
        name, (start, seconds) = path.name[2:4], extent(path)
        if seconds >= 60:
            mark = file_fingerprint(path, name, None)
            excerpt = Excerpt(name, str(path), mark, "", start, start + seconds)
            spec = SegmentSpec("", "", start, seconds, (), excerpts=(excerpt,))
            power = conditioner.condition(spec).power(name)
            yield np.sqrt(fitted_variances(power, power.ordinary()))


def main() -> None:
    print("Seconds  Drift  Flicker  At a constant level  At the measured level")
    for seconds, drift, flicker in CASES:
        factors = tail_factors(seconds, drift, flicker, 100 if seconds > 60 else 400, seed=200)
        means, errors = factors.mean(axis=0), factors.std(axis=0) / np.sqrt(len(factors))
        cells = (f"{m**2:12.2f} ± {2 * m * e:.2f}" for m, e in zip(means, errors, strict=True))
        print(f"{seconds:7}  {drift:5.0%}  {flicker:7.0%}", *cells, sep="  ")
    changes = pd.DataFrame(real_changes(), columns=[f"{each:g} s" for each in TIME_SCALES])
    print(changes.describe(percentiles=[0.1, 0.5, 0.9]).round(3))


if __name__ == "__main__":
    main()
