"""The realistic model, from strain to events.csv. A narrow prior keeps its bank small."""

import json
import shutil
from dataclasses import replace

import pytest
from pipeline.projects import (
    LAST_STAGES,
    SCAN_SIGNAL,
    SCAN_START,
    SHORT_SCAN,
    Folder,
    job_counts,
    short_scan,
)
from release.outdirs import assert_agree

from gwodds import analyse, open_run
from gwodds.cli import main
from gwodds.errors import InputError
from gwodds.pipeline import scan_job
from gwodds.pipeline.project import open_project
from gwodds.segments.synthetic import write_strain

pytestmark = pytest.mark.slow
GLITCH, ALONE = SCAN_START + 10.74, SCAN_START + 1016
CANDIDATES = [
    {"name": "signal", "gps": SCAN_SIGNAL},
    {"name": "glitch", "gps": GLITCH},
    {"name": "alone", "gps": ALONE},
]


@pytest.fixture(scope="session")
def scanned(shared_run):
    """The last candidate lies in data of H1 alone."""

    def make(folder):
        write_strain(folder.path, ["H1"], SCAN_START + 1000, 32)
        short_scan(folder.path, candidates=CANDIDATES).analyse()

    return shared_run("a short scan", make)


@pytest.fixture
def scan(scanned, tmp_path):
    return scanned.copy(tmp_path / "copy")


@pytest.fixture(scope="module")
def aligned(scanned, tmp_path_factory):
    """The same run, with the scan's own waveforms for the candidates."""
    folder = scanned.copy(tmp_path_factory.mktemp("aligned") / "copy")
    folder.edit(evidence={"approximant": "IMRPhenomXAS"}).analyse()
    return folder


def test_a_scan_finds_the_signal_and_not_the_glitch(scanned):
    run = open_run(scanned.out)
    best, others = run.events.iloc[0], run.events.iloc[1:]
    assert best.gps == pytest.approx(SCAN_SIGNAL, abs=0.05)
    assert best.p_astro > 0.99
    assert others.p_astro.max() < 0.5
    assert abs(others.gps - GLITCH).min() < 0.1
    odds = scanned.odds()
    assert odds["signal"]["p_astro"] > 0.99
    assert odds["glitch"]["p_astro"] < 0.5
    seconds = json.loads((scanned.out / "odds.json").read_text())["context"]["seconds"]
    assert (seconds["scanned"], sum(seconds.values())) == (47 + 31, 48 + 32)


def assert_events_agree_with_candidates(folder):
    run, pairs = open_run(folder.out), {}
    for candidate in run.candidates[:2].itertuples():
        (event,) = run.events[abs(run.events.gps - candidate.gps) < 0.1].itertuples()
        pairs[candidate.name] = [(each.ln_odds, each.ln_odds_error) for each in (event, candidate)]
    assert list(pairs) == ["signal", "glitch"]
    assert_agree(pairs)


def test_a_precise_scan_gives_a_transient_the_odds_that_it_has_as_a_candidate(aligned, tmp_path):
    folder = aligned.copy(tmp_path / "copy")
    folder.edit(scan={"target_error": 0.03, "samples": 200}, evidence={"target_error": 0.02})
    folder.edit(candidates=CANDIDATES[:2]).analyse()
    assert_events_agree_with_candidates(folder)


def test_the_default_scan_does_so_within_its_stated_errors(aligned):
    assert_events_agree_with_candidates(aligned)


def test_a_candidate_is_scored_in_the_detectors_that_were_observing(scanned):
    alone = scanned.odds()["alone"]
    assert "detector-missing" in alone["warning_codes"]
    assert "blip-H1" in alone["ln_bayes_factors"]
    assert not [name for name in alone["ln_bayes_factors"] if "L1" in name]
    assert alone["p_astro"] < 0.01


def test_a_segment_lacks_the_glitch_beside_it(scanned):
    project = open_project(scanned.out)
    segment = next(project.segments("candidates"))
    (gate, *_) = sorted(segment.noise["H1"].gates, key=lambda each: -each.snr)
    assert (gate.start + gate.end) / 2 == pytest.approx(GLITCH, abs=0.1)
    removed = project.subtracted("candidates", segment.name).neighbours["H1"]
    snr = (4 / segment.duration * sum(abs(removed) ** 2 / segment.psd["H1"])) ** 0.5
    assert snr == pytest.approx(11, abs=3)


def test_the_workflow_gives_the_same_events(scanned, tmp_path):
    write_strain(tmp_path, ["H1"], SCAN_START + 1000, 32)
    folder = short_scan(tmp_path)
    assert job_counts(folder.run()) == {"search_tables": 1, "scan": 1} | LAST_STAGES
    assert (folder.out / "events.csv").read_text() == (scanned.out / "events.csv").read_text()


def test_more_data_cost_their_own_chunks_and_a_failure_loses_no_other(scan, monkeypatch):
    for offset in (-500, 500):
        write_strain(scan.path, start=SCAN_START + offset, duration=16, seed=offset + 500)
    scan.edit(candidates=[])
    assert scan.jobs_left() == {"scan": 1} | LAST_STAGES
    real, scanned = scan_job.scan_chunks, []

    def failing_at_first(specs, *arguments):
        scanned.append(int(specs[0].windows[0].start) - SCAN_START)
        if len(scanned) == 1:
            raise FloatingPointError("overflow")
        return (replace(each, lost_seconds=1.5) for each in real(specs, *arguments))

    monkeypatch.setattr(scan_job, "scan_chunks", failing_at_first)
    with pytest.raises(InputError, match=f"failed on scan-{SCAN_START - 499}: FloatingPointError"):
        scan.analyse()
    assert "FAILED scan" in scan.status(succeeds=False)
    scan.analyse()
    assert scanned == [-499, 501, -499]
    starts = [each.start - SCAN_START for each in open_project(scan.out).chunks()]
    assert starts == [-499, 1, 501, 1001]
    seconds = json.loads((scan.out / "odds.json").read_text())["context"]["seconds"]
    assert seconds["scanned"] == 47 + 31 + 30 - 3
    assert seconds["lost under long glitches"] == 3
    scan.edit(context={"exclude": [f"scan-{SCAN_START + 501}"]})
    assert scan.jobs_left() == LAST_STAGES


def test_another_project_reuses_the_scan(scanned, tmp_path):
    folder = Folder(tmp_path).write(
        SHORT_SCAN | {"candidates": CANDIDATES[:1], "context": {"reuse": str(scanned.out)}}
    )
    for path in scanned.path.glob("*.hdf5"):
        shutil.copy(path, tmp_path)
    assert "scan" not in folder.analyse()
    tables = sorted(folder.out.glob("tables/*"))
    assert [p.read_bytes() for p in tables] == [
        p.read_bytes() for p in sorted(scanned.out.glob("tables/*"))
    ]
    assert folder.odds()["signal"]["ln_odds"] == pytest.approx(scanned.odds()["signal"]["ln_odds"])


def test_a_long_scan_is_fitted_from_stored_days_and_a_reused_one_is_not_fitted(
    plain, tmp_path, monkeypatch
):
    monkeypatch.setattr("gwodds.pipeline.models.realistic_model.LONG_SCAN_SECONDS", 0)
    folder = plain.copy(tmp_path / "long").edit(population={"merger_rate": 30})
    folder.analyse()
    assert len(list(folder.out.glob("context/days/*.h5"))) == 1
    ours, theirs = (open_run(each.out).events.iloc[0] for each in (folder, plain))
    assert (ours.gps, ours.p_astro) == pytest.approx((theirs.gps, theirs.p_astro), abs=1e-3)

    monkeypatch.setattr("gwodds.population.realistic.long_scans.long_scan_context", None)
    monkeypatch.setattr("gwodds.population.fit.hyper_posterior.fit", None)
    reusing = folder.edit(outdir="alert", context={"reuse": str(folder.out)})
    assert analyse(reusing.config, progress=False).events.ln_odds[0] == ours.ln_odds


def test_glitch_populations_weigh_precessing_and_aligned_samples_alike(scanned, aligned):
    def factors(folder):
        run = open_run(folder.out)
        found = run.context.candidates(run.evidences("candidates")).ln_factors
        return [found[name][0] for name in ("glitch-H1", "glitch-L1")]

    approximants = [each.odds()["signal"]["approximant"] for each in (scanned, aligned)]
    assert approximants == ["IMRPhenomXPHM", "IMRPhenomXAS"]
    assert factors(scanned) == pytest.approx(factors(aligned), abs=0.35)


def test_a_counted_context_takes_the_place_of_the_scan(scan):
    assert "scan" not in scan.edit(context={"count": 2}).analyse()
    assert open_run(scan.out).hyper_posterior.count == 2
    assert scan.odds()["signal"]["p_astro"] > 0.99
    assert not (scan.out / "events.csv").exists()


@pytest.mark.parametrize("through", ["analyse", "workflow"])
@pytest.mark.usefixtures("small_posteriors")
def test_the_best_events_are_followed_up_with_precession(through, scanned, scan):
    scan.edit(candidates=[], scan={"follow_up": 3})
    scan.edit(evidence={"candidate_approximant": "IMRPhenomPv2", "target_error": 0.3})
    assert scan.plan().awaits_ranking and "scan" not in scan.jobs_left()
    scan.analyse() if through == "analyse" else scan.run()
    assert not scan.jobs_left()
    events = open_run(scan.out).events
    assert events.loc[:, :"far"].equals(open_run(scanned.out).events.loc[:, :"far"])
    assert list(scan.odds()) == events.name[:3][events.p_astro >= 0.01].tolist()
    best, candidate = scan.odds()[events.name[0]], scanned.odds()["signal"]
    assert best["gps"] == pytest.approx(SCAN_SIGNAL, abs=0.05)
    assert best["approximant"] == "IMRPhenomPv2" and best["chi_p"]
    aligned = [e["ln_bayes_factors"]["signal"] - e["ln_b_precession"] for e in (best, candidate)]
    assert aligned[0] == pytest.approx(aligned[1], abs=0.7)
    assert best["ln_odds"] == pytest.approx(candidate["ln_odds"], abs=1.5)
    assert "The evidence for precession is" in (scan.out / "report.html").read_text()


def test_a_candidate_is_not_followed_up_as_an_event(scan):
    plan = scan.edit(scan={"follow_up": 1}).plan()
    assert [name for _, name in plan.labels] == [each["name"] for each in CANDIDATES]
    assert not plan.awaits_ranking


@pytest.mark.usefixtures("small_posteriors")
def test_the_commands_know_a_scan(scan, capsys):
    def gwodds(command, *words):
        return main([command, str(scan.config), *map(str, words)])

    assert gwodds("estimate") == 0
    assert "Scan: 0.022 hours in 2 chunks. Candidates: 3." in capsys.readouterr().out
    path, event = scan.path / "result.json", open_run(scan.out).events.name[0]
    assert gwodds("export", "--name", event, "--hypothesis", "blip-L1", "--to", path) == 1
    assert "a candidate has those of the glitches" in capsys.readouterr().err
    assert gwodds("export", "--name", "alone", "--hypothesis", "blip-L1", "--to", path) == 1
    assert "L1 was not observing" in capsys.readouterr().err
    assert gwodds("export", "--name", "signal", "--to", path) == 0
    assert gwodds("import", "--name", "signal", "--results", path) == 0
    assert scan.jobs_left()["evidence"] == 1
