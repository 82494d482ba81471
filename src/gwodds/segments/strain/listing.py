"""Expand globs and LAL cache files into the strain files that they stand for."""

import glob
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote, urlparse

from gwodds.errors import InputError
from gwodds.io.decoding import read_text

MAX_FILES = 100_000
_CACHE_SUFFIXES = (".lcf", ".cache", ".ffl")


def list_files(patterns: Iterable[Path], detector: str) -> list[Path]:
    """Each of the detector's files once, in a fixed order."""
    key = f"data.files.{detector}"
    found: set[Path] = set()
    for pattern in patterns:
        if not (matches := _matches(pattern)):
            cause = (
                "is a folder; name its files with a glob" if pattern.is_dir() else "no such file"
            )
            raise InputError(f"{key}: {pattern}: {cause}")
        for path in matches:
            found.update(_cache_entries(path, detector) if _is_cache(path) else [path])
    if not found:
        raise InputError(f"{key}: no files are listed for {detector}")
    if len(found) > MAX_FILES:
        raise InputError(f"{key}: {len(found):,} files are more than the limit of {MAX_FILES:,}")
    return sorted(found)


def _matches(pattern: Path) -> list[Path]:
    if pattern.is_file():
        return [pattern]
    # The folders that exist are taken literally: their names may hold brackets.
    root = next(folder for folder in pattern.absolute().parents if folder.is_dir())
    relative = str(pattern.absolute().relative_to(root))
    names = glob.glob(relative, root_dir=root, recursive=True)  # noqa: PTH207 - skips hidden files
    return [root / name for name in names if not (root / name).is_dir()]


def _is_cache(path: Path) -> bool:
    if path.suffix.lower() in _CACHE_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            fields = file.readline(4096).split()
    except OSError:
        return False  # Indexing reports it.
    return len(fields) == 5 and fields[0].isalpha() and fields[2].isdigit()


def _cache_entries(cache: Path, detector: str) -> Iterator[Path]:
    for number, line in enumerate(read_text(cache).split("\n"), 1):
        fields = line.strip().split(maxsplit=4)
        if not fields or fields[0].startswith("#"):
            continue
        # LAL: observatory, type, start, duration, URL. Virgo's frame lists put the path first.
        is_lal = len(fields) == 5 and fields[0].isalnum()
        if is_lal and detector[0] not in fields[0]:
            continue
        location = fields[-1] if is_lal else fields[0]
        url = urlparse(location)
        path = cache.parent / (unquote(url.path) if url.scheme == "file" else location)
        if not path.is_file():
            raise InputError(f"{cache}, line {number}: {location} is not a file on this machine")
        yield path
