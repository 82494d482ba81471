"""The report's figure of the odds."""

from itertools import pairwise
from types import SimpleNamespace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from gwodds.report.figures import odds_figure


@pytest.mark.parametrize(
    "counts",
    [(0,), (0, 1, 2, 5, 10, 20, 40), (0, 1578, 2778, 5968), (0, 900_000, 4_000_000, 13_000_000)],
)
def test_the_labels_of_the_amounts_of_context_stand_apart(counts):
    by_context = [(count, 1.0, 0.1) for count in counts]
    odds = SimpleNamespace(by_context=by_context, ln_odds_without_context=1, ln_odds_range=(0, 2))
    figure = odds_figure(odds)
    FigureCanvasAgg(figure).draw()
    labels = figure.axes[0].get_xticklabels()
    assert [each.get_text() for each in labels[-2:]] == [f"{counts[-1]:,}", "∞"]
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(labels))
