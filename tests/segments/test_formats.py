"""The same strain gives the same segment, however it is stored."""

import tracemalloc

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict
from scipy import signal

from gwodds.errors import InputError
from gwodds.segments.building import build_segments, plan_segments
from gwodds.segments.strain.formats import open_strain


@pytest.fixture
def expected(project):
    path = project.write()
    segment = project.segment()
    path.unlink()
    return segment


def series(project, name="H1:GDS-CALIB_STRAIN", values=None, rate=4096):
    values = project.noise() if values is None else values
    return TimeSeries(values, t0=project.start, sample_rate=rate, name=name, channel=name)


def write_frames(project, *channels):
    path = project.folder / f"H-H1_FRAMES-{project.start}-32.gwf"
    TimeSeriesDict({channel.name: channel for channel in channels}).write(str(path))
    return path


def test_gwosc_hdf5_needs_no_format_and_is_read_as_gwpy_reads_it(project, shared):
    for path in (project.write(), shared / "strain/H-H1_GWOSC_16KHZ_R1-1186741846-32.hdf5"):
        whole = TimeSeries.read(path, format="hdf5.gwosc")
        start = int(whole.t0.value)
        found = open_strain(path, "H1").seconds(start + 3, start + 5)
        np.testing.assert_array_equal(found, whole.crop(start + 3, start + 5).value)


def test_gwpy_hdf5(project, expected):
    series(project).write(project.folder / "H-H1_gwpy.h5")
    assert project.distance(project.segment(), expected) == 0


def test_gwf_finds_the_only_strain_channel(project, expected):
    write_frames(project, series(project), series(project, "H1:PEM-SEIS", np.ones(32), 1))
    assert project.distance(project.segment(), expected) == 0


def test_gwf_with_two_strain_channels_needs_one_named(project, expected):
    write_frames(project, series(project), series(project, "H1:STRAIN_C01", 2 * project.noise()))
    with pytest.raises(InputError, match=r"data\.channels\.H1 to one of: .*H1:STRAIN_C01"):
        project.segment()
    with pytest.raises(InputError, match="has no channel H1:OTHER"):
        project.segment(data={"channels": {"H1": "H1:OTHER"}})
    found = project.segment(data={"channels": {"H1": "H1:STRAIN_C01"}})
    np.testing.assert_allclose(found.strain["H1"], 2 * expected.strain["H1"], rtol=1e-5)


def test_gwf_masks_are_honoured(project):
    mask = np.full(32, 31, dtype=np.int32)
    mask[15] = 30
    write_frames(project, series(project), series(project, "H1:GWOSC-4KHZ_R1_INJMASK", mask, 1))
    with pytest.raises(InputError, match=f"H1 has a hardware injection from {project.start + 15}"):
        project.segment()


@pytest.mark.parametrize("suffix", ["txt", "txt.gz"])
def test_gwosc_text(project, expected, suffix):
    header = f"Strain for H1\nThis file has 4096 samples per second\nstarting GPS {project.start}"
    path = project.folder / f"H-H1_TEXT.{suffix}"
    np.savetxt(path, project.noise(), fmt="%.9e", header=f"{header} duration 32")
    assert project.distance(project.segment(), expected) < 1e-4


def test_text_of_time_and_strain(project, expected):
    series(project).write(project.folder / "H-H1_gwpy.txt")
    assert project.distance(project.segment(), expected) < 1e-4


def test_float32(project, expected):
    project.write(strain=project.noise().astype(np.float32))
    assert project.distance(project.segment(), expected) < 1e-3


def test_16_khz(project, expected):
    project.write(strain=signal.resample(project.noise(), 32 * 16384), rate=16384)
    assert project.distance(project.segment(), expected) < 1e-3


def test_many_files_in_any_order_twice_and_overlapping(project, expected):
    paths = [project.write("H1", *span) for span in ((17, 32), (0, 9), (9, 17), (5, 12))]
    found = project.segment(data={"files": {"H1": [*paths, paths[0]]}})
    assert project.distance(found, expected) == 0


@pytest.mark.parametrize("name", ["frames.lcf", "cache.txt"])
def test_lal_cache(project, expected, name):
    late, early = project.write("H1", 16, 32), project.write("H1", 0, 16)
    (project.folder / name).write_text(
        f"H H1_TEST {project.start + 16} 16 {late.as_uri().replace('//', '//localhost', 1)}\r\n"
        f"L L1_TEST {project.start} 32 file://localhost/elsewhere/L-L1.gwf\r\n"
        f"H H1_TEST {project.start} 16 {early.name}\r\n"
    )
    assert project.distance(project.segment(data={"files": {"H1": name}}), expected) == 0
    late.unlink()
    with pytest.raises(InputError, match=f"{name}, line 1: .* is not a file"):
        project.segment(data={"files": {"H1": name}})


def test_data_that_end_on_a_4096_s_boundary(project):
    assert project.start % 4096 == 0
    project.write("H1", -32, 0, project.noise())
    segment = project.segment(-3.0)
    assert segment.start_time + segment.duration == project.start - 1
    assert segment.noise["H1"].variance == pytest.approx(1, abs=0.1)


def test_a_change_of_rate_breaks_the_data(project):
    project.write("H1", 0, 16)
    project.write("H1", 16, 32, signal.resample(project.noise("H1", 16, 32), 2**18), rate=16384)
    assert project.segment(8.0).noise["H1"].variance == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="H1 changes its sampling rate"):
        project.segment(16.0)


def test_memory_does_not_grow_with_the_length_of_a_file(project):
    def peak(seconds):
        path = project.write("H1", 0, seconds, np.resize(project.noise(), seconds * 4096))
        tracemalloc.start()
        project.segment(context={"count": 1})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        path.unlink()
        return most

    peak(32)  # Imports count too.
    assert peak(4096) < 1.2 * peak(2048)


@pytest.mark.parametrize("kind", ["hdf5", "gwf", "text", "empty"])
def test_a_damaged_file_is_named(project, kind):
    path = write_frames(project, series(project)) if kind == "gwf" else project.write()
    half = path.read_bytes()[:500_000]
    path.write_bytes({"text": b"<html>Not found</html>", "empty": b""}.get(kind, half))
    with pytest.raises(InputError, match=f"{path.name} is (truncated|not HDF5)"):
        project.plan()


def test_missing_and_misplaced_files_are_named(project):
    with pytest.raises(InputError, match=r"data\.files\.H1: .*H1_\*: no such file"):
        project.plan()
    path = project.write("L1")
    with pytest.raises(InputError, match="holds L1 data, but is listed for H1"):
        project.plan(data={"files": {"H1": path}})
    with pytest.raises(InputError, match="no files are listed for V1"):
        project.plan(detectors=["L1", "V1"], data={"files": {"L1": path}})


def test_a_changed_file_changes_just_the_segments_that_read_it(project):
    project.write("H1", 0, 32), project.write("H1", 200, 232)
    config = project.config(16.0, 216.0)
    before = plan_segments(config).candidates
    project.write("H1", 0, 32), project.write("H1", 200, 232, project.noise("H1", 100, 132))
    after = project.plan(16.0, 216.0).candidates
    assert [old.key == new.key for old, new in zip(before, after, strict=True)] == [True, False]
    segments = build_segments(before, config)
    assert next(segments).name == before[0].name
    with pytest.raises(InputError, match="has changed since the run was planned"):
        next(segments)
