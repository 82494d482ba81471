"""Detectors and wave frames in Earth-fixed axes, and their translation to bilby's angles."""

import itertools
from functools import lru_cache

import lal
import numpy as np

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.tuned.kernels.network import Network

_SIDEREAL_RATE = 2 * np.pi / lal.DAYSID_SI


def location_and_tensor(detector: str) -> tuple[Floats, Floats]:
    """A detector's vertex, in light seconds, and its response tensor."""
    site = lal.cached_detector_by_prefix[detector]
    return site.location / lal.C_SI, site.response.astype(float)


def _axes(along: Floats, towards: Floats) -> Floats:
    first = along / np.linalg.norm(along)
    second = towards - first * (first @ towards)
    second /= np.linalg.norm(second)
    return np.array([first, second, np.cross(first, second)])


@lru_cache(maxsize=8)
def network(detectors: tuple[str, ...], spacing: float) -> Network:
    """The detectors, with lengths in units of `spacing` light seconds."""
    locations, tensors = map(np.array, zip(*map(location_and_tensor, detectors), strict=True))
    locations /= spacing
    count = len(detectors)
    baseline_axes = np.zeros((count, count, count, 3, 3))
    for (i, j), k in itertools.product(itertools.permutations(range(count), 2), range(count)):
        towards = locations[i] if k in (i, j) else locations[k] - locations[i]
        baseline_axes[i, j, k] = _axes(locations[j] - locations[i], towards)
    baselines = np.linalg.norm(locations[:, None] - locations, axis=-1)
    return Network(locations, tensors, baselines, baseline_axes)


def ring_guides(sites: Network, skies: Floats) -> Floats:
    """For each set of baseline axes, a cumulative distribution of azimuth that follows `skies`.

    It is smoothed on two scales, and a share of it is even, so that no weight can grow large.
    """
    bins = 256
    _, across, normal = np.moveaxis(sites.baseline_axes.reshape(-1, 3, 3) @ skies.T, 1, 0)
    cells = (np.arctan2(normal, across) / (2 * np.pi) % 1 * bins).astype(int) % bins
    counts = np.array([np.bincount(each, minlength=bins) for each in cells])
    waves = 2 * np.pi * np.fft.rfftfreq(bins)
    smoothing = 0.45 * np.exp(-0.5 * (1.2 * waves) ** 2) + 0.25 * np.exp(-0.5 * (6 * waves) ** 2)
    density = np.fft.irfft(np.fft.rfft(counts) * smoothing) / max(len(skies), 1) + 0.3 / bins
    running = np.pad(np.cumsum(density, axis=1), ((0, 0), (1, 0)))
    return (running / running[:, -1:]).reshape(*sites.baseline_axes.shape[:3], -1)


def from_detector_frame(
    detector: str, cos_zenith: Floats, azimuth: Floats
) -> tuple[Floats, Floats]:
    """The direction to a source and its first polarisation axis, from angles to the arms."""
    location, tensor = location_and_tensor(detector)
    _, vertical, x_arm = np.linalg.eigh(tensor)[1].T
    vertical = vertical * np.sign(vertical @ location)
    outward = np.outer(np.cos(azimuth), x_arm) + np.outer(
        np.sin(azimuth), np.cross(vertical, x_arm)
    )
    cosine, sine = cos_zenith[:, None], np.sqrt(1 - cos_zenith[:, None] ** 2)
    return sine * outward + cosine * vertical, cosine * outward - sine * vertical


def source_angles(
    time: Floats, sky: Floats, axis: Floats, alpha: Complexes, beta: Complexes, branch: Integers
) -> dict[str, Floats]:
    """bilby's angles for waves from `sky` with circular amplitudes `alpha` and `beta` about `axis`.

    Four choices of ψ and phase give the same wave. `branch`, from 0 to 3, picks one.
    """
    longitude, declination = np.arctan2(sky[:, 1], sky[:, 0]), np.arcsin(np.clip(sky[:, 2], -1, 1))
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(sky))])
    north = np.cross(sky, east)
    rotation = (np.angle(alpha) - np.angle(beta)) / 4 + np.pi / 2 * branch
    offset = np.arctan2(np.sum(axis * north, axis=1), -np.sum(axis * east, axis=1))
    sidereal = lal.GreenwichMeanSiderealTime(time[0]) + _SIDEREAL_RATE * (time - time[0])
    return {
        "ra": (longitude + sidereal) % (2 * np.pi),
        "dec": declination,
        "theta_jn": np.arccos(np.clip(np.sqrt(abs(alpha)) - np.sqrt(abs(beta)), -1, 1)),
        "psi": (offset + rotation) % np.pi,
        "phase": (np.angle(alpha) / 2 - rotation) % (2 * np.pi),
    }
