"""Files written by PyCBC's own classes go in."""

import numpy as np
import pytest

from gwodds.segments.selection.candidate_lists import read_candidates

hdf = pytest.importorskip("pycbc.io.hdf")
types = pytest.importorskip("pycbc.types")

OFFSETS = np.array([8.25, 16.3, 20.5])


def candidates(project, name, **entry):
    config = project.config(candidates=[{"table": name, **entry}])
    return read_candidates(config, online=False).candidates


def offsets(project, found):
    return [round(each.gps - project.start, 5) for each in found]


@pytest.fixture
def coincidences(project):
    """Two coincidences, and between them a louder one from a time slide."""
    times = project.start + OFFSETS
    data = {
        "H1/time": times + 0.003,
        "L1/time": times - [0.003, 7.1, 0.003],
        "H1/trigger_id": np.arange(3),
        "L1/trigger_id": np.arange(3),
        "template_id": np.arange(3),
        "timeslide_id": np.array([0, 71, 0]),
        "decimation_factor": np.ones(3),
        "stat": np.array([8.0, 12, 10]),
    }
    segments = {"coinc": {"start": [project.start], "end": [project.start + 32]}}
    segments |= dict.fromkeys(("H1", "L1"), segments["coinc"])
    attrs = {"ifos": "H1 L1", "pivot": "H1", "fixed": "L1", "timeslide_interval": 0.1}
    return hdf.MultiifoStatmapData(data=data, seg=segments, attrs=attrs, ifos=["H1", "L1"])


def test_coincidences_at_zero_lag_become_segments(project, coincidences):
    coincidences.save(str(project.folder / "coincs.hdf"))
    assert offsets(project, candidates(project, "coincs.hdf")) == [8.25, 20.5]
    project.write()
    (spec,) = project.plan(candidates=[{"table": "coincs.hdf", "loudest": 1}]).candidates
    assert spec.key == project.plan(20.5).candidates[0].key


def test_the_foreground_of_a_statmap_file(project, coincidences):
    zero_lag = coincidences.select(coincidences.timeslide_id == 0)
    data = {f"foreground/{key}": value for key, value in zero_lag.data.items()}
    data |= {"foreground/ifar": np.array([50, 0.1])}
    statmap = hdf.DictArray(data=data)
    statmap.attrs = zero_lag.attrs
    statmap.save(str(project.folder / "statmap.hdf"))
    assert offsets(project, candidates(project, "statmap.hdf", loudest=2)) == [8.25, 20.5]


def test_a_time_series(project):
    path = project.write()
    expected = project.segment()
    path.unlink()
    strain = types.TimeSeries(project.noise(), delta_t=1 / 4096, epoch=project.start)
    strain.save(str(project.folder / "H-H1_pycbc.hdf"))
    assert project.distance(project.segment(), expected) == 0
