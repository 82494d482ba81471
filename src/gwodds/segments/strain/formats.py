"""Open a strain file of any format, which is told from its content."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from gwodds.errors import InputError
from gwodds.io.documents import open_foreign_hdf5
from gwodds.segments.strain.hdf5 import open_hdf5_strain, time_series
from gwodds.segments.strain.plain import open_plain
from gwodds.segments.strain.recording import Recording

_READ_FAILURES = (
    OSError,
    EOFError,
    LookupError,
    OverflowError,
    RuntimeError,
    ValueError,
    ZeroDivisionError,
    zlib.error,
)


def open_strain(path: Path, detector: str, channel: str | None = None) -> Recording:
    """The detector's strain in `path`. Call it, and read, inside `reading`."""
    if _is_frame_file(path):
        from gwodds.segments.strain.frames import open_frames  # The workflow is spared LAL.

        recording = open_frames(path, detector, channel)
    else:
        opener = open_hdf5_strain if h5py.is_hdf5(path) else open_plain
        recording = opener(path, detector, channel)
    if recording.detector not in (None, detector):
        raise InputError(f"{path} holds {recording.detector} data, but is listed for {detector}")
    return recording


def stated_span(path: Path, detector: str, channel: str | None) -> tuple[float, float] | None:
    """A file's start and end, if they can be had without reading any of its strain."""
    if _is_frame_file(path):
        from gwodds.segments.strain.frames import read_contents

        starts, ends = zip(*read_contents(path).frames, strict=True)
        return min(starts), max(ends)
    return open_strain(path, detector, channel).span if h5py.is_hdf5(path) else None


def channel_names(path: Path) -> list[str]:
    if _is_frame_file(path):
        from gwodds.segments.strain.frames import read_contents

        return read_contents(path).channels
    if not h5py.is_hdf5(path):
        return []
    with open_foreign_hdf5(path) as file:
        return list(time_series(file))


def _is_frame_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"IGWD"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a reader's failure into a message that names the file."""
    try:
        yield
    except InputError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    except _READ_FAILURES as error:
        raise InputError(f"{path} is truncated, corrupt or not strain ({error})") from error
