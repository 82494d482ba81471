"""Glitch families, and one from a user's file: the example of the manual."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import gwodds
from gwodds import InputError
from gwodds.config.load import load_config
from gwodds.model import families
from gwodds.model.families.family import Observation
from gwodds.segments.simulation.simulator import Simulator

PAGE = (Path(__file__).parents[2] / "docs/how-to/add-a-glitch-family.md").read_text(
    encoding="utf-8"
)
BUMP = re.search(r"```python\n# bump.py\n(.*?)```", PAGE, re.DOTALL)[1]
WITH_BUMP = {"glitch_families": ["binary", "bump.py"]}


@pytest.fixture(autouse=True)
def _empty_registry(monkeypatch):
    monkeypatch.setattr(families, "_LOADED", {})


def write(folder, source=BUMP, simulation=None, **sections):
    (folder / "bump.py").write_text(source)
    data = {"source": "simulation", "simulation": simulation or {}}
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": data, **sections}))
    return folder / "config.yaml"


def test_the_order_and_spelling_of_the_list_change_nothing(tmp_path):
    spellings = [
        {"glitch_families": ["bump.py", "Sine-Gaussian", "binary"]},
        {"glitch_families": ["glitch", "bump.py"], "sine_gaussian": True},
    ]
    for evidence in spellings:
        config = load_config(write(tmp_path, evidence=evidence))
        assert config.glitch_families == ("glitch", "sine_gaussian", "bump")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"evidence": {"glitch_families": ["binary", "sine_gausian"]}}, "mean 'sine_gaussian'"),
        ({"evidence": {"glitch_families": ["bump.py"]}}, "add binary"),
        ({"evidence": {"glitch_families": ["binary", "glitch"]}}, "binary is listed twice"),
        ({"evidence": {"glitch_families": ["binary", "gone.py"]}}, "gone.py: No such file"),
        ({"priors": {"bumb": {"centre": 50}}}, "'priors.bumb'; did you mean 'bump'"),
        ({"priors": {"binary": {}}}, "did you mean 'glitch'"),
        ({"population": {"signal_fractoin": 0.1}}, "did you mean 'signal_fraction'"),
        ({"population": {"bump": {"centre": "powerlw"}}}, "population.bump.centre"),
        ({"simulation": {"bumps": {"fraction": 0.1}}}, "'data.simulation.bumps'"),
        ({"simulation": {"bump": {"fractoin": 0.1}}}, "did you mean 'fraction'"),
        ({"source": "FAMILY = 1 / 0"}, "bump.py failed: ZeroDivisionError"),
        ({"source": "family = None"}, "must define FAMILY"),
        ({"source": BUMP.replace('"bump"', '"signal"')}, "cannot be called 'signal'"),
        ({"source": BUMP.replace('"bump"', '"../bump"')}, "cannot be called"),
        ({"source": BUMP.replace('"amplitude": "P', '"snr": "P')}, "must hold amplitude"),
        ({"source": BUMP.replace("frequencies, centre", "frequencies, f0")}, "spectrum of bump"),
    ],
)
def test_mistakes_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_config(write(tmp_path, **{"evidence": WITH_BUMP, **changes}))


def test_a_file_names_only_the_segments_that_are_simulated_with_it(tmp_path):
    def key(**changes):
        config = load_config(write(tmp_path, context={"count": 1}, **changes))
        return Simulator(config).plan().context[0].key

    assert key() == key(evidence=WITH_BUMP)
    used = {"evidence": WITH_BUMP, "simulation": {"bump": {"fraction": 0.2}}}
    assert len({key(), key(**used), key(**used, source=BUMP.replace("-2 *", "-3 *"))}) == 3


def test_a_family_in_a_user_s_file_goes_from_simulation_to_report(tmp_path):
    settings = {
        "detectors": ["H1"],
        "context": {"count": 6},
        "candidates": [{"name": "one", "kind": "bump", "snr": 25, "parameters": {"centre": 150}}],
        "simulation": {"glitch": {"fraction": 0}, "bump": {"fraction": 0.8}},
        "priors": {"bump": {"centre": "LogUniform(minimum=60, maximum=200)"}},
        "population": {"glitch": {"chirp_mass": "as_sampled", "luminosity_distance": "as_sampled"}},
        "evidence": WITH_BUMP | {"sampler": "importance", "target_error": 0.2, "samples": 100},
    }
    (row,) = gwodds.analyse(write(tmp_path, **settings)).candidates.itertuples()
    assert row.ln_b_bump_H1 == pytest.approx(25**2 / 2, rel=0.3)
    assert row.ln_b_bump_H1 > row.ln_b_glitch_H1 + 10
    assert row.ln_odds < -10
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "The strongest noise hypothesis is a bump in H1" in page

    def folders():
        return {path.name for path in (tmp_path / "results").rglob("*-H1-*") if path.is_dir()}

    before = folders()
    gwodds.analyse(write(tmp_path, BUMP.replace("-2 *", "-3 *"), **settings))
    assert [name.rpartition("-")[0] for name in folders() - before] == ["bump-H1"]


def test_a_complex_spectrum_is_injected_as_it_is_filtered():
    def spectrum(frequencies, rate):
        return np.exp(-frequencies / 100 + 1j * rate * np.sqrt(frequencies))

    prior = {"rate": "Uniform(1, 2)", "amplitude": "Uniform(5, 9)"}
    family = families.Burst(name="whistle", words="a whistle", spectrum=spectrum, prior=prior)
    band = np.arange(20.0, 500)
    amplitude, cycles = family.amplitude_and_cycles(np.array([[1.5]]), band)
    assert np.diff(cycles) == pytest.approx(np.diff(1.5 * np.sqrt(band[None])) / (2 * np.pi))
    source = {"rate": 1.5, "amplitude": 7.0, "phase": 0.0, "delay": 0.0}
    white, _ = family.inject(source, Observation(band, 20, {"L1": np.ones(480)}, ""))["L1"]
    template = (amplitude * np.exp(2j * np.pi * cycles))[0]
    assert white == pytest.approx(7 * template / np.linalg.norm(template))


def test_reading_a_config_imports_no_heavy_library():
    code = "import sys, gwodds.config.load; print({'lal', 'numba', 'bilby'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
