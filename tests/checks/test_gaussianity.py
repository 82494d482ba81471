import numpy as np
import pytest

from gwodds.checks.gaussianity import whitened_context
from gwodds.config.data import SegmentsConfig
from gwodds.segments.segment import Window
from gwodds.segments.segment_file import SegmentRecord
from gwodds.segments.whitened import Grid, gaussianity

GRID = Grid.of(SegmentsConfig(), 4)


def records(distort):
    rng = np.random.default_rng(0)
    for name in map(str, range(40)):
        noise = {"H1": gaussianity(distort(GRID.white_noise(rng)), GRID)}
        yield SegmentRecord(name, 0, 4, (Window(name, 0, 1),), (), noise)


@pytest.mark.parametrize(
    ("distort", "passed"),
    [
        (lambda white: white, True),
        (lambda white: white * 1.05, False),
        (lambda white: white * 0.98, True),
        (lambda white: white * 0.93, False),
        (lambda white: white * np.where(GRID.frequencies < 260, 0.5, 1.75**0.5), False),
    ],
)
def test_only_a_wrong_psd_fails(distort, passed):
    (found,) = whitened_context(records(distort), loud=())
    assert found.passed == passed


def test_segments_with_a_transient_are_left_out():
    (found,) = whitened_context(records(lambda white: white), loud={"3", "7"})
    assert len(found.variance) == 38
