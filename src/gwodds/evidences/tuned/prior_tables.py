"""A family's prior as the arrays that the kernels read, and their file.

Sampling jobs read this file, and so need neither bilby nor the seconds that the tables take.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import h5py
import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.tuned.kernels.amplitude import AmplitudePrior, Lookup, tabulate
from gwodds.evidences.tuned.kernels.single import COLUMN_STRIDE, ROW_STRIDE
from gwodds.io.storage import create_hdf5, get_json, open_hdf5, put_array, put_json
from gwodds.model.antenna import response_amplitude

QUANTILES = np.sin(np.linspace(0, np.pi / 2, 2049)) ** 2
"""The probabilities at which a shape parameter's prior is tabulated: dense in the tails."""
_ZENITH_SLICES = 16
"""They set how a source's delay from the Earth's centre is resolved at a window's edges."""
_LN_STEP = 0.002
"""In ln amplitude: a fifth of its posterior's width at an SNR of 100."""
_TABLES = "intrinsic", "observed"
_LEAST_RESPONSE = 1e-4
"""Weaker responses are raised to this, which leaves such a source just as invisible."""


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """The tables that follow from the prior on distance, or on a burst's amplitude."""

    intrinsic: Lookup
    """Of the inverse distance, or the amplitude."""
    observed: Lookup
    """Of that times one detector's response."""
    zeniths: Floats
    """The posterior's cumulative distribution of |cos zenith|, by norm and SNR."""
    orientations: Floats
    """Rows of response, cos zenith, azimuth, polarisation and cos ι, by ascending response."""


@dataclass(frozen=True, eq=False)
class PlacedBank:
    """Points of the unit cube, cell after cell. The first of each cell is its template."""

    pool: Floats
    edges: Integers
    """Cell i is `pool[edges[i]:edges[i + 1]]`."""

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def points(self) -> Floats:
        return self.pool[self.edges[:-1]]

    @cached_property
    def cells(self) -> Integers:
        """The cell of each point of the pool."""
        return np.repeat(np.arange(len(self)), np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class Tables:
    """Everything the tuned likelihood knows of a family's prior."""

    quantiles: Mapping[str, Floats]
    """Each shape parameter at the probabilities QUANTILES."""
    amplitudes: Amplitudes
    sobol: Integers
    """The start of Sobol's sequence in four dimensions, as 30-bit integers."""
    bank: PlacedBank | None = None
    """Without one, the samplers use quasi-random banks."""
    floored: tuple[Lookup, Lookup] | None = None
    """For a scan: `amplitudes`' two tables, of sources above an optimal SNR."""


def amplitude_prior(top: float, bottom: float, masses: Floats) -> AmplitudePrior:
    """The prior with these masses in cells from `top` down to `bottom`, less its empty ends."""
    edges = np.geomspace(top, bottom, len(masses) + 1)
    occupied = np.flatnonzero(masses > 1e-15 * masses.max())
    masses, edges = masses[occupied[0] : occupied[-1] + 1], edges[occupied[0] : occupied[-1] + 2]
    masses = masses / masses.sum()
    power = masses * edges[1:] * edges[:-1] / edges[0] ** 2
    return AmplitudePrior(edges[0], edges[-1], np.cumsum([0, *masses]), np.cumsum([0, *power]))


def _table(prior: AmplitudePrior) -> Lookup:
    residual = tabulate(prior, prior.top, 1, 1, False)
    # Interpolation cuts corners by a twelfth of the curvature on average. Left in, that would bias
    # every quiet Bayes factor the same way.
    residual[:, 1:-1] -= np.diff(residual, 2, axis=1) / 12
    return Lookup(prior, residual.astype(np.float32))


def floored_table(prior: AmplitudePrior, least_snr: float) -> Lookup:
    """The table of the sources above an optimal SNR."""
    prior = prior._replace(least_snr=least_snr)
    return Lookup(prior, tabulate(prior, prior.top, 1, 1, False).astype(np.float32))


def share_above(prior: AmplitudePrior, amplitudes: Floats) -> Floats:
    """The prior's probability above each of `amplitudes`."""
    depths = _depths(prior.top / prior.bottom, len(prior.above))
    return np.interp(np.log(prior.top / amplitudes), depths, prior.above)


@lru_cache(maxsize=16)
def _depths(ratio: float, count: int) -> Floats:
    return np.linspace(0, np.log(ratio), count)


def ln_density(prior: AmplitudePrior, amplitudes: Floats) -> Floats:
    """Of the prior, per unit of ln amplitude."""
    step = 5 * _LN_STEP
    lower, upper = (share_above(prior, amplitudes * np.exp(s)) for s in (-step, step))
    return np.log(np.maximum(lower - upper, 1e-300) / (2 * step))


def _sobol(log2_count: int) -> Integers:
    from scipy.stats import qmc

    return (qmc.Sobol(4, rng=0).random_base2(log2_count) * 2**30).astype(np.int32)


def _orientations(log2_count: int) -> Floats:
    unit = (_sobol(log2_count).T + 0.5) / 2**30
    angles = np.array([2 * unit[0] - 1, 2 * np.pi * unit[1], np.pi * unit[2], 2 * unit[3] - 1])
    return np.vstack([response_amplitude(*angles), angles])


def _fold_response(prior: AmplitudePrior) -> tuple[AmplitudePrior, Floats]:
    """The prior of R × A, and the table of zeniths."""
    span = np.log(prior.top / prior.bottom)
    edges = np.arange(np.ceil(span / _LN_STEP) + 1) * _LN_STEP
    masses = np.diff(np.interp(edges, np.linspace(0, span, len(prior.above)), prior.above))
    response, cos_zenith = _orientations(21)[:2]
    # Cells of ln R are centred on whole steps, so that the sum's cells line up with A's.
    cell = np.rint(-np.log(np.maximum(response, _LEAST_RESPONSE)) / _LN_STEP).astype(int)
    counts = np.zeros((_ZENITH_SLICES, cell.max() + 1))
    np.add.at(counts, ((np.abs(cos_zenith) * _ZENITH_SLICES).astype(int), cell), 1)
    slices = np.array([np.convolve(masses, each) for each in counts])
    bottom = prior.top * np.exp(-_LN_STEP * slices.shape[1])
    whole = amplitude_prior(prior.top, bottom, slices.sum(axis=0))
    priors = [amplitude_prior(prior.top, bottom, each) for each in slices]
    ln_shares = np.stack(
        [tabulate(e, whole.top, COLUMN_STRIDE, ROW_STRIDE, True) for e in priors], -1
    )
    running = np.cumsum(np.exp(ln_shares - ln_shares.max(axis=-1, keepdims=True)), axis=-1)
    return whole, np.pad(running / running[..., -1:], ((0, 0), (0, 0), (1, 0)))


@lru_cache(maxsize=8)
def _amplitudes(top: float, bottom: float, masses: bytes, oriented: bool) -> Amplitudes:
    intrinsic = _table(amplitude_prior(top, bottom, np.frombuffer(masses)))
    if not oriented:
        return Amplitudes(intrinsic, intrinsic, np.array([[[0.0, 1.0]]]), np.empty((5, 0)))
    observed, zeniths = _fold_response(intrinsic.prior)
    orientations = _orientations(16)
    ordered = np.ascontiguousarray(orientations[:, np.argsort(orientations[0])])
    return Amplitudes(intrinsic, _table(observed), zeniths, ordered)


@lru_cache(maxsize=1)
def _bank_sequence() -> Integers:
    return _sobol(15)


def build_tables(
    quantiles: Mapping[str, Floats], top: float, bottom: float, masses: Floats, *, oriented: bool
) -> Tables:
    """Tables for an amplitude with `masses` in logarithmic cells from `top` down to `bottom`.

    An `oriented` source is seen through a detector's antenna pattern.
    """
    return Tables(quantiles, _amplitudes(top, bottom, masses.tobytes(), oriented), _bank_sequence())


def write_tables(path: Path, tables: Tables) -> None:
    with create_hdf5(path, "tables") as file:
        put_json(file, "quantiles", {name: q.tolist() for name, q in tables.quantiles.items()})
        put_array(file, "sobol", tables.sobol)
        put_array(file, "zeniths", tables.amplitudes.zeniths)
        put_array(file, "orientations", tables.amplitudes.orientations)
        for name in _TABLES:
            prior, residual = getattr(tables.amplitudes, name)
            put_array(file, f"{name}/range", [prior.top, prior.bottom])
            put_array(file, f"{name}/cumulative", [prior.above, prior.power])
            put_array(file, f"{name}/residual", residual)
        for name, (prior, residual) in zip(_TABLES, tables.floored or (), strict=False):
            put_array(file, f"{name}/least_snr", prior.least_snr)
            put_array(file, f"{name}/floored", residual)
        if tables.bank:
            put_array(file, "bank/pool", tables.bank.pool)
            put_array(file, "bank/edges", tables.bank.edges)


def _read_table(group: h5py.Group) -> Lookup:
    (top, bottom), (above, power) = group["range"][()], group["cumulative"][()]
    return Lookup(AmplitudePrior(top, bottom, above, power), group["residual"][()])


def _read_floored(group: h5py.Group, table: Lookup) -> Lookup:
    return Lookup(table.prior._replace(least_snr=group["least_snr"][()]), group["floored"][()])


def read_tables(path: Path) -> Tables:
    with open_hdf5(path, "tables") as file:
        amplitudes = Amplitudes(
            _read_table(file["intrinsic"]),
            _read_table(file["observed"]),
            file["zeniths"][()],
            file["orientations"][()],
        )
        quantiles = {name: np.array(q) for name, q in get_json(file, "quantiles").items()}
        bank = PlacedBank(file["bank/pool"][()], file["bank/edges"][()]) if "bank" in file else None
        floored = None
        if "floored" in file["intrinsic"]:
            floored = (
                _read_floored(file["intrinsic"], amplitudes.intrinsic),
                _read_floored(file["observed"], amplitudes.observed),
            )
        return Tables(quantiles, amplitudes, file["sobol"][()], bank, floored)
