"""What a job's script does: hand the job to a worker of the run, or else do it in this process.

Nothing slow is imported here, so that a script which hands over starts at once.
"""

import json
import os
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module

from gwodds.pipeline.machine import STOPPING

ADDRESS_VARIABLE = "GWODDS_WORKERS"
"""The path of the socket at which the workers of `gwodds.pipeline.workers` take jobs."""
ACCEPTED = b"+"


def run_script(stage: str) -> None:
    """A job of the workflow, which is called as `SCRIPT PLAN OUTPUT …` from the `outdir`.

    `stage` names its function in `gwodds.pipeline`, as in "stages.scan_chunks".
    """
    if (status := _hand_over(stage)) is None:
        status = run_stage(stage, sys.argv[1:])
    sys.exit(status)


def run_stage(stage: str, arguments: list[str]) -> int:
    """Do a job in this process, and return its exit status."""
    from gwodds.pipeline.job import run_outputs

    module, function = stage.split(".")
    return run_outputs(getattr(import_module(f"gwodds.pipeline.{module}"), function), *arguments)


def _hand_over(stage: str) -> int | None:
    """The job's exit status, or None if no worker took it."""
    with socket.socket(socket.AF_UNIX) as worker:
        try:
            worker.connect(os.environ[ADDRESS_VARIABLE])
            request = json.dumps([stage, sys.argv[1:], os.getcwd()]).encode()  # noqa: PTH109
            socket.send_fds(worker, [request + b"\n"], [sys.stdout.fileno(), sys.stderr.fileno()])
            if worker.recv(1) != ACCEPTED:
                return None
        except (KeyError, OSError):
            return None

        def pass_on(number: int, _: object) -> None:
            with suppress(OSError):
                worker.send(bytes([number]))

        for number in STOPPING:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, pass_on)
        with suppress(OSError):
            if status := worker.recv(1):
                return status[0]
    return 128 + signal.SIGKILL  # The worker ended without a word.
