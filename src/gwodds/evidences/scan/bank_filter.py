"""The matched filter of a whole bank over whole blocks of data: the scan's inner loops.

Sixteen templates go through one transform, side by side. Their product with the data, the transform
and the search for peaks then stay in the processor's cache, which makes this several times quicker
than a library's transforms (benchmarks/scan.py). A spectrum is rows of lanes, real and imaginary in
turn. `data` holds, for each frequency, the doubly whitened strain's two parts and the weight.
"""

import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.scan import lanes
from gwodds.evidences.scan.lanes import WIDTH, aligned, exceeds, larger, load, nearest, splat, store
from gwodds.evidences.tuned import kernels
from gwodds.evidences.tuned.kernels import inline, inner

_IN_CACHE = 256
"""Transforms of this length are finished one after another, each in the first level of cache."""
GROUP = 4
"""Samples whose peak stands for them in a coincidence."""


def kernel(function: Any) -> Any:
    """As the tuned likelihood's, with a cache that also knows the lanes' source."""
    function.__qualname__ += hashlib.sha256(Path(lanes.__file__).read_bytes()).hexdigest()[:8]
    return kernels.kernel(function)


class Transform(NamedTuple):
    """An inverse FFT whose length is a power of two, and room for it."""

    twiddles: Floats
    places: Integers
    """Where each sample comes out."""
    work: Floats


@cache
def transform(length: int) -> Transform:
    samples, places, size = np.arange(length), np.zeros(length, int), length
    while size > 1:
        radix = min(size, 4)
        size //= radix
        places, samples = places + samples % radix * size, samples // radix
    angles = 2 * np.pi * np.arange(length) / length
    twiddles = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    return Transform(twiddles, places, aligned(2 * length))


@inline
def _turned(work: Floats, row: int, real: Any, imag: Any, twiddles: Floats, index: int) -> None:
    cosine, sine = splat(twiddles[np.uint64(index), 0]), splat(twiddles[np.uint64(index), 1])
    store(work, row, real * cosine - imag * sine)
    store(work, row + 1, real * sine + imag * cosine)


@inner
def _butterflies(work: Floats, twiddles: Floats, first: int, last: int, size: int) -> None:
    """One radix-4 pass of decimation in frequency, over the transforms of `size` points."""
    step, apart = len(twiddles) // size, size // 2
    for start in range(first, last, size):
        for j in range(size // 4):
            a = 2 * (start + j)
            b, c, d = a + apart, a + 2 * apart, a + 3 * apart
            ar, ai, br, bi = load(work, a), load(work, a + 1), load(work, b), load(work, b + 1)
            cr, ci, dr, di = load(work, c), load(work, c + 1), load(work, d), load(work, d + 1)
            pr, pi, mr, mi = ar + cr, ai + ci, ar - cr, ai - ci
            sr, si, tr, ti = br + dr, bi + di, di - bi, br - dr
            store(work, a, pr + sr)
            store(work, a + 1, pi + si)
            _turned(work, b, mr + tr, mi + ti, twiddles, j * step)
            _turned(work, c, pr - sr, pi - si, twiddles, 2 * j * step)
            _turned(work, d, mr - tr, mi - ti, twiddles, 3 * j * step)


@inner
def _correlate(spectra: Floats, data: Floats, plan: Transform) -> Any:
    """Leave each template's z(t) in the work array, unnormalised; return 1 / its squared norm."""
    work, length, norm = plan.work, len(plan.places), splat(1e-30)
    for k in range(len(data)):
        a, b = load(spectra, 2 * k), load(spectra, 2 * k + 1)
        x, y = splat(data[k, 0]), splat(data[k, 1])
        store(work, 2 * k, a * x + b * y)
        store(work, 2 * k + 1, a * y - b * x)
        norm = norm + (a * a + b * b) * splat(data[k, 2])
    for row in range(2 * len(data), 2 * length):
        store(work, row, splat(0.0))
    # Depth first: every pass that can start at a leaf is made before the next leaf is touched.
    leaf = length
    while leaf > _IN_CACHE:
        leaf //= 4
    for first in range(0, length, leaf):
        size = length
        while size >= 4:
            if first % size == 0:
                _butterflies(work, plan.twiddles, first, first + max(size, leaf), size)
            size //= 4
        for row in range(2 * first, 2 * (first + leaf) * (size == 2), 4):
            for part in range(row, row + 2):
                even, odd = load(work, part), load(work, part + 2)
                store(work, part, even + odd)
                store(work, part + 2, even - odd)
    return splat(1.0) / norm


@inline
def _power(plan: Transform, sample: int) -> Any:
    row = 2 * plan.places[np.uint64(sample)]
    real, imag = load(plan.work, row), load(plan.work, row + 1)
    return real * real + imag * imag


@kernel
def interpolate(
    amplitude: Floats, cycles: Floats, first_node: Integers, weights: Floats, spectra: Floats
) -> None:
    """Fill `spectra` with sixteen templates, from rows of their amplitudes and phases by node."""
    stencil, node = np.empty((8, WIDTH), np.float32), -1
    for k in range(len(first_node)):
        if first_node[k] != node:
            node = first_node[k]
            for j in range(4):
                for i in range(WIDTH):
                    stencil[j, i] = amplitude[node + j, i]
                    stencil[4 + j, i] = cycles[node + j, i] - np.rint(cycles[node, i])
        size, angle = splat(0.0), splat(0.0)
        for j in range(4):
            size = size + splat(weights[k, j]) * load(stencil, j)
            angle = angle + splat(weights[k, j]) * load(stencil, 4 + j)
        x = splat(math.pi) * (angle - nearest(angle))
        y, sine, cosine = x * x, splat(0.0), splat(0.0)
        for n in (1 / 362880, 1 / 5040, 1 / 120, 1 / 6, 1.0):
            sine = splat(n) - y * sine
        for n in (1 / 3628800, 1 / 40320, 1 / 720, 1 / 24, 1 / 2, 1.0):
            cosine = splat(n) - y * cosine
        sine = sine * x
        store(spectra, 2 * k, size * (cosine * cosine - sine * sine))
        store(spectra, 2 * k + 1, size * (sine + sine) * cosine)


@kernel
def coincide(
    spectra: Floats, data: Floats, plan: Transform, reaches: Integers, first: int, cells: Floats
) -> None:
    """The greatest network ρ² in each cell of 8 groups, of each block, from the sample `first`.

    `data` is by block and detector. Each later detector adds its best within `reaches` groups of
    the first detector's time.
    """
    margin, groups = reaches.max(), 8 * cells.shape[1]
    own = np.empty((groups + 2 * margin, WIDTH), np.float32)
    total = np.empty((groups, WIDTH), np.float32)
    for block in range(len(data)):
        for detector in range(len(reaches)):
            scale, reach = _correlate(spectra, data[block, detector], plan), reaches[detector]
            for group in range(groups + 2 * reach):
                best, start = splat(0.0), first + GROUP * (group - reach)
                for sample in range(start, start + GROUP):
                    best = larger(best, _power(plan, sample))
                store(own, group, best * scale)
            for group in range(groups):
                best = load(own, group)
                for near in range(group + 1, group + 2 * reach + 1):
                    best = larger(best, load(own, near))
                store(total, group, best + load(total, group) if detector else best)
        for cell in range(cells.shape[1]):
            best = splat(0.0)
            for group in range(8 * cell, 8 * cell + 8):
                best = larger(best, load(total, group))
            store(cells[block], cell, best)


@kernel
def find_triggers(
    bank: Floats,
    data: Floats,
    plan: Transform,
    span: tuple[int, int],
    threshold: float,
    found: Floats,
) -> int:
    """Fill `found` with the sample, template and ρ² of all above `threshold`; return their number.

    The loudest is always there, in the first row, whatever room the others leave.
    """
    count, powers = 1, np.empty(WIDTH, np.float32)
    found[0, 0], found[0, 1], found[0, 2] = span[0], 0, 0
    for chunk in range(len(bank)):
        scale = _correlate(bank[chunk], data, plan)
        for sample in range(span[0], span[1]):
            power = _power(plan, sample % len(plan.places)) * scale
            if exceeds(power, splat(threshold if count < len(found) else found[0, 2])):
                store(powers, 0, power)
                for lane in range(WIDTH):
                    if powers[lane] <= threshold:
                        continue
                    row = min(count, len(found) - 1)
                    found[row, 0], found[row, 1] = sample, chunk * WIDTH + lane
                    found[row, 2] = powers[lane]
                    if powers[lane] > found[0, 2]:
                        for column in range(3):
                            found[0, column], found[row, column] = (
                                found[row, column],
                                found[0, column],
                            )
                    count = row + 1
    return count


def compile_kernels() -> None:
    """Fill numba's cache on disk, so that parallel jobs need not compile."""
    plan, spectra, data = transform(64), aligned(1, 2), np.zeros((1, 3), np.float32)
    nodes, none = np.zeros((4, WIDTH)), np.zeros(1, int)
    interpolate(nodes, nodes, none, np.zeros((1, 4)), spectra)
    coincide(spectra, data[None, None], plan, none, 0, aligned(1, 1))
    find_triggers(spectra[None], data, plan, (0, 1), 1.0, np.zeros((1, 3), np.float32))
