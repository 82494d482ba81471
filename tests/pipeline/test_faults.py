"""Kills, corrupt files and failing segments."""

import os
import re
import signal
import subprocess
from dataclasses import replace

import numpy as np
import psutil
import pytest
from pipeline.projects import LAST_STAGES, job_counts, wait_for

from gwodds.evidences.result import read_evidences
from gwodds.io.locks import acquire, is_held
from gwodds.pipeline.job import attempt_file
from gwodds.segments.segment_file import read_segments, write_segments


def start(folder, *words):
    return subprocess.Popen(
        folder.command("--cores", "2", *words),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def job_making(workflow, output):
    """The process of the job that makes `output`."""
    children = psutil.Process(workflow.pid).children(recursive=True)
    return next(child for child in children if child.cmdline()[-1:] == [output])


def test_after_sigkill_of_everything_the_same_command_finishes_the_batch(project):
    project.edit(context={"count": 11}, evidence={"segments_per_job": 8, "target_error": 0.2})
    output = project.plan().context[-1].evidence_files["signal"]
    partial = project.out / "work" / output.removesuffix(".h5")
    workflow = start(project)
    wait_for(lambda: list(partial.glob("[!.]*.h5")), workflow)
    os.killpg(workflow.pid, signal.SIGSTOP)
    assert re.search(r"evidence signal +2 +1 +0 +0", project.status())
    assert "another run is at work" in project.run(succeeds=False)
    os.killpg(workflow.pid, signal.SIGKILL)
    workflow.wait()
    # The job can outlive its parent for a moment, and it holds its lock until it has gone.
    acquire(project.out / attempt_file(output), wait=True).close()

    kept = sum(len(read_evidences(path)) for path in partial.glob("[!.]*.h5"))
    assert not (project.out / "odds.json").exists()
    assert "killed without a word" in project.status(succeeds=False)
    project.run()
    log = (project.out / "logs" / output).with_suffix(".log").read_text()
    assert log.count("ln B =") == 8 - kept < 8
    assert len(project.evidences()) == 12 * 4
    assert not partial.exists()


def test_sigterm_leaves_a_checkpoint_from_which_dynesty_resumes(project):
    project.edit(
        evidence={"candidate_sampler": "dynesty", "live_points": 100, "checkpoint_seconds": 0.2}
    )
    output = project.plan().candidates[0].evidence_files["signal"]
    work = project.out / "work" / output.removesuffix(".h5")

    def checkpoints():
        return [path for path in work.rglob("[!.]*") if path.is_file()]

    workflow = start(project, output)
    wait_for(checkpoints, workflow)
    job_making(workflow, output).terminate()
    assert workflow.wait(timeout=120) != 0
    assert not is_held(project.out / attempt_file(output))
    assert "stopped by a signal" in project.status(succeeds=False)
    assert checkpoints()

    project.run(output)
    assert "Resuming" in (project.out / "logs" / output).with_suffix(".log").read_text()
    assert not work.exists()


@pytest.mark.parametrize("kind", ["evidence", "segments"])
def test_a_corrupt_file_is_named_and_redone_alone(project, finished, kind):
    batch = project.plan().context[0]
    path = project.out / {"evidence": batch.evidence_files["glitch-H1"]}.get(kind, batch.files[0])
    path.write_bytes(path.read_bytes()[:-2000])
    assert f"{path} is truncated or corrupt" in project.run(succeeds=False)

    path.unlink()
    before = project.stored()
    jobs = job_counts(project.run())
    assert {rule: count for rule, count in jobs.items() if rule not in LAST_STAGES} == {kind: 1}
    assert project.stored().items() > before.items()
    assert project.odds() == finished.odds()


def test_status_finds_one_changed_byte(project):
    path = project.out / project.plan().context[0].segment_file
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert f"{path} is truncated or corrupt" in project.status(succeeds=False)


def test_a_failing_segment_stops_the_run_until_the_config_excludes_it(project):
    batch = project.plan().context[0]
    segments = list(read_segments(project.out / batch.segment_file))
    bad = segments[1]
    segments[1] = replace(bad, strain={**bad.strain, "H1": bad.strain["H1"] * np.nan})
    write_segments(project.out / batch.segment_file, segments)
    (project.out / batch.evidence_files["glitch-H1"]).unlink()

    output = project.run(succeeds=False)
    assert f"failed on {bad.name}:" in output
    assert "context.exclude" in output
    assert not (project.out / "odds.json").exists()
    log = re.search(r"log: (.*)", project.status(succeeds=False))[1]
    assert (project.out / log).read_text().count("ln B =") == 2

    project.edit(context={"exclude": [bad.name]})
    assert project.analyse() == {"evidence": 1} | LAST_STAGES
    assert bad.name in (project.out / "report.html").read_text()
    used, excluded = project.plan().accounting
    assert (used.seconds, excluded.used) == (2 * excluded.seconds, False)
    assert {name for name, _ in project.evidences()}.isdisjoint([bad.name])
    part = project.plan().context[0].evidence_files["glitch-H1"]
    assert (
        "2 of 2 segments were done" in (project.out / "logs" / part).with_suffix(".log").read_text()
    )
