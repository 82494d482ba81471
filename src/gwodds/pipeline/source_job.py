"""The job that describes some of a run's candidates and events for the catalogue.

Each gets a file of its own, which does not depend on the fit. So a killed job carries on, and more
data or another hyper-prior leave those that are done as they are.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gwodds.catalogue.sources import Source, write_source, write_source_list
from gwodds.caveats import Caveat
from gwodds.evidences.result import Evidence
from gwodds.io.digests import digest
from gwodds.model.hypotheses import SIGNAL
from gwodds.odds import LEAST_NOTABLE
from gwodds.odds.odds_file import Odds, read_odds
from gwodds.pipeline import transients
from gwodds.pipeline.keys import by_content
from gwodds.pipeline.light_sources import is_visible, light_source, with_remnant
from gwodds.pipeline.plan import SOURCES, ScanBatch
from gwodds.pipeline.project import Project, read_windows
from gwodds.pipeline.transients import Transient

if TYPE_CHECKING:
    from gwodds.population.mergers.merger_weights import MergerWeights

_ALWAYS_SAMPLED = 10
"""So many of the best events are sampled again, whatever their p_astro."""
_WITHOUT_STRAIN = Caveat(
    "strain-missing",
    "Its strain could not be read again, so it has no sky map or picture. Its intervals come from "
    f"the scan's few samples, and may be too narrow. Restore the files, delete {SOURCES}/ and run "
    "again.",
)


def describe_sources(project: Project, output: str) -> None:
    odds, files, brief = read_odds(project.odds, with_rows=not project.plan.scan), {}, {}
    population = project.plan.model.source_population(project.config)
    best = {each.name for each in odds.events[:_ALWAYS_SAMPLED]}
    for each in _transients(project, odds, output):
        name = each.window.name
        is_likely = each.odds and each.odds.p_astro > project.config.scan.sky_maps_above
        if each.evidence_file or name in best or is_likely:
            path = project.outdir / SOURCES / (file := f"transients/{_key(each)}.h5")
            is_stored = path.exists() or project.copy_from_reused(str(SOURCES / file))
            if is_stored or _store(each, population, path):
                files[name] = file
            else:
                brief[name] = _scanned_source(each, population, _WITHOUT_STRAIN)
        else:
            brief[name] = _scanned_source(each, population)
    write_source_list(project.outdir / output, files, brief)


def _key(transient: Transient) -> str:
    settings, odds = transient.project.config.population, transient.odds
    population = by_content([settings.mergers, settings.merger_file, settings.signal])
    competitor = odds and odds.p_astro < LEAST_NOTABLE and odds.competitor
    overlap = odds and odds.notable_overlap
    light = odds and odds.light_shares and [odds.light_class, odds.p_astro < LEAST_NOTABLE]
    parts = population, competitor, overlap, _is_followed_up(transient), *(light or ())
    return digest(transient.key, *parts)


def _store(transient: Transient, population: "MergerWeights | None", path: Path) -> bool:
    """False if that needs strain that is gone."""
    if transient.light_class:
        is_sampled = _is_followed_up(transient) and is_visible(transient)
        source = light_source(transient, _posterior(transient) if is_sampled else None)
    elif transient.evidence_file or transients.has_data(transient):
        source = _described(transient, population)
    else:
        return False
    write_source(path, with_remnant(source, transient))
    print(f"{transient.window.name} is described", flush=True)
    return True


def _transients(project: Project, odds: Odds, output: str) -> Iterator[Transient]:
    for role, batch in project.plan.source_batches[output]:
        if isinstance(batch, ScanBatch):
            yield from transients.notable_events(project, odds, project.record_of(batch))
        elif role == "context":
            yield from transients.notable_windows(project, odds, batch)
        else:
            yield from transients.candidates(project, odds, batch)


def _is_followed_up(transient: Transient) -> bool:
    return bool(transient.evidence_file and transient.project.config.scan.follow_up)


def _posterior(transient: Transient) -> Evidence:
    from gwodds.pipeline.posteriors import posterior

    return posterior(transient)


def _described(transient: Transient, population: "MergerWeights | None") -> Source:
    from gwodds.catalogue.describing import classified, described, detector_snrs, under_population
    from gwodds.checks.source import shows_a_source

    if not transient.evidence_file:
        return _event(transient, population)
    if transient.odds and not shows_a_source(transient.evidence, transient.odds):
        return classified(under_population(transient.evidence, population))
    if _is_followed_up(transient):
        signal = _posterior(transient)
    elif transient.overlap:
        signal = _quick_signal(transient)
    elif transient.odds and (overlap := transient.odds.notable_overlap):
        (signal,) = read_windows(transient.evidence_files[overlap], [transient.window.name])
    else:
        signal = transient.evidence
    signal = under_population(signal, population)
    return described(signal, detector_snrs(signal, transient.signal_segment))


def _event(transient: Transient, population: "MergerWeights | None") -> Source:
    from gwodds.catalogue.describing import described, detector_snrs, under_population
    from gwodds.checks.edges import edge_warnings
    from gwodds.checks.reconstructions import reconstruction
    from gwodds.checks.source import as_evidence

    weighted = replace(_scanned(transient), samples=_quick_signal(transient).samples)
    signal, (segment, glitches) = under_population(weighted, population), transient.data
    return replace(
        described(signal, detector_snrs(signal, transient.signal_segment)),
        warnings=tuple(edge_warnings(as_evidence(weighted, signal.hypothesis, weighted.estimate))),
        reconstruction=reconstruction(segment, transient.window, signal, glitches),
    )


def _scanned_source(
    transient: Transient, population: "MergerWeights | None", *warnings: str
) -> Source:
    """From the few samples that the scan kept."""
    from gwodds.catalogue.describing import summarised, under_population
    from gwodds.checks.edges import edge_warnings

    if transient.light_class:
        return with_remnant(light_source(transient, is_brief=True), transient)
    signal = _scanned(transient)
    found = with_remnant(summarised(under_population(signal, population)), transient)
    return replace(found, warnings=(*edge_warnings(signal), *warnings))


def _scanned(transient: Transient) -> Evidence:
    from gwodds.checks.source import as_evidence

    blank = _blank(transient)
    return as_evidence(blank, blank.hypothesis, transient.estimates[blank.hypothesis])


def _quick_signal(transient: Transient) -> Evidence:
    """Its samples have weights."""
    from gwodds.catalogue.sampling import quick_samples

    project, segment = transient.project, transient.signal_segment
    found = quick_samples(segment, project.config, project.search_tables, transient.seed)
    return replace(_blank(transient), samples=found.samples, snr=found.snr)


def _blank(transient: Transient) -> Evidence:
    """An evidence without numbers, under the search's prior."""
    from gwodds.config.sampling_priors import priors_of, searching

    config, window = searching(transient.project.config), transient.window
    return Evidence(
        *(window.name, transient.overlap or SIGNAL.name, 0, 0, 0, window.start, window.end),
        prior=priors_of(config)[SIGNAL.family],
        approximant=config.evidence.approximant,
    )
