"""Which kind of binary a candidate is if it is a signal, in the classes of LVK alerts."""

from functools import cache

import numpy as np

from gwodds.arrays import Floats
from gwodds.evidences.result import Evidence
from gwodds.model.priors import prior_dict

HEAVIEST_NEUTRON_STAR = 3.0
"""In solar masses, in the source frame: the boundary between the classes of LVK alerts."""
_NEEDED = ("chirp_mass", "mass_ratio", "luminosity_distance")


def source_classes(signal: Evidence) -> dict[str, float]:
    """The shares of BNS, NSBH and BBH in the posterior; nothing if it lacks masses or distances."""
    fixed = {p: signal.prior[p] for p in _NEEDED if p not in signal.samples and p in signal.prior}
    values = {p: prior.peak for p, prior in prior_dict(fixed).items() if prior.is_fixed}
    values |= signal.samples
    if not all(np.size(values.get(parameter, ())) for parameter in _NEEDED):
        return {}
    chirp_mass, ratio, distance = (np.asarray(values[parameter], float) for parameter in _NEEDED)
    first = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6 / (1 + np.interp(distance, *_redshifts()))
    stars = np.sum([mass < HEAVIEST_NEUTRON_STAR for mass in (first, first * ratio)], axis=0)
    return {name: float(np.mean(stars == n)) for name, n in (("BNS", 2), ("NSBH", 1), ("BBH", 0))}


@cache
def _redshifts() -> tuple[Floats, Floats]:
    """Luminosity distances in Mpc, and their redshifts."""
    from astropy.cosmology import Planck15

    redshifts = np.geomspace(1, 25, 300) - 1
    return Planck15.luminosity_distance(redshifts).value, redshifts
