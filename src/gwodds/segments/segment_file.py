"""The HDF5 file of one or more segments.

`strain` (single precision) and `psd` each hold the segments' spectra end to end, one detector after
another. `records` is JSON: everything else, and where each segment's spectra begin.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gwodds.io.storage import create_hdf5, get_json, open_hdf5, put_json
from gwodds.segments.segment import Gate, Injection, NoiseDiagnostics, Segment, Window

KIND = "segments"
_SCALARS = (
    "start_time",
    "duration",
    "sampling_frequency",
    "minimum_frequency",
    "maximum_frequency",
)
# What is stored. A field that is added to one of these classes changes no file until it is listed.
_WINDOW = ("name", "start", "end")
_INJECTION = ("family", "detector", "parameters", "snr")
_NOISE = ("variance", "excess_kurtosis", "p_value", "averages", "rejected", "drift")
_GATE = ("start", "end", "snr")


@dataclass(frozen=True)
class SegmentRecord:
    """A stored segment without its spectra."""

    name: str
    start_time: float
    duration: float
    windows: tuple[Window, ...]
    injections: tuple[Injection, ...]
    noise: Mapping[str, NoiseDiagnostics]


def write_segments(path: Path, segments: Iterable[Segment]) -> None:
    """Write `segments` atomically, holding one in memory at a time."""
    with create_hdf5(path, KIND) as file:
        put_segments(file, segments)


def put_segments(file: h5py.File, segments: Iterable[Segment]) -> None:
    """The same, into an open file of this kind that holds more besides."""
    entries = []
    last_psd, psd_offset = np.empty(0), 0
    for segment in segments:
        strain = np.array(list(segment.strain.values()), dtype=np.complex64)
        psd = np.array([segment.psd[name] for name in segment.detectors], dtype=float)
        if not np.array_equal(psd, last_psd):
            last_psd, psd_offset = psd, _append(file, "psd", psd)
        entries.append(
            _fields(segment, ("name", "detectors", *_SCALARS))
            | {
                "windows": [_fields(window, _WINDOW) for window in segment.windows],
                "injections": [_fields(each, _INJECTION) for each in segment.injections],
                "noise": {
                    name: _fields(noise, _NOISE)
                    | {"gates": [_fields(gate, _GATE) for gate in noise.gates]}
                    for name, noise in segment.noise.items()
                },
                "bins": strain.shape[1],
                "offsets": {"strain": _append(file, "strain", strain), "psd": psd_offset},
            }
        )
    put_json(file, "records", entries)


def read_segments(path: Path, names: Collection[str] | None = None) -> Iterator[Segment]:
    """The stored segments, or those called `names`, one at a time."""
    with open_hdf5(path, KIND) as file:
        for entry in get_json(file, "records"):
            if names is None or entry["name"] in names:
                record = _record(entry)
                yield Segment(
                    **_picked(entry, ("name", *_SCALARS)),
                    windows=record.windows,
                    injections=record.injections,
                    noise=record.noise,
                    strain=_spectra(file, "strain", entry, complex),
                    psd=_spectra(file, "psd", entry, float),
                )


def read_records(path: Path) -> list[SegmentRecord]:
    """The windows, truths and diagnostics of the stored segments, without reading spectra."""
    with open_hdf5(path, KIND) as file:
        return [_record(entry) for entry in get_json(file, "records")]


def _fields(value: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _picked(entry: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: entry[name] for name in names}


def _append(file: h5py.File, name: str, values: np.ndarray) -> int:
    if name not in file:
        file.create_dataset(
            name, (0,), values.dtype, maxshape=(None,), chunks=(values.size,), fletcher32=True
        )
    dataset = file[name]
    offset = len(dataset)
    dataset.resize((offset + values.size,))
    dataset[offset:] = values.ravel()
    return offset


def _spectra(file: h5py.File, name: str, entry: Any, dtype: type) -> dict[str, Any]:
    start, detectors = entry["offsets"][name], entry["detectors"]
    values = file[name][start : start + len(detectors) * entry["bins"]].astype(dtype)
    return dict(zip(detectors, values.reshape(len(detectors), -1), strict=True))


def _record(entry: Any) -> SegmentRecord:
    return SegmentRecord(
        entry["name"],
        entry["start_time"],
        entry["duration"],
        tuple(Window(**_picked(window, _WINDOW)) for window in entry["windows"]),
        tuple(Injection(**_picked(each, _INJECTION)) for each in entry["injections"]),
        {
            name: NoiseDiagnostics(
                **_picked(noise, _NOISE),
                gates=tuple(Gate(**_picked(gate, _GATE)) for gate in noise["gates"]),
            )
            for name, noise in entry["noise"].items()
        },
    )
