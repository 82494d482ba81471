"""What a scan keeps of each stretch of data, and the file of a batch of them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from gwodds.arrays import Floats
from gwodds.evidences.window_table import WindowTable, get_table, put_table
from gwodds.io.storage import create_hdf5, get_json, open_hdf5, put_array, put_json

_KIND = "scan"
JOINED = 9 / 16
"""The width in seconds of the lags at which two glitches share a row."""


@dataclass(frozen=True, eq=False)
class ScannedStretch:
    """A stretch's transients, and a weighted sample of its quiet windows.

    Bayes factors are those of a window of `segments.window`. The time that was searched holds
    `live_seconds / segments.window` windows, and those that no row stands for have B = 0.
    """

    name: str
    start: float
    end: float
    """Of the mergers' times that were searched."""
    lost_seconds: float
    """Of that time, what lay under glitches that no model could take out."""
    table: WindowTable
    frequencies: Floats
    psd: Mapping[str, Floats]
    """By detector, and infinite outside its band."""
    whitened: Mapping[str, tuple[float, float, float]]
    """By detector, once transients are taken out: variance, excess kurtosis and p-value."""
    warnings: tuple[tuple[str, str, str], ...] = ()
    """The window (or the stretch), the code and the text of each."""

    @property
    def live_seconds(self) -> float:
        return self.end - self.start - self.lost_seconds


@dataclass(frozen=True)
class StretchSummary:
    """The fields of a `ScannedStretch` that are not arrays."""

    name: str
    start: float
    end: float
    lost_seconds: float
    whitened: Mapping[str, tuple[float, float, float]]
    warnings: tuple[tuple[str, str, str], ...]


def write_stretches(path: Path, stretches: Iterable[ScannedStretch]) -> None:
    """Write `stretches` atomically, holding one in memory at a time."""
    with create_hdf5(path, _KIND) as file:
        records = []
        for stretch in stretches:
            group = file.create_group(stretch.name)
            put_table(group.create_group("table"), stretch.table)
            put_array(group, "psd", [stretch.frequencies, *stretch.psd.values()])
            records.append(
                {
                    "name": stretch.name,
                    "span": [stretch.start, stretch.end],
                    "lost_seconds": stretch.lost_seconds,
                    "detectors": list(stretch.psd),
                    "whitened": dict(stretch.whitened),
                    "warnings": stretch.warnings,
                }
            )
        put_json(file, "records", records)


def read_stretches(path: Path, names: Collection[str] | None = None) -> Iterator[ScannedStretch]:
    """The stored stretches, or those called `names`, one at a time."""
    with open_hdf5(path, _KIND) as file:
        for record in get_json(file, "records"):
            if names is None or record["name"] in names:
                group = file[record["name"]]
                frequencies, *psds = group["psd"][()]
                start, end = record["span"]
                yield ScannedStretch(
                    record["name"],
                    start,
                    end,
                    record["lost_seconds"],
                    get_table(group["table"]),
                    frequencies,
                    dict(zip(record["detectors"], psds, strict=True)),
                    {name: tuple(each) for name, each in record["whitened"].items()},
                    tuple(map(tuple, record["warnings"])),
                )


def read_summaries(path: Path, names: Collection[str]) -> list[StretchSummary]:
    """Of the stretches called `names`, without reading their windows."""
    with open_hdf5(path, _KIND) as file:
        return [
            StretchSummary(
                record["name"],
                record["span"][0],
                record["span"][1],
                record["lost_seconds"],
                {name: tuple(each) for name, each in record["whitened"].items()},
                tuple(map(tuple, record["warnings"])),
            )
            for record in get_json(file, "records")
            if record["name"] in names
        ]
