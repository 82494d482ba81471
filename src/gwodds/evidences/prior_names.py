"""Reading a bilby prior, for any likelihood: its names, its quantiles and each family's part."""

from collections.abc import Mapping, Sequence

import numpy as np
from bilby.core.prior import Constraint, JointPrior, Prior, PriorDict

from gwodds.arrays import Floats
from gwodds.errors import InputError, did_you_mean
from gwodds.model.families import is_binary, source_family
from gwodds.model.hypotheses import DETECTORS
from gwodds.model.priors import ISOTROPIC, PRECESSING, prior_dict

SPINS = tuple(PRECESSING)
MASSES = ("chirp_mass", "mass_ratio", "mass_1", "mass_2", "total_mass", "symmetric_mass_ratio")
CONSTRAINTS = (*MASSES, "chi_eff", "chi_p")
"""The quantities that a Constraint can name. bilby would silently ignore any other."""
_ONE_OF = (
    ("theta_jn", "cos_theta_jn"), ("ra",), ("dec",), ("psi",), ("phase",), ("luminosity_distance",),
)  # fmt: skip
_KNOWN = (
    *MASSES, *SPINS, *(name for group in _ONE_OF for name in group), "geocent_time", "chi_1",
    "chi_2", "chi_1_in_plane", "chi_2_in_plane", "cos_tilt_1", "cos_tilt_2",
)  # fmt: skip
_CURES = {
    "lambda": "gwodds models black holes, so remove it",
    "recalib": "remove it, or give the interferometers a calibration model and use the full "
    "likelihood from Python",
    "zenith": "give ra and dec in place of azimuth and zenith",
    "azimuth": "give ra and dec in place of azimuth and zenith",
    **dict.fromkeys(("redshift", "comoving"), "give luminosity_distance in its place"),
    **dict.fromkeys(DETECTORS, "remove it, since the prior on time is each window"),
}
_PROBES = np.linspace(0.01, 0.99, 15)


def quantile_function(prior: Prior, probabilities: Floats) -> Floats:
    """A prior's quantiles, at ascending probabilities.

    bilby's `rescale` need only turn uniform numbers into draws. It may fold them, as
    UniformInComponentsMassRatio does with equal_mass=True; its draws are then sorted.
    """
    values = prior.rescale(probabilities) * np.ones(len(probabilities))
    probed = values if len(values) > 2 else prior.rescale(_PROBES) * np.ones(len(_PROBES))
    if not np.any(np.diff(probed) < -1e-6 * np.ptp(probed)):
        return np.maximum.accumulate(values)
    draws = np.sort(prior.rescale(np.linspace(0, 1, 2**16 + 1).clip(1e-10, 1 - 1e-10)))
    return np.interp(probabilities, np.linspace(0, 1, len(draws)), draws)


def has_quantiles(prior: Prior, values: Floats) -> bool:
    """Whether `prior` stands alone, and has `values` at probabilities evenly spaced from 0 to 1."""
    if isinstance(prior, Constraint | JointPrior) or hasattr(prior, "condition_func"):
        return False
    found = quantile_function(prior, np.linspace(0, 1, len(values)))
    return bool(np.allclose(found, values, rtol=2e-3, atol=1e-4))


def with_equatorial_sky(given: Mapping[str, Prior]) -> PriorDict:
    """A copy, with `ra` and `dec` in place of an isotropic `azimuth` and `zenith`."""
    priors, even = PriorDict(dict(given)), np.linspace(0, 1, 41)
    isotropic = {"azimuth": 2 * np.pi * even, "zenith": np.arccos(1 - 2 * even)}
    if "ra" not in priors and "dec" not in priors and all(
        name in priors and has_quantiles(priors[name], values) for name, values in isotropic.items()
    ):  # fmt: skip
        del priors["azimuth"], priors["zenith"]
        priors.update(prior_dict({name: ISOTROPIC[name] for name in ("ra", "dec")}))
    return priors


def family_priors(priors: PriorDict, families: Sequence[str]) -> dict[str, PriorDict]:
    """Each family's part of one prior. A burst has its own default for what is missing.

    A name that is neither a binary's nor one of these bursts' goes to all, to be refused by them.
    """
    bursts = {key: source_family(key).prior for key in families if not is_binary(key)}
    theirs = {name for default in bursts.values() for name in default}
    of_binary = {name for name in priors if name in (*_KNOWN, *CONSTRAINTS)} - {"geocent_time"}
    found = {}
    for key in families:
        if key in bursts:
            ignored = (theirs | (set() if of_binary == {"phase"} else of_binary)) - set(bursts[key])
            missing = prior_dict({n: text for n, text in bursts[key].items() if n not in priors})
        else:
            ignored, missing = theirs - of_binary, PriorDict()
        kept = {name: each for name, each in priors.items() if name not in ignored}
        found[key] = PriorDict(dict(missing) | kept) if ignored or missing else priors
    return found


def detector_time(priors: Mapping[str, Prior]) -> str | None:
    """The detector whose arrival time has a prior, as with bilby's `time_reference`."""
    return next((name for name in DETECTORS if f"{name}_time" in priors), None)


def check_names(priors: Mapping[str, Prior], also: tuple[str, ...] = ()) -> None:
    """Refuse a prior that leaves a binary undetermined, fixes it twice, or would be ignored.

    Names that start with any of `also` are allowed.
    """
    sampled = [name for name, prior in priors.items() if not isinstance(prior, Constraint)]
    for name in priors:
        if name not in sampled and name not in CONSTRAINTS:
            raise InputError(
                f"the prior on {name} is a Constraint, which can only be on "
                f"{', '.join(CONSTRAINTS)}; remove it"
            )
        if name in sampled and name not in _KNOWN and not name.startswith(also):
            cure = _CURES.get(name.partition("_")[0], f"remove it{did_you_mean(name, _KNOWN)}")
            raise InputError(
                f"the prior on {name} names no parameter of a binary black hole; {cure}"
            )
    wanted: list[tuple[tuple[str, ...], int]] = [(group, 1) for group in _ONE_OF] + [(MASSES, 2)]
    for body in "12":
        sizes, tilts = (f"a_{body}", f"chi_{body}_in_plane"), (f"tilt_{body}", f"cos_tilt_{body}")
        spin = (f"chi_{body}", *sizes, *tilts)
        wanted.append((spin, 2 if set(spin[1:]) & set(sampled) else 1))
    for group, count in wanted:
        given = [name for name in group if name in sampled]
        if len(given) != count:
            raise InputError(
                f"the prior must sample or fix {('one', 'two')[count - 1]} of {', '.join(group)}, "
                f"and has {', '.join(given) or 'none'}"
                if len(group) > 1
                else f"there is no prior on {group[0]}; sample it or fix it"
            )
    tilted = set(sampled) & {*SPINS, "chi_1_in_plane", "chi_2_in_plane", "cos_tilt_1", "cos_tilt_2"}
    if tilted and (missing := [name for name in ("phi_12", "phi_jl") if name not in sampled]):
        raise InputError(f"there is no prior on {missing[0]}; sample it or fix it")
