"""The weighted sample of quiet windows stands for all of them."""

import numpy as np
import pytest
from search.chunks import chunk, scan

from gwodds.evidences.tuned.samplers.cells import settle
from gwodds.search import binary_evidence
from gwodds.search.clustering import Cluster
from gwodds.search.quiet_windows import QuietSample


def test_the_weighted_sum_of_b_is_unbiased_and_no_row_carries_much_of_it():
    rng = np.random.default_rng(0)
    statistic = rng.lognormal(-1.5, 1.0, 1500)
    factors = 0.15 * statistic * rng.lognormal(0, 0.5, len(statistic))
    sums = []
    for _ in range(40):
        sample, total = QuietSample(statistic, {"H1": 0 * statistic}, False, rng), 0.0
        for index in rng.permutation(len(statistic)).tolist():
            drawn = sample.draw(Cluster(index, index + 1))
            if drawn and (chance := sample.keep(drawn, np.log(factors[index]))):
                total += factors[index] / chance
        sums.append(total / factors.sum())
    # About twenty windows are drawn blind, so their sum is good to a fifth if all are kept.
    assert np.std(sums) < 0.2
    assert np.mean(sums) == pytest.approx(1, abs=3 * np.std(sums) / np.sqrt(len(sums)))


@pytest.mark.slow
def test_quiet_windows_seldom_need_more_draws_which_would_bias_their_b(monkeypatch):
    extended = []

    def noted(likelihood, cells, chances, counts, shortfall, rng):
        members, enough = settle(likelihood, cells, chances, counts, shortfall, rng)
        extended.append(members.count > counts[0])
        return members, enough

    monkeypatch.setattr(binary_evidence, "settle", noted)
    scan(chunk(96, 11))
    assert len(extended) > 50
    assert np.mean(extended) < 0.03


@pytest.mark.slow
def test_a_quiet_window_keeps_few_samples_unless_it_may_be_listed():
    table = scan(chunk(64, 11)).table
    signals = [each for row in range(len(table)) if (each := table.estimates(row).get("signal"))]
    assert {len(each.samples["chirp_mass"]) for each in signals if each.ln_b > 0.5} == {64}
    assert {len(each.samples["chirp_mass"]) for each in signals if each.ln_b < -3} == {16}
