"""Remove loud transients that lie outside a segment's windows.

Waveforms that end in a window would otherwise fit the skirts of such a transient. Its samples are
inpainted: replaced by the values that leave the least whitened power, so that no filter responds
to them. What lies in a window stays, and so do the inspiral and the ringing that belong to it.
"""

import numpy as np
from scipy import fft, linalg

from gwodds.arrays import Booleans, Complexes, Floats
from gwodds.model.antenna import EARTH_RADIUS_SECONDS
from gwodds.segments.conditioning.loudness import LOUD, loudness
from gwodds.segments.segment import Gate
from gwodds.segments.whitened import Grid

_REACH = EARTH_RADIUS_SECONDS + 0.025
"""How far from its coalescence time at the Earth's centre a merger is loudest in a detector."""
_PADDING = 0.015
_TOUCHING = 0.05
_RESIDUE = 5.0
_MAX_SAMPLES = 3000
_MAX_STEPS = 60


def gate_outside(
    white: Complexes, whitening: Floats, grid: Grid, start: float, windows: tuple[float, float]
) -> tuple[Complexes, tuple[Gate, ...]]:
    """The whitened spectrum of data from the GPS time `start`, gated outside the span `windows`."""
    times = start + np.arange(grid.duration * grid.rate) / grid.rate
    coarse = times[::2]
    protected = (coarse > windows[0] - _REACH) & (coarse < windows[1] + _REACH)
    gated = white
    gates: list[Gate] = []
    for _ in range(_MAX_STEPS):
        loud = loudness(gated, grid)
        peak = _residue(loud, coarse, gates)
        if (
            peak is None
            and (peak := _intruder(loud, protected, _covered(coarse, gates, _TOUCHING))) is None
        ):
            break
        wider = _merged(gates, _gate_around(peak, loud, coarse))
        hole = _covered(times, wider)
        if hole.sum() > _MAX_SAMPLES:
            break
        gated, gates = inpaint(white, whitening, hole), wider
    return gated, tuple(gates)


def inpaint(white: Complexes, whitening: Floats, hole: Booleans) -> Complexes:
    """`white` less its best fit by strain that is zero outside `hole`."""
    weights = whitening / whitening.max()
    samples = np.flatnonzero(hole)
    overlaps = fft.irfft(weights**2)[np.abs(samples[:, None] - samples)]
    # Strain outside the band costs nothing, which makes the overlaps singular.
    overlaps[np.diag_indices(samples.size)] *= 1 + 1e-9
    fill = np.zeros(hole.size)
    fill[samples] = linalg.cho_solve(
        linalg.cho_factor(overlaps), fft.irfft(weights * white)[samples]
    )
    return white - weights * fft.rfft(fill)


def _covered(times: Floats, gates: list[Gate], margin: float = 0.0) -> Booleans:
    covered = np.zeros(times.size, dtype=bool)
    for gate in gates:
        covered |= (times >= gate.start - margin) & (times <= gate.end + margin)
    return covered


def _intruder(loud: Floats, protected: Booleans, gated: Booleans) -> int | None:
    """The loudest time outside the windows that is no part of a transient inside them."""
    inner = int(np.argmax(loud * protected))
    # The least loudness between each time and the peak inside. A gate does not part an inspiral.
    bridged = np.where(gated, np.inf, loud)
    valley = np.concatenate(
        [np.minimum.accumulate(bridged[inner::-1])[:0:-1], np.minimum.accumulate(bridged[inner:])]
    )
    is_apart = (valley < loud / 3) & (loud > LOUD + loud[inner] / 3)
    intrudes = ~protected & (loud > LOUD) & (is_apart | (loud > 1.5 * loud[inner]))
    return int(np.argmax(loud * intrudes)) if intrudes.any() else None


def _residue(loud: Floats, times: Floats, gates: list[Gate]) -> int | None:
    """The loudest time of all, if it is what a gate has left of its transient."""
    peak = int(np.argmax(loud))
    for gate in gates:
        touches = gate.start - _TOUCHING < times[peak] < gate.end + _TOUCHING
        if touches and _RESIDUE < loud[peak] < gate.snr:
            return peak
    return None


def _gate_around(peak: int, loud: Floats, times: Floats) -> Gate:
    """The full width of a peak at half its height, and a little more."""
    lower = np.flatnonzero(loud < loud[peak] / 2)
    first = lower[lower < peak].max(initial=0)
    last = lower[lower > peak].min(initial=loud.size - 1)
    return Gate(float(times[first] - _PADDING), float(times[last] + _PADDING), float(loud[peak]))


def _merged(gates: list[Gate], new: Gate) -> list[Gate]:
    apart = []
    for gate in gates:
        if gate.start - _TOUCHING < new.end and new.start < gate.end + _TOUCHING:
            new = Gate(min(gate.start, new.start), max(gate.end, new.end), max(gate.snr, new.snr))
        else:
            apart.append(gate)
    return sorted([*apart, new], key=lambda gate: gate.start)
