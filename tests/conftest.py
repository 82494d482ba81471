import os
from pathlib import Path

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SLOWEST = (
    *("slurm", "reference", "end_to_end", "released_configs", "faults", "reruns", "api"),
    *("studies", "stored_outdirs", "open_data"),
)


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that parallel workers finish together."""
    place = {f"test_{name}": index for index, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: place.get(item.path.stem, len(place)))


@pytest.fixture(scope="session")
def shared():
    """The folder of reference problems and real strain, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("GWODDS_TEST_DATA", default)).resolve()
    if not (folder / "reference").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no test data in {folder}; set GWODDS_TEST_DATA")
    return folder
