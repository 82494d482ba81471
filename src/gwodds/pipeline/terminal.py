"""What `gwodds run` shows: one progress bar, and then the result or the cause of its lack."""

import io
import re
import signal
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import redirect_stderr
from typing import TextIO

from tqdm import tqdm

_ASKS_FOR_LINES = re.compile(r"--(verbose|printshellcmds|debug.*|show-failed-logs)|-[nk]*p[nk]*")
_STEPS = re.compile(r"^(?:total +|(\d+) of )(\d+)(?: steps .*)?$", re.MULTILINE)
_LAST_MESSAGES = 8
_SECONDS_BETWEEN_LOGGED_BARS = 30
_interrupted = threading.Event()


class _Bar(tqdm):
    """Without tqdm's thread and process lock, which would outlast it."""

    monitor_interval = 0

    def describe(self, text: str) -> None:
        self.set_description_str(text, refresh=not self.disable and self.mininterval < 1)


_Bar.set_lock(threading.RLock())


def progress_bar(total: int, file: TextIO, *, shown: bool = True) -> _Bar:
    """A bar that is drawn only now and then where it would fill a log file."""
    live = file.isatty() or "ipykernel" in sys.modules
    return _Bar(
        total=total,
        file=file,
        disable=not (shown and total),
        mininterval=0.2 if live else _SECONDS_BETWEEN_LOGGED_BARS,
        miniters=0,
        smoothing=0,
        bar_format="{percentage:3.0f}% |{bar:30}| {elapsed} {desc:<28}",
    )


class _SnakemakeLines(io.TextIOBase):
    """Stands in for standard error, and turns Snakemake's count of its jobs into a bar."""

    def __init__(self, screen: TextIO) -> None:
        self.screen = screen
        self.last: deque[str] = deque(maxlen=_LAST_MESSAGES)
        self.explained = False
        self._bar: _Bar | None = None

    def write(self, text: str) -> int:
        if text.strip():
            self.last.append(text.rstrip("\n"))
        if (steps := _STEPS.search(text)) and not self.explained:
            done, total = int(steps[1] or 0), int(steps[2])
            if self._bar is None:
                self._bar = progress_bar(total, self.screen)
            self._bar.total = total
            self._bar.describe(f"{done:,} of {total:,} jobs")
            self._bar.update(done - self._bar.n)
        return len(text)

    def end_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()


def conclude(text: str, *, failed: bool) -> None:
    """The last word of a run, which is shown even where Snakemake's lines are not."""
    errors = sys.stderr
    if isinstance(errors, _SnakemakeLines):
        errors.end_bar()
        errors.explained, errors = bool(text), errors.screen
    if text and not (failed and _interrupted.is_set()):
        print(text, file=errors if failed else sys.stdout, flush=True)


def run_snakemake(arguments: Sequence[str], *, verbose: bool) -> int:
    """Its exit status. Unless they are asked for, its lines go to its own log alone."""
    if verbose or any(map(_ASKS_FOR_LINES.fullmatch, arguments)):
        return _snakemake(arguments)
    lines = _SnakemakeLines(sys.stderr)
    try:
        with redirect_stderr(lines):
            status = _snakemake(arguments)
    finally:
        lines.end_bar()
    if not lines.explained:
        for text in lines.last:
            if status or text.startswith("Nothing to be done"):
                print(text, file=sys.stderr)
    return status


def _snakemake(arguments: Sequence[str]) -> int:
    from snakemake.cli import main

    def interrupt(*_: object) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    _interrupted.clear()
    previous = signal.getsignal(signal.SIGINT)
    if previous != signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        main(list(arguments))
    except SystemExit as end:
        if end.code and _interrupted.is_set():  # Snakemake ends as if a job had failed.
            raise KeyboardInterrupt from None
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0
