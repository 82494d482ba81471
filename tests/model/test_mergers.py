"""The population of mergers against astropy, gwpopulation and its own normalisation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

from gwodds.model.mergers import PUBLISHED, ln_merger_density, redshift

PLAIN = replace(PUBLISHED, broad_share=0.0)


def test_redshifts_and_volumes_are_those_of_planck15():
    from astropy.cosmology import Planck15

    z = np.geomspace(0.002, 3, 30)
    distance = Planck15.luminosity_distance(z).value
    assert redshift(distance) == pytest.approx(z, rel=3e-4)
    step = Planck15.luminosity_distance(z * (1 + 1e-5)).value - distance
    volume = 4e-9 * np.pi * Planck15.differential_comoving_volume(z).value * z * 1e-5 / step

    def rate(z):
        return (1 + z) ** 2.9 / (1 + ((1 + z) / 2.9) ** 5.6)

    expected = volume / (1 + z) * rate(z) / rate(0.2)
    assert np.exp(PUBLISHED.ln_distance_density(distance)) == pytest.approx(expected, rel=1e-3)


def test_masses_are_those_of_gwpopulation():
    mass = pytest.importorskip("gwpopulation.models.mass")
    rng = np.random.default_rng(0)
    primary = rng.uniform(7, 86, 300)
    ratio = rng.uniform(6 / primary, 1)
    names = ("alpha", "beta", "mmin", "mmax", "lam", "mpp", "sigpp", "delta_m")
    expected = mass.SinglePeakSmoothedMassDistribution(normalization_shape=(2000, 1000))(
        {"mass_1": primary, "mass_ratio": ratio}, **{n: getattr(PUBLISHED, n) for n in names}
    )
    assert PUBLISHED.mass_density(primary, ratio) == pytest.approx(expected, rel=5e-3)


def test_spins_are_gwpopulations_projected_on_the_axis():
    spin = pytest.importorskip("gwpopulation.models.spin")
    unit = qmc.Sobol(4, seed=0).random(2**18)
    drawn = {"a_1": unit[:, 0], "a_2": unit[:, 1]}
    drawn |= {"cos_tilt_1": 2 * unit[:, 2] - 1, "cos_tilt_2": 2 * unit[:, 3] - 1}
    names = ("xi_spin", "sigma_spin", "alpha_chi", "beta_chi")
    weights = 4 * spin.iid_spin(drawn, amax=1, **{n: getattr(PUBLISHED, n) for n in names})
    edges = [-1, -0.2, 0, 0.1, 0.3, 1]
    chi = [drawn[f"a_{body}"] * drawn[f"cos_tilt_{body}"] for body in (1, 2)]
    expected = np.histogram2d(*chi, [edges, edges], weights=weights)[0] / len(weights)
    grid = [each.ravel() for each in np.meshgrid(*[np.arange(-0.999, 1, 0.002)] * 2)]
    found = np.histogram2d(*grid, [edges, edges], weights=PUBLISHED.spin_density(*grid))[0]
    assert found * 0.002**2 == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("population", [PLAIN, replace(PUBLISHED, broad_share=1.0)])
def test_every_merger_at_a_distance_has_some_masses_and_spins(population):
    unit = qmc.Sobol(4, seed=1).random(2**17)
    samples = {
        "chirp_mass": 2000 ** unit[:, 0],
        "mass_ratio": unit[:, 1],
        "chi_1": 2 * unit[:, 2] - 1,
        "chi_2": 2 * unit[:, 3] - 1,
        "luminosity_distance": np.full(len(unit), 3000.0),
    }
    volume = 4 * np.log(2000) * samples["chirp_mass"]
    total = np.mean(np.exp(population.ln_density(samples)) * volume)
    assert total == pytest.approx(np.exp(population.ln_distance_density(3000.0)), rel=0.02)


def test_no_corner_of_the_prior_is_vetoed_and_precessing_spins_are_projected():
    corners = np.meshgrid([5, 200], [0.125, 1], [-0.99, 0, 0.99], [-0.99, 0.99], [10, 15_000])
    names = ("chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance")
    samples = {name: each.ravel() for name, each in zip(names, corners, strict=True)}
    aligned = ln_merger_density(samples)
    assert np.ptp(aligned) < 40
    for body in (1, 2):
        samples[f"a_{body}"] = np.full(len(aligned), 0.99)
        samples[f"tilt_{body}"] = np.arccos(samples.pop(f"chi_{body}") / 0.99)
    assert ln_merger_density(samples) == pytest.approx(aligned)
