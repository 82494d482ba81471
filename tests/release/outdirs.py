"""The outdirs that release 0.1 made, unpacked somewhere else, and comparisons with them."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import yaml
from pipeline.projects import Folder

from gwodds.config.root import Config

STORED = Path(__file__).parent / "0.1"
NAMES = ("simulated", "files")
PAPER_MODEL = {"model": "paper"} if "model" in Config.model_fields else {}
NOT_RESULTS = {"versions", "warnings"}
"""Keys of odds.json whose values may change. Warnings may be reworded."""


def settings_of(name):
    return yaml.safe_load((STORED / f"{name}.yaml").read_text())


def new_project(folder, settings):
    """A config beside the strain, with nothing run yet."""
    project = Folder(folder).write(settings)
    for path in STORED.glob("*.hdf5"):
        shutil.copy(path, folder)
    return project


def unpack(name, folder):
    """`files` is complete. `simulated` lacks its hyper-posterior, which is too large to keep."""
    for path in STORED.glob(f"{name}-*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder, filter="data")
    return new_project(folder, settings_of(name))


def results(project):
    return json.loads((project.out / "odds.json").read_text())


def default_population_results(name):
    """The release's odds.json for the config without its `population`."""
    return json.loads((STORED / f"{name}-default-population.json").read_text())


def assert_holds(found, released, where="odds.json"):
    """Every released value is there, to within another processor's rounding. Keys may be added."""
    if isinstance(released, dict):
        assert released.keys() <= found.keys(), where
        for key in released.keys() - NOT_RESULTS:
            assert_holds(found[key], released[key], f"{where}.{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), where
        for index, pair in enumerate(zip(found, released, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    elif isinstance(released, float):
        tolerance = min(max(1e-4 * abs(released), 1e-6), 1e-2)
        assert found == pytest.approx(released, abs=tolerance), where
    else:
        assert found == released, where
