"""The shared banks, and the frequencies on which their templates are filtered."""

from dataclasses import replace

import numpy as np
import pytest
from evidences.problems import reference_priors, simulated

from gwodds.evidences.interferometers import tuned_inputs
from gwodds.evidences.tuned.matched_filter import MatchedFilter
from gwodds.evidences.tuned.samplers.bank import ProductionBanks, pilot_bank
from gwodds.evidences.tuned.sampling import marginal_likelihood
from gwodds.evidences.tuned.template_batch import TemplateBatch
from gwodds.model.hypotheses import SIGNAL


@pytest.fixture(scope="module")
def likelihood():
    segment, tables = tuned_inputs(simulated(0, snr=30), reference_priors(), SIGNAL, "IMRPhenomXAS")
    return marginal_likelihood(segment, SIGNAL, tables, "IMRPhenomXAS")


def test_the_banks_of_a_seed_fill_each_other_s_gaps(likelihood):
    banks = ProductionBanks(likelihood.space, seed=3, most=1024)

    def ripple(count):
        points = np.vstack([banks.part(index, 0, 256).points for index in range(count)])
        counts = np.array([np.histogram(axis, 45, (0, 1))[0] for axis in points.T])
        return counts.std() / counts.mean()

    assert ripple(16) < ripple(1) / 4, "16 independent banks would do as well"


def test_the_likelihood_sees_the_data_only_through_the_filter_it_is_handed(likelihood):
    loud, tables = tuned_inputs(simulated(0, snr=30), reference_priors(), SIGNAL, "IMRPhenomXAS")
    silent = replace(loud, strain={name: 0 * each for name, each in loud.strain.items()})
    handed = marginal_likelihood(
        silent, SIGNAL, tables, "IMRPhenomXAS", lambda _, *rest: MatchedFilter(loud, *rest)
    )
    batch = TemplateBatch.alike(pilot_bank(likelihood.space).templates, 16, None, 0)
    assert np.array_equal(handed.score(batch).ln_likelihood, likelihood.score(batch).ln_likelihood)


def test_heavy_templates_lose_nothing_by_ending_early(likelihood):
    templates = pilot_bank(likelihood.space).templates
    whole, heavy = likelihood.filter(templates), likelihood.filter(templates[-32:])
    assert not np.array_equal(heavy.z, whole.z[-32:])
    assert abs(heavy.z - whole.z[-32:]).max() < 2e-3
    assert heavy.norm == pytest.approx(whole.norm[-32:], rel=1e-5)
