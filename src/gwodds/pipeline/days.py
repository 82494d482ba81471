"""A long scan by days, each with the file that keeps its thinned rows."""

from functools import partial
from itertools import groupby

from gwodds.io.digests import digest
from gwodds.pipeline.keys import hyper_posterior_key
from gwodds.pipeline.project import Project
from gwodds.population.realistic.long_scans import Day


def scanned_days(project: Project) -> list[Day]:
    """A reused project's files serve where it has them."""
    settings, days = hyper_posterior_key(project.config, project.plan.priors, ()), []
    for number, run in groupby(project.scanned, lambda each: each[0].windows[0].start // 86_400):
        chunks = list(run)
        name = f"context/days/{number:.0f}-{digest(settings, [spec.key for spec, _ in chunks])}.h5"
        reused = project.root("context") / name
        path = reused if reused.exists() else project.outdir / name
        days.append(Day(path, partial(project.chunks, chunks)))
    return days
