"""Which bilby priors the tuned likelihood can honour, and their tables.

A refusal names the prior and a cure. It points to the full likelihood only where that would work.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, JointPrior, Prior, PriorDict

from gwodds.arrays import Floats
from gwodds.errors import InputError, UnsupportedError
from gwodds.evidences.approximations import MISPLACED_PROBABILITY
from gwodds.evidences.precessing.parameters import BOUNDS, CONSTRAINABLE, MODES
from gwodds.evidences.prior_names import SPINS, check_names, detector_time, quantile_function
from gwodds.evidences.tuned.prior_tables import QUANTILES, Tables, build_tables
from gwodds.io.digests import digest
from gwodds.model.families import Waveforms, is_binary, source_family
from gwodds.model.families.binary import APPROXIMANTS, DEFAULT_APPROXIMANT, Binary
from gwodds.model.priors import constraint_is_idle

_TAIL = 1e-10
_PROBES = np.linspace(0.01, 0.99, 15)
_ISOTROPIC = {
    "ra": [2 * np.pi * _PROBES],
    "dec": [np.arcsin(2 * _PROBES - 1)],
    "theta_jn": [np.arccos(1 - 2 * _PROBES)],
    "cos_theta_jn": [2 * _PROBES - 1],
    "psi": [np.pi * _PROBES, 2 * np.pi * _PROBES],
    "phase": [2 * np.pi * _PROBES],
}
_FULL = (
    'Use the full likelihood (evidence.likelihood: full, or likelihood="full" in Python) with the '
    "sampler dynesty"
)


@dataclass(frozen=True)
class _Tumbling(Binary):
    """Stands for the precessing likelihood, which takes spins in any direction or aligned ones."""


def tuned_waveforms(family: str, approximant: str) -> Waveforms:
    """What `check_priors` and `tabulate_priors` need to know of a family under an approximant."""
    if is_binary(family) and approximant in MODES:
        return _Tumbling(DEFAULT_APPROXIMANT)
    if is_binary(family) and approximant not in APPROXIMANTS:
        raise InputError(
            f"the tuned likelihood takes the approximants {', '.join([*APPROXIMANTS, *MODES])}, "
            f"not {approximant}. {_FULL}"
        )
    return source_family(family).waveform_model(approximant)


class _RefusedError(Exception):
    """A prior's name, what is wrong with it, and any cure besides the full likelihood."""


def _refuse(name: str, cause: str, cure: str = "") -> NoReturn:
    raise _RefusedError(name, cause, cure)


def _explained(refusal: _RefusedError, binary: bool) -> InputError:
    name, cause, cure = refusal.args
    if binary:
        cure = f"{cure}, or u{_FULL[1:]}" if cure else _FULL
    return UnsupportedError(
        f"the tuned likelihood cannot honour the prior on {name}: {cause}",
        cure or "Give each of the family's parameters its own continuous prior, and no others",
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
    values = quantile_function(prior, np.clip(probabilities, low, 1 - high))
    if not np.all(np.isfinite(values)):
        raise InputError(f"the prior on {name} is not a distribution: {prior}")
    return values


def _shape_quantiles(priors: PriorDict, name: str, bounds: tuple[float, float]) -> Floats:
    """An angle may be given by its cosine."""
    cosine = name not in priors and f"cos_{name}" in priors
    name, (low, high) = (f"cos_{name}", (-1.0, 1.0)) if cosine else (name, bounds)
    values = _quantiles(priors, name, QUANTILES)
    if values[0] < low - 1e-9 or values[-1] > high + 1e-9:
        raise InputError(
            f"the prior on {name} runs from {values[0]:g} to {values[-1]:g}, outside the "
            f"possible {low:g} to {high:g}; give it ends within those"
        )
    # Interpolation would put a little probability in a gap, where the likelihood may be enormous.
    steps = np.diff(values)
    for cell in np.flatnonzero(steps[1:-1] > 3 * np.minimum(steps[:-2], steps[2:]) + 1e-9) + 1:
        if not priors[name].prob(values[cell] + steps[cell] / 2) > 0:
            _refuse(name, f"it has a gap at {values[cell] + steps[cell] / 2:.3g}")
    values = np.clip(values, low, high)
    return np.arccos(values[::-1]) if cosine else values


def _projection(sizes: Floats, tilts: Floats) -> Floats:
    """The quantiles of a spin's component along the orbital angular momentum."""
    cells = (np.arange(256) + 0.5) / 256
    size, tilt = (np.interp(cells, QUANTILES, each) for each in (sizes, tilts))
    values = np.sort(np.outer(size, np.cos(tilt)).round(12), axis=None)
    return np.interp(QUANTILES, np.linspace(0, 1, len(values)), values)


def _check_angles(priors: PriorDict, oriented: bool, sampled: Mapping[str, Floats]) -> set[str]:
    """Refuse all but isotropic angles, unless `sampled`; return the names of those in use."""
    inclination = "cos_theta_jn" if "cos_theta_jn" in priors else "theta_jn"
    required = ["ra", "dec", inclination, "psi", "phase"] if oriented else []
    names = set(required) | ({"phase"} & set(priors))
    for name in sorted(names - ({inclination} if "theta_jn" in sampled else set())):
        values = _quantiles(priors, name, _PROBES)
        if not any(abs(values - each).max() < 1e-4 for each in _ISOTROPIC[name]):
            _refuse(name, "it integrates over isotropic directions and a uniform phase")
    return names


def _amplitude_cells(priors: PriorDict, name: str) -> tuple[float, float, Floats]:
    """The ends of the prior on an amplitude or a distance, and its mass in logarithmic cells."""
    prior = _independent(priors, name)
    low, tail, *inside, high = _quantiles(priors, name, np.array([0, _TAIL, *_PROBES, 1]))
    if prior.minimum == 0:
        low = max(tail, 1e-5 * high)
    if not 0 < low <= high:
        raise InputError(
            f"the prior on {name} must be positive, but starts at {low:g}; give it a minimum"
        )
    if low == high:
        return low * (1 - 1e-8), high * (1 + 1e-8), np.ones(4)
    amplitudes = np.geomspace(low, high, 2 * 4096 + 1)
    masses = amplitudes[1::2] * prior.prob(amplitudes[1::2])
    running = np.cumsum([0, *masses]) / (masses.sum() + 1e-300)
    if not abs(np.interp(inside, amplitudes[::2], running) - _PROBES).max() < MISPLACED_PROBABILITY:
        _refuse(name, "it has single values, or a tail, that a table cannot resolve")
    return low, high, masses


def _limits(priors: PriorDict, quantiles: Mapping[str, Floats]) -> dict[str, Floats]:
    """The ends of the constraints that cut. Only the precessing likelihood can honour any."""
    limits = {}
    for name, prior in priors.items():
        if isinstance(prior, Constraint) and not constraint_is_idle(priors, name):
            if "a_1" not in quantiles or name not in CONSTRAINABLE:
                cure = "Delete the Constraint lines, which changes the prior"
                _refuse(name, "the constraint cuts into the sampled region", cure)
            limits[name] = np.clip([prior.minimum, prior.maximum], 0, 1e12)
    if limits:
        from gwodds.evidences.precessing.reparametrisation import PriorCube

        if PriorCube({**quantiles, **limits}).ln_volume < np.log(0.02):
            raise InputError(
                f"the Constraint on {' and '.join(limits)} leaves under 2% of the prior on "
                "chirp_mass and mass_ratio; narrow those to the masses that it allows"
            )
    return limits


def _checked(priors: PriorDict, family: Waveforms) -> dict[str, Floats]:
    spins = [name for name in priors if name.removeprefix("cos_") in SPINS]
    bounds = {name: family.bounds.get(name, (1e-3, np.inf)) for name in family.shape_parameters}
    if spins and isinstance(family, _Tumbling):
        bounds = dict(BOUNDS)
    elif spins and isinstance(family, Binary):
        raise UnsupportedError(
            f"the prior on {spins[0]} needs a precessing model, and {family.approximant} is not "
            "one",
            f"Set the approximant (evidence.approximant) to {' or '.join(MODES)}",
        )
    known = {*bounds, *(f"cos_{name}" for name in bounds), family.amplitude_parameter, *_ISOTROPIC}
    for name, prior in priors.items():
        if name not in {*known, "geocent_time"} and not isinstance(prior, Constraint):
            _refuse(name, f"its parameters are {', '.join(bounds)} and no others")
    quantiles = {name: _shape_quantiles(priors, name, ends) for name, ends in bounds.items()}
    for name in set(_ISOTROPIC) & set(priors) - _check_angles(priors, family.oriented, quantiles):
        _refuse(name, "it would go unused")
    for body in "12" if "a_1" in quantiles else "":
        quantiles[f"chi_{body}"] = _projection(quantiles[f"a_{body}"], quantiles[f"tilt_{body}"])
    return quantiles | _limits(priors, quantiles)


def _tabulated(
    priors: PriorDict, family: Waveforms
) -> tuple[dict[str, Floats], tuple[float, float, Floats]]:
    if binary := isinstance(family, Binary):
        check_names(priors)
    try:
        return _checked(priors, family), _amplitude_cells(priors, family.amplitude_parameter)
    except _RefusedError as refusal:
        raise _explained(refusal, binary) from None


def check_priors(priors: PriorDict, family: Waveforms) -> dict[str, Floats]:
    """Refuse by name a prior that would be ignored or misread; return the shapes' quantiles.

    Those of a precessing prior include its spins' projections, for the aligned likelihood.
    """
    return _tabulated(priors, family)[0]


def prior_digest(priors: PriorDict, family: Waveforms) -> str:
    """Of the prior's values. Its text would not do, because it can name a file."""
    quantiles, (low, high, masses) = _tabulated(priors, family)
    values = np.hstack([*quantiles.values(), low, high, masses])
    return digest(list(quantiles), hashlib.sha256(values.tobytes()).hexdigest())


def time_window(priors: PriorDict, binary: bool = True) -> tuple[float, float]:
    """The ends of the prior on `geocent_time`, which must be uniform."""
    if detector := detector_time(priors):
        raise InputError(
            f"the tuned likelihood cannot honour the prior on {detector}_time. Name it "
            "geocent_time instead, which differs by at most 21 ms"
        )
    if "geocent_time" not in priors:
        raise InputError("there is no prior on geocent_time; give it a Uniform one")
    try:
        start, *inside, end = _quantiles(priors, "geocent_time", np.array([0, *_PROBES, 1]))
        expected = start + _PROBES * (end - start)
        if not end - start >= 0.002 or not np.allclose(inside, expected, rtol=0, atol=1e-5):
            _refuse("geocent_time", "it must be uniform over at least 2 ms", "Make it so")
    except _RefusedError as refusal:
        raise _explained(refusal, binary) from None
    return start, end


def tabulate_priors(priors: PriorDict, family: Waveforms) -> Tables:
    """The tables of a prior. Its amplitude's take seconds, and are kept for the next call."""
    quantiles, (low, high, masses) = _tabulated(priors, family)
    if family.oriented:
        return build_tables(quantiles, 1 / low, 1 / high, masses, oriented=True)
    return build_tables(quantiles, high, low, masses[::-1], oriented=False)
