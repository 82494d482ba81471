"""`gwodds export` and `gwodds import`: between a run's evidences and bilby's results."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import get_args

from gwodds.config.load import Settings
from gwodds.errors import InputError
from gwodds.evidences import bilby_io
from gwodds.evidences.result import NOT_OBSERVING, Evidence, write_evidences
from gwodds.model.hypotheses import GAUSSIAN, parse_hypothesis
from gwodds.pipeline.batches import BatchRecord
from gwodds.pipeline.plan import Plan, Role
from gwodds.pipeline.planning import make_plan
from gwodds.pipeline.project import open_project, read_windows
from gwodds.pipeline.store import imported_file
from gwodds.segments.layout import named_span
from gwodds.segments.segment import Window
from gwodds.segments.spec import SegmentSpec


def export_result(outdir: Path, name: str, hypothesis_name: str, path: Path) -> None:
    project = open_project(outdir)
    hypothesis = parse_hypothesis(hypothesis_name, project.config.detectors)
    if hypothesis == GAUSSIAN or hypothesis.family not in project.plan.priors:
        raise InputError(f"this run has no posterior under {hypothesis_name}")
    for role in reversed(get_args(Role)):
        for record, batch in project.batches(role):
            if found := _find(project.plan, name, [record]):
                source = project.root(role) / batch.evidence_files[hypothesis.name]
                (evidence,) = read_windows(source, [found[1].name])
                if evidence.sampler == NOT_OBSERVING:
                    raise InputError(f"{hypothesis.detector} was not observing at {name}")
                detectors = found[0].detectors or project.config.detectors
                return bilby_io.export_result(evidence, path, detectors)
    raise _unknown(project.plan, name)


def import_results(settings: Settings, name: str, paths: Sequence[Path]) -> list[Evidence]:
    """Check all the results, then store them for the next run."""
    plan, batches = make_plan(settings)
    config = plan.config
    own = (
        batches[len(plan.context) + len(plan.scan) :]
        if plan.reused_outdir or plan.scan
        else batches
    )
    if not (found := _find(plan, name, own)):
        raise _unknown(plan, name)
    spec, window = found
    priors = plan.candidate_priors if window.name in dict(plan.labels) else {}
    priors = priors or plan.priors
    evidences: dict[str, Evidence] = {}
    for path in paths:
        detectors = spec.detectors or config.detectors
        read = bilby_io.import_result(
            path,
            window,
            detectors,
            priors,
            config.evidence,
            config.segments,
            config.data.bands,
        )
        if read.hypothesis in evidences:
            raise InputError(f"{path} is a second result for {read.hypothesis}")
        evidences[read.hypothesis] = read
    for hypothesis, evidence in evidences.items():
        file = imported_file(parse_hypothesis(hypothesis), priors, spec, window)
        write_evidences(config.outdir / file, [evidence])
    return list(evidences.values())


def _find(
    plan: Plan, name: str, batches: Iterable[BatchRecord]
) -> tuple[SegmentSpec, Window] | None:
    wanted = next((window for window, label in plan.labels if label == name), name)
    pairs = ((s, w) for record in batches for s in record.specs for w in s.windows)
    return next(((spec, window) for spec, window in pairs if window.name == wanted), None)


def _unknown(plan: Plan, name: str) -> InputError:
    known = ", ".join(repr(label) for _, label in plan.labels[:10]) or "none"
    if plan.scan and named_span(name):
        return InputError(
            f"the scan keeps no whole posterior of {name!r}; add its time to the candidates, run "
            "again, and give that candidate's name"
        )
    return InputError(f"no candidate or window is called {name!r}; the candidates are {known}")
