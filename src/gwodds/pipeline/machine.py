"""Trouble that lies with the machine, not with the data: its name, and ways around it."""

import errno
import os
import re
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gwodds.errors import InputError, MachineError

STOPPING = (signal.SIGTERM, signal.SIGINT)
"""The signals on which a job ends in good order."""
_OUT_OF_ROOM = {
    errno.ENOSPC: "the disk that holds {} is full; free some space and run again",
    errno.EDQUOT: "the disk quota for {} is used up; free some space and run again",
    errno.EFBIG: "a file in {} passed the limit on file size; raise `ulimit -f` and run again",
}
_TROUBLES = _OUT_OF_ROOM | {
    errno.EROFS: "{} is on a read-only file system; choose an outdir that can be written",
    errno.EACCES: "{}: permission denied; change its permissions, or choose another place",
    errno.EIO: "the disk that holds {} reports an input/output error; have it checked",
    errno.ESTALE: "the network file system that holds {} lost a file; run again",
    errno.EMFILE: "too many files are open at {}; raise `ulimit -n` and run again",
}
_OUT_OF_MEMORY = "out of memory; free some, or lower evidence.segments_per_job, and run again"
_HDF5_ERRNO = re.compile(r"errno = (\d+)")
_PROBE_BYTES = 2**20
_CACHE_VARIABLES = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those behind it. Libraries and compiled code often wrap the real cause."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def is_interrupt(error: BaseException) -> bool:
    """Whether Ctrl-C is behind `error`. bilby's sampler answers it by exiting."""
    return any(
        isinstance(each, KeyboardInterrupt)
        or (isinstance(each, SystemExit) and each.code == 128 + signal.SIGINT)
        for each in _chain(error)
    )


def trouble(error: BaseException, folder: Path | str) -> MachineError | None:
    """The trouble behind `error`, if it is the machine's. It arose at work in `folder`."""
    # An InputError has named its file and cause already, but may blame them for a lack of room.
    known = _OUT_OF_ROOM if isinstance(error, InputError) else _TROUBLES
    for each in _chain(error):
        if isinstance(each, MachineError):
            return each
        if isinstance(each, MemoryError):
            return MachineError(_OUT_OF_MEMORY)
        quoted = _HDF5_ERRNO.search(str(each))
        number = int(quoted[1]) if quoted else getattr(each, "errno", None)
        if number in known:
            place = Path(str(getattr(each, "filename", None) or folder))
            temporary = place.name.startswith(".")
            return MachineError(known[number].format(place.parent if temporary else place))
    return None


@contextmanager
def naming_trouble(folder: Path | str) -> Iterator[None]:
    """Raise an interrupt, or the machine's trouble, in place of the error that it led to."""
    try:
        yield
    except (KeyboardInterrupt, MachineError):
        raise
    except BaseException as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        if found := trouble(error, folder):
            raise found from error
        raise


def disk_trouble(folder: Path) -> MachineError | None:
    """Why a megabyte cannot be written to `folder` now, if it cannot."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:
            probe.write(os.urandom(_PROBE_BYTES))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        return trouble(error, folder) or MachineError(f"cannot write to {folder}: {error.strerror}")
    return None


def _is_writable(folder: str) -> bool:
    """Whether `folder` can be written to, or else made."""
    path = Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111, as there may be no home
    existing = next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


@contextmanager
def writable_caches(outdir: Path | None = None) -> Iterator[None]:
    """Where the home cannot be written, keep the caches in `outdir`, or in a temporary folder.

    numba, matplotlib, astropy and Snakemake all follow these variables.
    """
    with ExitStack() as stack:
        for variable, default in _CACHE_VARIABLES.items():
            before = os.environ.get(variable)
            if _is_writable(before or default):
                continue
            if outdir and _is_writable(str(outdir)):
                folder = outdir.absolute() / "work" / Path(default).name.lstrip(".")
                folder.mkdir(parents=True, exist_ok=True)
            else:
                folder = Path(stack.enter_context(_temporary_folder(variable)))
            os.environ[variable] = str(folder)
            stack.callback(_set_variable, variable, before)
        yield


def _temporary_folder(variable: str) -> "tempfile.TemporaryDirectory[str]":
    try:
        return tempfile.TemporaryDirectory(prefix="gwodds-", ignore_cleanup_errors=True)
    except OSError as error:
        raise MachineError(
            f"neither the home nor a temporary folder can be written to; set {variable} to a "
            "folder that can"
        ) from error


def _set_variable(variable: str, value: str | None) -> None:
    os.environ.pop(variable, None)
    if value is not None:
        os.environ[variable] = value
