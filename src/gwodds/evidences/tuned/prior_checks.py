"""Which bilby priors the tuned likelihood can honour, and their tables."""

from typing import NoReturn

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, JointPrior, Prior, PriorDict

from gwodds.arrays import Floats
from gwodds.errors import InputError
from gwodds.evidences.tuned.prior_tables import QUANTILES, Tables, build_tables
from gwodds.model.families import Waveforms
from gwodds.model.priors import constraint_is_idle

_TAIL = 1e-10
"""The probability at which an unbounded prior is cut off."""
_PROBES = np.linspace(0.01, 0.99, 15)
_ISOTROPIC = {
    "ra": [2 * np.pi * _PROBES],
    "dec": [np.arcsin(2 * _PROBES - 1)],
    "theta_jn": [np.arccos(1 - 2 * _PROBES)],
    "cos_theta_jn": [2 * _PROBES - 1],
    "psi": [np.pi * _PROBES, 2 * np.pi * _PROBES],
    "phase": [2 * np.pi * _PROBES],
}


def _refuse(name: str, cause: str) -> NoReturn:
    raise InputError(
        f"the tuned likelihood cannot honour the prior on {name}: {cause}. Use the full likelihood "
        '(evidence.likelihood: full, or likelihood="full" in Python)'
    )


def _independent(priors: PriorDict, name: str) -> Prior:
    if name not in priors or isinstance(priors[name], Constraint):
        _refuse(name, "it must be sampled or fixed, and there is no such prior")
    prior = priors[name]
    if isinstance(prior, JointPrior) or hasattr(prior, "condition_func"):
        _refuse(name, "it depends on other parameters")
    return prior if isinstance(prior, Prior) else DeltaFunction(prior)


def _quantiles(priors: PriorDict, name: str, probabilities: Floats) -> Floats:
    prior = _independent(priors, name)
    low, high = (0 if np.isfinite(end) else _TAIL for end in (prior.minimum, prior.maximum))
    values = prior.rescale(np.clip(probabilities, low, 1 - high)) * np.ones(len(probabilities))
    if not np.all(np.isfinite(values)):
        raise InputError(f"the prior on {name} is not a distribution: {prior}")
    return np.maximum.accumulate(values)


def _shape_quantiles(priors: PriorDict, family: Waveforms) -> dict[str, Floats]:
    quantiles = {name: _quantiles(priors, name, QUANTILES) for name in family.shape_parameters}
    for name, values in quantiles.items():
        low, high = family.bounds.get(name, (1e-3, np.inf))
        if values[0] < low - 1e-9 or values[-1] > high + 1e-9:
            raise InputError(
                f"the prior on {name} runs from {values[0]:g} to {values[-1]:g}, outside the "
                f"possible {low:g} to {high:g}"
            )
        quantiles[name] = np.clip(values, low, high)
    return quantiles


def _check_angles(priors: PriorDict, family: Waveforms) -> set[str]:
    """Refuse all but isotropic angles; return the names of those in use."""
    inclination = "cos_theta_jn" if "cos_theta_jn" in priors else "theta_jn"
    required = ["ra", "dec", inclination, "psi", "phase"] if family.oriented else []
    names = set(required) | ({"phase"} & set(priors))
    for name in sorted(names):
        values = _quantiles(priors, name, _PROBES)
        if not any(abs(values - each).max() < 1e-4 for each in _ISOTROPIC[name]):
            _refuse(name, "it integrates over isotropic directions and a uniform phase")
    return names


def _amplitude_range(priors: PriorDict, name: str) -> tuple[float, float]:
    prior = _independent(priors, name)
    low, high = _quantiles(priors, name, np.array([0.0, 1.0]))
    if prior.minimum == 0:
        low = max(_quantiles(priors, name, np.array([_TAIL]))[0], 1e-5 * high)
    if not 0 < low <= high:
        raise InputError(f"the prior on {name} must be positive, but starts at {low:g}")
    return low, high


def check_priors(priors: PriorDict, family: Waveforms) -> dict[str, Floats]:
    """Refuse by name a prior that would be ignored or misread; return the shapes' quantiles."""
    known = {*family.shape_parameters, family.amplitude_parameter, "geocent_time", *_ISOTROPIC}
    for name, prior in priors.items():
        if name not in known and not isinstance(prior, Constraint):
            _refuse(name, f"its parameters are {', '.join(family.shape_parameters)} and no others")
    quantiles = _shape_quantiles(priors, family)
    _amplitude_range(priors, family.amplitude_parameter)
    for name in set(_ISOTROPIC) & set(priors) - _check_angles(priors, family):
        _refuse(name, "it would go unused")
    for name, prior in priors.items():
        if isinstance(prior, Constraint) and not constraint_is_idle(priors, name):
            _refuse(name, "the constraint cuts into the sampled region")
    return quantiles


def time_window(priors: PriorDict) -> tuple[float, float]:
    """The ends of the prior on `geocent_time`, which must be uniform."""
    start, *inside, end = _quantiles(priors, "geocent_time", np.array([0, *_PROBES, 1]))
    expected = start + _PROBES * (end - start)
    if not end - start >= 0.002 or not np.allclose(inside, expected, rtol=0, atol=1e-5):
        _refuse("geocent_time", "it must be uniform over at least 2 ms")
    return start, end


def tabulate_priors(priors: PriorDict, family: Waveforms) -> Tables:
    """The tables of a prior. Its amplitude's take seconds, and are kept for the next call."""
    quantiles = check_priors(priors, family)
    low, high = _amplitude_range(priors, family.amplitude_parameter)
    if low == high:
        low, high, masses = low * (1 - 1e-8), high * (1 + 1e-8), np.ones(4)
    else:
        centres = np.geomspace(low, high, 2 * 4096 + 1)[1::2]
        masses = centres * priors[family.amplitude_parameter].prob(centres)
    if family.oriented:
        return build_tables(quantiles, 1 / low, 1 / high, masses, oriented=True)
    return build_tables(quantiles, high, low, masses[::-1], oriented=False)
