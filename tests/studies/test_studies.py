"""Small versions of the studies. Each must pass on right evidences and fail on wrong ones."""

import pytest
from studies.stored import sampled, toy

from gwodds.config.root import Config
from validation.calibration import calibration
from validation.coverage import coverage
from validation.families import two_families
from validation.machinery import mean_bayes_factor, posterior_samples
from validation.misfits import misfits
from validation.simulation import Simulation

RATES_ONLY = {"glitch": {"chirp_mass": "as_sampled", "luminosity_distance": "as_sampled"}}
FLAT = {"chirp_mass": 0, "luminosity_distance": 0}


def holds(finding):
    return all(finding.claims.values())


def shifted(by):
    return lambda evidence: {"ln_bayes_factor": evidence.ln_bayes_factor + by}


@pytest.fixture(scope="module")
def strain():
    simulation = {"signal": {"fraction": 0.6}, "glitch": {"fraction": 0.1}}
    return sampled(
        Config.model_validate(
            {
                "data": {"source": "simulation", "simulation": simulation},
                "priors": {"signal": {"luminosity_distance": "PowerLaw(2, 3000, 7000)"}},
                "context": {"count": 80},
                "evidence": {"target_error": 0.15, "samples": 100},
            }
        )
    )


def test_odds_from_simulated_strain_are_calibrated(strain, tmp_path):
    finding = calibration(strain)
    assert holds(finding), finding.numbers
    model, overlap = finding.numbers["model"], finding.numbers["overlap"]
    assert model["ambiguous"] > 10
    assert model["segments"] + overlap["overlapping_signals"] == overlap["segments"] == 80
    finding.write(tmp_path / "a.png", tmp_path / "a.json")
    assert (tmp_path / "a.png").stat().st_size < 100_000


def test_posterior_samples_pass_the_pp_test_unless_biased(strain):
    assert holds(posterior_samples(strain))

    def late(evidence):
        times = evidence.samples["geocent_time"] + 0.03
        return {"samples": {**evidence.samples, "geocent_time": times}}

    assert not holds(posterior_samples(strain.changed("signal", late)))


def test_dropping_overlaps_lowers_the_true_signal_fraction(strain):
    drawn = Simulation.of(strain).without_overlaps()
    assert not drawn.overlaps.any()
    assert drawn.truths["signal.fraction"] == pytest.approx(0.6 * 0.81 / (0.6 * 0.81 + 0.4))


def test_biased_evidences_fail_calibration():
    simulation = {"signal": {"fraction": 0.2}, "glitch": {"fraction": 0.1, "power_laws": FLAT}}
    run = toy(1000, simulation, 2.0, population=RATES_ONLY)
    assert holds(calibration(run))
    assert not holds(calibration(run.changed("signal", shifted(0.5))))


def test_a_small_bias_shows_in_the_mean_bayes_factor():
    run = toy(1000, {"signal": {"fraction": 0}, "glitch": {"fraction": 0}}, loudness=0.2)
    assert holds(mean_bayes_factor(run))
    assert not holds(mean_bayes_factor(run.changed("glitch-L1", shifted(0.04))))


def test_coverage_fails_for_biased_evidences():
    simulation = {"signal": {"fraction": 0.2}, "glitch": {"power_laws": FLAT}}
    run = toy(2000, simulation, 3.0, population=RATES_ONLY)
    finding = coverage(run, blocks=10, reshuffles=1)
    assert holds(finding)
    assert finding.numbers["truth_in_90_percent_interval"] == pytest.approx(0.9, abs=0.12)
    assert not holds(coverage(run.changed("signal", shifted(2)), blocks=10, reshuffles=0))


def test_each_misfit_fails_its_check():
    finding = misfits(toy(600, {}))
    assert len(finding.claims) == 4 and holds(finding), finding.numbers


def test_two_families_are_recovered_and_fit_better_than_one():
    simulation = {
        "signal": {"fraction": 0.2},
        "glitch": {"fraction": 0.1, "power_laws": FLAT},
        "sine_gaussian": {"fraction": 0.3, "power_laws": {"frequency": 1}},
    }
    fixed = {"quality_factor": "as_sampled", "amplitude": "as_sampled"}
    population = RATES_ONLY | {"sine_gaussian": fixed}
    finding = two_families(toy(300, simulation, sine_gaussian=True, population=population))
    assert holds(finding), finding.numbers
    assert len(finding.numbers["recovery"]["hyperparameters"]) == 7
    assert finding.numbers["both"]["ln_evidence"] > finding.numbers["paper"]["ln_evidence"] + 100
