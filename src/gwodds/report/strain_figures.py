"""A candidate's whitened data and constant-Q spectrogram."""

import numpy as np
from matplotlib.figure import Figure

from gwodds.arrays import Complexes, Floats
from gwodds.model.families.sine_gaussian import sine_gaussian_spectrum
from gwodds.report.plotting import BLUE, GREY, panels
from gwodds.segments.segment import Segment, Window

QUALITY_FACTOR = 6.0
_SECONDS_BEFORE, _SECONDS_AFTER = 0.4, 0.2


def whitened_series(segment: Segment, detector: str, weights: Floats) -> Complexes:
    """The analytic whitened strain through each row of filter `weights`.

    In Gaussian noise its real and imaginary parts each have unit variance.
    """
    psd = segment.psd[detector]
    usable = segment.in_band & np.isfinite(psd)
    white = np.zeros(len(psd), complex)
    white[usable] = segment.strain[detector][usable] / np.sqrt(psd[usable] * segment.duration / 4)
    norm = np.sqrt(np.sum(usable * weights**2, axis=-1, keepdims=True))
    series = np.fft.ifft(white * weights, n=2 * (len(psd) - 1), norm="forward")
    return series / np.where(norm > 0, norm, np.inf)


def spectrogram(segment: Segment, detector: str, frequencies: Floats) -> Floats:
    """Energy by frequency and time, with a mean of 1 in Gaussian noise."""
    weights = sine_gaussian_spectrum(segment.frequencies, frequencies[:, None], QUALITY_FACTOR)
    return np.abs(whitened_series(segment, detector, weights)) ** 2 / 2


def strain_figure(segment: Segment, window: Window) -> Figure:
    """A column for each detector, with the window of coalescence times marked."""
    count, half = len(segment.detectors), (window.end - window.start) / 2
    everything = np.ones(len(segment.frequencies))
    times = np.arange(2 * (len(everything) - 1)) / segment.sampling_frequency
    times += segment.start_time - (window.start + half)
    shown = (times > -half - _SECONDS_BEFORE) & (times < half + _SECONDS_AFTER)
    frequencies = np.geomspace(segment.minimum_frequency, segment.maximum_frequency, 60)
    energies = [spectrogram(segment, name, frequencies)[:, shown] for name in segment.detectors]
    brightest = max(15.0, *(energy.max() for energy in energies))

    figure, axes = panels(2 * count, count, (8.4 / max(count, 2), 1.9))
    for name, energy, top, bottom in zip(
        segment.detectors, energies, axes[:count], axes[count:], strict=True
    ):
        top.plot(times[shown], whitened_series(segment, name, everything).real[shown], BLUE, lw=0.6)
        top.sharey(axes[0])
        top.axvspan(-half, half, color=GREY, alpha=0.12, lw=0)
        top.set(title=name, xlim=times[shown][[0, -1]])
        mesh = bottom.pcolormesh(times[shown], frequencies, energy, vmin=0, vmax=brightest)
        bottom.set(yscale="log", xlabel="Time from the window's centre [s]")
        ticks = [f for f in 2 ** np.arange(3, 13) if frequencies[0] <= f <= frequencies[-1]]
        bottom.set_yticks(ticks, labels=ticks)
        bottom.minorticks_off()
    axes[0].set_ylabel("Whitened strain [σ]")
    axes[count].set_ylabel("Frequency [Hz]")
    figure.colorbar(mesh, ax=axes[-1], label="Normalised energy")
    return figure
