"""What each strain file holds. A file is read whole once; the answer is kept until it changes."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwodds import __version__
from gwodds.errors import InputError
from gwodds.io.digests import digest
from gwodds.io.storage import write_text
from gwodds.segments.spec import Span
from gwodds.segments.strain.formats import open_strain, reading
from gwodds.segments.strain.recording import true_spans

_PIECE_SAMPLES = 2**22


@dataclass(frozen=True)
class FileIndex:
    """The whole seconds of one detector's strain in one file."""

    path: str
    stamp: str
    digest: str
    rate: int
    start: int
    end: int
    gaps: Sequence[Span]
    """Seconds with a sample that is not finite, or filled with a constant."""
    failures: Mapping[str, Sequence[Span]]
    """The seconds that fail each flag of the file's masks."""

    @property
    def fingerprint(self) -> str:
        return self.stamp


def file_fingerprint(path: Path, detector: str, channel: str | None) -> str:
    """Cheap, and different once the file has been written to or replaced."""
    status = path.stat()
    times = status.st_mtime_ns, status.st_ctime_ns
    return digest(__version__, str(path), detector, channel, status.st_size, times)


def content_digest(path: Path, channel: str | None) -> str:
    with path.open("rb") as file:
        return digest(hashlib.file_digest(file, "sha256").hexdigest(), channel)


def index_file(path: Path, detector: str, channel: str | None = None) -> FileIndex:
    """Read all of a file, a piece at a time."""
    with reading(path):
        stamp = file_fingerprint(path, detector, channel)
        recording = open_strain(path, detector, channel)
        rate = round(recording.rate)
        offset = recording.start % 1 * rate
        if abs(recording.rate - rate) > 1e-6 or abs(offset - round(offset)) > 0.05:
            raise InputError(
                f"{path}: its samples ({recording.rate:g} Hz from GPS {recording.start:.6f}) do "
                "not fall on whole GPS seconds; resample it"
            )
        start = math.ceil(recording.start)
        end = math.floor(recording.start + (recording.length + 0.1) / rate)
        if end <= start:
            raise InputError(f"{path} holds less than one whole second of strain")
        bad = []
        for first in range(start, end, step := max(_PIECE_SAMPLES // rate, 1)):
            seconds = recording.seconds(first, min(first + step, end)).reshape(-1, rate)
            bad.append(~np.isfinite(seconds).all(axis=1) | (seconds == seconds[:, :1]).all(axis=1))
        gaps = true_spans(np.concatenate(bad), start)
        content = content_digest(path, channel)
        return FileIndex(str(path), stamp, content, rate, start, end, gaps, recording.failures())


def index_files(
    files: Mapping[str, Sequence[Path]], channels: Mapping[str, str], cache: Path
) -> dict[str, list[FileIndex]]:
    """The index of each detector's files, remembered in the file `cache`."""
    known: dict[str, FileIndex] = {}
    with suppress(OSError, ValueError, TypeError, KeyError):
        known = {entry["stamp"]: FileIndex(**entry) for entry in json.loads(cache.read_bytes())}
    count = len(known)
    found: dict[str, list[FileIndex]] = {detector: [] for detector in files}
    try:
        for detector, paths in files.items():
            for path in paths:
                with reading(path):
                    stamp = file_fingerprint(path, detector, channels.get(detector))
                if stamp not in known:
                    known[stamp] = index_file(path, detector, channels.get(detector))
                found[detector].append(known[stamp])
    finally:
        if len(known) > count:
            with suppress(OSError):  # A read-only folder costs only time.
                write_text(cache, json.dumps([vars(entry) for entry in known.values()]))
    return found
