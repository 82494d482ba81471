"""Which time is used, and the account of the rest."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwodds.config.data import SegmentsConfig
from gwodds.errors import InputError
from gwodds.segments.layout import lead_time, scan_slots
from gwodds.segments.selection.span_lists import read_segment_list

BOTH = ("H1", "L1")


def seconds(plan):
    return {use.reason: use.seconds for use in plan.accounting}


def test_context_is_blind_to_candidates_and_content_and_only_grows(project):
    project.write("H1", 0, 100)
    few = project.plan(context={"count": 4})
    many = project.plan(30.1, 50.2, context={"count": 9})
    assert many.context[:4] == few.context == project.plan().context[:4]
    assert many.candidates[1] == project.plan(50.2).candidates[0]
    project.write("H1", 0, 100, project.noise("H1", 100, 200))
    other = project.plan(context={"count": 4})
    assert [spec.windows for spec in other.context] == [spec.windows for spec in few.context]


@pytest.fixture
def flawed(project):
    """200 s in which each kind of cut takes a known number of seconds. Returns the settings."""
    strain = project.noise("H1", 0, 200)
    strain[40 * 4096 + 7 : 42 * 4096 - 7] = np.nan
    strain[42 * 4096 : 43 * 4096] = 0
    quality, injections = np.full(190, 0b1111111), np.full(190, 0b10111)  # A continuous wave.
    quality[60:64], quality[64:70], injections[90:95] = 0b1111011, 0b0000111, 0b10110
    project.write("H1", 0, 200, strain)
    project.write("L1", 10, 200, quality=quality, injections=injections)
    start = project.start
    (project.folder / "science.txt").write_text(
        f"# seg start stop s\n0 {start} {start + 193} 193\n"
    )
    (project.folder / "veto.csv").write_text(f"Start;End\n{start + 130},5;{start + 131},2\n")
    data = {"segment_lists": "science.txt", "veto_lists": {"L1": ["veto.csv"]}}
    return {"detectors": BOTH, "data": data}


@pytest.mark.parametrize("scan", [False, True])
def test_every_second_is_accounted_for(project, flawed, scan):
    plan = project.plan(context={"scan": scan}, **flawed)
    cut = {
        "H1 has a gap (NaN or constant strain)": (40, 43),
        "L1 has no data": (0, 10),
        "L1 fails the quality flag CBC_CAT2": (70, 74),
        "L1 has a hardware injection": (100, 105),
        "H1 is outside its segment lists": (193, 200),
        "L1 is vetoed by veto.csv": (130, 132),
    }
    assert seconds(plan).items() >= {reason: b - a for reason, (a, b) in cut.items()}.items()
    assert sum(seconds(plan).values()) == pytest.approx(200)
    assert plan.accounting[0].used and plan.accounting[0].seconds > 130
    for excerpt in (excerpt for spec in plan.context for excerpt in spec.excerpts):
        first, last = excerpt.start - project.start, excerpt.end - project.start
        assert all(last <= a or first >= b for a, b in cut.values())


def test_a_segment_beside_a_gap_is_clean(project, flawed):
    noise = project.segment(46.0, **flawed).noise["H1"]
    assert (noise.variance, noise.gates) == (pytest.approx(1, abs=0.08), ())


@pytest.mark.parametrize(
    ("time", "message", "span"),
    [
        (41.0, "H1 has a gap", (40, 43)),
        (45.0, "H1 has a gap", (40, 43)),
        (72.0, "L1 fails the quality flag CBC_CAT2", (70, 74)),
        (131.0, "L1 is vetoed by veto.csv", (130, 132)),
        (5.0, "L1 has no data before", (10,)),
        (300.0, "H1 has no data from", (200,)),
    ],
)
def test_a_candidate_in_a_gap_is_told_the_detector_and_the_gap(
    project, flawed, time, message, span
):
    times = " to ".join(str(project.start + second) for second in span)
    with pytest.raises(InputError, match=f"but {message}.* {times}"):
        project.plan(time, **flawed)


def test_segment_lists(tmp_path):
    path = tmp_path / "list"
    for text in (
        "1126259446 1126259450.5",
        "# The start and end of our vetoes\n1126259446 1126259450.5 4.5",
        "why,stop,start\nwind,1126259450.5,2015-09-14 09:50:29",
    ):
        path.write_text(text)
        assert read_segment_list(path) == [(1126259446, 1126259450.5)]
    for text, message in (
        ("1126259446 n/a\n1126259460 1126259470", "line 1, column end"),
        ("1126259446 1126259440", "before the start"),
        ("1.12626E+09 1.12626E+09", "rounded"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_segment_list(path)


def test_discontiguous_files_are_used_on_both_sides(project):
    project.write("H1", 0, 32), project.write("H1", 40, 72)
    starts = sorted(spec.start_time - project.start for spec in project.plan().context)
    assert starts == [*range(4, 28, 4), *range(44, 68, 4)]


def test_a_span_limits_the_context_without_changing_it(project):
    project.write("H1", 0, 100)
    plan = project.plan(80.0, context={"span": [project.start + 20, project.start + 41.5]})
    assert sorted(spec.start_time - project.start for spec in plan.context) == [20, 24, 28, 32, 36]
    assert set(plan.context) < set(project.plan().context)
    assert sum(seconds(plan).values()) == 100


def test_too_little_data(project):
    project.write("H1", 0, 12)
    with pytest.raises(InputError, match="too little valid data around it"):
        project.plan(6.0)
    with pytest.raises(InputError, match="no segment fits"):
        project.plan()
    project.write("H1", 0, 32)
    assert "hold 6 context segments, not the 9" in project.plan(context={"count": 9}).warnings[0]
    with pytest.raises(InputError, match="CBC_CAT9 is not among"):
        project.plan(data={"quality": "cbc_cat9"})


def test_a_segment_too_short_for_the_prior_is_judged_by_snr(project):
    project.write("H1", 0, 64)
    light = {"signal": {"chirp_mass": "Uniform(5, 50)"}}
    assert project.plan(30.0).candidates  # Chirp mass 12 begins before the segment does.
    with pytest.raises(InputError, match=r"mass 5 would lose 1\d% .* segments.duration to 8"):
        project.plan(30.0, priors=light)
    assert project.plan(30.0, priors=light, segments={"duration": 8}).candidates


def test_a_scan_shares_segments_and_its_candidates_match_them(project):
    project.write("H1", 0, 64)
    plan = project.plan(30.3, context={"scan": True})
    assert {spec.duration for spec in (*plan.context, *plan.candidates)} == {8}
    assert {len(spec.windows) for spec in plan.context[1:-1]} == {20}
    assert seconds(plan)["scanned"] == pytest.approx(58)


@given(
    st.integers(10**9, 2 * 10**9),
    st.integers(20, 60),
    st.sampled_from([1, 2, 4, 7]),
    st.sampled_from([0.05, 0.1, 0.2, 0.3, 0.5]),
)
def test_scan_windows_tile_the_span_with_the_usual_data_around_each(start, length, duration, width):
    settings = SegmentsConfig(duration=duration, window=width)
    slots = list(scan_slots((start, start + length), settings))
    windows = [window for slot in slots for window in slot.windows]
    assert len({window.name for window in windows}) == len(windows)
    assert all(abs(one.end - other.start) < 2e-6 for one, other in pairwise(windows))
    assert len(windows) >= (length - 2 - duration) / width - 1
    before = lead_time(settings)
    for slot in slots:
        assert start <= slot.needs[0] and slot.needs[1] <= start + length
        assert slot.windows[0].start + width / 2 - slot.start_time > before - 1e-3
        end = slot.start_time + slot.duration
        assert end - slot.windows[-1].end + width / 2 > duration - before - 1e-3
