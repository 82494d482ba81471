"""The placed bank covers its prior, and evidences through it miss no peak."""

from dataclasses import replace

import numpy as np
import pytest
from search.chunks import BINARY, GRID, PRIOR, PSD, START, chunk, tables, transient

from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.evidences.tuned import placement
from gwodds.evidences.tuned.prior_checks import tabulate_priors
from gwodds.evidences.tuned.prior_tables import read_tables, write_tables
from gwodds.evidences.tuned.sampling import tuned_evidences
from gwodds.evidences.tuned.templates import TemplateSpace, template_space
from gwodds.model.families.binary import Binary
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.model.priors import prior_dict
from gwodds.segments.segment import Window

WAVEFORMS, BAND = Binary("IMRPhenomXAS"), GRID.frequencies[GRID.in_band]
WINDOW = Window("w", START + 12.4, START + 12.6)
PLACED = EvidenceConfig(sampler="importance", bank="placed", target_error=0.05, live_points=100)


def segment_of(seed, *transients):
    return chunk(16, seed, transients).view(START, START).segment(WINDOW)


def test_a_cells_members_match_its_template():
    space, bank = template_space(WAVEFORMS, tables("signal"), BAND), tables("signal").bank
    rows = np.random.default_rng(0).integers(len(bank.pool), size=100)
    pairs = [
        WAVEFORMS.waveforms(space.parameters(points), BAND) / np.sqrt(PSD["H1"][GRID.in_band])
        for points in (bank.pool[rows], bank.points[bank.cells[rows]])
    ]
    member, template = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in pairs)
    match = abs(np.fft.ifft(member * template.conj(), 2**15, norm="forward")).max(axis=1)
    assert match.min() > 1 - 1.5 * placement.MISMATCH
    assert match.mean() > 1 - placement.MISMATCH / 2


def test_cells_are_smaller_where_the_sources_are_expected():
    space = template_space(WAVEFORMS, tables("signal"), BAND)
    plain = placement.place_bank(space)
    refined = placement.place_bank(space, expected=lambda pool, _: 1.0 * (pool[:, 0] < 0.05))
    counts = [np.histogram(each.points[:, 0], [0, 0.05, 0.1, 1])[0] for each in (plain, refined)]
    assert counts[1][0] > 1.5 * counts[0][0]
    assert counts[1][2] == pytest.approx(counts[0][2], rel=0.15)


def test_a_prior_that_needs_too_many_templates_is_refused(monkeypatch):
    monkeypatch.setattr(placement, "_LEAST_POOL", 4096)
    monkeypatch.setattr(placement, "_MOST_POOL", 4096)
    light = prior_dict({**PRIOR, "chirp_mass": "Uniform(minimum=3, maximum=5)"})
    with pytest.raises(InputError, match=r"chirp_mass needs more than .* raise its minimum"):
        placement.place_bank(TemplateSpace(WAVEFORMS, tabulate_priors(light, WAVEFORMS), BAND))


def test_the_bank_is_stored_with_the_tables(tmp_path):
    write_tables(tmp_path / "tables.h5", tables("signal"))
    read, made = read_tables(tmp_path / "tables.h5"), tables("signal")
    assert np.array_equal(read.bank.points, made.bank.points)
    assert read.floored[0].prior.least_snr == made.floored[0].prior.least_snr == 5
    assert np.array_equal(read.floored[1].residual, made.floored[1].residual)


@pytest.mark.parametrize("hypothesis", [SIGNAL, Hypothesis.of("glitch", "L1")])
def test_quiet_evidences_are_those_of_random_banks(hypothesis):
    ours, theirs = (
        tuned_evidences(segment_of(1), hypothesis, tables("signal"), settings, 0)[0]
        for settings in (PLACED, PLACED.model_copy(update={"bank": "random"}))
    )
    error = np.hypot(ours.ln_bayes_factor_error, theirs.ln_bayes_factor_error)
    assert "optimal_snr" in ours.samples.keys() - theirs.samples.keys()
    assert ours.ln_bayes_factor == pytest.approx(theirs.ln_bayes_factor, abs=3 * error)


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "snr"), [("importance", 30), ("dynesty", 11)])
def test_a_light_binarys_evidence_is_that_of_a_prior_around_it(sampler, snr):
    segment = segment_of(2, transient("signal", BINARY | {"chirp_mass": 9.4}, 12.5, snr))
    settings = PLACED.model_copy(update={"sampler": sampler})
    (wide,) = tuned_evidences(segment, SIGNAL, tables("signal"), settings, 0)
    around = prior_dict({**PRIOR, "chirp_mass": "LogUniform(minimum=9.2, maximum=9.6)"})
    narrow = replace(tables("signal"), quantiles=tabulate_priors(around, WAVEFORMS).quantiles)
    (found,) = tuned_evidences(
        segment, SIGNAL, narrow, PLACED.model_copy(update={"bank": "random"}), 0
    )
    expected = found.ln_bayes_factor + np.log(np.log(9.6 / 9.2) / np.log(100 / 9))
    error = np.hypot(wide.ln_bayes_factor_error, found.ln_bayes_factor_error)
    assert wide.sampler == sampler
    assert error < 0.35
    assert wide.ln_bayes_factor == pytest.approx(expected, abs=3 * error)
