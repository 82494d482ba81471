"""A write that the machine refuses is an error with its cause, and leaves nothing behind."""

import errno
import resource

import numpy as np
import pytest

from gwodds.io.storage import create_hdf5, open_hdf5, put_array


def store(path):
    with create_hdf5(path, "test") as file:
        for index in range(40):
            put_array(file.create_group(str(index)), "values", np.arange(10_000.0))


@pytest.mark.parametrize("room", [100, 5_000, 1_000_000, 3_200_000])
def test_a_file_that_does_not_fit_leaves_the_old_one(room, tmp_path):
    store(path := tmp_path / "a.h5")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        with pytest.raises(OSError) as caught:
            store(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert list(tmp_path.iterdir()) == [path]
    with open_hdf5(path, "test") as file:
        assert file["39/values"][-1] == 9999
