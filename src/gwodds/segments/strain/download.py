"""Fetch the open data that `source: gwosc` needs: the files around each candidate, and the span."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlparse

from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.io.storage import atomic_path, write_text
from gwodds.segments.layout import slot_at
from gwodds.segments.selection.candidate_lists import read_candidates
from gwodds.segments.spec import Span
from gwodds.segments.strain.gwosc_service import (
    NotDownloadedError,
    download_folder,
    remembered,
    with_retries,
)
from gwodds.segments.strain.index import index_file

MAX_SPAN_DAYS = 30
_FILE_SECONDS = 4096
"""The files of an observing run begin at multiples of this."""
_TOP_OF_4_KHZ_BAND = 1600
_TIMEOUT_SECONDS = 60
_FILE_NAME = re.compile(r"\w[\w.-]*-(\d+)-(\d+)\.\w+", re.ASCII)


@dataclass(frozen=True)
class _Request:
    """The first of `spans` that the archive covers. A candidate's request must be met."""

    detector: str
    rate: int
    spans: Sequence[Span]
    candidate: str | None = None

    def __str__(self) -> str:
        start, end = self.spans[0]
        return f"the list of {self.detector} files at {self.rate} Hz from {start} to {end}"

    def locate(self, host: str) -> list[str]:
        from gwosc.locate import get_urls

        for start, end in self.spans:
            try:
                urls = get_urls(self.detector, start, end, sample_rate=self.rate, host=host)
            except ValueError as error:
                if isinstance(error, OSError):  # An answer that is not JSON is worth a retry.
                    raise
                continue
            return _without_spares(urls, (start, end))
        if self.candidate is not None:
            raise LookupError(
                f"candidate {self.candidate!r}: GWOSC has no {self.detector} data from "
                f"{self.spans[-1][0]} to {self.spans[-1][1]}"
            )
        return []


def download(config: Config) -> list[Path]:
    """Fetch and check whatever is not yet in the download folder, and return all the files."""
    files = strain_files(config, online=True)
    return [path for paths in files.values() for path in paths]


def is_downloaded(config: Config) -> bool:
    """Whether `download` has nothing left to do. It uses no network."""
    try:
        strain_files(config, online=False)
    except NotDownloadedError:
        return False
    return True


def strain_files(config: Config, *, online: bool) -> dict[str, list[Path]]:
    """Each detector's downloaded files."""
    folder = download_folder(config)
    files: dict[str, dict[Path, None]] = {detector: {} for detector in config.detectors}
    for request in _requests(config, online):
        try:
            urls = remembered(folder, str(request), request.locate if online else None)
        except LookupError as error:
            raise InputError(str(error)) from error
        for url in urls:
            path = folder / _file_name(url)[0]
            if not _is_whole(path):
                if not online:
                    raise NotDownloadedError(f"{path} has not been fetched from GWOSC yet")
                _fetch(url, path, request.detector)
            files[request.detector][path] = None
    if empty := [detector for detector, paths in files.items() if not paths]:
        raise InputError(f"context.span: GWOSC has no {empty[0]} data in it")
    return {detector: list(paths) for detector, paths in files.items()}


def _requests(config: Config, online: bool) -> Iterator[_Request]:
    settings = config.segments
    rate = 4096 if settings.maximum_frequency <= _TOP_OF_4_KHZ_BAND else 16384
    candidates = read_candidates(config, online=online).candidates
    if not candidates and not config.context.span:
        raise InputError(
            "`source: gwosc` needs a candidate or a context.span to know what to fetch"
        )
    start, end = config.context.span or (0, 0)
    if end - start > MAX_SPAN_DAYS * 86400:
        raise InputError(f"context.span: the limit for a download is {MAX_SPAN_DAYS} days")
    for detector in config.detectors:
        for candidate in candidates:
            needs = slot_at("", candidate.gps, settings, scan=config.context.scan).needs
            with_psd = needs[0] - settings.psd_duration, needs[1] + settings.psd_duration
            yield _Request(detector, rate, (with_psd, needs), candidate.label)
        for block in range(int(start // _FILE_SECONDS), math.ceil(end / _FILE_SECONDS)):
            whole = block * _FILE_SECONDS, (block + 1) * _FILE_SECONDS
            part = max(whole[0], math.floor(start)), min(whole[1], math.ceil(end))
            yield _Request(detector, rate, (part,))


def _file_name(url: str) -> re.Match[str]:
    if match := _FILE_NAME.fullmatch(urlparse(url).path.rpartition("/")[2]):
        return match
    raise InputError(f"{url} is not named like a strain file")


def _without_spares(urls: Sequence[str], span: Span) -> list[str]:
    """Drop a file that only touches `span`, or that lies within a longer one."""
    held = {}
    for url in sorted(urls):
        start, duration = map(int, _file_name(url).groups())
        if start < span[1] and start + duration > span[0]:
            held[start, start + duration] = url
    return [
        url
        for own, url in held.items()
        if not any(other != own and other[0] <= own[0] and own[1] <= other[1] for other in held)
    ]


def _size_note(path: Path) -> Path:
    return path.parent / "answers" / f"{path.name}.size"


def _is_whole(path: Path) -> bool:
    note = _size_note(path)
    return path.is_file() and note.is_file() and note.read_text() == str(path.stat().st_size)


def _fetch(url: str, path: Path, detector: str) -> None:
    import requests

    def attempt() -> None:
        with atomic_path(path) as temporary:
            with (
                requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response,
                temporary.open("wb") as file,
            ):
                response.raise_for_status()
                file.writelines(response.iter_content(2**20))
            try:
                index_file(temporary, detector)
            except InputError as error:
                raise InputError(str(error).replace(str(temporary), "what arrived")) from error

    with_retries(attempt, url)
    write_text(_size_note(path), str(path.stat().st_size))
