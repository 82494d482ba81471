"""Expand globs, LAL caches and frame lists into the strain files that they stand for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote, urlparse

from gwodds.errors import InputError
from gwodds.io.decoding import read_text

MAX_FILES = 100_000
MAX_DEPTH = 8
_MAX_ENTRIES = 10 * MAX_FILES
"""Lists that name each other many times over could otherwise be followed for ever."""
_LIST_SUFFIXES = (".lcf", ".cache", ".ffl")
_LAL_ENTRY = re.compile(
    r"(?P<sites>[A-Z][A-Za-z\d]*)\s+\S+\s+(-|[\d.]+)\s+\S+\s+(?![\d.\s]+$)(?P<location>.+)"
)
"""Observatories, type, start, duration and URL."""
_FRAME_LIST_COLUMNS = re.compile(r"(\s+[\d.]+){1,4}$")
"""What follows the path in Virgo's lists: four numbers for a frame file, and two for a list."""
_STANDARD_NAME = re.compile(r"(^|/)(?P<sites>([GHKLV]\d?)+)-[^/]+-\d+-\d+\.\w+$")
_LISTED_FILE = re.compile(r"\.(gwf|hdf5?|h5|ffl)(\s|$)", re.IGNORECASE)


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
            entries = _listed_files(path, detector) if _is_list(path) else [path]
            for count, entry in enumerate(entries):
                found.add(entry)
                if len(found) > MAX_FILES or count > _MAX_ENTRIES:
                    raise InputError(f"{key}: there are more files than the limit of {MAX_FILES:,}")
    if not found:
        raise InputError(f"{key}: no files are listed for {detector}")
    return sorted(found)


def _matches(pattern: Path) -> list[Path]:
    if pattern.is_file():
        return [pattern]
    # The folders that exist are taken literally: their names may hold brackets.
    root = next(folder for folder in pattern.absolute().parents if folder.is_dir())
    relative = str(pattern.absolute().relative_to(root))
    names = glob.glob(relative, root_dir=root, recursive=True)  # noqa: PTH207 - skips hidden files
    return [root / name for name in names if not (root / name).is_dir()]


def _is_list(path: Path) -> bool:
    if path.suffix.lower() in _LIST_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return False  # Indexing reports it.
    if head.startswith((b"IGWD", b"\x89HDF", b"\x1f\x8b")):
        return False
    lines = head.replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    first = next((line.strip() for line in lines if line.strip()[:1] not in ("", "#")), "")
    return bool(_LAL_ENTRY.fullmatch(first) or _LISTED_FILE.search(first))


def _listed_files(listing: Path, detector: str, within: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The detector's files in a LAL cache, a frame list or a list of paths or URLs."""
    within = (*within, listing.resolve())
    for number, line in enumerate(read_text(listing).split("\n"), 1):
        if (line := line.strip())[:1] in ("", "#"):
            continue
        lal = _LAL_ENTRY.fullmatch(line)
        location = lal["location"] if lal else _FRAME_LIST_COLUMNS.sub("", line)
        named = lal or _STANDARD_NAME.search(location)
        if named and detector[0] not in named["sites"]:
            continue
        where, url = f"{listing}, line {number}", urlparse(location)
        if url.scheme not in ("", "file") and "://" in location:
            raise InputError(
                f"{where}: {location} is not a file on this machine; copy the files here, or ask "
                "gw_data_find for --url-type file"
            )
        path = listing.parent / (unquote(url.path) if url.scheme == "file" else location)
        if not lal and not os.path.isfile(path):  # noqa: PTH113 - false for too long a name
            path = listing.parent / location.split()[0]  # Any words may follow a path.
        if not os.path.isfile(path):  # noqa: PTH113
            raise InputError(f"{where}: {location} is not a file on this machine")
        if path.suffix.lower() not in _LIST_SUFFIXES:
            yield path
        elif path.resolve() in within:
            raise InputError(f"{where}: {location} is a list that lists itself")
        elif len(within) == MAX_DEPTH:
            raise InputError(f"{where}: lists are nested deeper than the limit of {MAX_DEPTH}")
        else:
            yield from _listed_files(path, detector, within)
