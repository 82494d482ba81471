"""Whole runs on each source of data and each likelihood."""

import threading
from http.server import HTTPServer

import numpy as np
import pytest
from pipeline.projects import LAST_STAGES, SCORING, SMALL, Folder
from segments.test_download import EVENT, Archive

from gwodds.cli import main
from gwodds.errors import InputError
from gwodds.evidences.result import IMPORTED
from gwodds.pipeline.project import open_project
from gwodds.segments.synthetic import write_strain

START = 1_200_127_968


@pytest.mark.slow
def test_gw150914_is_astrophysical_and_a_quiet_time_is_not(shared, tmp_path):
    files = {name: [f"{shared}/strain/*-{name}_*-1126259446-32.hdf5"] for name in ("H1", "L1")}
    folder = Folder(tmp_path / "real").write(
        {
            "outdir": "out",
            "model": "paper",
            "data": {"source": "files", "files": files},
            "candidates": [
                {"name": "GW150914", "gps": 1126259462.4},
                {"name": "quiet", "gps": 1126259470},
            ],
            "context": {"count": 4},
            "evidence": {"sampler": "importance", "segments_per_job": 4, "target_error": 0.1},
        }
    )
    folder.analyse()
    event, quiet = folder.odds().values()
    assert event["p_astro"] > 0.9
    assert event["ln_b_coherence"] > 8
    assert quiet["p_astro"] < 0.01
    signal = next(open_project(folder.out).candidate_evidences())["signal"][0]
    assert np.median(signal.samples["chirp_mass"]) == pytest.approx(31, abs=1)


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """A stand-in for GWOSC on loopback, with one event."""
    strain = write_strain(tmp_path, ["H1", "L1"], START, 64, seed=0, signals=[(START + 32.4, 15)])
    with HTTPServer(("127.0.0.1", 0), Archive) as server:
        server.files = {path.name: path for paths in strain.files.values() for path in paths}
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.fetched, server.faults, server.event_time = [], [], START + 32.4
        monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_from_an_events_name_to_a_report(archive, finished, tmp_path):
    folder = Folder(tmp_path / "first")
    assert main(["init", str(folder.path), "--event", EVENT]) == 0
    folder.edit(outdir="out", context={"count": 2}, evidence={"candidate_sampler": "importance"})
    folder.edit(priors={"signal": finished.plan().priors["signal"]}).take_tables(finished)
    assert folder.jobs_to_run()["download"] == 1
    with pytest.raises(InputError, match="have not been downloaded yet"):
        folder.plan()
    assert not archive.fetched

    folder.run()
    assert folder.odds()[EVENT]["ln_bayes_factors"]["signal"] > 20
    assert "Nothing to be done" in folder.run()
    assert sorted(archive.fetched) == sorted(archive.files)


@pytest.mark.slow
def test_a_precessing_run_on_the_full_likelihood_goes_through_every_stage(tmp_path):
    fixed = {"mass_ratio": 0.8, "a_2": 0.3, "tilt_1": 1.2, "tilt_2": 0.5, "phi_12": 1, "phi_jl": 2}
    fixed |= {"ra": 1, "dec": 0.5, "theta_jn": 0.6, "psi": 0.3, "phase": 1}
    prior = {"chirp_mass": "Uniform(50, 50.5)", "a_1": "Uniform(0.2, 0.8)", **fixed}
    # So far away that the likelihood is nearly flat, and a few hundred calls integrate it.
    prior["luminosity_distance"] = "PowerLaw(alpha=2, minimum=30000, maximum=60000)"
    folder = Folder(tmp_path / "full").write(SMALL)
    folder.edit(
        candidates=[{"name": "precessing", "kind": "signal"}],
        data={"simulation": {"glitch": {"fraction": 0}}},
        context={"count": 1},
        segments={"duration": 2, "window": 0.05, "maximum_frequency": 128},
        priors={"signal": prior},
        evidence={
            "likelihood": "full",
            "approximant": "IMRPhenomPv2",
            "sampler": "dynesty",
            "live_points": 20,
            "samples": 20,
        },
    )
    jobs = {"segments": 2, "evidence": 6, "gaussian_evidence": 2}
    assert folder.analyse() == jobs | LAST_STAGES
    assert 0 < abs(folder.odds()["precessing"]["ln_bayes_factors"]["signal"]) < 1
    (signal,) = next(open_project(folder.out).candidate_evidences())["signal"]
    assert (signal.likelihood, signal.approximant) == ("full", "IMRPhenomPv2")
    assert np.ptp(signal.samples["a_1"]) > 0.1


def test_an_exported_result_opens_in_bilby_and_can_replace_sampling(project, finished, tmp_path):
    import bilby

    path, words = tmp_path / "loud_result.json", [str(project.config), "--name", "loud"]
    assert main(["export", *words, "--to", str(path)]) == 0
    result = bilby.read_in_result(path)
    ln_b = finished.odds()["loud"]["ln_bayes_factors"]["signal"]
    assert result.log_bayes_factor == pytest.approx(ln_b)

    result.log_bayes_factor += 3
    result.log_evidence += 3
    result.save_to_file(str(path), overwrite=True)
    before = project.stored()
    assert main(["import", *words, "--results", str(path)]) == 0
    assert project.analyse() == {"evidence": 1} | SCORING
    assert project.stored().items() > before.items()
    gain = project.odds()["loud"]["ln_odds"] - finished.odds()["loud"]["ln_odds"]
    assert next(open_project(project.out).candidate_evidences())["signal"][0].sampler == IMPORTED
    assert gain == pytest.approx(3, abs=0.01)
