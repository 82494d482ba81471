import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["CONDOR_CONFIG"] = "ONLY_ENV"  # No test may find the pool of the machine it runs on.

if "PYTEST_XDIST_WORKER" not in os.environ:  # All tests share one cache, which is not the user's.
    _cache = tempfile.TemporaryDirectory(prefix="gwodds-tests-", ignore_cleanup_errors=True)
    os.environ["XDG_CACHE_HOME"] = _cache.name

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SLOW_FILES = (
    "test_how_to",
    *("pipeline/test_slurm", "evidences/test_reference", "pipeline/test_end_to_end"),
    *("release/test_released_configs", "pipeline/test_faults", "pipeline/test_reruns"),
    *("evidences/test_api", "studies/test_studies", "odds/test_open_data"),
    "population/test_fresh_runs",
)
"""Every test of these counts as `slow`. The slowest come first."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests, and start with them so that parallel workers finish together."""
    place = {Path(__file__).parent / f"{name}.py": index for index, name in enumerate(SLOW_FILES)}
    for item in items:
        if item.path in place or "finished" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: place.get(item.path, len(place)))


@pytest.fixture(scope="session")
def shared():
    """The folder of reference problems and real strain, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("GWODDS_TEST_DATA", default)).resolve()
    if not (folder / "reference").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no test data in {folder}; set GWODDS_TEST_DATA")
    return folder
