import bilby
import dynesty
import numpy as np
import pytest
from bilby.core.prior import Constraint, Gaussian, Uniform
from bilby.core.utils import random
from evidences.problems import SHAPE, SOURCE, TRIGGER, generator, reference_priors, simulated

import gwodds
from gwodds.evidences.tuned.samplers import importance, nested

QUICK = {"sampler": "importance", "target_error": 0.1, "samples": 50}


def test_gaussian_evidence_is_bilbys():
    interferometers = simulated(0)
    result = gwodds.evidence(interferometers, reference_priors(), "gaussian")
    expected = bilby.gw.GravitationalWaveTransient(
        interferometers, generator()
    ).noise_log_likelihood()
    assert (result.ln_bayes_factor, result.ln_bayes_factor_error) == (0, 0)
    assert result.ln_evidence == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("sampler", ["importance", "dynesty"])
def test_the_seed_alone_decides_the_result(sampler):
    interferometers, priors = simulated(0, snr=8), reference_priors()
    options = QUICK | {"sampler": sampler, "live_points": 40}
    first, other, again = (
        gwodds.evidence(interferometers, priors, "signal", seed=seed, **options)
        for seed in (1, 2, 1)
    )
    assert first.ln_bayes_factor == again.ln_bayes_factor != other.ln_bayes_factor
    assert first.posterior.equals(again.posterior)
    assert priors == reference_priors()
    assert set(first.posterior) == set(priors)
    assert first.prior["chirp_mass"] == repr(priors["chirp_mass"])
    assert all(priors[name].is_in_prior_range(first.posterior[name]).all() for name in priors)


@pytest.mark.parametrize(
    "change",
    [
        {"ra": 1.0},
        {"dec": Uniform(-np.pi / 2, np.pi / 2)},
        {"theta_jn": bilby.core.prior.Sine(maximum=np.pi / 2)},
        {"psi": Uniform(0, 1)},
        {"phase": 0.0},
        {"geocent_time": Gaussian(TRIGGER, 0.01)},
        {"geocent_time": TRIGGER},
        {"mass_1": Constraint(5, 60)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_prior_that_cannot_be_honoured_is_refused_by_name(change):
    with pytest.raises(gwodds.InputError, match=f"prior on {next(iter(change))}.*full likelihood"):
        gwodds.evidence(simulated(0), reference_priors(**change), "signal")


def test_equivalent_priors_give_the_same_evidence():
    interferometers, priors = simulated(0), reference_priors()
    other = reference_priors(mass_1=Constraint(1, 1000), cos_theta_jn=Uniform(-1, 1))
    del other["theta_jn"]
    first, second = (
        gwodds.evidence(interferometers, p, "signal", **QUICK) for p in (priors, other)
    )
    assert first.ln_bayes_factor == second.ln_bayes_factor


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hypothesis": "glitch-V1"}, "unknown hypothesis 'glitch-V1'"),
        ({"sampler": "emcee"}, "sampler='emcee'"),
        ({"approximant": "IMRPhenomXHM"}, "IMRPhenomXHM.*full likelihood"),
        ({"priors": reference_priors(TRIGGER + 5)}, "outside the data"),
        ({"priors": reference_priors(chi_1=Uniform(0, 2))}, "chi_1 runs from 0 to 2"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    given = {"priors": reference_priors(), "hypothesis": "signal"} | arguments
    with pytest.raises(gwodds.InputError, match=message):
        gwodds.evidence(simulated(0), **given)


def test_strain_that_is_not_finite_is_refused():
    interferometers = simulated(0)
    strain = interferometers[1].frequency_domain_strain.copy()
    strain[400] = np.nan
    interferometers[1].strain_data.frequency_domain_strain = strain
    with pytest.raises(gwodds.InputError, match=r"strain of L1.*not finite"):
        gwodds.evidence(interferometers, reference_priors(), "signal")


@pytest.mark.parametrize("sampler", ["importance", "dynesty"])
@pytest.mark.parametrize("hypothesis", ["glitch-H1", "signal"])
def test_a_glitch_of_snr_2000_is_finite_and_flagged(hypothesis, sampler):
    interferometers = bilby.gw.detector.InterferometerList(
        [*simulated(1, snr=2000, detectors=["H1"]), *simulated(2, detectors=["L1"])]
    )
    options = QUICK | {"sampler": sampler, "live_points": 50}
    result = gwodds.evidence(interferometers, reference_priors(), hypothesis, **options)
    assert 1e4 < result.ln_bayes_factor < 2010**2 / 2
    assert np.isfinite(result.ln_bayes_factor_error)
    assert np.isfinite(result.posterior.to_numpy()).all()
    assert any("accurate only to 100" in warning for warning in result.warnings)


def test_importance_hands_over_to_dynesty_and_says_so(monkeypatch):
    monkeypatch.setattr(importance, "_MOST_DRAWS", 320)
    arguments = simulated(0, snr=20), reference_priors(), "glitch-H1"
    handed = gwodds.evidence(*arguments, sampler="importance", target_error=0.01, live_points=50)
    assert handed.sampler == "dynesty"
    assert "dynesty took over" in handed.warnings[0]
    expected = gwodds.evidence(*arguments, **QUICK).ln_bayes_factor
    assert handed.ln_bayes_factor == pytest.approx(expected, abs=3 * handed.ln_bayes_factor_error)


def test_dynesty_gets_quick_sums_without_being_patched(monkeypatch):
    original, quick, untouched = dynesty.utils.logsumexp, nested._logsumexp, []

    def watching(a, b):
        untouched.append(dynesty.utils.logsumexp is original)
        return quick(a, b)

    monkeypatch.setattr(nested, "_logsumexp", watching)
    gwodds.evidence(simulated(0), reference_priors(), "glitch-H1", live_points=20, samples=10)
    assert len(untouched) > 20 and all(untouched)


def test_glitches_in_two_detectors_multiply():
    arguments = simulated(0, snr=8), reference_priors()
    first, second, both = (
        gwodds.evidence(*arguments, name, **QUICK)
        for name in ("glitch-H1", "blip-L1", "glitch-H1+blip-L1")
    )
    assert both.ln_bayes_factor == first.ln_bayes_factor + second.ln_bayes_factor
    assert (both.hypothesis, both.samples) == ("glitch-H1+blip-L1", {})


def test_a_burst_takes_its_own_parameters_from_a_signals_prior():
    priors = reference_priors(frequency=Uniform(50, 60))
    found = gwodds.evidence(simulated(0), priors, "blip-H1", **QUICK)
    assert set(found.prior) == {"frequency", "sharpness", "amplitude"}
    assert 50 <= found.samples["frequency"].min() < found.samples["frequency"].max() <= 60
    for hypothesis, name in (("blip-H1", "quality_factor"), ("signal", "frequency")):
        with pytest.raises(gwodds.InputError, match=f"prior on {name}"):
            gwodds.evidence(simulated(0), reference_priors(**{name: Uniform(2, 9)}), hypothesis)


def test_a_signal_with_an_invisible_glitch_is_the_signal():
    faint = Uniform(0.5, 1)
    arguments = simulated(0, snr=12), reference_priors(amplitude=faint), "signal+blip-H1"
    joint = gwodds.evidence(*arguments, **QUICK)
    alone = gwodds.evidence(arguments[0], reference_priors(), "signal", **QUICK)
    assert joint.ln_bayes_factor == pytest.approx(alone.ln_bayes_factor, abs=0.5)
    assert "chirp_mass" in joint.samples
    with pytest.raises(gwodds.InputError, match=r"needs .* an aligned approximant"):
        gwodds.evidence(*arguments, "IMRPhenomXPHM")


def test_tuned_likelihood_is_a_deterministic_bilby_likelihood():
    interferometers, shape = simulated(0, snr=30), {name: SOURCE[name] for name in SHAPE}
    likelihood = gwodds.TunedLikelihood(interferometers, reference_priors())
    assert isinstance(likelihood, bilby.Likelihood)
    assert set(likelihood.priors) == set(SHAPE)
    value = likelihood.log_likelihood_ratio(shape)
    assert likelihood.log_likelihood(shape) == value + likelihood.noise_log_likelihood()
    fixed = gwodds.evidence(
        interferometers, reference_priors(**shape), "signal", sampler="importance"
    )
    assert value == pytest.approx(fixed.ln_bayes_factor, abs=0.15)


def test_full_and_tuned_likelihoods_agree():
    """Small: one template, and a source so distant that the sky's posterior is broad."""
    interferometers = simulated(6, snr=6)
    shape = {name: SOURCE[name] for name in SHAPE}
    time = Uniform(SOURCE["geocent_time"] - 0.02, SOURCE["geocent_time"] + 0.02)
    priors = reference_priors(geocent_time=time, luminosity_distance=25_000.0, **shape)
    tuned = gwodds.evidence(interferometers, priors, "signal", sampler="importance")
    generator, state = random.rng, random.rng.bit_generator.state
    full = gwodds.evidence(
        interferometers, priors, "signal", likelihood="full", live_points=50, samples=30
    )
    assert random.rng is generator and generator.bit_generator.state == state
    assert tuned.ln_bayes_factor > 3 * full.ln_bayes_factor_error  # or any small value would pass
    assert abs(full.ln_bayes_factor - tuned.ln_bayes_factor) < 3 * full.ln_bayes_factor_error
    assert full.ln_noise_evidence == tuned.ln_noise_evidence
    assert set(full.posterior) == set(tuned.posterior)
