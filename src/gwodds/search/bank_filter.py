"""Filter blocks of a chunk with the banks, which gives triggers."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from gwodds.arrays import Floats
from gwodds.evidences.bursts import BurstTriggers, Peak
from gwodds.evidences.filtering import fft_kernels
from gwodds.evidences.filtering.simd import WIDTH, aligned
from gwodds.evidences.filtering.spectra import fill_spectra, filter_data, template_spectra
from gwodds.evidences.tuned import geometry
from gwodds.search.bank import Banks, BinaryBank, FilterBank
from gwodds.search.blocks import BIN, LEAD, Blocks
from gwodds.search.triggers import BinaryTriggers
from gwodds.segments.conditioning.chunk import Chunk, View

_RATE = 8 * fft_kernels.GROUP / BIN
"""Samples a second of the binaries' matched filter."""
_REFINED = 48
"""The best coarse templates, whose neighbours are tried for a fit."""
_MARGINAL_POWER = 40.0
"""The network ρ² of the faint signals on which the ranking must be best."""


def filter_binaries(bank: BinaryBank, chunk: Chunk, blocks: Blocks, which: range) -> BinaryTriggers:
    """The triggers of the blocks `which`."""
    views = [blocks.view(chunk, index) for index in which]
    found = _filter(bank.coarse, views, round(LEAD * blocks.duration / BIN), blocks.bins_per_block)
    return BinaryTriggers(found, bank.statistic(found))


def filter_one_detector(bank: BinaryBank, views: Sequence[View], first: int, bins: int) -> Floats:
    """Each coarse template's (columns) greatest ρ² in some `bins` from `first` on, by view."""
    return _filter(bank.coarse, views, first, bins)


def best_binary(bank: BinaryBank, view: View, detector: str, start: float, end: float) -> Peak:
    """The template that fits one detector best, among mergers between two GPS times."""
    bins = round(view.grid.duration / BIN)
    first = int(np.clip((start - view.start) // BIN, 0, bins - 1))
    count = int(np.clip((end - start) // BIN + 2, 1, bins - first))
    powers = _filter(bank.coarse, [view.only(detector)], first, count)
    rows, fine = bank.around(np.argsort(powers.max(axis=0))[-_REFINED:])
    powers = _filter(fine, [view.only(detector)], first, count)
    best, column = np.unravel_index(powers.argmax(), powers.shape)
    template = bank.cells.templates[rows[[column]]]
    unit = template_spectra(bank.space, template)[0] * view.whitening[detector]
    unit /= np.linalg.norm(unit)
    rate = 4 * view.grid.rate
    product = view.widened(unit.conj() * view.white[detector])
    z = fft.ifft(product, rate * view.grid.duration, norm="forward")
    samples = np.arange(*np.rint((first + best + np.array([-1, 2])) * BIN * rate).astype(int))
    sample = samples[np.abs(z.take(samples, mode="wrap")).argmax()]
    time, overlap = view.start + sample / rate, z.take(sample, mode="wrap")
    power = abs(overlap) ** 2
    # A rough evidence, which is one template's share of the bank during a millisecond.
    ln_b = power / 2 + np.log(1e-3 / len(bank)) - np.log1p(power)
    # An inspiral that begins before the view would wrap around to the view's end.
    series = fft.irfft(view.widened(overlap * unit * view.phasor(time)))
    series[round((time + 1 - view.start) * view.grid.rate) :] = 0
    return Peak(time, 0.5, power, fft.rfft(series)[view.grid.in_band], ln_b)


def ranking_weights(view: View) -> Floats:
    """The weight of each detector's ρ², which is 1 in the most sensitive.

    A signal's amplitude with a variance s, in units of the noise, gives ln B = ρ² s / 2 (1 + s). So
    the noise of a detector that can hold little of a signal does not drown the others' triggers.
    """
    powers = np.array([view.inspiral_power(name).sum() for name in view.white])
    variances = _MARGINAL_POWER / 2 * powers / powers.sum()
    weights = variances / (1 + variances)
    return weights / weights.max()


def _filter(bank: FilterBank, views: Sequence[View], first_bin: int, bins: int) -> Floats:
    """Each template's (columns) greatest network ρ² in some `bins` of each view in turn."""
    names = tuple(views[0].white)
    plan = fft_kernels.transform(round(views[0].grid.duration * _RATE))
    size, first = (
        min(len(views[0].frequencies), len(plan.positions)),
        round(first_bin * BIN * _RATE),
    )
    data = np.array([[filter_data(each, name)[:size] for name in names] for each in views])
    data[..., :2] *= np.sqrt(ranking_weights(views[0]))[:, None, None]
    delays = geometry.network(names, fft_kernels.GROUP / _RATE).baselines[0] if names[1:] else [0]
    reaches = np.ceil(np.array(delays) - 0.35).astype(int)

    shape = len(views), bins
    network = np.empty((*shape, len(bank.amplitudes), WIDTH), np.float32)
    spectra, coincident = aligned(size, 2), aligned(*shape)
    for vector, (amplitude, phase) in enumerate(zip(bank.amplitudes, bank.cycles, strict=True)):
        fill_spectra(bank.nodes, amplitude, phase, spectra)
        fft_kernels.coincide(spectra, data, plan, reaches, first, coincident)
        network[:, :, vector] = coincident
    return network.reshape(np.prod(shape), -1)[:, : bank.count]  # The last one fills its vector.


def filter_bursts(
    banks: Banks, chunk: Chunk, blocks: Blocks, detector: str, index: int
) -> list[BurstTriggers]:
    """The triggers of each family that is no binary, in one detector's block."""
    view, start = blocks.view(chunk, index, (detector,)), blocks.start(index)
    return [bank.triggers(view, detector, start, start + blocks.step) for bank in banks.bursts]
