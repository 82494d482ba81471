"""The response of one right-angled detector to isotropic sources.

A binary at distance d looks like an overhead, face-on one at the effective distance d / R, with
R = |F₊ (1 + cos²ι) / 2 + i F× cos ι| between 0 and 1.
"""

from collections.abc import Mapping

import numpy as np

from gwodds.arrays import Floats

EARTH_RADIUS_SECONDS = 0.02125
"""The longest delay between the Earth's centre and a detector: 6,371 km at the speed of light."""


def response_amplitude(
    cos_zenith: Floats, azimuth: Floats, polarisation: Floats, cos_inclination: Floats
) -> Floats:
    """R, for angles in the detector's own frame."""
    along = 0.5 * (1 + cos_zenith**2) * np.cos(2 * azimuth)
    across = cos_zenith * np.sin(2 * azimuth)
    plus = along * np.cos(2 * polarisation) - across * np.sin(2 * polarisation)
    cross = along * np.sin(2 * polarisation) + across * np.cos(2 * polarisation)
    return np.hypot(plus * (1 + cos_inclination**2) / 2, cross * cos_inclination)


def patterns_and_delay(
    detector: str, ra: float, dec: float, psi: float, time: float
) -> tuple[float, ...]:
    """The two antenna patterns, and the delay after the geocentre."""
    import lal

    site, sidereal = lal.cached_detector_by_prefix[detector], lal.GreenwichMeanSiderealTime(time)
    patterns = lal.ComputeDetAMResponse(site.response, ra, dec, psi, sidereal)
    return *patterns, lal.TimeDelayFromEarthCenter(site.location, ra, dec, time)


def sampled_responses(detector: str, samples: Mapping[str, Floats]) -> Floats:
    """R of each posterior sample, from bilby's angles and with `theta_jn` as the inclination."""
    rows = np.column_stack([samples[name] for name in ("ra", "dec", "psi", "geocent_time")])
    plus, cross, _ = np.transpose([patterns_and_delay(detector, *each) for each in rows.tolist()])
    cosine = np.cos(samples["theta_jn"]) if "theta_jn" in samples else samples["cos_theta_jn"]
    return np.hypot(plus * (1 + cosine**2) / 2, cross * cosine)


def isotropic_responses(log2_count: int = 18) -> Floats:
    """Equally probable values of R, the same on every call."""
    from scipy.stats import qmc

    unit = qmc.Sobol(4, rng=0).random_base2(log2_count).T
    return response_amplitude(unit[0], np.pi * unit[1], np.pi * unit[2], unit[3])
