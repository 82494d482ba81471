"""GWOSC's, gwpy's and PyCBC's HDF5 files.

gwpy loads a whole dataset before it crops it: 0.5 GB for 4096 s at 16 kHz. Slices are read here.
"""

from pathlib import Path
from typing import Any

import h5py

from gwodds.arrays import Floats
from gwodds.errors import InputError
from gwodds.io.documents import open_foreign_hdf5
from gwodds.segments.spec import Span
from gwodds.segments.strain.masks import mask_failures, state_vectors
from gwodds.segments.strain.recording import Recording, channel_detector, choose_channel

_GWOSC_STRAIN = "strain/Strain"
_GWOSC_MASKS = {
    "quality/simple/DQmask": "quality/simple/DQShortnames",
    "quality/injections/Injmask": "quality/injections/InjShortnames",
}
_TIMINGS = (("x0", "dx"), ("start_time", "delta_t"))
"""The attributes that hold a series' start and step, in gwpy's files and in PyCBC's."""


def open_hdf5_strain(path: Path, detector: str, channel: str | None) -> Recording:
    with open_foreign_hdf5(path) as file:
        series = time_series(file)
        if _GWOSC_STRAIN in file:
            name = _GWOSC_STRAIN
            found = _text(file["meta/Detector"][()]) if "meta/Detector" in file else None
            start, step = (float(file[name].attrs[key]) for key in ("Xstart", "Xspacing"))
        elif series:
            name = choose_channel(path, list(series), detector, channel)
            found, (start, step) = channel_detector(name), series[name]
        else:
            raise InputError(
                f"{path} holds neither GWOSC's {_GWOSC_STRAIN} nor a time series of gwpy or PyCBC"
            )
        length = len(file[name])

    def samples(first: int, last: int) -> Floats:
        with open_foreign_hdf5(path) as file:
            return file[name][first:last]

    def failures() -> dict[str, list[Span]]:
        with open_foreign_hdf5(path) as file:
            masks = [
                (dict(enumerate(map(_text, file[flags][()]))), file[mask][()], round(start), 1.0)
                for mask, flags in _GWOSC_MASKS.items()
                if mask in file
            ]
            states = [
                (bits, file[state][()], series[state][0], 1 / series[state][1])
                for state, bits in state_vectors(list(series), name).items()
            ]
        return mask_failures([*masks, *states])

    return Recording(found, start, 1 / step, length, samples, failures)


def time_series(file: h5py.File) -> dict[str, tuple[float, float]]:
    """The start and step of each channel. GWOSC's layout has no channels."""
    names: list[str] = []
    if _GWOSC_STRAIN not in file:
        file.visit(names.append)
    for start, step in _TIMINGS:
        if found := {
            name: (float(attrs[start]), float(attrs[step]))
            for name in names
            if {start, step} <= (attrs := file[name].attrs).keys()
        }:
            return found
    return {}


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
