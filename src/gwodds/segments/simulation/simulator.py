"""Simulated segments: the paper's Table I population, or another, in Gaussian noise.

Every random choice has its own stream, seeded by the config's seed and the segment's name.
"""

from collections.abc import Iterator
from functools import cache, partial
from math import hypot

import numpy as np

from gwodds.config.data import CandidateConfig
from gwodds.config.root import Config
from gwodds.config.section import Section
from gwodds.config.simulated import SimulationConfig
from gwodds.errors import InputError
from gwodds.io.digests import derive_seed, digest
from gwodds.io.versions import stage_digest
from gwodds.model.families import BINARY, definition_digests, glitch_family, registered
from gwodds.segments.conditioning.curves import given_curves
from gwodds.segments.layout import lead_time, slot_at
from gwodds.segments.segment import Segment
from gwodds.segments.simulation.injector import Injector, Transient
from gwodds.segments.simulation.sources import configured_population, quasi_coherent_glitches
from gwodds.segments.snr_loss import check_duration
from gwodds.segments.spec import SegmentPlan, SegmentSpec, TimeUse
from gwodds.segments.whitened import Grid, gaussianity

DEFAULT_COUNT = 100
_EPOCH = 1_200_000_000
"""Context follows this GPS time, and candidates precede it."""
_CANDIDATE_SLOTS = 1_000_000
_SEGMENT_KEYS = {"duration", "window", "minimum_frequency", "maximum_frequency"}
_CANDIDATE_KEYS = {"name", "gps", "table", "kind", "detector", "snr", "parameters"}


class Simulator:
    """Plans and builds the segments of `source: simulation`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._settings = config.data.simulation
        self._grid = grid = Grid.of(config.segments, config.segments.duration)
        self._curves = given_curves(config)
        self._psd = {k: grid.banded(v.at(grid.frequencies)) for k, v in self._curves.items()}
        whitening = {name: grid.whitening(psd) for name, psd in self._psd.items()}
        self._injector = Injector(grid, whitening, config.evidence.approximant)
        self._fractions = {
            (family, detector): self._settings.glitch_fraction(family, detector)
            for family in self._settings.families
            for detector in config.detectors
        }
        self._drawn = [
            ("signal", None),
            *(kind for kind, share in self._fractions.items() if share),
        ]
        self._population = cache(partial(configured_population, config))
        for kind in [("signal", None), *self._fractions]:
            self._population(*kind)
        self._candidates = {_label(entry): entry for entry in config.candidates}

    def plan(self) -> SegmentPlan:
        """Every segment. What cannot be simulated is refused here."""
        self._check()
        config = self._config
        check_duration(config, self._grid.frequencies, self._psd)
        count = DEFAULT_COUNT if config.context.count is None else config.context.count
        rates = self._settings.signal.fraction, self._settings.overlap, [*self._fractions.values()]
        shared = self._digest(self._drawn, rates)
        context = tuple(self._spec(f"sim{index:06d}", index, shared) for index in range(count))
        candidates = tuple(map(self._candidate_spec, config.candidates))
        seconds = count * config.segments.duration
        return SegmentPlan(context, candidates, (TimeUse("simulated context", seconds, used=True),))

    def build(self, spec: SegmentSpec) -> Segment:
        grid = self._grid
        transients = list(self._context(spec) if spec.label is None else self._candidate(spec))
        white = {}
        for name in self._config.detectors:
            white[name] = grid.white_noise(self._rng(spec, "noise", name))
            for transient in transients:
                white[name] += transient.white.get(name, 0)
        return grid.segment(
            spec,
            white,
            self._psd,
            {name: gaussianity(spectrum, grid) for name, spectrum in white.items()},
            tuple(transient.injection for transient in transients),
        )

    def _check(self) -> None:
        config = self._config
        if config.context.scan or config.context.span:
            raise InputError(
                "context.scan and context.span need continuous strain, not `source: simulation`; "
                "gwodds.segments.synthetic.write_strain simulates files for `source: files`"
            )
        for detector in config.detectors:
            total = sum(self._fractions[family, detector] for family in self._settings.families)
            if total > 1 + 1e-12:
                raise InputError(
                    f"data.simulation: the glitch fractions of {detector} add up to {total:g}, "
                    "which is more than 1"
                )
        labels = [_label(entry) for entry in config.candidates]
        if len(self._candidates) < len(labels):
            repeated = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"candidates: the name {repeated!r} is used more than once")
        probe = self._spec("trial", 0, "")
        for kind in self._drawn:
            self._draw(probe, *kind)

    def _digest(self, kinds: list[tuple[str, str | None]], extra: object) -> str:
        config = self._config
        populations = [self._population(*kind) for kind in kinds]
        # The order of the fractions tells apart only the families that always have a key.
        others = [family for family, _ in kinds if family not in SimulationConfig.model_fields]
        return digest(
            config.seed,
            [(name, self._curves[name].digest) for name in config.detectors],
            _settings_of(config.segments, _SEGMENT_KEYS, leaving="psd_duration"),
            config.evidence.approximant if kinds else None,
            [(found.prior, found.power_laws, found.distributions) for found in populations],
            extra,
            *others,
            *definition_digests(*others),
        )

    def _spec(self, name: str, index: int, shared: str, label: str | None = None) -> SegmentSpec:
        settings = self._config.segments
        slot = slot_at(name, _EPOCH + index * settings.duration + lead_time(settings), settings)
        key = stage_digest("segments", shared, name)
        return SegmentSpec(name, key, slot.start_time, slot.duration, slot.windows, label)

    def _candidate_spec(self, entry: CandidateConfig) -> SegmentSpec:
        label = _label(entry)
        kinds = [] if entry.kind == "noise" else [self._kind(entry)]
        shared = self._digest(kinds, _settings_of(entry, _CANDIDATE_KEYS))
        index = -100 - derive_seed(label) % _CANDIDATE_SLOTS
        spec = self._spec(f"candidate-{digest(label)}", index, shared, label)
        try:
            list(self._candidate(spec))
        except InputError as error:
            raise InputError(f"candidate {label!r}: {error}") from error
        return spec

    def _kind(self, entry: CandidateConfig) -> tuple[str, str | None]:
        """The population from which a candidate is drawn."""
        detectors = self._config.detectors
        if (detector := entry.detector or detectors[0]) not in detectors:
            raise InputError(f"candidate {_label(entry)!r}: {detector} is not among `detectors`")
        if entry.kind == "signal":
            return "signal", None
        if entry.kind == "quasi_coherent_glitch":
            return BINARY.key, detector
        return glitch_family(str(entry.kind)).key, detector

    def _rng(self, spec: SegmentSpec, *stream: object) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self._config.seed, spec.name, *stream))

    def _uniform(self, spec: SegmentSpec, stream: str) -> float:
        return derive_seed(self._config.seed, spec.name, "holds", stream) / 2**63

    def _draw(self, spec: SegmentSpec, family: str, detector: str | None) -> Transient:
        rng = self._rng(spec, family, detector)
        source = self._population(family, detector).draw(spec.windows[0], rng)
        detectors = [detector] if detector else self._config.detectors
        return self._injector.transient(family, source, detectors, spec.start_time)

    def _context(self, spec: SegmentSpec) -> Iterator[Transient]:
        if self._uniform(spec, "signal") < self._settings.signal.fraction:
            yield self._draw(spec, "signal", None)
            if not self._settings.overlap:
                return
        for detector in self._config.detectors:
            chance = self._uniform(spec, detector)
            for family in self._settings.families:
                if (chance := chance - self._fractions[family, detector]) < 0:
                    yield self._draw(spec, family, detector)
                    break

    def _candidate(self, spec: SegmentSpec) -> Iterator[Transient]:
        entry = self._candidates[spec.label or ""]
        if entry.kind == "noise":
            return
        family, detector = self._kind(entry)
        population = self._population(family, detector)
        mimic = entry.kind == "quasi_coherent_glitch"
        detectors = [detector] if detector and not mimic else self._config.detectors
        rng = self._rng(spec, "candidate")

        def draw() -> Transient:
            source = population.draw(spec.windows[0], rng, entry.parameters)
            return self._injector.transient(family, source, detectors, spec.start_time)

        transient = draw() if entry.snr is None else population.draw_with_snr(draw, entry.snr)
        if not mimic:
            yield transient
            return
        glitches = quasi_coherent_glitches(transient, self._injector, spec.start_time, rng)
        snrs = [glitch.injection.network_snr for glitch in glitches]
        gain = entry.snr / hypot(*snrs) if entry.snr else 1
        yield from (glitch.with_snr(gain * snr) for glitch, snr in zip(glitches, snrs, strict=True))


def _settings_of(section: Section, always: set[str], leaving: str = "") -> dict[str, object]:
    """What names a segment. Other keys count only if they are set, so new ones rename nothing."""
    changed = section.model_dump(mode="json", exclude_defaults=True, exclude={leaving})
    return section.model_dump(mode="json", include=always) | changed


def _label(entry: CandidateConfig) -> str:
    if entry.kind is None or entry.gps is not None:
        raise InputError(
            f"candidate {entry.name or entry.gps or entry.table}: with `source: simulation` a "
            f"candidate has a `kind` (signal, {', '.join(registered())}, quasi_coherent_glitch or "
            "noise) and no time"
        )
    return entry.name or entry.kind
