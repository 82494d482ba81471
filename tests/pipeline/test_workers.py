"""Local jobs share processes, and still behave as if each had its own."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from pipeline.projects import wait_for

from gwodds.pipeline.handover import ADDRESS_VARIABLE

STAGES = """
import os, sys, time
from gwodds.pipeline import handover, workers

def run_stage(stage, arguments):
    print(os.getpid(), os.getcwd(), *arguments, flush=True)
    if stage == "raise":
        raise ValueError("no good")
    time.sleep(60 * (stage == "wait"))
    return 0

handover.run_stage = workers.run_stage = run_stage
"""


@pytest.fixture
def server():
    command = [sys.executable, "-c", f"{STAGES}workers.serve()"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as made:
        made.address = made.stdout.readline().strip()
        yield made
    assert not Path(made.address).parent.exists()


def script(address, stage, folder, *arguments):
    """A job's process, the id of the process that does the job, and the rest of its first line."""
    started = subprocess.Popen(
        [sys.executable, "-c", f"{STAGES}handover.run_script({stage!r})", *arguments],
        env=os.environ | {ADDRESS_VARIABLE: address},
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    worker, rest = started.stdout.readline().strip().split(" ", 1)
    return started, int(worker), rest


def test_one_worker_does_one_job_after_another_until_one_fails(server, tmp_path):
    workers = []
    for stage, status in (("end", 0), ("end", 0), ("raise", 1), ("end", 0)):
        job, worker, said = script(server.address, stage, tmp_path, "a b", "é" * 40_000)
        assert said == f"{tmp_path} a b {'é' * 40_000}"
        assert ("ValueError: no good" in job.communicate()[0], job.returncode) == (status, status)
        workers.append(worker)
    assert workers[0] == workers[1] == workers[2] != workers[3] != job.pid


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_a_script_ends_its_job_and_no_other(server, tmp_path, number):
    (first, one, _), (second, other, _) = (script(server.address, "wait", tmp_path) for _ in "12")
    first.send_signal(number)
    first.communicate()
    assert first.returncode
    wait_for(lambda: not psutil.pid_exists(one), server)
    assert psutil.pid_exists(other)
    second.kill()
    second.communicate()


def test_without_workers_a_script_does_its_own_job(tmp_path):
    job, worker, _ = script(str(tmp_path / "gone"), "end", tmp_path)
    job.communicate()
    assert (job.returncode, worker) == (0, job.pid)
