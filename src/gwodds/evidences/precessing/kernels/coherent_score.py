"""One template's likelihood, integrated over time, sky, polarisation, phase and distance.

Three steps narrow the integral down, each by importance sampling, so that the result is unbiased:

1. Arrival times follow each detector's own likelihood, and locate the source on the sky.
2. Each direction is tried at several polarisations, at the phase that suits the dominant harmonic.
3. The most promising of those are picked, and get a whole grid of phases.

The points are a Kronecker sequence under a given shift. Times are in samples of z.
"""

import math
from typing import NamedTuple

import numpy as np

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.approximations import NEGLIGIBLE_PHASE
from gwodds.evidences.precessing.kernels import kernel
from gwodds.evidences.precessing.kernels.distance import ln_over_distance
from gwodds.evidences.precessing.kernels.overlaps import HIGHEST
from gwodds.evidences.tuned.kernels import inline, inner
from gwodds.evidences.tuned.kernels.amplitude import Lookup, ln_marginal, table_column
from gwodds.evidences.tuned.kernels.arithmetic import (
    accumulate,
    interpolate,
    largest,
    modulus,
    phasor,
    search,
    square,
    weight_of,
)
from gwodds.evidences.tuned.kernels.network import Network, dot, lattice
from gwodds.evidences.tuned.kernels.times import z_at

SHIFTS = 7
TIME, SKY, AXIS, POLARISATION, PHASE, OVERLAP, NORM, COLUMNS = 0, 1, 4, 7, 8, 9, 10, 11
"""A draw's columns: geocentric time, two vectors, two angles, ⟨d, h⟩ / ‖h‖ and ‖h‖ at 1 Mpc."""
_POWER = 0.8
"""Proposals follow their guides to this power, since the guides treat the higher modes roughly."""
_STRONG_MODES = 1.5
"""The SNR times the higher modes' share of the power, from which a detector's harmonics must keep
one orbital phase. They resemble each other in a heavy binary, so with a phase for each, their
summed SNR can peak many milliseconds from the true time."""
_EVEN_RING = 0.3
"""The share of directions that ignore a third detector's arrival time."""


class Filtered(NamedTuple):
    """One template in each detector."""

    z: Complexes
    """⟨d, h⟩ by detector, harmonic, polarisation and time. The dominant harmonic is first."""
    gram: Complexes
    orders: Integers
    interpolator: Complexes


class Marginals(NamedTuple):
    """Tables of the likelihood averaged over distance and…"""

    sign: Lookup
    phase: Lookup
    response: Lookup
    """…phase and one detector's response."""


class _Cells(NamedTuple):
    """How time is cut up for proposals: `split` cells to each sample, from `start`."""

    start: float
    split: int


@inline
def _best_snr(plus: complex, cross: complex, gram: Complexes) -> float:
    """One harmonic's SNR, at the best real combination of its two polarisations."""
    a, b, c = gram[0].real, gram[1].real / 2, gram[2].real
    ridge = 1e-4 * (a + c) + 1e-60
    a, c = a + ridge, c + ridge
    cross = (cross - b / a * plus) * (1 / math.sqrt(c - b * b / a))
    first, second = square(plus) / a, square(cross)
    both = (plus * cross.conjugate()).real ** 2 / a
    return math.sqrt((first + second) / 2 + math.sqrt((first - second) ** 2 / 4 + both))


@inline
def _norm(gram: Complexes) -> float:
    """A row's norm, as the root mean square over polarisations."""
    return math.sqrt((gram[0].real + gram[2].real) / 2) + 1e-30


@inline
def _higher_share(gram: Complexes) -> float:
    """Of one detector's power, that outside the dominant harmonic."""
    return 1 - (_norm(gram[HIGHEST]) / _norm(gram[0])) ** 2


@inner
def _free_snr(filtered: Filtered, k: int, time: float) -> float:
    """Detector k's SNR, if each harmonic has a phase and a polarisation of its own."""
    z, gram, weights, total = filtered.z[k], filtered.gram[k], filtered.interpolator, 0.0
    for m in range(len(filtered.orders)):
        plus, cross = z_at(z[m, 0], weights, time), z_at(z[m, 1], weights, time)
        total += _norm(gram[HIGHEST + m]) * _best_snr(plus, cross, gram[HIGHEST + m])
    return total / _norm(gram[0])


@inner
def _phased_snr(filtered: Filtered, k: int, time: float, circle: Floats, work: Floats) -> float:
    """Detector k's SNR at the best phase on the `circle`, and the best polarisation.

    `work` holds the rows of `_fill_powers`, and two spare ones.
    """
    z, weights, phases = filtered.z[k], filtered.interpolator, circle.shape[2]
    a, b, c, x, y = work[0], work[1], work[2], work[3], work[4]
    work[3:] = 0
    for m, n in enumerate(filtered.orders):
        _add_harmonic(z_at(z[m, 0], weights, time).conjugate(), circle[n, 0], circle[n, 1], x)
        _add_harmonic(z_at(z[m, 1], weights, time).conjugate(), circle[n, 0], circle[n, 1], y)
    for j in range(phases):
        x[j] = a[j] * x[j] * x[j] + b[j] * x[j] * y[j] + c[j] * y[j] * y[j]
    return math.sqrt(max(largest(x, 0, phases), 0.0))


@inner
def _fill_powers(gram: Complexes, circle: Floats, out: Floats) -> None:
    """Fill three rows with the inverse of the polarisations' Gram matrix at each phase."""
    out[:] = 0
    for n in range(HIGHEST):
        for row in range(3):
            _add_harmonic(gram[n, row], circle[n, 0], circle[n, 1], out[row])
    ridge = 1e-4 * (gram[0, 0].real + gram[0, 2].real) + 1e-60
    for j in range(out.shape[1]):
        a, b, c = out[0, j] + ridge, out[1, j], out[2, j] + ridge
        scale = 1 / (a * c - b * b / 4)
        out[0, j], out[1, j], out[2, j] = c * scale, -b * scale, a * scale


@inner
def _fill_circle(circle: Floats) -> None:
    """With cos nφ and sin nφ for each harmonic n, at evenly spaced phases φ."""
    phases = circle.shape[2]
    for n in range(HIGHEST + 1):
        for j in range(phases):
            value = phasor(n * j / phases)
            circle[n, 0, j], circle[n, 1, j] = value.real, value.imag


@inner
def _weigh_times(
    filtered: Filtered,
    k: int,
    table: Lookup,
    snrs: Floats,
    sure: float,
    cells: _Cells,
    circle: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out` with the running weight of detector k's arrival times.

    To the degree that another detector makes it `sure` of a source, the prior on distance no
    longer counts against a peak. If the `circle` has no points, the harmonics' phases are free.
    """
    if circle.shape[2]:
        _fill_powers(filtered.gram[k], circle, work)
        least = 0.6 * largest(snrs, 0, len(snrs))
        for j in range(len(snrs)):
            if snrs[j] > least:
                snrs[j] = _phased_snr(filtered, k, cells.start + j + 0.5, circle, work)
    norm = _norm(filtered.gram[k, 0])
    column, loudest = table_column(table.prior, norm), largest(snrs, 0, len(snrs))
    for j in range(len(snrs)):
        refine = cells.split > 1 and snrs[j] > max(0.85 * loudest - 1, 4.5)
        value = 0.0
        for cell in range(j * cells.split, (j + 1) * cells.split):
            if refine or cell == j * cells.split:
                time, rho = cells.start + (cell + 0.5) / cells.split, snrs[j]
                if refine and circle.shape[2]:
                    rho = _phased_snr(filtered, k, time, circle, work)
                elif refine:
                    rho = _free_snr(filtered, k, time)
                value = (1 - sure) * ln_marginal(table, rho, norm, column) + sure * rho * rho / 2
            out[cell + 1] = value
    out[0] = 0.0
    accumulate(out[1:], len(out) - 1, _POWER)


@inline
def _running_at(running: Floats, cells: _Cells, time: float) -> float:
    return interpolate(running, (time - cells.start) * cells.split)


@inline
def _density_at(running: Floats, cells: _Cells, time: float) -> float:
    position = (time - cells.start) * cells.split
    if not 0 <= position < len(running) - 1:
        return 0.0
    return (running[int(position) + 1] - running[int(position)]) * cells.split


@inner
def _draw_time(
    running: Floats, cells: _Cells, centre: float, reach: float, uniform: float
) -> tuple[float, float]:
    """A time within `reach` of `centre`, and the whole weight of that range."""
    low = _running_at(running, cells, centre - reach)
    whole = _running_at(running, cells, centre + reach) - low
    target = low + uniform * whole
    edge = max(search(running, len(running), target), 1)
    position = edge - min(max((running[edge] - target) / weight_of(running, edge), 1e-6), 1 - 1e-6)
    return min(max(cells.start + position / cells.split, centre - reach), centre + reach), whole


@inner
def _weigh_leader(
    running: Floats,
    order: Integers,
    network: Network,
    window: tuple[float, float, float],
    cells: _Cells,
) -> None:
    """Weight the leading detector's times by what the others, and the window, allow."""
    lead, before = running[order[0]], 0.0
    for cell in range(1, len(lead)):
        time = cells.start + (cell - 0.5) / cells.split
        inside = min(time + window[2], window[1]) - max(time - window[2], window[0])
        weight, before = (lead[cell] - before) * max(inside, 0.01 * window[2]), lead[cell]
        for k in order[1:]:
            reach = network.baselines[order[0], k] + 1
            late = _running_at(running[k], cells, time + reach)
            weight *= late - _running_at(running[k], cells, time - reach)
        lead[cell] = math.log(max(weight, 1e-300))
    accumulate(lead[1:], len(lead) - 1, 1.0)


@inner
def _triangulate(
    running: Floats, cells: _Cells, middle: float, swing: float, uniform: float
) -> tuple[float, float]:
    """A fraction of the ring on which a third arrival time is middle − swing × cos; its density."""
    share = abs(2 * (uniform - _EVEN_RING) / (1 - _EVEN_RING) - 1) % 1.0
    time, whole = _draw_time(running, cells, middle, swing, share)
    if not whole > 0:
        return uniform, 1.0
    azimuth = uniform / _EVEN_RING
    if uniform >= _EVEN_RING:
        azimuth = math.acos(min(max((middle - time) / swing, -1.0), 1.0)) / math.tau
        azimuth = azimuth if 2 * uniform < 1 + _EVEN_RING else 1 - azimuth
    ring = phasor(azimuth)
    in_time = _density_at(running, cells, middle - swing * ring.real) / whole
    return azimuth, _EVEN_RING + (1 - _EVEN_RING) * in_time * swing * abs(ring.imag) * math.pi


@inner
def _draw_direction(
    running: Floats,
    order: Integers,
    network: Network,
    cells: _Cells,
    uniform: tuple[float, float, float],
    out: Floats,
) -> float:
    """Fill in a time, a direction and two polarisation axes; return the sky's prior over the
    proposal's density."""
    last = len(order) - 1
    lead, second, third = order[0], order[min(1, last)], order[min(2, last)]
    axes, locations = network.baseline_axes[lead, second, third], network.locations
    arrival, whole = _draw_time(running[lead], cells, 0.0, 1e9, uniform[0])
    density = _density_at(running[lead], cells, arrival) / whole
    cosine, azimuth = 2 * uniform[1] - 1, uniform[2]
    if second != lead:
        baseline = network.baselines[lead, second]
        time, whole = _draw_time(running[second], cells, arrival, baseline, uniform[1])
        density *= 2 * baseline * _density_at(running[second], cells, time) / whole
        cosine = (arrival - time) / baseline
    sine = math.sqrt(max(1 - cosine * cosine, 1e-20))
    if third != second:
        along = dot(axes[0], locations[third]) - dot(axes[0], locations[lead])
        across = dot(axes[1], locations[third]) - dot(axes[1], locations[lead])
        middle, swing = arrival - cosine * along, sine * across
        azimuth, on_ring = _triangulate(running[third], cells, middle, swing, azimuth)
        density *= on_ring
    ring = phasor(azimuth)
    for i in range(3):
        outward = ring.real * axes[1, i] + ring.imag * axes[2, i]
        out[SKY + i] = cosine * axes[0, i] + sine * outward
        out[AXIS + i] = cosine * outward - sine * axes[0, i]
        out[AXIS + 3 + i] = ring.imag * axes[1, i] - ring.real * axes[2, i]
    out[TIME] = arrival + dot(locations[lead], out[SKY:])
    return 1 / density if density > 0 else 0.0


@inline
def _response(tensor: Floats, direction: Floats) -> complex:
    """F₊ + i F× for the direction's own axes."""
    total = 0j
    for i in range(3):
        for j in range(3):
            first = complex(direction[AXIS + i], direction[AXIS + 3 + i])
            total += tensor[i, j] * first * complex(direction[AXIS + j], direction[AXIS + 3 + j])
    return total


@inline
def _power(gram: Complexes, a: complex, b: complex) -> complex:
    """One row of a Gram array, as a bilinear form of two responses."""
    mixed = (a.real * b.imag + a.imag * b.real) / 2
    return gram[0] * (a.real * b.real) + gram[1] * mixed + gram[2] * (a.imag * b.imag)


@inner
def _project(filtered: Filtered, network: Network, direction: Floats, out: Complexes) -> None:
    """The network's Fourier coefficients in phase, for a wave from `direction`.

    With c and s the cosine and sine of twice the polarisation, column n holds that of exp(inφ): in
    ⟨d, h⟩ it is c out₀ + s out₁, and in ⟨h, h⟩ it is c² out₂ + c s out₃ + s² out₄.
    """
    out[:] = 0
    for k in range(len(network.tensors)):
        a, weights = _response(network.tensors[k], direction), filtered.interpolator
        b = complex(a.imag, -a.real)
        time = direction[TIME] - dot(network.locations[k], direction[SKY:])
        for m in range(len(filtered.orders)):
            z, n = filtered.z[k, m], filtered.orders[m]
            plus, cross = z_at(z[0], weights, time), z_at(z[1], weights, time)
            out[0, n] += (a.real * plus + a.imag * cross).conjugate()
            out[1, n] += (b.real * plus + b.imag * cross).conjugate()
        for n in range(HIGHEST if len(filtered.orders) > 1 else 1):
            out[2, n] += _power(filtered.gram[k, n], a, a)
            out[3, n] += 2 * _power(filtered.gram[k, n], a, b)
            out[4, n] += _power(filtered.gram[k, n], b, b)


@inline
def _in_overlap(sums: Complexes, n: int, rotation: complex) -> complex:
    return rotation.real * sums[0, n] + rotation.imag * sums[1, n]


@inline
def _in_power(sums: Complexes, n: int, rotation: complex) -> complex:
    c, s = rotation.real, rotation.imag
    return c * c * sums[2, n] + c * s * sums[3, n] + s * s * sums[4, n]


@inner
def _at_likely_phase(sums: Complexes, rotation: complex, steps: int) -> tuple[float, float]:
    """The SNR and norm at the best of the four phases that suit the harmonic m = 2.

    Strong higher modes pull the best phase away, so each quarter turn is divided into `steps`.
    """
    second = _in_overlap(sums, 2, rotation) + 1e-100
    twice = second.conjugate() * (1 / modulus(second))
    once = 1 + twice if twice.real > 0 else 1j * (1 - twice)
    once *= 1 / modulus(once)
    mean, best, power = _in_power(sums, 0, rotation).real, -1.0, 1.0
    for step in range(steps):
        if step:
            once *= phasor(0.25 / steps)
            twice = once * once
        thrice = once * twice
        c1, c3 = _in_overlap(sums, 1, rotation) * once, _in_overlap(sums, 3, rotation) * thrice
        h1, h3 = _in_power(sums, 1, rotation) * once, _in_power(sums, 3, rotation) * thrice
        c2, h2 = (second * twice).real, (_in_power(sums, 2, rotation) * twice).real
        c4 = (_in_overlap(sums, 4, rotation) * twice * twice).real
        for quarter, even in ((1 + 0j, 1.0), (1j, -1.0), (-1 + 0j, 1.0), (-1j, -1.0)):
            overlap = c4 + even * c2 + (c1 * quarter + c3 * quarter.conjugate()).real
            own = mean + even * h2 + (h1 * quarter + h3 * quarter.conjugate()).real
            own = max(own, 1e-6 * mean) + 1e-60
            if overlap * overlap * power > best * own:
                best, power = overlap * overlap, own
    return math.sqrt(max(best, 0.0) / power), math.sqrt(power)


@inner
def _add_harmonic(coefficient: complex, cosines: Floats, sines: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] += coefficient.real * cosines[j] - coefficient.imag * sines[j]


@inner
def _over_phases(sums: Complexes, angles: tuple[float, float], circle: Floats, out: Floats) -> None:
    """Fill `out` with ⟨d, h⟩ / ‖h‖ and ‖h‖ on the grid of phases, for a polarisation and a first
    phase that are given in cycles."""
    out[:], rotation = 0, phasor(2 * angles[0])
    for n in range(HIGHEST + 1):
        start, cosines, sines = phasor(n * angles[1]), circle[n, 0], circle[n, 1]
        _add_harmonic(_in_overlap(sums, n, rotation) * start, cosines, sines, out[0])
        _add_harmonic(_in_power(sums, n, rotation) * start, cosines, sines, out[1])
    overlaps, norms, least = out[0], out[1], 1e-6 * _in_power(sums, 0, rotation).real
    for j in range(len(norms)):
        norms[j] = math.sqrt(max(norms[j], least) + 1e-60)
        overlaps[j] /= norms[j]


@inner
def _choose_leader(
    filtered: Filtered, table: Lookup, first: int, snrs: Floats, peaks: Floats, order: Integers
) -> None:
    """Fill in each detector's SNR against time, its best ln L, and the detectors by that."""
    for k in range(len(snrs)):
        snrs[k], norm = 0.0, _norm(filtered.gram[k, 0])
        for m in range(len(filtered.orders)):
            z, gram = filtered.z[k, m, :, first:], filtered.gram[k, HIGHEST + m]
            share = _norm(gram) / norm
            for j in range(snrs.shape[1]):
                snrs[k, j] += share * _best_snr(z[0, j], z[1, j], gram)
        loudest = largest(snrs[k], 0, snrs.shape[1])
        peaks[k] = ln_marginal(table, loudest, norm, table_column(table.prior, norm))
        rank = k
        while rank and peaks[order[rank - 1]] < peaks[k]:
            order[rank], rank = order[rank - 1], rank - 1
        order[rank] = k


@kernel
def coherent_score(
    filtered: Filtered,
    tables: Marginals,
    network: Network,
    window: tuple[float, float, float],
    effort: float,
    shift: Floats,
    draws: Floats,
) -> float:
    """ln L against Gaussian noise. `draws` gets rows from the posterior, unless that is −∞.

    `window` is its start and end, and the Earth's radius. `effort` scales the number of points,
    which also grows with the template's SNR.
    """
    detectors, first = len(filtered.z), int(window[0] - window[2])
    snrs = np.empty((detectors, int(window[1] + window[2]) + 2 - first))
    peaks, order = np.empty(detectors), np.empty(detectors, np.int64)
    _choose_leader(filtered, tables.response, first, snrs, peaks, order)
    loudest = min(largest(snrs[order[0]], 0, snrs.shape[1]), 300.0)
    cells = _Cells(first - 0.5, min(max(int(loudest / 3), 1), 64))
    running, snr = np.empty((detectors, snrs.shape[1] * cells.split + 1)), 0.0
    higher = _higher_share(filtered.gram[order[0]])
    circle = np.empty((HIGHEST + 1, 2, int(4 * loudest) * (loudest * higher > _STRONG_MODES)))
    _fill_circle(circle)
    work = np.empty((5, circle.shape[2]))
    for k in range(detectors):
        expected = loudest * _norm(filtered.gram[k, 0]) / _norm(filtered.gram[order[0], 0])
        sure = min(max(peaks[order[0]] / 8, 0.0), 1.0) * min(expected / 4, 1.0) * (k != order[0])
        _weigh_times(filtered, k, tables.response, snrs[k], sure, cells, circle, work, running[k])
        snr = min(math.hypot(snr, largest(snrs[k], 0, snrs.shape[1])), 300.0)
    _weigh_leader(running, order, network, window, cells)

    count = int(effort * min(max(snr - 2, 3.0), 60.0) * (4 if detectors == 1 else 14))
    psis, picks = int(min(max(snr / 3, 3.0), 40.0)), int(effort * min(12 + snr / 2, 48.0))
    steps = 1 + int(min(snr, 100.0) * higher**2 / 4)
    directions, ln_weights = np.empty((count, AXIS + 6)), np.empty(count)
    offsets, chances, kept = np.empty(count), np.empty(count * psis), 0
    sums = np.empty((count, 5, HIGHEST + 1), np.complex128)
    for i in range(count):
        uniform = (i + shift[0]) / count, lattice(shift, 1, i), lattice(shift, 2, i)
        weight = _draw_direction(running, order, network, cells, uniform, directions[kept])
        if weight > 0 and window[0] <= directions[kept, TIME] <= window[1]:
            ln_weights[kept] = math.log(weight / ((window[1] - window[0]) * count * psis))
            offsets[kept] = lattice(shift, 3, i)
            _project(filtered, network, directions[kept], sums[kept])
            for j in range(psis):
                rotation = phasor((j + offsets[kept]) / (2 * psis))
                rho, norm = _at_likely_phase(sums[kept], rotation, steps)
                rough = ln_marginal(tables.phase, rho, norm, table_column(tables.phase.prior, norm))
                chances[kept * psis + j] = ln_weights[kept] + rough
            kept += 1
    if not kept:
        return -np.inf
    accumulate(chances, kept * psis, _POWER)

    phases = int(9 + 5 * snr) | 1
    circle = np.empty((HIGHEST + 1, 2, phases))
    _fill_circle(circle)
    grid = np.empty((2, phases))
    found, ln_terms, terms = np.empty((picks * phases, 5)), np.empty(picks * phases), 0
    spacing, pick = chances[kept * psis - 1] / picks, 0
    while pick < picks:
        point, repeats = search(chances, kept * psis, (pick + shift[5]) * spacing), 1
        while pick + repeats < picks and (pick + repeats + shift[5]) * spacing < chances[point]:
            repeats += 1
        pick, i = pick + repeats, point // psis
        angles = (point % psis + offsets[i]) / (4 * psis), lattice(shift, 4, point) / phases
        _over_phases(sums[i], angles, circle, grid)
        ln_weight = ln_weights[i] + math.log(repeats * spacing / weight_of(chances, point) / phases)
        best = 0
        for j in range(phases):
            best = j if abs(grid[0, j]) > abs(grid[0, best]) else best
        floor = ln_over_distance(tables.sign, abs(grid[0, best]), grid[1, best]) - NEGLIGIBLE_PHASE
        for j in range(phases):
            rho, norm = grid[0, j], grid[1, j]
            if rho * rho / 2 > floor:  # no prior gives more than the best amplitude does
                ln_terms[terms] = ln_weight + ln_over_distance(tables.sign, abs(rho), norm)
                found[terms, 0], found[terms, 1] = i, angles[0]
                found[terms, 2], found[terms, 3], found[terms, 4] = (
                    angles[1] + j / phases,
                    rho,
                    norm,
                )
                terms += 1
    if not terms:
        return -np.inf

    top = largest(ln_terms, 0, terms)
    accumulate(ln_terms, terms, 1.0)
    for row in range(len(draws)):
        term = found[search(ln_terms, terms, (row + shift[6]) / len(draws) * ln_terms[terms - 1])]
        for column in range(POLARISATION):
            draws[row, column] = directions[int(term[0]), column]
        draws[row, POLARISATION], draws[row, PHASE] = math.tau * term[1], math.tau * term[2]
        draws[row, OVERLAP], draws[row, NORM] = term[3], term[4]
    return top + math.log(ln_terms[terms - 1])
