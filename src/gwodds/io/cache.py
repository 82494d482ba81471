"""The user's cache of files that depend on settings alone, such as tables and banks.

A run copies what it needs into its `outdir`, so the cache may be deleted at any time. A cache that
cannot be read or written, as on a cluster node without the user's home, only costs time.
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gwodds.errors import InputError
from gwodds.io.digests import digest
from gwodds.io.storage import atomic_path, versions

_MOST_FILES = 64
"""Of about 10 MB each. Those that have gone unused for longest are removed."""


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "gwodds")


def is_probably_cached(path: Path) -> bool:
    """Whether the cache holds a file of this name. It may still be of other software."""
    with suppress(OSError):
        return any(cache_folder().glob(f"{path.stem}-*"))
    return False


def make_or_copy(
    path: Path, key: object, write: Callable[[Path], None], read: Callable[[Path], object]
) -> None:
    """Put a file at `path`: from the cache, or else by calling `write`.

    The file's name and `key`, which is JSON data, must stand for all that the file depends on,
    besides the software's versions. `read` must fail on a damaged file.
    """
    cached = cache_folder() / f"{path.stem}-{digest(key, versions())}{path.suffix}"
    with suppress(OSError, InputError):
        with atomic_path(path) as copy:
            shutil.copyfile(cached, copy)
            read(copy)
        with suppress(OSError):
            os.utime(cached)
        return
    write(path)
    with suppress(OSError):
        if cached.is_absolute():  # Without a home, `~` stays as it is.
            with atomic_path(cached) as copy:
                shutil.copyfile(path, copy)
            for old in sorted(cached.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink()
