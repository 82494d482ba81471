"""The integral over time, sky, polarisation, phase and distance, against plain Monte Carlo."""

from functools import cache

import bilby
import numpy as np
import pytest
from bilby.core.prior import LogUniform, PowerLaw, PriorDict, Uniform
from evidences.problems import SHAPE, SOURCE, TRIGGER, generator, reference_priors, simulated
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import gwodds
from gwodds.evidences.tuned.kernels import amplitude, kernel
from gwodds.evidences.tuned.prior_checks import tabulate_priors
from gwodds.model.families.binary import Binary

FIXED = {name: SOURCE[name] for name in SHAPE}


@kernel
def look_up(table, rho, norm):
    return amplitude.ln_marginal(table, rho, norm, amplitude.table_column(table.prior, norm))


@cache
def distance_table():
    return tabulate_priors(reference_priors(), Binary("IMRPhenomXAS")).amplitudes.intrinsic


@given(rho=st.floats(0, 250), ln_norm=st.floats(4, 14))
def test_distance_table_equals_the_integral(rho, ln_norm):
    norm, distance = np.exp(ln_norm), np.geomspace(100, 5000, 100_001)
    a = norm / distance
    ln_terms = (
        np.log(special.i0e(rho * a) * 3 * distance**2 / (5000**3 - 100**3)) + rho * a - a**2 / 2
    )
    # The integrand can fall steeply at an edge, so each step is integrated as an exponential.
    steps = np.diff(distance) * special.exprel(-abs(np.diff(ln_terms)))
    exact = special.logsumexp(np.maximum(ln_terms[1:], ln_terms[:-1]), b=steps)
    assert look_up(distance_table(), rho, norm) == pytest.approx(
        exact, abs=0.01 if rho < 20 else 0.1
    )


def plain_monte_carlo(interferometers, priors, count=2**20):
    """Weights of draws from the prior, by bilby's detector geometry and a dense z(t)."""
    draws = dict(zip(priors, stats.qmc.Sobol(len(priors), rng=1).random(count).T, strict=True))
    draws = {name: priors[name].rescale(unit) for name, unit in draws.items()}
    face_on = SOURCE | {"theta_jn": 0.0, "phase": 0.0, "luminosity_distance": 1.0}
    h = generator().frequency_domain_strain(face_on)["plus"]
    phi = draws["ra"] - bilby.gw.utils.greenwich_mean_sidereal_time(TRIGGER)
    sin, cos = np.sin(draws["dec"]), np.cos(draws["dec"])
    sky = np.array([cos * np.cos(phi), cos * np.sin(phi), sin])
    u = np.array([sin * np.cos(phi), sin * np.sin(phi), -cos])
    v = np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    m = -u * np.sin(draws["psi"]) - v * np.cos(draws["psi"])
    n = -u * np.cos(draws["psi"]) + v * np.sin(draws["psi"])
    c, overlap, power = np.cos(draws["theta_jn"]), 0, 0
    for each in interferometers:
        weight = each.frequency_mask / each.power_spectral_density_array
        z = np.fft.ifft(each.frequency_domain_strain * h.conj() * weight, 2**17, norm="forward")
        dm, dn = each.detector_tensor @ m, each.detector_tensor @ n
        plus, cross = np.sum(m * dm - n * dn, axis=0), 2 * np.sum(m * dn, axis=0)
        response = (plus * (1 + c**2) / 2 - 1j * c * cross) / draws["luminosity_distance"]
        arrival = draws["geocent_time"] - each.start_time - each.vertex @ sky / 299792458
        overlap += response.conj() * z[np.rint(arrival * 2**15).astype(int)]
        power += abs(response) ** 2 * np.sum(abs(h) ** 2 * weight)
    return draws, special.i0e(abs(overlap)) * np.exp(abs(overlap) - power / 2)


@pytest.mark.parametrize("offset", [0.0, 0.021], ids=["inside", "at the window's edge"])
@pytest.mark.parametrize(
    "detectors",
    ["L1", "H1 L1", "L1 V1", "H1 L1 V1", "H1 L1 V1 K1"],
    ids=lambda d: d.replace(" ", ""),
)
def test_evidence_and_posterior_equal_plain_monte_carlo(detectors, offset):
    interferometers = simulated(3, snr=5, detectors=detectors.split())
    centre = SOURCE["geocent_time"] + offset
    priors = reference_priors(geocent_time=Uniform(centre - 0.02, centre + 0.02), **FIXED)
    result = gwodds.evidence(
        interferometers, priors, "signal", sampler="importance", target_error=0.01, samples=4000
    )
    free = PriorDict({name: priors[name] for name in priors if name not in (*SHAPE, "phase")})
    draws, weights = plain_monte_carlo(interferometers, free)
    effective = weights.sum() ** 2 / np.sum(weights**2)
    assert effective > 150
    error = np.hypot(result.ln_bayes_factor_error, effective**-0.5)
    assert abs(result.ln_bayes_factor - np.log(weights.mean())) < 3.3 * error + 0.005
    # 10 cases of 6 parameters at the 1% level: Kolmogorov's statistic stays below 2.2.
    limit = 2.2 * np.sqrt(1 / effective + 1 / min(result.effective_samples, 4000))
    for name in free:
        grid = np.quantile(result.posterior[name], np.linspace(0.05, 0.95, 10))
        cumulative = [weights[draws[name] <= value].sum() / weights.sum() for value in grid]
        assert cumulative == pytest.approx(np.linspace(0.05, 0.95, 10), abs=limit), name


@pytest.mark.parametrize(
    ("hypothesis", "detectors", "approximant"),
    [
        ("signal", ("H1", "L1"), "IMRPhenomXAS"),
        ("signal", ("H1", "L1", "V1"), "IMRPhenomXAS"),
        ("glitch-L1", ("H1", "L1"), "IMRPhenomD"),
    ],
)
def test_posterior_samples_fit_the_data_in_bilbys_own_likelihood(
    hypothesis, detectors, approximant
):
    interferometers = simulated(4, snr=100, detectors=detectors)
    result = gwodds.evidence(
        interferometers, reference_priors(), hypothesis, approximant, "importance", target_error=0.1
    )
    used = [each for each in interferometers if hypothesis in ("signal", f"glitch-{each.name}")]
    likelihood = bilby.gw.GravitationalWaveTransient(used, generator(approximant))
    values = [
        likelihood.log_likelihood_ratio(row) for row in result.posterior[:100].to_dict("records")
    ]
    # The amplitude and the phase each cost a half below the matched filter's ρ² / 2.
    assert np.median(values) == pytest.approx(result.snr**2 / 2 - 1, abs=1.5)
    assert np.std(values) < 3
    assert result.sampler == "importance"


def test_sine_gaussian_evidence_equals_a_direct_sum():
    (interferometer,) = interferometers = simulated(5, snr=7, detectors=["H1"])
    priors = PriorDict(
        {
            "frequency": LogUniform(50, 150),
            "quality_factor": 4.0,
            "amplitude": PowerLaw(-2, 3, 30),
            "geocent_time": Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
        }
    )
    f, times = interferometer.frequency_array, np.arange(2**14) / 2**12 - 2
    weight = interferometer.frequency_mask / interferometer.power_spectral_density_array
    arrival = np.clip((0.12125 - abs(times)) / 0.0425, 0, 1)
    a = priors["amplitude"].rescale((np.arange(400) + 0.5) / 400)[:, None]
    values = []
    for frequency in priors["frequency"].rescale((np.arange(40) + 0.5) / 40):
        h = np.exp(-((4 * (f - frequency) / frequency) ** 2) / 2)
        z = np.fft.ifft(interferometer.frequency_domain_strain * h * weight, 2**14, norm="forward")
        rho = abs(z[arrival > 0]) / np.sqrt(np.sum(h**2 * weight))
        ratio = np.mean(special.i0(rho * a) * np.exp(-(a**2) / 2), axis=0)
        values.append(np.average(ratio, weights=arrival[arrival > 0]))
    for sampler in ("importance", "dynesty"):
        result = gwodds.evidence(interferometers, priors, "sine-gaussian-H1", sampler=sampler)
        allowed = 3 * result.ln_bayes_factor_error + 0.01
        assert result.ln_bayes_factor == pytest.approx(np.log(np.mean(values)), abs=allowed)


def test_mean_bayes_factor_of_gaussian_noise_is_one():
    """The sources are distant, so that B has a light tail and its mean converges."""
    priors = reference_priors(luminosity_distance=PowerLaw(2, 20_000, 40_000))
    noises = [simulated(seed) for seed in range(100, 160)]
    for hypothesis in ("signal", "glitch-H1"):
        options = {"sampler": "importance", "target_error": 0.1, "samples": 10}
        b = np.exp(
            [gwodds.evidence(n, priors, hypothesis, **options).ln_bayes_factor for n in noises]
        )
        assert 0.01 < b.std() < 0.3
        assert stats.ttest_1samp(b, 1).pvalue > 0.005
