"""Checkpoints of a seeded sampler, as the record of its likelihood calls.

Given the same answers, a seeded sampler asks the same questions. So a resumed run replays the
record at next to no cost, and ends exactly as an unbroken one would. No pickle is involved.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwodds.arrays import Floats
from gwodds.errors import InputError
from gwodds.io.storage import create_hdf5, open_hdf5, put_array

BulkLikelihood = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    """Its name must change with the data and with every setting."""
    seconds: float


class _Record:
    def __init__(self, function: BulkLikelihood, checkpoint: Checkpoint) -> None:
        self._function, self._checkpoint = function, checkpoint
        self._calls: list[Floats] = []
        self._stored, self._saved_at = np.empty((0, 0)), time.monotonic()
        self.terminated = False
        with suppress(InputError), open_hdf5(checkpoint.path, "checkpoint") as file:
            self._stored = file["calls"][()]
            print(f"Resuming from a checkpoint of {len(self._stored)} likelihood calls", flush=True)

    def __call__(self, points: Floats) -> Floats:
        known, self._stored = self._stored[: len(points)], self._stored[len(points) :]
        if np.array_equal(known[:, :-1], points):
            self._calls.append(known)
            return known[:, -1]
        self._stored = self._stored[:0]
        values = self._function(points)
        self._calls.append(np.column_stack([points, values]))
        if self.terminated or time.monotonic() - self._saved_at > self._checkpoint.seconds:
            self.save()
        return values

    def save(self) -> None:
        with create_hdf5(self._checkpoint.path, "checkpoint") as file:
            put_array(file, "calls", np.vstack(self._calls))
        self._saved_at = time.monotonic()
        if self.terminated:
            raise SystemExit(128 + signal.SIGTERM)


@contextmanager
def resumable(function: BulkLikelihood, checkpoint: Checkpoint | None) -> Iterator[BulkLikelihood]:
    """`function`, saved periodically and on SIGTERM, which then ends the process."""
    if checkpoint is None or threading.current_thread() is not threading.main_thread():
        yield function
        return
    record = _Record(function, checkpoint)
    previous = signal.signal(signal.SIGTERM, lambda *_: setattr(record, "terminated", True))
    try:
        yield record
        if record.terminated:
            record.save()
    finally:
        signal.signal(signal.SIGTERM, previous)
    checkpoint.path.unlink(missing_ok=True)
