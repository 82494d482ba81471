"""Files written by PyCBC's own classes go in."""

import numpy as np
import pytest

from gwodds.segments.selection.candidate_lists import read_candidates

hdf = pytest.importorskip("pycbc.io.hdf")
types = pytest.importorskip("pycbc.types")

OFFSETS = np.array([8.25, 16.3, 20.5])
MASSES = np.array([10.0, 20.0, 30.0])


def save(project, name, data):
    # StatmapData.save opens its file a second time, and so empties it; its base class does not.
    arrays = hdf.DictArray(data={key: np.asarray(value) for key, value in data.items()})
    arrays.attrs = {"ifos": "H1 L1", "foreground_time": 32}
    arrays.save(path := str(project.folder / name))
    return path


def candidates(project, name, **entry):
    config = project.config(candidates=[{"table": name, **entry}])
    return read_candidates(config, online=False).candidates


def offsets(project, name, **entry):
    return [round(each.gps - project.start, 5) for each in candidates(project, name, **entry)]


@pytest.fixture
def coincidences(project):
    times = project.start + OFFSETS
    columns = {"H1/time": times + 0.003, "L1/time": times - 0.003, "stat": [8.0, 12, 10]}
    return columns | dict.fromkeys(("H1/trigger_id", "L1/trigger_id", "template_id"), range(3))


@pytest.fixture
def foreground(project, coincidences):
    """A finished search: its statmap file, its bank and each detector's triggers."""
    columns = coincidences | {"ifar": [0.1, 50, 2], "ifar_exc": [0.1, 50, 2]}
    columns |= dict.fromkeys(("fap", "fap_exc"), (0.5, 1e-8, 1e-3))
    columns = {f"foreground/{key}": value for key, value in columns.items()}
    columns |= {"segments/H1L1/start": [project.start], "segments/H1L1/end": [project.start + 32]}
    statmap = save(project, "statmap.hdf", columns)
    bank = dict.fromkeys(("mass1", "mass2"), MASSES) | dict.fromkeys(("spin1z", "spin2z"), [0] * 3)
    singles = []
    for name in ("H1", "L1"):
        others = ("chisq", "chisq_dof", "sg_chisq", "sigmasq", "psd_var_val", "coa_phase")
        others += ("bank_chisq", "bank_chisq_dof", "cont_chisq", "cont_chisq_dof")
        own = dict.fromkeys((*others, "template_duration"), np.full(3, 2.0))
        own |= {"end_time": coincidences[f"{name}/time"], "snr": [6.0, 9, 7]}
        own |= {"search/start_time": [project.start], "search/end_time": [project.start + 32]}
        singles.append(
            save(project, f"singles-{name}.hdf", {f"{name}/{k}": v for k, v in own.items()})
        )
    return hdf.ForegroundTriggers(statmap, save(project, "bank.hdf", bank), singles)


def test_only_coincidences_at_zero_lag_are_candidates(project, coincidences):
    coincidences["L1/time"][1] -= 7.1
    save(project, "coincs.hdf", coincidences | {"timeslide_id": [0, 71, 0]})
    assert offsets(project, "coincs.hdf") == [8.25, 20.5]


@pytest.mark.usefixtures("foreground")
def test_a_statmap_file_and_single_triggers_become_segments(project):
    assert offsets(project, "singles-L1.hdf", loudest=2) == [16.297, 20.497]
    project.write()
    (spec,) = project.plan(candidates=[{"table": "statmap.hdf", "loudest": 1}]).candidates
    assert spec.key == project.plan(16.3).candidates[0].key


@pytest.mark.parametrize("kind", ["hdf", "xml"])
def test_a_searchs_summary_gives_times_and_chirp_masses(project, foreground, kind):
    getattr(foreground, f"to_coinc_{kind}_object")(str(project.folder / (name := f"top.{kind}")))
    assert offsets(project, name, loudest=2) == pytest.approx([16.3, 20.5], abs=0.004)
    found = candidates(project, name, loudest=2)
    assert [each.chirp_mass for each in found] == pytest.approx(MASSES[1:] * 2**-0.2)
    assert {each.detectors for each in found} == {("H1", "L1")}


def test_a_time_series(project):
    path = project.write()
    expected = project.segment()
    path.unlink()
    strain = types.TimeSeries(project.noise(), delta_t=1 / 4096, epoch=project.start)
    strain.save(str(project.folder / "H-H1_pycbc.hdf"))
    assert project.distance(project.segment(), expected) == 0
