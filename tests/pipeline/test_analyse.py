"""`analyse` and `open_run`, and their agreement with the workflow."""

import csv
import json
import logging
import os
import shutil
import signal
import sys
import threading
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from pipeline.projects import LAST_STAGES, SMALL, Folder, call
from release.outdirs import NAMES, new_project, results, settings_of, unpack

import gwodds
from gwodds.pipeline import stages
from gwodds.pipeline.project import open_project


def tree(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def assert_same_results(one, other):
    assert one.evidences() == other.evidences()
    for name in ("odds.json", "odds.csv"):
        assert (one.out / name).read_text() == (other.out / name).read_text()


def process_state():
    from bilby.core.utils import random

    bilby = logging.getLogger("bilby")
    return (
        dict(dict.items(matplotlib.rcParams)),
        dict(os.environ),
        Path.cwd(),
        (list(bilby.filters), bilby.level, list(warnings.filters)),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)],
        (random.rng.bit_generator.state, np.random.get_state()[1].tolist()),  # noqa: NPY002
        (sys.stdout, sys.stderr, threading.active_count()),
    )


def test_a_mapping_gives_the_workflows_simulation_and_leaves_no_trace(finished, tmp_path, capsys):
    folder = Folder(tmp_path).write(SMALL).take_tables(finished)
    with matplotlib.rc_context({"font.size": 31}):
        before = process_state()
        run = gwodds.analyse(SMALL | {"outdir": folder.out, "detectors": ("H1", "L1")})
        assert process_state() == before
    assert_same_results(folder, finished)
    printed = capsys.readouterr()
    assert printed.out == "" and "100%" in printed.err
    assert run.candidates["name"].tolist() == ["loud"] and run.events.empty
    assert "uncoded" not in [each.code for each in run.warnings]
    (record,) = run.records("candidates")
    assert record.injections[0].network_snr == pytest.approx(15)
    assert len(run.context.windows) == run.hyper_posterior.count == len(run.odds.context.names) == 3


@pytest.mark.slow
def test_on_files_they_agree_and_each_carries_on_from_the_other(tmp_path):
    settings = settings_of("files") | {"model": "paper"}
    ours, theirs = (new_project(tmp_path / name, settings) for name in "ab")
    ours.analyse()
    assert ours.jobs_to_run() == {}
    shutil.copytree(ours.out / "tables", theirs.out / "tables")
    theirs.run(*theirs.plan().evidence_files("candidates"))
    assert theirs.analyse() == {"segments": 1, "evidence": 3, "gaussian_evidence": 1} | LAST_STAGES
    assert_same_results(ours, theirs)

    for stage in ("context", "hyper_posterior", "odds", "checks"):
        shutil.rmtree(theirs.out / stage)
    printed = theirs.run(verbose=False)
    assert_same_results(ours, theirs)
    assert theirs.analyse() == {}
    assert "Report: " in printed and "p_astro" in printed
    assert not any(words in printed for words in ("Job stats", "Finished jobid", "steps ("))


@pytest.mark.slow
def test_a_fresh_interpreter_keeps_its_plot_style_and_needs_no_snakemake(project):
    project.edit(odds={"bcr_beta": 0.1})
    program = (
        "import os, sys, matplotlib, gwodds\n"
        "state = lambda: (dict(dict.items(matplotlib.rcParams)), dict(os.environ))\n"
        "before = state()\n"
        "gwodds.analyse(sys.argv[1])\n"
        "assert state() == before and 'snakemake' not in sys.modules\n"
    )
    call([sys.executable, "-c", program, project.config])


def test_the_stored_context_is_the_gathered_one(project):
    stored = gwodds.open_run(project.out).context.windows
    shutil.rmtree(project.out / "context")
    gathered = stages.read_context(open_project(project.out)).windows

    def plain(windows):
        return vars(windows) | {"samples": {k: vars(v) for k, v in windows.samples.items()}}

    np.testing.assert_equal(plain(stored), plain(gathered))
    assert list(stored.ln_b) == list(gathered.ln_b)


def test_the_tables_do_not_wait_for_the_page(project, monkeypatch):
    monkeypatch.setattr("gwodds.report.page.render_page", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        project.edit(evidence={"checkpoint_seconds": 7}).analyse()
    assert len(gwodds.open_run(project.out).candidates) == 1
    assert not (project.out / "report.html").exists()
    assert project.jobs_left() == {"report": 1}


@pytest.mark.parametrize("name", NAMES)
def test_a_moved_run_of_the_release_opens_and_is_left_untouched(name, tmp_path):
    old = unpack(name, tmp_path)
    before, run = tree(tmp_path), gwodds.open_run(old.out)
    with (old.out / "odds.csv").open(newline="") as file:
        (line,) = csv.DictReader(file)
    assert list(run.candidates) == list(run.events) == list(line)
    (row,) = run.candidates.to_dict("records")
    assert (row["name"], row["warnings"]) == (line["name"], line["warnings"])
    assert all(row[key] == float(line[key]) for key in line if key.startswith("ln_"))
    assert run.warnings == results(old)["warnings"] and run.not_scored.empty
    assert run.config.outdir == old.out
    assert len(run.context.windows) == results(old)["context"]["windows"]
    assert tree(tmp_path) == before


def test_the_release_names_its_fit_and_odds_as_today(tmp_path):
    old = unpack("files", tmp_path)
    then, now = open_project(old.out).plan, old.plan()
    assert (now.tables, now.hyper_posterior, now.odds) == (
        then.tables,
        then.hyper_posterior,
        then.odds,
    )


def test_a_plan_of_a_later_release_is_refused_by_its_version(tmp_path):
    old = unpack("files", tmp_path)
    path = old.out / open_project(old.out).plan.file
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(gwodds.InputError, match=r"format version 99.*upgrade"):
        gwodds.open_run(old.out)


@pytest.mark.parametrize(
    ("config", "message"),
    [({"sead": 1}, "did you mean 'seed'"), ({}, "data is required"), (3, "path or a mapping")],
)
def test_a_bad_config_is_refused_before_anything_is_written(config, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gwodds.InputError, match=message):
        gwodds.analyse(config)
    assert not tree(tmp_path)
