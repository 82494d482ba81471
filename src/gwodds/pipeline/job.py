"""What surrounds every job: its lock, and the record of why it failed."""

import atexit
import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from gwodds.errors import CorruptFileError, InputError
from gwodds.io.locks import acquire
from gwodds.pipeline.machine import STOPPING, is_interrupt, naming_trouble, trouble
from gwodds.pipeline.plan import read_plan
from gwodds.pipeline.project import Project

WORK = Path("work")
_ROOM_FOR_A_CAUSE = 1000
Stage = Callable[[Project, str], None]
"""A function that makes one of a plan's files."""


def log_file(output: str) -> Path:
    return Path("logs", output).with_suffix(".log")


def work_folder(output: str) -> Path:
    """Where a job keeps what it has finished, if no other job could use that."""
    return (WORK / output).with_suffix("")


def attempt_file(output: str) -> Path:
    """Locked while a job runs. If the job fails, it stays and holds the cause."""
    return (WORK / output).with_suffix(".attempt")


def run_job(stage: Stage, project: Project, output: str) -> None:
    """Make `output` unless it is there. An interrupted job has not failed: it is still to do."""
    attempt = project.outdir / attempt_file(output)
    # A job that outlived a killed workflow may still be making the same file.
    with naming_trouble(project.outdir), acquire(attempt, wait=True) as record:
        try:
            record.truncate(0)
            print(" " * _ROOM_FOR_A_CAUSE, file=record, flush=True)
            with naming_trouble(project.outdir):
                if not project.plan.is_made(project.outdir, output):
                    project.plan.load_families()
                    stage(project, output)
        except KeyboardInterrupt:
            attempt.unlink(missing_ok=True)
            raise
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            _note(attempt, f"{kind}{error}")
            raise
        attempt.unlink(missing_ok=True)


def cause_of_failure(error: Exception, outdir: Path) -> str:
    """Log why one part of a batch failed. An error that is no fault of that part is raised."""
    if isinstance(error, CorruptFileError) or is_interrupt(error) or trouble(error, outdir):
        raise error
    traceback.print_exception(error, file=sys.stdout)
    return " ".join(f"{type(error).__name__}: {error}".split())


def batch_failure(causes: Mapping[str, str]) -> InputError:
    """Names every part that failed, and gives the first one's cause."""
    return InputError(f"failed on {', '.join(causes)}: {next(iter(causes.values()))}")


def run_outputs(stage: Stage, plan_file: str, *outputs: str) -> int:
    """A job of the workflow, whose working folder is the `outdir`. Returns its exit status."""
    output = outputs[0]
    gc.set_threshold(100_000)  # A seventh of a short job is spent searching imports for cycles.
    for number in STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: _stop(output, number))
    try:
        project = Project(Path.cwd(), read_plan(Path(plan_file)))
        for output in outputs:
            run_job(stage, project, output)
    except InputError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        _stop(output, signal.SIGINT)
    except SystemExit:
        _stop(output, signal.SIGTERM)
    atexit.register(gc.freeze)  # Or Python would search for them once more as it ends.
    return 0


def _stop(output: str, number: int) -> NoReturn:
    """Exit at once: an exception raised inside compiled code would look like a failed segment."""
    if number == signal.SIGINT:
        cause = "interrupted by Ctrl-C"
        attempt_file(output).unlink(missing_ok=True)
    else:
        cause = "stopped by a signal: cancelled, or out of time"
        _note(attempt_file(output), cause)
    with suppress(OSError, RuntimeError):
        print(cause, flush=True)
    os._exit(128 + number)


def _note(attempt: Path, cause: str) -> None:
    """Over the blanks that were left for it, so that it can be written on a full disk."""
    with suppress(OSError), attempt.open("r+", encoding="utf-8", errors="replace") as file:
        file.write(cause)
        file.truncate()
