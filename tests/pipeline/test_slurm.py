"""The SLURM profile on a real SLURM, in private namespaces. Needs root and Debian's packages."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest
from pipeline.projects import (
    BIN,
    ROOT,
    SCAN_SIGNAL,
    SMALL,
    Folder,
    call,
    short_scan,
    wait_for,
    without_slurm_settings,
)

from gwodds import open_run

pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") or os.environ.get("GWODDS_TEST_SLURM")),
    reason="set GWODDS_TEST_SLURM=1 to start a private SLURM, as root",
)


class Cluster:
    def __init__(self, first_process):
        self.enter = ["nsenter", f"--target={first_process}", "--net", "--mount", "--pid"]
        self.enter += [f"--wd={ROOT}"]

    def call(self, *command):
        return call([*self.enter, *command], env=without_slurm_settings())

    def start(self, output, *command):
        with output.open("w") as file:
            return subprocess.Popen(
                [*self.enter, *command], env=without_slurm_settings(), stdout=file, stderr=file
            )

    def jobs(self):
        """The id, state, minutes, megabytes, partition and comment of every job so far."""
        text = self.call("squeue", "--noheader", "--states=all", "--sort=i", "-o%i %T %l %m %P %k")
        return [line.split() for line in text.splitlines()]


@pytest.fixture
def cluster():
    script = Path(__file__).with_name("private_slurm.sh")
    unshare = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
    with (
        tempfile.TemporaryDirectory() as folder,  # Short: SLURM keeps sockets in it.
        subprocess.Popen(
            [*unshare, "bash", script, folder],
            env=without_slurm_settings(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):
        assert process.stdout.readline() == "ready\n"
        yield Cluster(psutil.Process(process.pid).children()[0].pid)


def test_the_profile_survives_scancel_and_gives_the_local_results(cluster, finished, tmp_path):
    folder, output = Folder(tmp_path / "on slurm").write(SMALL), tmp_path / "output.txt"
    command = [BIN / "snakemake", "--profile", "slurm", "--configfile", folder.config]
    workflow = cluster.start(output, *command)

    wait_for(lambda: list(folder.out.glob("work/evidences/signal-*/*.attempt")), workflow)
    job, *_, minutes, memory, _, comment = next(
        job for job in cluster.jobs() if job[1] == "RUNNING" and "signal-" in job[-1]
    )
    cluster.call("scancel", job)
    # Jobs keep to the plan that was made at the start.
    folder.edit(seed=5)
    assert workflow.wait(timeout=1200) == 0, output.read_text()

    cancelled, retry = (job for job in cluster.jobs() if job[-1] == comment)
    assert (cancelled[1], retry[1]) == ("CANCELLED", "COMPLETED")
    assert _number(retry[2]) > _number(minutes)
    assert _number(retry[3]) > _number(memory)
    submitted = {re.sub("_wildcards.*", "", job[-1]) for job in cluster.jobs()}
    assert submitted == {"rule_tables", "rule_evidence", "rule_hyper_posterior"}
    assert folder.evidences() == finished.evidences()
    assert folder.odds() == finished.odds()


def test_a_scan_outlasts_a_preempted_job(cluster, tmp_path):
    """`gwodds run` reaches the profile from any folder, and takes the user's partition."""
    project = short_scan(tmp_path / "scan")
    words = ["--profile", "slurm", "--default-resources", "slurm_partition=other"]
    output = tmp_path / "output.txt"
    workflow = cluster.start(output, "env", f"--chdir={project.path}", *project.command(*words))

    comment, *_ = wait_for(lambda: [j[-1] for j in cluster.jobs() if j[1] == "RUNNING"], workflow)
    cluster.call("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
    assert workflow.wait(timeout=600) == 0, output.read_text()

    attempts = [(job[1], job[4]) for job in cluster.jobs() if job[-1] == comment]
    assert attempts == [("PREEMPTED", "other"), ("COMPLETED", "other")]
    best = open_run(project.out).events.iloc[0]
    assert abs(best.gps - SCAN_SIGNAL) < 0.05 and best.p_astro > 0.99


TWO_JOBS = """
from gwodds.pipeline.schedulers import adapt_executors

adapt_executors()

rule all:
    input: "good.txt", "bad.txt"

rule job:
    output: "{name}.txt"
    resources: mem_mb=500, runtime=10, attempt=lambda wildcards, attempt: attempt
    shell: "echo >>{wildcards.name}.starts; until [ -e go ]; do sleep 0.1; done; "
           "[ {wildcards.name}{resources.attempt} != bad1 ] && touch {output}"
"""
FAILS_ONCE = """#!/bin/sh
case "$*" in *--name*) mkdir squeue.failed 2>/dev/null && exit 1; esac
exec /usr/bin/squeue "$@"
"""


def test_purged_jobs_are_judged_by_their_outputs_and_squeue_may_fail(cluster, tmp_path):
    cluster.call("sed", "-i", "s/^MinJobAge=.*/MinJobAge=2/", "/etc/slurm/slurm.conf")
    cluster.call("scontrol", "reconfigure")
    (tmp_path / "Snakefile").write_text(TWO_JOBS)
    (tmp_path / "squeue").write_text(FAILS_ONCE)
    (tmp_path / "squeue").chmod(0o755)
    output, place = tmp_path / "output.txt", [f"--chdir={tmp_path}", f"PATH={tmp_path}:/usr/bin"]
    command = [BIN / "snakemake", "--profile", ROOT / "profiles" / "slurm"]
    workflow = cluster.start(output, "env", *place, *command)

    wait_for(lambda: len(list(tmp_path.glob("*.starts"))) == 2, workflow)
    wait_for(lambda: "squeue failed" in output.read_text(), workflow)
    (snakemake,) = psutil.Process(workflow.pid).children()
    snakemake.suspend()  # For as long as it takes SLURM to forget both jobs.
    (tmp_path / "go").touch()
    wait_for(lambda: not cluster.jobs(), workflow)
    psutil.Process(workflow.pid).resume()  # nsenter stops and goes on together with its child.
    assert workflow.wait(timeout=600) == 0, output.read_text()

    starts = {path.stem: len(path.read_text()) for path in tmp_path.glob("*.starts")}
    assert starts == {"good": 1, "bad": 2}
    assert "left the queue without its outputs" in output.read_text()


def _number(text):
    return int(re.sub(r"\D", "", text))
