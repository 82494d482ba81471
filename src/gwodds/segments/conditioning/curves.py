"""Noise curves that are given rather than estimated: the user's, and design sensitivity."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from gwodds.arrays import Floats
from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.io.delimited import read_table
from gwodds.io.digests import digest

_DESIGN = {
    "H1": "aLIGO_ZERO_DET_high_P_psd.txt",
    "L1": "aLIGO_ZERO_DET_high_P_psd.txt",
    "V1": "AdV_psd.txt",
    "K1": "KAGRA_design_psd.txt",
}
_ASD_OR_PSD = 1e-32
"""Far below any detector's ASD, and far above its PSD."""
_MAX_EXTRAPOLATION = 1.0
"""Hz by which a curve may fall short of the band, as one that ends a bin below it does."""


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A one-sided PSD."""

    frequencies: Floats
    psd: Floats

    def at(self, frequencies: Floats) -> Floats:
        return np.interp(frequencies, self.frequencies, self.psd)

    @cached_property
    def digest(self) -> str:
        return digest(self.frequencies.tolist(), self.psd.tolist())


@cache
def design_curve(detector: str) -> NoiseCurve:
    """The design sensitivity that bilby ships, read without the cost of importing it."""
    package = find_spec("bilby")
    assert package and package.origin
    folder = Path(package.origin).parent / "gw" / "detector" / "noise_curves"
    return NoiseCurve(*np.loadtxt(folder / _DESIGN[detector], unpack=True))


def given_curves(config: Config) -> dict[str, NoiseCurve]:
    """The curve of each detector whose PSD is not to be estimated."""
    band = config.segments.minimum_frequency, config.segments.maximum_frequency
    curves = {name: design_curve(name) for name in config.detectors if config.simulated}
    for key, paths in (("psd", config.data.psd), ("asd", config.data.asd)):
        for name, path in paths.items():
            if name in config.detectors:
                curves[name] = _read_curve(path, key, band)
    return curves


def _read_curve(path: Path, key: str, band: tuple[float, float]) -> NoiseCurve:
    table = read_table(
        path,
        lambda _: False,
        f"two columns, frequency and {key.upper()}",
        unnamed=[("frequency", key)],
    )
    rows = sorted(
        (table.number(row, "frequency"), table.number(row, key, finite=False)) for row in table.rows
    )
    if not rows:
        raise InputError(f"{path} is empty")
    frequencies, values = np.array(rows).T
    if (
        frequencies[0] > band[0] + _MAX_EXTRAPOLATION
        or frequencies[-1] < band[1] - _MAX_EXTRAPOLATION
    ):
        raise InputError(
            f"{path} covers {frequencies[0]:g} to {frequencies[-1]:g} Hz, which is less than the "
            f"band of {band[0]:g} to {band[1]:g} Hz"
        )
    usable = np.isfinite(values) & (values > 0)
    if (bad := ~usable & (frequencies >= band[0]) & (frequencies <= band[1])).any():
        raise InputError(
            f"{path}: the {key.upper()} must be positive and finite in the band, but is "
            f"{values[bad][0]:g} at {frequencies[bad][0]:g} Hz"
        )
    if not usable.any():
        raise InputError(f"{path}: the {key.upper()} has no positive value")
    frequencies, values = frequencies[usable], values[usable]
    if (seems := "asd" if values.min() > _ASD_OR_PSD else "psd") != key:
        raise InputError(
            f"{path}: its least value, {values.min():.2g}, is that of a {seems.upper()}; give it "
            f"under data.{seems}, not data.{key}"
        )
    return NoiseCurve(frequencies, values**2 if key == "asd" else values)
