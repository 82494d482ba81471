import signal
from dataclasses import replace

import numpy as np
import pytest
from evidences.problems import SOURCE, TRIGGER, simulated

from gwodds.checks.edges import beyond_the_prior
from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import CorruptFileError, InputError
from gwodds.evidences.dispatch import check_prior, segment_evidences, write_tables
from gwodds.evidences.interferometers import to_segment
from gwodds.evidences.result import read_evidences, write_evidences
from gwodds.evidences.tuned.marginal import MarginalLikelihood
from gwodds.model.hypotheses import GAUSSIAN, SIGNAL, Hypothesis
from gwodds.model.priors import PRECESSING, REAL_DATA, changed
from gwodds.segments.segment import Window

GLITCH = Hypothesis.of("glitch", "H1")
SETTINGS = EvidenceConfig(live_points=50, samples=50, target_error=0.1)


def segment(seed=0, **injection):
    return to_segment(simulated(seed, **injection), TRIGGER - 0.1, TRIGGER + 0.1)


def run(data, hypothesis=GLITCH, sampler="importance", tables=None, checkpoint=None):
    return segment_evidences(data, hypothesis, REAL_DATA, tables, SETTINGS, sampler, 0, checkpoint)


def test_stored_tables_give_the_same_evidence(tmp_path):
    write_tables(tmp_path / "tables.h5", "glitch", REAL_DATA)
    (stored,), (built,) = run(segment(), tables=tmp_path / "tables.h5"), run(segment())
    assert stored.ln_bayes_factor == built.ln_bayes_factor
    assert stored.posterior.equals(built.posterior)


@pytest.mark.parametrize("hypothesis", [SIGNAL, GLITCH], ids=lambda each: each.name)
def test_windows_that_share_a_filter_equal_windows_alone(hypothesis):
    edges = TRIGGER + 0.2 * np.arange(-2.5, 3)
    windows = tuple(Window(f"w{i}", *edges[i : i + 2]) for i in range(5))
    data = replace(segment(snr=9), windows=windows)
    together = run(data, hypothesis)
    assert np.argmax([each.ln_bayes_factor for each in together]) == 2
    for window, shared in zip(windows, together, strict=True):
        (alone,) = run(replace(data, windows=(window,)), hypothesis)
        error = np.hypot(alone.ln_bayes_factor_error, shared.ln_bayes_factor_error)
        assert shared.name == window.name
        assert abs(shared.ln_bayes_factor - alone.ln_bayes_factor) <= 4 * error
        assert shared.posterior["geocent_time"].between(window.start, window.end).all()


@pytest.fixture
def scored(monkeypatch):
    """Counts batches of likelihood calls, and sends this process SIGTERM at the batch `stop`."""
    score = MarginalLikelihood.score

    def counting(self, batch):
        counting.batches += 1
        if counting.batches == counting.stop:
            signal.raise_signal(signal.SIGTERM)
        return score(self, batch)

    counting.batches, counting.stop = 0, None
    monkeypatch.setattr(MarginalLikelihood, "score", counting)
    return counting


@pytest.mark.parametrize("same_data", [True, False])
def test_sigterm_leaves_a_checkpoint_that_only_the_same_run_resumes(tmp_path, scored, same_data):
    data = segment(snr=15)
    (unbroken,) = run(data, sampler="dynesty")
    whole, scored.batches, scored.stop = scored.batches, 0, 10
    with pytest.raises(SystemExit):
        run(data if same_data else segment(1, snr=15), sampler="dynesty", checkpoint=tmp_path)
    scored.batches, scored.stop = 0, None
    (resumed,) = run(data, sampler="dynesty", checkpoint=tmp_path)
    assert scored.batches == whole - 10 * same_data
    assert resumed.ln_bayes_factor == unbroken.ln_bayes_factor
    assert len(list(tmp_path.iterdir())) == (not same_data)


@pytest.mark.parametrize("hypothesis", [GAUSSIAN, GLITCH], ids=lambda each: each.name)
def test_evidences_survive_their_file(tmp_path, hypothesis):
    written = run(segment(0), hypothesis) + run(segment(1, snr=150), hypothesis)
    write_evidences(tmp_path / "e.h5", written)
    for before, after in zip(written, read_evidences(tmp_path / "e.h5"), strict=True):
        assert vars(replace(before, samples={})) == vars(replace(after, samples={}))
        assert set(before.samples) == set(after.samples)
        for name, values in before.samples.items():
            limits = {"atol": 0, "rtol": 0 if name == "geocent_time" else 1e-6}
            np.testing.assert_allclose(after.samples[name], values, **limits)


def test_a_damaged_file_is_named_and_never_misread(tmp_path):
    path = tmp_path / "e.h5"
    (written,) = run(segment())
    write_evidences(path, [written])
    whole = path.read_bytes()
    at = whole.index(np.float64(written.ln_bayes_factor).tobytes())
    for damaged in (
        whole[: len(whole) // 2],
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :],
    ):
        path.write_bytes(damaged)
        with pytest.raises(CorruptFileError, match=r"e\.h5"):
            read_evidences(path)


def test_a_source_lighter_than_the_prior_is_found_beyond_it():
    data = segment(snr=14, source=SOURCE | {"chirp_mass": 9.5})
    (inside,) = run(data, SIGNAL)
    lower, upper = beyond_the_prior(data, inside)
    assert lower.ln_bayes_factor > inside.ln_bayes_factor + 20 > upper.ln_bayes_factor + 20 - 5
    assert lower.chirp_mass == pytest.approx(9.5, abs=0.3)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"chirp_mass": "Uniform(-5, 10)"}, {}, "priors.signal: the prior on chirp_mass"),
        (PRECESSING, {}, "priors.signal: .*a_1.*IMRPhenomXPHM"),
        ({"chirp_mas": "30"}, {"likelihood": "full"}, "chirp_mas names no parameter"),
        ({"mass_1": "Constraint(1, 2)"}, {"likelihood": "full"}, "leave nothing"),
        ({}, {"likelihood": "full", "approximant": "IMRPhenomZ"}, "no waveform model"),
        ({}, {"likelihood": "full", "sampler": "importance"}, "dynesty alone"),
    ],
)
def test_priors_are_checked_before_any_job(change, settings, message):
    with pytest.raises(InputError, match=message):
        check_prior("signal", changed(REAL_DATA, change), EvidenceConfig(**settings))
