"""report.html: one file, with no scripts and nothing to fetch."""

import base64
from collections.abc import Callable, Iterable

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from gwodds.checks.edges import VISIBLE_LN_B
from gwodds.checks.gaussianity import SEGMENT_LEVEL
from gwodds.checks.predictive import FEWEST_VISIBLE, LEVEL
from gwodds.io.storage import versions
from gwodds.report import figures, words
from gwodds.report.plotting import own_style, png
from gwodds.report.rows import Results
from gwodds.report.strain_figures import strain_figure
from gwodds.report.tables import best_rows
from gwodds.segments.segment import Segment

MOST_LISTED = 500
MOST_DETAILED = 20
_MOST_PICTURED = 5
_RANKED_OUTSIDE_A_SCAN = 5
_RANKED_IN_A_SCAN = 25


@own_style()
def render_page(run: Results, find_segments: Callable[[set[str]], Iterable[Segment]]) -> str:
    """The page. Its size does not grow with the context, and is bounded in the candidates."""
    detailed = best_rows(run.rows, MOST_DETAILED)
    pictured = run.ranking[:_MOST_PICTURED] if run.config.context.scan else []
    wanted = {row.odds.name for row in detailed} | {window.name for window in pictured}
    strain = {
        window.name: _data_url(strain_figure(segment, window))
        for segment in find_segments(wanted)
        for window in segment.windows
        if window.name in wanted
    }
    ranked = _RANKED_IN_A_SCAN if run.config.context.scan else _RANKED_OUTSIDE_A_SCAN
    environment = Environment(
        loader=PackageLoader("gwodds.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        data_url=_data_url,
        median=np.median,
        number=words.number,
        printable=words.printable,
    )
    return environment.get_template("report.html.j2").render(
        run=run,
        listed=best_rows(run.rows, MOST_LISTED),
        detailed=detailed,
        pictured=[window for window in pictured if window.name in strain],
        ranked=run.ranking[:ranked],
        strain=strain,
        most_listed=MOST_LISTED,
        figures=figures,
        words=words,
        levels={"run": LEVEL, "segment": SEGMENT_LEVEL},
        visible_ln_b=VISIBLE_LN_B,
        fewest_visible=FEWEST_VISIBLE,
        settings=yaml.safe_dump(
            run.config.model_dump(mode="json", exclude={"candidates"}, exclude_none=True),
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
        ),
        versions=versions(),
    )


def _data_url(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()
