"""A chirp's continuous phase, from its waveform on frequencies that are many cycles apart."""

import math
from contextlib import suppress

import numba
import numpy as np

from gwodds.arrays import Complexes, Floats


@numba.njit(fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy")
def unwrap(waveforms: Complexes, frequencies: Floats, chirps: Floats) -> tuple[Floats, Floats]:
    """Amplitude and continuous phase, in cycles, at all frequencies but the first.

    The first lies just below the second and gives the phase's slope there. Each later phase is
    predicted from the two before it, less the Newtonian phase −chirp × f^(−5/3).
    """
    count, nodes = waveforms.shape
    amplitude, cycles = np.empty((count, nodes - 1)), np.empty((count, nodes - 1))
    newtonian = np.empty(nodes)
    for j in range(nodes):
        newtonian[j] = frequencies[j] ** (-5 / 3)
    for i in range(count):
        previous, slope = 0.0, 0.0
        for j in range(nodes):
            h = waveforms[i, j]
            size = math.sqrt(h.real**2 + h.imag**2)
            step = frequencies[j] - frequencies[j - 1] if j else 0.0
            rest = previous + slope * step
            if size > 0:
                measured = math.atan2(h.imag, h.real) / math.tau + chirps[i] * newtonian[j]
                rest = measured + np.rint(rest - measured)
            if j:
                slope = (rest - previous) / step
                amplitude[i, j - 1], cycles[i, j - 1] = size, rest - chirps[i] * newtonian[j]
            previous = rest
    return amplitude, cycles


with suppress(RuntimeError):  # Neither the installation nor the home folder can be written to.
    unwrap.enable_caching()
