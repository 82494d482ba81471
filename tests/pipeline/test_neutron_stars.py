"""GW190425, in 32 s of L1. A band from 35 Hz keeps the banks small."""

import json
import shutil

import bilby
import numpy as np
import pytest
from pipeline.projects import Folder

from gwodds import analyse
from gwodds.cli import main
from gwodds.errors import InputError
from gwodds.pipeline.costs import estimate_table
from gwodds.pipeline.in_process import settings_of
from gwodds.pipeline.planning import make_plan

GPS = 1240215503.02


@pytest.fixture(scope="module")
def settings(shared):
    return {
        "detectors": ["L1"],
        "data": {"source": "files", "files": {"L1": str(shared / "networks/L-L1_GW190425-*.hdf5")}},
        "segments": {"minimum_frequency": 35},
        "evidence": {"approximant": "IMRPhenomXAS", "target_error": 0.2},
    }


@pytest.fixture(scope="module")
def blind(settings, tmp_path_factory):
    more = {"outdir": "out", "source_classes": ["BNS"], "injections": {"count": 6}}
    folder = Folder(tmp_path_factory.mktemp("blind")).write(settings | more)
    return analyse(folder.config, progress=False)


@pytest.mark.slow
def test_a_blind_scan_ranks_it_first_as_a_bns(blind):
    best, second = blind.events.iloc[0], blind.events.iloc[1]
    assert best.gps == pytest.approx(GPS, abs=0.05) and best.ln_odds > second.ln_odds + 5
    assert best.chirp_mass == pytest.approx(1.487, abs=0.003)
    assert best.p_bns == pytest.approx(best.p_astro) and best.has_ns == best.has_remnant == 1
    assert np.isnan(best.p_nsbh) and best.not_searched == "NSBH"
    assert best.ln_odds == pytest.approx(best.ln_odds_ceiling, abs=0.1) and 0 < best.far < 12
    assert best.snr_L1 > 10 and (blind.outdir / "skymaps" / f"{best['name']}.fits").exists()
    population = json.loads((blind.outdir / "odds.json").read_text())["population"]
    assert "GWTC-3" in population["mergers"] and "GWTC-4.0" in population["bns_rate"]
    assert "its class is BNS (100%)" in (blind.outdir / "report.html").read_text()
    assert "bns_rate" in blind.hyper_posterior.samples
    assert "nsbh_rate" not in blind.hyper_posterior.samples


@pytest.mark.slow
def test_its_injections_hold_neutron_stars_with_a_volume_of_their_own(blind):
    assert (blind.injections.mass_1 < 3).any() and (blind.injections.mass_2 > 3).any()
    sensitivity = json.loads((blind.outdir / "odds.json").read_text())["sensitivity"]
    assert {each["source_class"] for each in sensitivity["volume_times"]} == {"BBH", "BNS"}


@pytest.mark.slow
def test_a_light_reported_mass_is_scored_in_its_class_without_the_key(settings, blind, tmp_path):
    shutil.copytree(blind.outdir / "tables", tmp_path / "tables")
    listed = [(GPS, 1.487), (GPS + 9, 1.2), (GPS + 6, 0.5)]
    candidates = [{"name": f"m{mass}", "gps": gps, "chirp_mass": mass} for gps, mass in listed]
    more = {"outdir": tmp_path, "candidates": candidates, "context": {"count": 0}}
    run = analyse(settings | more, progress=False)
    signal, noise = run.candidates.itertuples()
    assert signal.verdict != "noise" and noise.verdict == "noise"
    assert signal.ln_b_signal == pytest.approx(blind.events.ln_b_signal[0], abs=3)
    assert run.not_scored.name.tolist() == ["m0.5"]
    for name in ("m1.487", "m1.2"):
        classes = json.loads((tmp_path / "p_astro" / f"{name}.json").read_text())
        assert sum(classes.values()) == pytest.approx(1)
    assert json.loads((tmp_path / "em_bright" / "m1.487.json").read_text())["HasNS"] == 1
    entry = json.loads((tmp_path / "odds.json").read_text())["candidates"][1]
    assert 1.1 < entry["chirp_mass_range"][0] < 1.2 < entry["chirp_mass_range"][1] < 1.3

    posterior = run.posterior("m1.487")
    assert posterior.attrs["effective_samples"] >= 2000
    assert posterior.log_likelihood.max() == pytest.approx(signal.snr**2 / 2, abs=4)
    assert posterior.lambda_tilde.quantile(0.9) < 600  # As arXiv:2001.01761 finds for low spins.
    path = tmp_path / "result.json"
    assert not main(["export", "--outdir", str(tmp_path), "--name", "m1.487", "--to", str(path)])
    setting = bilby.read_in_result(path).meta_data["likelihood"]
    assert setting["f_final"] == 1000 and setting["duration"] == 32


def test_the_estimate_shows_what_the_classes_cost(settings, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # A cached bank would cost nothing.

    def hours(classes):
        given = settings | {"outdir": tmp_path, "source_classes": classes}
        total = estimate_table(make_plan(settings_of(given))[0]).split("\ntotal")[1]
        return float(total.split()[1])

    assert hours(["BBH"]) < hours(["BNS"]) < hours(["BNS", "NSBH"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"priors": {"signal": {"chirp_mass": "Uniform(12, 80)"}}}, "begins at 12"),
        ({"population": {"signal": {"chirp_mass": "power_law"}}}, "remove population.signal"),
        ({"population": {"bns_rate": "Normal(0, 1)"}}, "population.bns_rate"),
    ],
)
def test_a_gap_or_a_population_that_it_cannot_honour_is_refused(settings, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        make_plan(settings_of(settings | {"outdir": tmp_path, "source_classes": "BNS"} | change))
