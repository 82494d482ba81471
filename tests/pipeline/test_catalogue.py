"""What a scan gives to publish: its table, sky maps, posteriors and classes."""

import json
import re
import shutil

import bilby
import numpy as np
import pytest
from astropy.io import fits
from pipeline.projects import SCAN_SIGNAL

from gwodds import analyse, open_run
from gwodds.catalogue.sources import read_sources
from gwodds.cli import main
from gwodds.errors import InputError
from gwodds.pipeline.project import open_project
from gwodds.pipeline.source_job import describe_sources

pytestmark = pytest.mark.slow
ESTIMATES = ("chirp_mass", "mass_1_source", "mass_2_source", "chi_eff", "luminosity_distance")


@pytest.fixture(scope="module")
def scanned(plain, tmp_path_factory):
    """A copy, since a posterior is stored in its outdir."""
    return plain.copy(tmp_path_factory.mktemp("catalogue") / "copy")


@pytest.fixture(scope="module")
def run(scanned):
    return open_run(scanned.out)


def test_an_event_has_every_column_and_a_sky_map(run):
    best = run.events.iloc[0]
    assert (best.event, best.utc[:21]) == ("GW180114_212002", "2018-01-14T21:20:02.3")
    assert best.snr == pytest.approx(20, abs=3)
    assert np.hypot(best.snr_H1, best.snr_L1) == pytest.approx(best.snr, abs=0.5)
    assert all(best[f"{k}_lower"] < best[k] < best[f"{k}_upper"] for k in ESTIMATES)
    assert best.p_bbh == best.p_astro and np.isnan([best.p_bns, best.p_nsbh]).all()
    assert best.not_searched == "BNS NSBH" and 10 < best.sky_area < 5000
    header = fits.getheader(run.outdir / "skymaps" / f"{best['name']}.fits", 1)
    assert header["DISTMEAN"] == pytest.approx(best.luminosity_distance, rel=0.15)
    assert best["name"] in run._repr_html_()


def test_a_posterior_has_enough_samples_and_bilbys_likelihood_and_prior(scanned, run):
    best = run.events.iloc[0]
    samples = run.posterior(best["name"])
    assert samples.attrs["effective_samples"] >= 2000 and samples.chirp_mass.nunique() >= 2000
    assert samples.equals(run.posterior(best.event))
    assert samples.geocent_time.median() == pytest.approx(SCAN_SIGNAL, abs=0.05)
    assert samples.mass_1.to_numpy() == pytest.approx(
        samples.mass_1_source * (1 + samples.redshift)
    )
    # Fitting the best waveform gains half a unit of ln L for each parameter that is measured.
    assert 1 < samples.log_likelihood.max() - samples.log_likelihood.mean() < 7
    assert samples.log_likelihood.max() == pytest.approx(best.snr**2 / 2, abs=6)

    path = scanned.path / "event.json"
    assert main(["export", str(scanned.config), "--name", best.event, "--to", str(path)]) == 0
    result = bilby.read_in_result(str(path))
    assert result.posterior.log_likelihood.to_numpy() == pytest.approx(samples.log_likelihood)
    sampled = {name: samples[name].to_numpy() for name in result.search_parameter_keys}
    assert result.priors.ln_prob(sampled, axis=0) == pytest.approx(samples.log_prior, abs=0.05)


def test_a_name_that_is_not_in_the_run_is_refused(run):
    with pytest.raises(InputError, match="no candidate, event or window is called 'GW150914'"):
        run.posterior("GW150914")


def test_a_scans_context_has_evidences(run):
    found = {each.name: each for batch in run.evidences("context") for each in batch["signal"]}
    best = run.events.iloc[0]
    assert found[best["name"]].ln_bayes_factor == pytest.approx(best.ln_b_signal)


@pytest.mark.parametrize(
    ("follow_up", "count"), [({"p_astro": 0.9}, 1), ({"far": 1}, 1), ({"far": 1e-300}, 0)]
)
def test_the_events_that_pass_a_threshold_are_followed_up(scanned, run, tmp_path, follow_up, count):
    plan = scanned.copy(tmp_path / "copy").edit(scan={"follow_up": follow_up}).plan()
    assert [name for _, name in plan.labels] == list(run.events.name[:count])


def test_more_sky_maps_need_no_new_scan(scanned, tmp_path, monkeypatch):
    monkeypatch.setattr("gwodds.pipeline.source_job._ALWAYS_SAMPLED", 0)
    folder = scanned.copy(tmp_path / "copy")
    for level, has_map in ((1, False), (0.5, True)):
        assert folder.edit(scan={"sky_maps_above": level}).analyse()["scan"] == 0
        assert np.isfinite(open_run(folder.out).events.sky_area.iloc[0]) == has_map


def test_without_its_strain_an_event_keeps_rough_intervals_and_says_so(scanned, run, tmp_path):
    folder = scanned.copy(tmp_path / "copy")
    folder.analyse()
    shutil.rmtree(folder.out / "sources")
    for each in folder.path.glob("*.hdf5"):
        each.unlink()
    (output,) = (project := open_project(folder.out)).plan.source_batches
    describe_sources(project, output)
    source = read_sources([folder.out / output])[run.events.name[0]]
    assert source.sky_map is None and source.warnings[-1].code == "strain-missing"
    assert source.intervals["chirp_mass"].median == pytest.approx(run.events.chirp_mass[0], rel=0.1)


@pytest.mark.parametrize("chirp_mass", [None, "Uniform(minimum=1.48, maximum=1.495)"])
def test_a_binary_neutron_star_is_not_ruled_out_by_a_search_for_black_holes(
    shared, tmp_path, chirp_mass
):
    config = {
        "outdir": tmp_path,
        "detectors": ["L1"],
        "data": {"source": "files", "files": {"L1": str(shared / "networks/L-L1_GW190425-*.hdf5")}},
        "candidates": [{"name": "GW190425", "gps": 1240215503.02}],
        "priors": {"signal": {"chirp_mass": chirp_mass or "LogUniform(minimum=30, maximum=100)"}},
        "evidence": {"approximant": "IMRPhenomXAS", "target_error": 0.2},
        "context": {"count": 0},
    }
    (found,) = analyse(config, progress=False).candidates.itertuples()
    classes = json.loads((tmp_path / "p_astro" / "GW190425.json").read_text())
    assert np.isnan(found.p_bns) and classes["BNS"] is None and "BNS" in found.not_searched
    if chirp_mass:
        assert found.verdict == "undecided" and classes["Terrestrial"] is None


def test_the_bar_names_its_stages_and_only_rises_and_a_rerun_says_what_it_reuses(
    scanned, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("gwodds.pipeline.progress._SECONDS_BETWEEN_LOGGED_BARS", 0.05)
    folder = scanned.copy(tmp_path / "copy")
    for stage in ("scan", "sources"):
        shutil.rmtree(folder.out / stage)
    analyse(folder.config)
    shown = capsys.readouterr().err
    (notice,) = (line for line in shown.splitlines() if line.startswith("Reusing"))
    assert "tables (all)" in notice and "report" not in notice
    shares = [int(each) for each in re.findall(r"(\d+)% \|", shown)]
    assert shares == sorted(shares) and len(set(shares)) > 2 and shares[-1] == 100
    assert shown.index("scanning") < shown.index("writing the report") < shown.index("done")
