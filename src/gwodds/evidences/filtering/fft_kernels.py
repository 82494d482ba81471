"""The matched filter of a whole bank over whole blocks of data: the scan's inner loops.

Eight templates go through one transform, side by side. Their product with the data, the transform
and the search for peaks then stay in the processor's cache, which makes this quicker than a
library's transforms (benchmarks/scan.py). A spectrum is rows of SIMD vectors, real and imaginary in
turn. `data` holds, for each frequency, the doubly whitened strain's two parts and the weight.
"""

import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.filtering import simd
from gwodds.evidences.filtering.simd import (
    WIDTH,
    aligned,
    exceeds,
    larger,
    load,
    nearest,
    splat,
    store,
)
from gwodds.evidences.tuned import kernels
from gwodds.evidences.tuned.kernels import inline, inner

_IN_CACHE = 256
"""Transforms of this length are finished one after another, each in the first level of cache."""
GROUP = 4
"""Samples whose peak stands for them in a coincidence. It is the transform's radix."""


def kernel(function: Any) -> Any:
    """As the tuned likelihood's, with a cache that also knows the source of the SIMD operations."""
    function.__qualname__ += hashlib.sha256(Path(simd.__file__).read_bytes()).hexdigest()[:8]
    return kernels.kernel(function)


class Transform(NamedTuple):
    """An inverse FFT whose length is a power of two, and room for it."""

    twiddles: Floats
    """Those of the j-th butterfly of a pass of n are in row n + j."""
    positions: Integers
    """Where each sample comes out."""
    samples: Integers
    """Which sample comes out at each position."""
    work: Floats
    powers: Floats


@cache
def transform(length: int) -> Transform:
    samples, positions, size = np.arange(length), np.zeros(length, int), length
    while size > 1:
        radix = min(size, 4)
        size //= radix
        positions, samples = positions + samples % radix * size, samples // radix
    sizes = 2 ** np.arange(2, length.bit_length())
    cycles = np.concatenate([[0], *(np.arange(size // 4) / size for size in sizes)])
    twiddles = (
        np.exp(2j * np.pi * np.outer(cycles, [1, 2, 3])).astype(np.complex64).view(np.float32)
    )
    work = aligned(2 * length + length // 8)
    return Transform(twiddles, positions, np.argsort(positions), work, aligned(length))


@inline
def _row(position: int) -> int:
    """In the work array. Its gaps keep a butterfly's points out of each other's sets of cache."""
    return 2 * (position + (position >> 5) + (position >> 9))


@inline
def _rotated(work: Floats, row: int, real: Any, imag: Any, cos: float, sin: float) -> None:
    cosine, sine = splat(cos), splat(sin)
    store(work, row, real * cosine - imag * sine)
    store(work, row + 1, real * sine + imag * cosine)


@inline
def _four_point(terms: Any) -> Any:
    """The inverse transform of four pairs of real and imaginary parts."""
    (ar, ai), (br, bi), (cr, ci), (dr, di) = terms
    pr, pi, mr, mi = ar + cr, ai + ci, ar - cr, ai - ci
    sr, si, tr, ti = br + dr, bi + di, di - bi, br - dr
    return (pr + sr, pi + si), (mr + tr, mi + ti), (pr - sr, pi - si), (mr - tr, mi - ti)


@inline
def _butterfly(work: Floats, rows: Any, terms: Any, twiddles: Floats, index: int) -> None:
    """Radix 4, with decimation in frequency."""
    (ar, ai), (br, bi), (cr, ci), (dr, di) = _four_point(terms)
    (a, b, c, d), at = rows, np.uint64(index)
    store(work, a, ar)
    store(work, a + 1, ai)
    _rotated(work, b, br, bi, twiddles[at, 0], twiddles[at, 1])
    _rotated(work, c, cr, ci, twiddles[at, 2], twiddles[at, 3])
    _rotated(work, d, dr, di, twiddles[at, 4], twiddles[at, 5])


@inline
def _rows(position: int, apart: int) -> Any:
    return (
        _row(position),
        _row(position + apart),
        _row(position + 2 * apart),
        _row(position + 3 * apart),
    )


@inline
def _pair(work: Floats, row: int) -> Any:
    return load(work, row), load(work, row + 1)


@inline
def _terms(work: Floats, row: int, step: int) -> Any:
    b, c, d = row + step, row + 2 * step, row + 3 * step
    return _pair(work, row), _pair(work, b), _pair(work, c), _pair(work, d)


@inner
def _butterflies(work: Floats, twiddles: Floats, first: int, last: int, size: int) -> None:
    """One pass over the transforms of `size` points."""
    apart = size // 4
    run = min(apart, 32)
    for start in range(first, last, size):
        for begun in range(0, apart, run):
            a, b, c, d = _rows(start + begun, apart)
            for j in range(begun, begun + run):
                terms = _pair(work, a), _pair(work, b), _pair(work, c), _pair(work, d)
                _butterfly(work, (a, b, c, d), terms, twiddles, apart + j)
                a, b, c, d = a + 2, b + 2, c + 2, d + 2


@inline
def _product(spectra: Floats, data: Floats, k: int) -> Any:
    """A frequency's term of the filter, and of the squared norm."""
    if k >= len(data):
        return (splat(0.0), splat(0.0)), splat(0.0)
    (a, b), row = _pair(spectra, 2 * k), np.uint64(k)
    x, y = splat(data[row, 0]), splat(data[row, 1])
    return (a * x + b * y, a * y - b * x), (a * a + b * b) * splat(data[row, 2])


@inline
def _keep(powers: Floats, position: int, real: Any, imag: Any) -> None:
    store(powers, position, real * real + imag * imag)


@inline
def _keep_both(powers: Floats, position: int, even: Any, real: Any, imag: Any) -> None:
    _keep(powers, position, even[0] + real, even[1] + imag)
    _keep(powers, position + 1, even[0] - real, even[1] - imag)


@inner
def _finish(work: Floats, powers: Floats, first: int, last: int, size: int) -> None:
    """The last pass, of `size` 4 or 8, whose twiddles are plain and which keeps only |z|²."""
    for position in range(first, last * (size == 4), 4):
        (ar, ai), (br, bi), (cr, ci), (dr, di) = _four_point(_terms(work, _row(position), 2))
        _keep(powers, position, ar, ai)
        _keep(powers, position + 1, br, bi)
        _keep(powers, position + 2, cr, ci)
        _keep(powers, position + 3, dr, di)
    root = splat(math.sqrt(0.5))
    for position in range(first, last * (size == 8), 8):
        a, b, c, d = _four_point(_terms(work, _row(position), 4))
        (er, ei), (fr, fi), (gr, gi), (hr, hi) = _four_point(_terms(work, _row(position) + 2, 4))
        _keep_both(powers, position, a, er, ei)
        _keep_both(powers, position + 2, b, (fr - fi) * root, (fr + fi) * root)
        _keep_both(powers, position + 4, c, splat(0.0) - gi, gr)
        _keep_both(powers, position + 6, d, (splat(0.0) - hr - hi) * root, (hr - hi) * root)


@inner
def _correlate(spectra: Floats, data: Floats, plan: Transform) -> Any:
    """Leave each template's |z(t)|² in `plan.powers`, unnormalised; return 1 / its squared norm."""
    work, quarter, norm = plan.work, len(plan.positions) // 4, splat(1e-30)
    for k in range(quarter):
        a, first_norm = _product(spectra, data, k)
        b, second_norm = _product(spectra, data, k + quarter)
        c, third_norm = _product(spectra, data, k + 2 * quarter)
        d, fourth_norm = _product(spectra, data, k + 3 * quarter)
        norm = norm + ((first_norm + second_norm) + (third_norm + fourth_norm))
        _butterfly(work, _rows(k, quarter), (a, b, c, d), plan.twiddles, quarter + k)
    # Depth first: every pass that can start at a leaf is made before the next leaf is touched.
    leaf = quarter
    while leaf > _IN_CACHE:
        leaf //= 4
    for first in range(0, 4 * quarter, leaf):
        size = quarter
        while size > 8:
            if first % size == 0:
                _butterflies(work, plan.twiddles, first, first + max(size, leaf), size)
            size //= 4
        _finish(work, plan.powers, first, first + leaf, size)
    return splat(1.0) / norm


@kernel
def interpolate(
    amplitude: Floats, cycles: Floats, first_node: Integers, weights: Floats, spectra: Floats
) -> None:
    """Fill `spectra` with eight templates, from rows of their amplitudes and phases by node."""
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


@inline
def _best_of_bin(powers: Floats, first: int) -> Any:
    best = splat(0.0)
    for group in range(first, first + 8):
        best = larger(best, load(powers, group))
    return best


@kernel
def coincide(
    spectra: Floats,
    data: Floats,
    plan: Transform,
    reaches: Integers,
    first: int,
    bins: Floats,
) -> None:
    """The greatest network ρ² in each bin of 8 groups, of each block, from the sample `first`.

    `data` is by block and detector. Each later detector adds its best within `reaches` groups of
    the first detector's time.
    """
    margin, groups, quarter = reaches.max(), 8 * bins.shape[1], len(plan.positions) // GROUP
    own = np.empty((groups + 2 * margin, WIDTH), np.float32)
    total = np.empty((groups, WIDTH), np.float32)
    for block in range(len(data)):
        for detector in range(len(reaches)):
            scale, reach = _correlate(spectra, data[block, detector], plan), reaches[detector]
            for position in range(quarter):  # A group's samples come out a quarter apart.
                group = plan.samples[position] // GROUP - first // GROUP + reach
                if 0 <= group < groups + 2 * reach:
                    best = load(plan.powers, position)
                    for member in range(1, GROUP):
                        best = larger(best, load(plan.powers, position + member * quarter))
                    store(own, group, best * scale)
            for group in range(groups):
                best = load(own, group)
                for near in range(group + 1, group + 2 * reach + 1):
                    best = larger(best, load(own, near))
                store(total, group, best + load(total, group) if detector else best)
        for index in range(bins.shape[1]):
            store(bins[block], index, _best_of_bin(total, 8 * index))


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
    for vector in range(len(bank)):
        scale = _correlate(bank[vector], data, plan)
        least = splat(threshold if count < len(found) else found[0, 2]) / scale
        for position in range(len(plan.positions)):
            if exceeds(load(plan.powers, position), least):
                sample = span[0] + (plan.samples[position] - span[0]) % len(plan.positions)
                if sample >= span[1]:
                    continue
                store(powers, 0, load(plan.powers, position) * scale)
                for lane in range(WIDTH):
                    if powers[lane] <= threshold:
                        continue
                    row = min(count, len(found) - 1)
                    found[row, 0], found[row, 1] = sample, vector * WIDTH + lane
                    found[row, 2] = powers[lane]
                    if powers[lane] > found[0, 2]:
                        for column in range(3):
                            found[0, column], found[row, column] = (
                                found[row, column],
                                found[0, column],
                            )
                    count = row + 1
    return count


@inline
def _best_near(powers: Floats, positions: Integers, sample: int, reach: int) -> Any:
    best = splat(0.0)
    for near in range(sample - reach, sample + reach + 1):
        best = larger(best, load(powers, positions[near]))
    return best


@kernel
def best_coincidences(
    spectra: Floats,
    data: Floats,
    blocks: Integers,
    plan: Transform,
    spans: Integers,
    reaches: Integers,
    least: Floats,
    found: Floats,
) -> None:
    """Fill `found` with each template's greatest network ρ² in some `blocks`, and its sample.

    A trigger starts from a detector whose ρ² exceeds its `least` within the block's `spans` of
    samples. Each other detector adds its best within `reaches` samples.
    """
    length, count = len(plan.positions), len(reaches)
    powers = np.empty((count, length, WIDTH), np.float32)
    scales, lanes = np.empty((count, WIDTH), np.float32), np.empty(WIDTH, np.float32)
    for index, block in enumerate(blocks):
        best = found[index]
        best[:] = 0
        for each in range(count):
            own = Transform(plan.twiddles, plan.positions, plan.samples, plan.work, powers[each])
            store(scales, each, _correlate(spectra, data[block, each], own))
        for first in range(count):
            alone, threshold = powers[first], splat(least[first]) / load(scales, first)
            for group in range(0, length, 8):
                if not exceeds(_best_of_bin(alone, group), threshold):
                    continue
                for position in range(group, group + 8):
                    sample = plan.samples[position]
                    is_inside = spans[block, 0] <= sample < spans[block, 1]
                    if not (is_inside and exceeds(load(alone, position), threshold)):
                        continue
                    total = splat(0.0)
                    for each in range(count):
                        near = _best_near(
                            powers[each], plan.positions, sample, reaches[first, each]
                        )
                        total = total + near * load(scales, each)
                    store(lanes, 0, total)
                    for lane in range(WIDTH):
                        if lanes[lane] > best[0, lane]:
                            best[0, lane], best[1, lane] = lanes[lane], sample


def compile_kernels() -> None:
    """Fill numba's cache on disk, so that parallel jobs need not compile."""
    plan, spectra, data = transform(64), aligned(1, 2), np.zeros((1, 3), np.float32)
    nodes, none = np.zeros((4, WIDTH)), np.zeros(1, int)
    interpolate(nodes, nodes, none, np.zeros((1, 4)), spectra)
    coincide(spectra, data[None, None], plan, none, 0, aligned(1, 1))
    find_triggers(spectra[None], data, plan, (0, 1), 1.0, np.zeros((1, 3), np.float32))
