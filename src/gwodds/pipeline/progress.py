"""One progress bar for a run, read from the files that its jobs leave.

Each job counts by its estimated cost. One that scans or slides chunks counts as each is finished.
"""

import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from gwodds.pipeline.batches import whole_batch
from gwodds.pipeline.costs import job_cost
from gwodds.pipeline.job import WORK, attempt_file, work_folder
from gwodds.pipeline.plan import RESULTS, SCAN, Plan

_DOING = {
    "tables": "placing templates",
    "scan": "scanning",
    "segments": "preparing segments",
    "evidence": "computing evidences",
    "context": "gathering the context",
    "hyper-posterior": "fitting the rates",
    "odds": "computing the odds",
    "injections": "searching for injections",
    "slides": "searching time slides",
    "sensitivity": "measuring the sensitivity",
    "checks": "checking the model",
    "sources": "describing the sources",
    "results": "writing the tables",
    "report": "writing the report",
}
_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_LOGGED_BARS = 0.5, 30
_LEAST_SECONDS_TO_JUDGE = 5


def _outputs_left(plan: Plan, outdir: Path) -> list[str]:
    """The results are written again if any stage's file is."""
    missing = {each for each in plan.stages if not plan.is_made(outdir, each)}
    stale = RESULTS if missing.difference(RESULTS) else ()
    return [each for each in plan.stages if each in missing or each in stale]


def reuse_notice(plan: Plan, outdir: Path) -> str | None:
    """What earlier runs have left that this one uses."""
    jobs = Counter(stage.split()[0] for stage in plan.stages.values())
    left = set(_outputs_left(plan, outdir))
    done = Counter(v.split()[0] for k, v in plan.stages.items() if k not in left)
    parts = [f"{k} ({'all' if n == jobs[k] else f'{n:,} of {jobs[k]:,}'})" for k, n in done.items()]
    parts += [f"the context of {plan.reused_outdir}"] * bool(plan.reused_outdir)
    return f"Reusing finished jobs: {', '.join(parts)}." if parts else None


class Work:
    """The jobs that a plan had left when this was made."""

    def __init__(self, plan: Plan, outdir: Path) -> None:
        self.plan, self._outdir, self._stages = plan, outdir, plan.stages
        self._left = {each: job_cost(plan, each).seconds for each in _outputs_left(plan, outdir)}
        self._stale = {each: self._written(each) for each in RESULTS}
        self.total = self.seconds_left()

    def seconds_left(self) -> float:
        """Of estimated CPU time."""
        self._left = {k: v for k, v in self._left.items() if not self._is_done(k)}
        return sum(seconds * (1 - self._share_done(k)) for k, seconds in self._left.items())

    def _is_done(self, output: str) -> bool:
        is_stale = output in self._stale and self._stale[output] == self._written(output)
        return not is_stale and self.plan.is_made(self._outdir, output)

    def _written(self, output: str) -> int | None:
        try:
            return (self._outdir / output).stat().st_mtime_ns
        except OSError:
            return None

    def _share_done(self, output: str) -> float:
        if batch := self.plan.scan_batch_of.get(output):
            folder = self._outdir / WORK / SCAN / whole_batch(Path(output))
        elif batch := self.plan.slide_batch_of.get(output):
            folder = self._outdir / work_folder(output)
        else:
            return 0.0
        return min(len(list(folder.glob("[!.]*.h5"))) / batch.stretches, 1.0)

    def stage(self) -> str:
        """That of the first job that is running, or else of the next."""
        running = (each for each in self._left if (self._outdir / attempt_file(each)).exists())
        output = next(running, None) or next(iter(self._left), None)
        return _DOING[self._stages[output].split()[0]] if output else "done"


class _Bar(tqdm):
    """Without tqdm's thread and process lock, which would outlast it."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


class Progress:
    """Draws the bar from a thread of its own, until it is closed.

    `plan` gives the present plan, or None during a download. When the plan changes, as it does once
    the events to follow up are known, its jobs share what is left of the bar.
    """

    def __init__(self, plan: Callable[[], Plan | None], outdir: Path, screen: TextIO) -> None:
        self._plan, self._outdir = plan, outdir
        self._work: Work | None = None
        self._before, self._since = 0.0, time.monotonic()
        self._is_live = screen.isatty() or "ipykernel" in sys.modules
        self._screen = screen
        self._bar: _Bar | None = None
        self._closing = threading.Event()
        self.share = 0.0
        self._look()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        if not self._closing.is_set():
            self._closing.set()
            self._thread.join()
            self._look()
            if self._bar is not None:
                self._bar.close()

    def _follow(self) -> None:
        usual = _SECONDS_BETWEEN_LOOKS if self._is_live else _SECONDS_BETWEEN_LOGGED_BARS
        pause = usual
        while not self._closing.wait(pause):
            start = time.monotonic()
            self._look()
            pause = max(usual, 20 * (time.monotonic() - start))  # A large run has many files.

    def _look(self) -> None:
        if (plan := self._plan()) and (not self._work or plan.key != self._work.plan.key):
            self._work = Work(plan, self._outdir)
            self._before, self._since = self.share, time.monotonic()
        if not self._work:
            return self._draw("downloading")
        if not self._work.total:
            return None
        done = max(1 - self._work.seconds_left() / self._work.total, 0)
        self.share = max(self.share, 1 - (1 - self._before) * (1 - done))
        text, elapsed = self._work.stage(), time.monotonic() - self._since
        if 0 < done < 1 and elapsed > _LEAST_SECONDS_TO_JUDGE:
            text += f", about {tqdm.format_interval(elapsed * (1 / done - 1))} left"
        return self._draw(text)

    def _draw(self, text: str) -> None:
        if self._bar is None:
            form = "{percentage:3.0f}% |{bar:20}| {elapsed} {desc:<46}"
            self._bar = _Bar(total=1, desc=text, file=self._screen, bar_format=form)
        else:
            self._bar.n = self.share
            self._bar.set_description_str(text)
