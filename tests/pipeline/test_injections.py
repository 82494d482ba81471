"""Injections and time slides, from the config to the report."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from pipeline.projects import RENDERING, SCAN_SIGNAL, SCAN_START, short_scan

from gwodds import open_run
from gwodds.errors import InputError
from gwodds.pipeline import rescan_jobs
from gwodds.pipeline.costs import job_cost
from gwodds.pipeline.job import work_folder
from gwodds.pipeline.progress import Work
from gwodds.pipeline.project import open_project

pytestmark = pytest.mark.slow
SOURCE = {"mass_1": 45, "mass_2": 40, "ra": 1.0, "dec": 0.5, "theta_jn": 0.3}


@pytest.fixture(scope="module")
def measured(plain, tmp_path_factory):
    folder = plain.copy(tmp_path_factory.mktemp("measured") / "copy")
    folder.edit(injections={"count": 12}, checks={"time_slides": 170})
    assert folder.jobs_left() == {"injections": 1, "slides": 1, "sensitivity": 1} | RENDERING
    folder.run()
    return folder


def results(folder):
    return json.loads((folder.out / "odds.json").read_text())


def test_every_event_has_a_false_alarm_rate_that_injections_and_slides_leave_alone(plain, measured):
    assert (plain.out / "events.csv").read_bytes() == (measured.out / "events.csv").read_bytes()
    run = open_run(plain.out)
    assert run.events.far.is_monotonic_increasing
    assert run.events.far[0] < 0.01 and run.events.far[1] > 100
    assert results(plain)["ranking"][0]["far"] == run.events.far[0]
    assert run.injections.empty and "sensitivity" not in results(plain)


def test_the_outputs_agree_on_the_injections(measured):
    table, summary = open_run(measured.out).injections, results(measured)["sensitivity"]
    assert len(table) == summary["injections"] == 12
    assert table.gps.between(SCAN_START + 1, SCAN_START + 48).all()
    with h5py.File(measured.out / "injections.h5") as file:
        assert all(np.array_equal(file[name], table[name]) for name in table)
        assert file.attrs["total_generated"] == summary["total_generated"] > 12
        assert file.attrs["analysis_time"] * 365.25 * 86400 == pytest.approx(47)
    assert summary["volume_times"][0]["found"] == (table.p_astro > 0.5).sum() > 0
    page = (measured.out / "report.html").read_text()
    assert "Of 12 injections" in page and "only one detector sees" in page


def test_the_slides_lack_the_signal_and_state_the_rate_that_they_tested(measured):
    slides = results(measured)["time_slides"]
    assert 0.9 * 170 * 47 < slides["slid_seconds"] < 0.98 * 170 * 47
    assert slides["lowest_far"] == pytest.approx(8766)
    assert slides["passed"] and slides["counts"][0]["found"] < 20


def test_a_slid_chunk_counts_as_progress_before_its_job_ends(measured, tmp_path):
    out = measured.copy(tmp_path / "copy").out
    plan = open_project(out).plan
    (batch,) = plan.slides
    chunk = (out / batch.file).replace(tmp_path / "chunk.h5")
    work = Work(plan, out)
    (folder := out / work_folder(batch.file)).mkdir(parents=True)
    chunk.replace(folder / chunk.name)
    gained = work.total - work.seconds_left()
    assert gained == pytest.approx(job_cost(plan, batch.file).seconds / batch.stretches)


def test_a_higher_count_adds_to_those_done(measured, tmp_path, monkeypatch):
    folder, searched = measured.copy(tmp_path / "copy"), []
    real = rescan_jobs.search_for_injections

    def counting(*arguments):
        searched.extend(arguments[-1])
        return real(*arguments)

    monkeypatch.setattr(rescan_jobs, "search_for_injections", counting)
    jobs = folder.edit(injections={"count": 14}).analyse()
    assert jobs == {"injections": 1, "sensitivity": 1} | RENDERING and len(searched) == 2
    before, after = (open_run(each.out).injections.set_index("gps") for each in (measured, folder))
    assert after.ln_odds[before.index].tolist() == pytest.approx(before.ln_odds.tolist())


def test_the_users_injections_are_found_if_loud_and_do_not_change_each_other(plain, tmp_path):
    folder = plain.copy(tmp_path / "copy").edit(injections={"file": "mine.csv"})
    times = SCAN_SIGNAL + np.array([0.05, 10, 10.1, 5000])
    rows = pd.DataFrame(
        SOURCE | {"geocent_time": times, "luminosity_distance": [3e4, 1500, 3e4, 1e3]}
    )
    rows.to_csv(folder.path / "mine.csv", index=False)
    folder.analyse()
    run = open_run(folder.out)
    on_event, loud, beside = run.injections.itertuples()
    assert loud.snr > 12 and loud.p_astro > 0.99 and loud.far < 1
    assert max(beside.p_astro, on_event.p_astro) < 0.01
    assert "injections-outside" in [each.code for each in run.warnings]
    assert results(folder)["sensitivity"]["volume_times"] == []

    rows[3:].to_csv(folder.path / "mine.csv", index=False)
    with pytest.raises(
        InputError, match=r"mine\.csv: no injection lies in the time that is searched"
    ):
        folder.plan()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"injections": {"count": 1, "file": "a.csv"}}, "either count or file"),
        ({"injections": {"file": "absent.csv"}}, "absent.csv"),
        (
            {"injections": {"count": 1}, "model": "paper"},
            "injections needs the realistic model's scan",
        ),
        ({"checks": {"time_slides": 5}, "detectors": ["H1"]}, "nothing to slide"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_job(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        short_scan(tmp_path, **settings).plan()
