"""What a run asks of the scan: stretches scanned, and segments freed of their neighbours."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from gwodds.arrays import Complexes
from gwodds.config.root import Config
from gwodds.evidences.scan import bank_filter
from gwodds.evidences.scan.binaries import Effort
from gwodds.evidences.scan.places import Place, Searches, resolve
from gwodds.evidences.scan.pursuit import BESIDE, Component, pursue, total
from gwodds.evidences.scan.search import Scan, estimates_of, make_searches
from gwodds.evidences.stretch_file import ScannedStretch
from gwodds.evidences.tuned.kernels.amplitude import integrate_amplitudes
from gwodds.evidences.tuned.placement import place_bank
from gwodds.evidences.tuned.prior_tables import Tables, floored_table, read_tables
from gwodds.evidences.tuned.templates import template_space
from gwodds.evidences.window_table import Estimate
from gwodds.io.digests import derive_seed
from gwodds.model.families import is_binary
from gwodds.model.families.binary import DEFAULT_APPROXIMANT, Binary
from gwodds.model.hypotheses import Hypothesis
from gwodds.model.mergers import LEAST_SNR
from gwodds.segments.conditioning.stretch import Stretch, StretchConditioner, View, view_grid
from gwodds.segments.segment import Gate, Segment, Window
from gwodds.segments.spec import SegmentSpec
from gwodds.segments.whitened import Grid

_BLOCK = 16
"""The least length in seconds of a scan's transforms."""
_MOST_COMPONENTS = 60
_LEAST_IN_ONE_DETECTOR = 3.0
"""The SNR from which one detector's amplitudes count. They steer a network's arrival times, where
each detector may hold well under the whole."""


@lru_cache(maxsize=2)
def _searches(
    tables: tuple[tuple[str, Path], ...], approximant: str, grid: Grid, scan: bool
) -> Searches:
    loaded = {path: read_tables(path) for _, path in tables}
    return make_searches({key: loaded[path] for key, path in tables}, approximant, grid, scan=scan)


def scan_stretches(
    specs: Iterable[SegmentSpec], config: Config, tables: Mapping[str, Path]
) -> Iterator[ScannedStretch]:
    """Each spec's only window is the span to search. `tables` are by family, with the signal's."""
    grid, settings = view_grid(config, _BLOCK), config.scan
    searches = _searches(tuple(tables.items()), config.evidence.aligned_approximant, grid, True)
    conditioner = StretchConditioner(config, grid)
    most = round(25 / settings.target_error**2)
    effort = Effort((most // 6, most), settings.samples, settings.target_error)
    for spec in specs:
        stretch, span = conditioner.condition(spec), replace(spec.windows[0], name=spec.name)
        arguments = config.segments.window, effort, config.seed, settings.every_window
        yield Scan(searches, stretch, span, *arguments).run()


def prepare_search(family: str, tables: Tables, grid: Grid) -> Tables:
    """A family's tables with what a scan needs besides, and the scan's kernels compiled."""
    bank_filter.compile_kernels()
    if not is_binary(family):
        integrate_amplitudes(tables.amplitudes.intrinsic.prior, np.ones(1), 1.0)
        return tables
    space = template_space(Binary(DEFAULT_APPROXIMANT), tables, grid.frequencies[grid.in_band])
    intrinsic, observed = tables.amplitudes.intrinsic.prior, tables.amplitudes.observed.prior
    floored = floored_table(intrinsic, LEAST_SNR), floored_table(observed, _LEAST_IN_ONE_DETECTOR)
    return replace(tables, bank=place_bank(space), floored=floored)


@dataclass(frozen=True, eq=False)
class Isolated:
    """A segment without the glitches outside its window, and what is known of those inside."""

    segment: Segment
    """Its gates list what was taken out."""
    estimates: Mapping[str, Estimate]
    """Of the hypotheses with a signal and a glitch, and of glitches of several components."""
    neighbours: Mapping[str, Complexes]
    """The strain that was taken out, by detector."""
    glitches: Mapping[str, Complexes]
    """That of the glitches in the window: beside a signal if that is the better fit, else alone."""


def isolate(segment: Segment, config: Config, tables: Mapping[str, Path]) -> Isolated:
    grid, (window,) = view_grid(config), segment.windows
    searches = _searches(tuple(tables.items()), config.evidence.aligned_approximant, grid, False)
    stretch, end = Stretch.of(segment, grid), segment.start_time + segment.duration
    view = stretch.view(segment.start_time, window.start)
    components = [
        each
        for name in view.white
        for each in pursue(searches.bursts, view, name, view.start, end, _MOST_COMPONENTS)
    ]
    if not components:
        return Isolated(segment, {}, {}, {})
    rng = np.random.default_rng(derive_seed(config.seed, segment.name, "overlaps"))
    effort = Effort((256, 2000), config.evidence.samples, max(config.evidence.target_error, 0.12))
    ln_normalisation = searches.signals.ln_normalisation(view)
    residual = view.minus(total(components, view))

    def place_with(own: Sequence[Component]) -> Place:
        return Place(searches, residual, window, own, None, effort, ln_normalisation, rng)

    place, best = resolve(place_with, _chained(components, window), components)
    own, others = place.components, [each for each in components if each not in place.components]
    estimates = estimates_of(place, window.end - window.start)
    kept = {h.name: estimates[h.name] for h in place.fits if h.composite or h in place.ln_compound}
    for name in view.white:
        lead = next((each for each in own if each.detector == name), None)
        if lead and not window.start <= lead.time <= window.end:
            # The window's own evidence of that glitch is short of this one.
            found = estimates[key := Hypothesis.of(lead.family, name).name]
            kept[key] = replace(found, ln_compound=max(found.ln_b, found.ln_compound))
    neighbours, glitches = (
        _strain(each, view, segment) for each in (others, best.components if best else own)
    )
    strain = {name: each - neighbours.get(name, 0) for name, each in segment.strain.items()}
    stretch.subtract(view, total(others, view))
    noise = {
        name: replace(
            stretch.gaussianity(name, segment.start_time, round(segment.duration))
            if name in neighbours
            else each,
            gates=tuple(_gate(c) for c in others if c.detector == name),
        )
        for name, each in segment.noise.items()
    }
    return Isolated(replace(segment, strain=strain, noise=noise), kept, neighbours, glitches)


def _chained(components: list[Component], window: Window) -> list[Component]:
    """Those in or beside a window, and those beside them in turn."""
    times = [window.start + BESIDE / 2, window.end - BESIDE / 2]
    own: list[Component] = []
    while near := [
        each
        for each in components
        if each not in own and min(times) - BESIDE < each.time < max(times) + BESIDE
    ]:
        own, times = own + near, times + [each.time for each in near]
    return [each for each in components if each in own]


def _gate(component: Component) -> Gate:
    half = component.hole / 2
    return Gate(component.time - half, component.time + half, component.snr)


def _strain(components: Iterable[Component], view: View, segment: Segment) -> dict[str, Complexes]:
    """Components on the frequencies of the segment, and no longer whitened."""
    found: dict[str, Complexes] = {}
    size = round(segment.duration * segment.sampling_frequency)
    for name, white in total(list(components), view).items():
        series = np.fft.irfft(view.widened(white), norm="ortho")[:size]
        psd = np.where(segment.in_band & np.isfinite(segment.psd[name]), segment.psd[name], 0)
        found[name] = np.fft.rfft(series, norm="ortho") * np.sqrt(psd * segment.duration / 4)
    return found
