"""A bank placed by mismatch, whose templates each represent a cell of the prior.

A large quasi-random pool is drawn from the prior. Waveforms of like amplitude are given Euclidean
coordinates in which half the squared distance is the mismatch, as in the geometric banks of Roulet
et al. (arXiv:1904.01683). A point that no template covers becomes one, and each point joins the
cell of its nearest template. The pool grows until almost none of its newest points is uncovered.
Where most sources are expected, further templates then make the cells smaller.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.errors import InputError
from gwodds.evidences.tuned.prior_tables import PlacedBank
from gwodds.evidences.tuned.templates import Templates, TemplateSpace
from gwodds.sampling.weights import heaviest_rows
from gwodds.segments.conditioning.curves import NoiseCurve, bilby_curve

MISMATCH = 0.1
"""The most that a template loses of a waveform in its cell. The mean loss is a third of it."""
_USUAL_MISMATCH, _USUAL_SHARE = 0.028, 0.99
"""The same for the most probable waveforms, which make up this share of the expected sources."""
_FEW = 150
"""A group of fewer templates is placed more finely, down to `_FINEST`: there it costs little."""
_FINEST = 0.015
_UNCOVERED = 0.012
"""The largest share of fresh points that may lie beyond `MISMATCH` of the bank before them."""
_LEAST_POOL, _MOST_POOL = 2**15, 2**20
_GROUPS = 8
_PHASES, _AMPLITUDES = 6, 3
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class _Embedding:
    """Coordinates for waveforms whose whitened amplitude is near `amplitude`, of norm 1."""

    amplitude: Floats
    phase_axes: Floats
    amplitude_axes: Floats

    @classmethod
    def of(cls, amplitudes: Floats, cycles: Floats, frequencies: Floats) -> "_Embedding":
        mean = np.sqrt(np.mean(amplitudes**2, axis=0))
        free = np.linalg.qr(np.column_stack([mean, mean * frequencies]))[0]
        phases = 2 * np.pi * mean * (cycles - cycles.mean(axis=0))
        phases -= phases @ free @ free.T
        axes = np.linalg.svd(phases, full_matrices=False)[2][:_PHASES].T
        axes -= free @ (free.T @ axes)
        shapes = np.linalg.svd(amplitudes - mean, full_matrices=False)[2][:_AMPLITUDES].T
        return cls(mean, 2 * np.pi * mean[:, None] * axes, shapes)

    def coordinates(self, amplitudes: Floats, cycles: Floats) -> Floats:
        return np.hstack([cycles @ self.phase_axes, amplitudes @ self.amplitude_axes])


def _whitened(templates: Templates, weights: Floats) -> Floats:
    amplitudes = templates.amplitude * np.sqrt(weights)
    return amplitudes / (np.linalg.norm(amplitudes, axis=1, keepdims=True) + 1e-150)


def _groups(amplitudes: Floats, frequencies: Floats) -> Integers:
    """A few groups of waveforms, which divide the range of mean frequencies evenly."""
    pitch = amplitudes**2 @ np.log(frequencies)
    return np.digitize(pitch, np.linspace(pitch.min(), pitch.max(), _GROUPS + 1)[1:-1])


def _embeddings(space: TemplateSpace, points: Floats, weights: Floats) -> list[_Embedding]:
    """Coordinates for each of the groups."""
    templates, frequencies = space.templates(points), space.nodes.frequencies
    amplitudes = _whitened(templates, weights)
    groups = _groups(amplitudes, frequencies)
    return [
        _Embedding.of(amplitudes[groups == each], templates.cycles[groups == each], frequencies)
        for each in np.unique(groups)
    ]


def _cover(coordinates: Floats, mismatch: float, given: Floats | None = None) -> Integers:
    """The rows, taken in order, that lie beyond `mismatch` of every one taken before.

    The points that are `given` count as taken.
    """
    from scipy.spatial import KDTree

    tree, covered, taken = KDTree(coordinates), np.zeros(len(coordinates), bool), []
    if given is not None and len(given):
        covered = KDTree(given).query(coordinates)[0] < np.sqrt(2 * mismatch)
    for row in range(len(coordinates)):
        if not covered[row]:
            taken.append(row)
            covered[tree.query_ball_point(coordinates[row], np.sqrt(2 * mismatch))] = True
    return np.array(taken, int)


def _templates_of_group(coordinates: Floats, usual: Integers, worst: float) -> Integers:
    """The rows that become templates. The `usual` ones are covered first, and more finely."""
    mismatch = worst
    while True:
        fine = usual[_cover(coordinates[usual], min(_USUAL_MISMATCH, mismatch))]
        taken = np.append(fine, _cover(coordinates, mismatch, coordinates[fine]))
        if len(taken) >= _FEW or mismatch <= _FINEST:
            return taken
        mismatch = max(0.7 * mismatch, _FINEST)


def representatives(templates: Templates, space: TemplateSpace, worst: float) -> Integers:
    """For each template, the row of a nearby one that can be filtered in its place.

    None is farther than the mismatch `worst` from its representative. Early rows are preferred.
    """
    from scipy.spatial import KDTree

    frequencies = space.nodes.frequencies
    weights = space.node_weights(reference_noise().at(space.band))
    amplitudes, found = _whitened(templates, weights / weights.max()), np.arange(len(templates))
    groups = _groups(amplitudes, frequencies)
    for rows in (np.flatnonzero(groups == each) for each in np.unique(groups)):
        some = rows[:: len(rows) // 200 + 1]
        embedding = _Embedding.of(amplitudes[some], templates.cycles[some], frequencies)
        coordinates = embedding.coordinates(amplitudes[rows], templates.cycles[rows])
        taken = _cover(coordinates, worst)
        found[rows] = rows[taken][KDTree(coordinates[taken]).query(coordinates)[1]]
    return found


@cache
def reference_noise() -> NoiseCurve:
    """LIGO's goal for O4. Data that are less sensitive at low frequencies need fewer templates."""
    frequencies, asd = bilby_curve("aLIGO_O4_high_asd.txt")
    return NoiseCurve(frequencies, asd**2)


@lru_cache(maxsize=4)
def place_bank(
    space: TemplateSpace,
    worst: float = MISMATCH,
    noise: NoiseCurve | None = None,
    expected: Callable[[Floats, Floats], Floats] | None = None,
) -> PlacedBank:
    """The bank of a prior and a band, with a mismatch of at most `worst` in this `noise`.

    Given points of the unit cube and their waveforms' SNRs at 1 Mpc, `expected` returns the density
    of the sources that will be found, on any scale.
    """
    from scipy.spatial import KDTree
    from scipy.stats import qmc

    inverse_noise = space.node_weights((noise or reference_noise()).at(space.band))
    weights, powers = inverse_noise / inverse_noise.max(), []
    sequence = qmc.Sobol(space.dimensions, rng=1)
    points = sequence.random(_CHUNK)
    embeddings = _embeddings(space, points, weights)
    means = np.array([embedding.amplitude for embedding in embeddings])
    parts: list[list[tuple[Integers, Floats]]] = [[] for _ in embeddings]
    size, done = _LEAST_POOL, 0
    while True:
        points = np.vstack([points, sequence.random(size - len(points))])
        for first in range(done, size, _CHUNK):
            templates = space.templates(points[first : first + _CHUNK])
            amplitudes = _whitened(templates, weights)
            powers.append(templates.amplitude**2 @ inverse_noise)
            nearest = np.argmax(amplitudes @ means.T, axis=1)
            for index, embedding in enumerate(embeddings):
                own = np.flatnonzero(nearest == index)
                found = embedding.coordinates(amplitudes[own], templates.cycles[own])
                parts[index].append((first + own, found))
        groups = [[np.concatenate(each) for each in zip(*part, strict=True)] for part in parts]
        groups = [(rows, found, _cover(found, worst)) for rows, found in groups if len(rows)]  # type: ignore[misc]
        newest = sum(np.sum(rows[taken] >= 0.75 * size) for rows, _, taken in groups)
        if newest <= _UNCOVERED * size / 4:
            break
        if size >= _MOST_POOL:
            raise InputError(
                f"the prior on {space.family.shape_parameters[0]} needs more than "
                f"{sum(len(taken) for _, _, taken in groups):,} templates, which gwodds cannot "
                "place; raise its minimum, narrow the spins, or raise segments.minimum_frequency"
            )
        done, size = size, 2 * size
    templates_of, usual = np.empty(size, int), np.empty(0, int)
    if expected:
        usual = heaviest_rows(expected(points, np.sqrt(np.concatenate(powers))), _USUAL_SHARE)
    for rows, found, taken in groups:
        own = np.searchsorted(rows, usual[np.isin(usual, rows)])
        if len(own) or len(taken) < _FEW:
            taken = _templates_of_group(found, own, worst)
        templates_of[rows] = rows[taken][KDTree(found[taken]).query(found)[1]]
    # Cells ascend along the first axis, so that neighbours need much the same frequencies.
    members = np.arange(size)
    order = np.lexsort((members != templates_of, templates_of, points[templates_of, 0]))
    return PlacedBank(points[order], np.append(np.flatnonzero(templates_of[order] == order), size))
