"""The file of the gathered context, which spares the later stages from reading every evidence.

It holds the windows, and the arrays that the model worked out from them. The model itself is made
again from the config.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from gwodds.caveats import codes, with_codes
from gwodds.compat.context_file import REALISTIC_KIND, in_present_layout
from gwodds.io.storage import create_hdf5, get_json, open_hdf5, put_array, put_json
from gwodds.population.windows.gathered import MAPPED_FIELDS, BinnedSamples, Overlap, Windows

StoredContext = tuple[Windows, dict[str, Any]]
"""The windows, and the model's own arrays in nested mappings."""
_KIND, _FORMAT_VERSION = "context", 2


def write_context(path: Path, stored: StoredContext) -> None:
    """Store what `Context.stored` returns."""
    windows, own = stored
    warnings = {
        window: {name: [texts, codes(texts)] for name, texts in found.items()}
        for window, found in windows.caveats.items()
    }
    samples = {**windows.samples, **{name: each.samples for name, each in windows.overlaps.items()}}
    arrays = {name: getattr(windows, name) for name in ("start", "end", *MAPPED_FIELDS)} | {
        "stands_for": windows.sampling_weight,
        "samples": {name: each and vars(each) for name, each in samples.items()},
        "overlaps": {k: vars(each) | {"samples": None} for k, each in windows.overlaps.items()},
    }
    with create_hdf5(path, _KIND, _FORMAT_VERSION) as file:
        put_json(file, "names", list(windows.names))
        put_json(file, "warnings", warnings)
        _put(file, arrays | own)


def read_context(path: Path) -> StoredContext:
    """Read what `write_context` stored, in this release or an earlier one."""
    with open_hdf5(path, _KIND, _FORMAT_VERSION, earlier_kind=REALISTIC_KIND) as file:
        found = in_present_layout(_get(file), file.attrs)
        samples = {name: BinnedSamples(**each) for name, each in found.pop("samples").items()}
        overlaps = {
            name: Overlap(
                **{"companions": 0 * each["ln_b"]} | each, samples=samples.pop(name, None)
            )
            for name, each in found.pop("overlaps").items()
        }
        windows = Windows(
            names=tuple(found.pop("names")),
            **{name: found.pop(name) for name in ("start", "end", *MAPPED_FIELDS) if name in found},
            sampling_weight=found.pop("stands_for", None),
            samples=samples,
            overlaps=overlaps,
            caveats={
                window: {name: with_codes(*pair) for name, pair in texts.items()}
                for window, texts in found.pop("warnings").items()
            },
        )
    return windows, found


def write_arrays(path: Path, kind: str, arrays: Mapping[str, Any]) -> None:
    """Store arrays in nested mappings, without any windows."""
    with create_hdf5(path, kind) as file:
        _put(file, arrays)


def read_arrays(path: Path, kind: str) -> dict[str, Any]:
    with open_hdf5(path, kind) as file:
        return _get(file)


def _put(group: h5py.Group, arrays: Mapping[str, Any]) -> None:
    for name, each in arrays.items():
        if isinstance(each, Mapping):
            _put(group.create_group(name, track_order=True), each)
        elif each is not None:
            put_array(group, name, each)


def _get(group: h5py.Group) -> dict[str, Any]:
    """Everything in a group. Its only datasets of bytes are those that hold JSON."""
    found = {}
    for name in group:
        if isinstance(each := group[name], h5py.Group):
            found[name] = _get(each)
        else:
            found[name] = get_json(group, name) if each.dtype == "uint8" else each[()]
    return found
