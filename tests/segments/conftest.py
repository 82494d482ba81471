from functools import cache

import numpy as np
import pytest

from gwodds.config.root import Config
from gwodds.segments.building import build_segments, plan_segments
from gwodds.segments.synthetic import design_noise, write_gwosc_file


class Project:
    """A folder of synthetic strain, addressed in seconds from `start`."""

    start = 293_000 * 4096
    rate = 4096

    def __init__(self, folder):
        self.folder = folder

    @classmethod
    @cache
    def _noise(cls, detector):
        return design_noise(detector, cls.start, 256, seed=0)

    def noise(self, detector="H1", first=0, last=32):
        return self._noise(detector)[first * self.rate : last * self.rate].copy()

    def write(self, detector="H1", first=0, last=32, strain=None, **options):
        path = (
            self.folder / f"{detector[0]}-{detector}_TEST-{self.start + first}-{last - first}.hdf5"
        )
        strain = self.noise(detector, first, last) if strain is None else strain
        write_gwosc_file(path, detector, self.start + first, strain, **options)
        return path

    def config(self, *times, detectors=("H1",), data=None, **settings):
        files = {name: f"*-{name}_*" for name in detectors}
        values = {
            "model": "paper",
            "detectors": detectors,
            "data": {"source": "files", "files": files} | (data or {}),
            "candidates": [{"gps": self.start + time} for time in times],
        }
        return Config.model_validate(values | settings, context={"folder": self.folder})

    def plan(self, *times, **settings):
        return plan_segments(self.config(*times, **settings))

    def segment(self, time=16.3, **settings):
        config = self.config(time, **settings)
        return next(build_segments(plan_segments(config).candidates, config))

    @staticmethod
    def white(segment, detector="H1"):
        return segment.strain[detector] * np.sqrt(4 / segment.duration / segment.psd[detector])

    def distance(self, one, other):
        """The SNR of the difference between two segments' whitened data."""
        return np.linalg.norm(self.white(one) - self.white(other))


@pytest.fixture
def project(tmp_path, monkeypatch):
    # Whatever a test gets wrong, the real archive is never asked.
    monkeypatch.setenv("GWOSC_SERVER_URL", "unused://")
    (folder := tmp_path / "my data [1]").mkdir()
    return Project(folder)
