"""The precessing likelihood and its proposals, against bilby, the aligned one and quadrature."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, Uniform
from evidences.precessing_problems import (
    SHAPE,
    SOURCE,
    injected,
    waveform_generator,
    with_isotropic_spins,
)
from evidences.problems import reference_priors, simulated
from scipy.special import logsumexp
from scipy.stats import norm, qmc

import gwodds
from gwodds.evidences.interferometers import tuned_inputs
from gwodds.evidences.precessing.engine import coherent_score
from gwodds.evidences.precessing.gaussian_mixtures import UNIFORMS, CubeProposal, fit_in_cube
from gwodds.evidences.precessing.kernels.coherent_score import SHIFTS
from gwodds.evidences.precessing.parameters import MODES, PARAMETERS
from gwodds.evidences.precessing.reparametrisation import DIMENSIONS, PriorCube, Reparametrisation
from gwodds.evidences.precessing.screening import screen
from gwodds.evidences.tuned.prior_checks import check_priors, tuned_waveforms
from gwodds.evidences.tuned.prior_tables import QUANTILES
from gwodds.model.hypotheses import SIGNAL, parse_hypothesis
from gwodds.sampling.weights import relative_error

XPHM = "IMRPhenomXPHM"
PRIORS = with_isotropic_spins(reference_priors())
NETWORKS = [("H1",), ("H1", "L1"), ("H1", "L1", "V1"), ("H1", "L1", "V1", "K1")]


def scored(likelihood, source, count, rng):
    rows = np.tile([source[name] for name in PARAMETERS], (count, 1))
    return likelihood(rows, rng.random((count, SHIFTS)))


def mean_and_error(ln_values):
    return logsumexp(ln_values) - np.log(len(ln_values)), relative_error(ln_values, len(ln_values))


def likelihood_of(interferometers, approximant, snr, priors=PRIORS, hypothesis=SIGNAL):
    segment, tables = tuned_inputs(interferometers, priors, hypothesis, approximant)
    return coherent_score(segment, segment.windows[0], hypothesis, tables, approximant, snr)


@pytest.mark.parametrize(
    ("approximant", "detectors", "duration", "changes"),
    [
        *((XPHM, detectors, 4, {}) for detectors in NETWORKS),
        ("IMRPhenomPv2", NETWORKS[1], 4, {}),
        (XPHM, NETWORKS[1], 16, {"chirp_mass": 6.0, "mass_ratio": 0.15, "a_1": 0.9}),
        (XPHM, NETWORKS[1], 4, {"chirp_mass": 150.0, "theta_jn": 2.2}),
        (XPHM, NETWORKS[1], 4, {"tilt_1": 0.0, "tilt_2": np.pi}),
    ],
)
def test_the_likelihood_is_bilbys_at_fixed_parameters(approximant, detectors, duration, changes):
    interferometers, source = injected(1, SOURCE | changes, 20, detectors, approximant, duration)
    interferometers[-1].minimum_frequency = 27
    interferometers[0].strain_data.notch_list = [(58, 62)]
    interferometers[0].strain_data._frequency_mask_updated = False
    likelihood, rng = likelihood_of(interferometers, approximant, 20), np.random.default_rng(0)
    samples = likelihood.extrinsic_samples(scored(likelihood, source, 6, rng)[1][:, 0], rng)
    theirs = bilby.gw.GravitationalWaveTransient(
        interferometers, waveform_generator(approximant, duration, multibanding=False)
    )
    expected = [
        theirs.log_likelihood_ratio(
            {n: samples[n][i] if n in samples else source[n] for n in SOURCE}
        )
        for i in range(6)
    ]
    assert min(expected) > 100
    assert samples["ln_likelihood"] == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("snr", [0, 7, 25])
@pytest.mark.parametrize("detectors", NETWORKS)
def test_the_dominant_mode_without_tilts_matches_the_aligned_likelihood(detectors, snr):
    """IMRPhenomPv2 is then IMRPhenomD. LAL's IMRPhenomXPHM is not quite IMRPhenomXAS."""
    interferometers = simulated(3, snr, detectors)
    far = {"luminosity_distance": bilby.core.prior.PowerLaw(2, 100, 5000 if snr else 15_000)}
    fixed = reference_priors(chirp_mass=35.0, mass_ratio=0.7, chi_1=0.2, chi_2=-0.1, **far)
    options = {"target_error": 0.03, "samples": 10}
    aligned = gwodds.evidence(
        interferometers, fixed, "signal", "IMRPhenomD", "importance", **options
    )
    likelihood = likelihood_of(interferometers, "IMRPhenomPv2", snr, reference_priors(**far))
    rng, count = np.random.default_rng(0), 3000 if len(detectors) == 4 and snr == 7 else 400
    rows = np.tile([35.0, 0.7, 0.2, 0, 0.1, np.pi, 0, 0, 0], (count, 1))
    rows[:, -1] = np.arccos(1 - 2 * (np.arange(count) + 0.5) / count)
    ours, error = mean_and_error(likelihood(rows, rng.random((count, SHIFTS)))[0])
    assert error < 0.12
    assert ours == pytest.approx(
        aligned.ln_bayes_factor, abs=3 * np.hypot(error, aligned.ln_bayes_factor_error)
    )


def test_the_integral_with_higher_modes_matches_brute_force():
    """One detector, whose likelihood is summed over grids of response, phase and time."""
    (detector,), source = injected(2, SOURCE, 9, ["H1"])
    time = source["geocent_time"]
    window = Uniform(time - 0.1, time + 0.1)
    distance = source["luminosity_distance"]
    priors = with_isotropic_spins(
        reference_priors(), geocent_time=window, luminosity_distance=distance
    )
    likelihood = likelihood_of([detector], XPHM, 9, priors, parse_hypothesis("glitch-H1"))
    ours = logsumexp(scored(likelihood, source, 200, np.random.default_rng(0))[0]) - np.log(200)

    cosine, azimuth = qmc.Sobol(2, rng=0).random_base2(18).T * np.array([[1], [np.pi]])
    sizes = np.hypot((1 + cosine**2) / 2 * np.cos(2 * azimuth), cosine * np.sin(2 * azimuth))
    sizes = np.quantile(sizes, (np.arange(40) + 0.5) / 40)
    responses = np.outer(sizes, np.exp(2j * np.pi * np.arange(64) / 64)).ravel()
    responses = np.column_stack([responses.real, responses.imag])
    arrival = time + detector.time_delay_from_geocenter(source["ra"], source["dec"], time)
    times = arrival - detector.start_time + np.arange(-25, 26) * 4e-4
    weights = detector.frequency_mask / detector.power_spectral_density_array  # 4 / duration is 1
    data = detector.frequency_domain_strain * np.exp(
        2j * np.pi * np.outer(times, detector.frequency_array)
    )
    generator, terms = waveform_generator(XPHM, multibanding=False), []
    for phase in np.arange(96) / 96 * 2 * np.pi:
        waves = generator.frequency_domain_strain(source | {"phase": phase})
        waves = np.array([waves["plus"], waves["cross"]])
        overlaps, gram = (((waves.conj() * weights) @ each.T).real for each in (data, waves))
        powers = np.einsum("np,pq,nq->n", responses, gram, responses)
        terms.append(logsumexp(responses @ overlaps - powers[:, None] / 2))
    expected = logsumexp(terms) + np.log(4e-4 / 0.2 / 96 / len(responses))
    assert expected > 15
    assert ours == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("chirp_mass", [60.0, 90.0])
def test_the_integral_finds_the_source_where_higher_modes_are_as_loud_as_the_dominant(chirp_mass):
    unequal = {"chirp_mass": chirp_mass, "mass_ratio": 0.15, "theta_jn": 1.4, "a_1": 0.1}
    interferometers, source = injected(1, SOURCE | unequal, 60, NETWORKS[1])
    priors = with_isotropic_spins(reference_priors(luminosity_distance=Uniform(10, 5000)))
    likelihood, rng = likelihood_of(interferometers, XPHM, 60, priors), np.random.default_rng(0)
    samples = likelihood.extrinsic_samples(scored(likelihood, source, 200, rng)[1][:, 0], rng)
    theirs = bilby.gw.GravitationalWaveTransient(interferometers, waveform_generator(XPHM))
    assert samples["ln_likelihood"].max() > theirs.log_likelihood_ratio(source) - 5


def test_no_data_at_all_are_the_limit_of_very_little():
    interferometers, found = simulated(0), []
    for scale in (1e-6, 0):
        for each in interferometers:
            each.strain_data.frequency_domain_strain = scale * each.frequency_domain_strain
        likelihood = likelihood_of(interferometers, XPHM, 0)
        found.append(mean_and_error(scored(likelihood, SOURCE, 100, np.random.default_rng(0))[0]))
    assert found[0][0] < -1
    assert found[1][0] == pytest.approx(found[0][0], abs=0.01)


@pytest.mark.parametrize("approximant", MODES)
def test_templates_are_close_to_lals_across_the_widest_prior(approximant):
    wide = {"chirp_mass": bilby.core.prior.LogUniform(5, 200), "mass_ratio": Uniform(0.125, 1)}
    priors = with_isotropic_spins(reference_priors(), 0.99, **wide)
    cube = PriorCube(check_priors(priors, tuned_waveforms("signal", approximant)))
    parameters = cube.parameters(np.random.default_rng(0).random((40, DIMENSIONS)))
    errors = likelihood_of(simulated(0), approximant, 25).interpolation_error(parameters)
    assert 0 < np.median(errors) < 2e-3
    assert np.quantile(errors, 0.9) < 1e-2


@pytest.mark.parametrize("changes", [{}, {"a_1": 0.5}, {"tilt_1": Uniform(0, 1)}])
def test_a_proposals_density_is_that_of_its_draws(changes):
    """Then the weights of the prior, and of any function with a known integral, average right."""
    priors = with_isotropic_spins(reference_priors(), **changes)
    cube, rng = (
        PriorCube(check_priors(priors, tuned_waveforms("signal", XPHM))),
        np.random.default_rng(1),
    )
    mapping = Reparametrisation(
        cube, 0.05 * rng.standard_normal(4), 0.05 * rng.standard_normal(12), 1.1, (0.2, 0.7)
    )
    points = rng.random((3000, DIMENSIONS))
    back, valid = mapping.points(*mapping.coordinates(points)[:2])
    assert valid.all()
    np.testing.assert_allclose(back, points, atol=1e-6)
    weights = points[:, 2] * points[:, 8] / (points[:, 2] @ points[:, 8])
    mixture = fit_in_cube(mapping, points, weights, 3, np.ones(DIMENSIONS))
    proposal = CubeProposal([mixture], [0.9])
    drawn, valid = proposal.points(rng.random((60_000, UNIFORMS)))
    values = np.where(valid, 4 * drawn[:, 2] * drawn[:, 8], 0) / proposal.density(
        drawn.clip(1e-9, 1 - 1e-9)
    )
    assert values.mean() == pytest.approx(1, abs=3.5 * values.std() / np.sqrt(len(values)))
    assert values.std() < 3


@pytest.mark.parametrize("misled", [False, True])
def test_screening_gains_on_a_ridge_and_a_wrong_surrogate_adds_no_bias(misled):
    """The likelihood is a Gaussian about a curve in two of the cube's axes, with integral 1."""
    cube = PriorCube(
        check_priors(with_isotropic_spins(reference_priors()), tuned_waveforms("signal", XPHM))
    )
    rng, count, width = np.random.default_rng(2), 4000, 0.01

    def ln_likelihood(points):
        return norm.logpdf(points[:, 0], 0.3 + 0.4 * points[:, 1] ** 2, width)

    tried = rng.random((2000, DIMENSIONS))
    even = np.full(len(tried), 1 / len(tried))
    proposal = CubeProposal(
        [fit_in_cube(Reparametrisation(cube), tried, even, 1, np.ones(DIMENSIONS))], [0.5]
    )
    screened = screen(proposal, tried, ln_likelihood(1 - tried if misled else tried), 1.0, 700, rng)
    squares = []
    for each in (proposal, screened):
        points = each.draw(count, rng)
        weights = np.exp(ln_likelihood(points)) / each.density(points) / count
        squares.append(np.sum(weights**2))
        assert len(points) == pytest.approx(count, rel=0.2)
        assert weights.sum() == pytest.approx(1, abs=3.5 * np.sqrt(squares[-1]))
    assert squares[1] < (5 if misled else 0.25) * squares[0]


def test_the_cube_interpolates_each_priors_quantiles():
    quantiles = check_priors(
        with_isotropic_spins(reference_priors()), tuned_waveforms("signal", XPHM)
    )
    rng = np.random.default_rng(3)
    tails = 10 ** rng.uniform(-14, 0, (500, DIMENSIONS))
    points = np.vstack([tails, 1 - tails, np.outer([0, 1, -1e-17, 1 + 1e-15], np.ones(DIMENSIONS))])
    for name, axis, found in zip(
        PARAMETERS, points.T, PriorCube(quantiles).parameters(points).T, strict=True
    ):
        np.testing.assert_allclose(found, np.interp(axis, QUANTILES, quantiles[name]), atol=1e-9)


def test_a_constraint_that_cuts_is_normalised_as_in_bilby():
    limits = {"mass_1": Constraint(20, 70), "total_mass": Constraint(0, 110)}
    priors = with_isotropic_spins(reference_priors(), **limits)
    cube = PriorCube(check_priors(priors, tuned_waveforms("signal", XPHM)))
    points = np.random.default_rng(0).random((100_000, DIMENSIONS))
    draws = dict(zip(SHAPE, cube.parameters(points).T, strict=True))
    allowed = bilby.gw.prior.BBHPriorDict(dict(priors)).evaluate_constraints(draws) > 0
    assert np.array_equal(cube.allows(points), allowed)
    assert np.exp(cube.ln_volume) == pytest.approx(allowed.mean(), abs=0.005)
