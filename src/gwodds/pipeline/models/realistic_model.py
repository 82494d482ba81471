"""`model: realistic`: the search subtracts glitches, and the context learns their populations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from gwodds.config.root import Config
from gwodds.config.sampling_priors import searching
from gwodds.evidences.window_table import WindowTable
from gwodds.io.digests import digest
from gwodds.io.versions import stage_digest
from gwodds.model.priors import EVERY_MERGER
from gwodds.pipeline.batches import read_record
from gwodds.pipeline.models.protocol import AnalysisModel, ModelCosts
from gwodds.population.assumptions import LONG_SCAN_SECONDS
from gwodds.search.isolated_file import read_overlaps, write_isolated
from gwodds.segments.segment import Segment
from gwodds.segments.spec import SegmentPlan, SegmentSpec

if TYPE_CHECKING:
    from gwodds.checks.review import Reviewer
    from gwodds.odds.odds_file import Odds
    from gwodds.pipeline.plan import Role
    from gwodds.pipeline.project import Project
    from gwodds.population.context import Context
    from gwodds.population.fit.hyper_posterior import HyperPosterior
    from gwodds.population.mergers.merger_weights import MergerWeights
    from gwodds.population.realistic.learning import RealisticContext
    from gwodds.population.stored_context import StoredContext
    from gwodds.population.windows.gathered import Windows


class _Realistic(AnalysisModel):
    costs = ModelCosts(
        fit_seconds=0.5,
        subtraction_seconds=1,
        segments_mb=700,
        widest_masses=EVERY_MERGER["chirp_mass"],
    )

    def context_config(self, config: Config) -> Config:
        return searching(config)

    def check_population(self, config: Config) -> None:
        from gwodds.population.rates.hierarchy import check_population
        from gwodds.population.realistic.fixed_model import RealisticModel

        check_population(searching(config), lambda each: RealisticModel(each).checked())

    def places_banks(self, config: Config) -> bool:
        return True

    def search_files(self, tables: Mapping[str, str]) -> list[str]:
        return list(dict.fromkeys(tables.values()))

    def keyed(self, segments: SegmentPlan, isolation: str, scan: str) -> SegmentPlan:
        def keyed(specs: Sequence[SegmentSpec], key: str) -> tuple[SegmentSpec, ...]:
            return tuple(replace(spec, key=digest(spec.key, key)) for spec in specs)

        return replace(
            segments,
            context=keyed(segments.context, isolation),
            candidates=keyed(segments.candidates, isolation),
            chunks=keyed(segments.chunks, scan),
        )

    def fit_digest(self, scan: Sequence[str]) -> list[Any]:
        return [stage_digest("learning"), list(scan)]

    def write_segments(self, project: Project, path: Path, segments: Iterable[Segment]) -> None:
        from gwodds.pipeline.isolating import isolated

        specs = read_record(project.outdir, path.stem).specs
        write_isolated(
            path, (isolated(project, *each) for each in zip(segments, specs, strict=True))
        )

    def overlaps(self, project: Project, role: Role) -> Iterator[WindowTable]:
        for record, batch in project.batches(role):
            yield read_overlaps(project.root(role) / batch.segment_file, set(record.window_names))

    def make_context(self, project: Project) -> Context:
        from gwodds.population.realistic.learning import counted_context, scan_context

        config = searching(project.config)
        if project.plan.scanned_seconds > LONG_SCAN_SECONDS:
            from gwodds.population.realistic.long_scans import Day, long_scan_context

            return long_scan_context(
                config, [Day(*each) for each in project.days()], project.last_fit
            )
        if project.plan.scan:
            return scan_context(config, project.chunks())
        noise, evidences = project.segments(project.plan.noise_role), project.context_evidences()
        return counted_context(config, evidences, self.overlaps(project, "context"), noise)

    def restore_context(self, project: Project, stored: StoredContext) -> Context:
        from gwodds.population.realistic.learning import restore_context

        return restore_context(searching(project.config), stored)

    def score(
        self, context: Context, posterior: HyperPosterior, candidates: Windows | None = None
    ) -> Odds:
        from gwodds.odds.events import score_events
        from gwodds.odds.false_alarms import false_alarm_rates
        from gwodds.odds.run_odds import score

        own = cast("RealisticContext", context)
        rates = own.rare_rates.intervals() if own.model.has_common_cause else {}
        far = false_alarm_rates(own, posterior) if own.exposure.scanned else None
        found = score(own, posterior, candidates, score_events)
        return replace(found, rates=rates, false_alarms=far)

    def source_population(self, config: Config) -> MergerWeights:
        from gwodds.population.realistic.fixed_model import RealisticModel

        return RealisticModel(searching(config)).signals

    def has_only_black_holes(self, config: Config) -> bool:
        given = config.population
        return not (given.merger_file or any("mass" in name for name in given.signal))

    def reviewer(self) -> type[Reviewer[Any]]:
        from gwodds.checks.reviewers import RealisticReviewer

        return RealisticReviewer


REALISTIC: AnalysisModel = _Realistic()
