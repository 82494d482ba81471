"""The user's cache saves work, and never stands in the way."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gwodds.evidences.dispatch import write_tables
from gwodds.evidences.tuned.prior_tables import read_tables
from gwodds.io import cache
from gwodds.io.storage import create_hdf5, open_hdf5, put_array
from gwodds.model.families import glitch_family


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def read(path):
    with open_hdf5(path, "test") as file:
        return file["values"][()]


def was_made(path, key=1):
    made = []

    def write(target):
        with create_hdf5(target, "test") as file:
            put_array(file, "values", np.full(10_000, key))
        made.append(target)

    cache.make_or_copy(path, key, write, read)
    assert (read(path) == key).all()
    return bool(made)


def test_a_file_is_made_once_for_each_key_and_version_of_the_software(tmp_path, monkeypatch):
    assert was_made(tmp_path / "first" / "a.h5")
    assert not was_made(tmp_path / "second" / "a.h5")
    assert was_made(tmp_path / "third" / "a.h5", key=2)
    monkeypatch.setattr(cache, "versions", lambda: {"lalsuite": "later"})
    assert was_made(tmp_path / "fourth" / "a.h5")


def test_a_damaged_file_is_made_again_and_replaced(tmp_path):
    was_made(tmp_path / "first" / "a.h5")
    (stored,) = cache.cache_folder().iterdir()
    content = bytearray(stored.read_bytes())
    content[len(content) // 2] ^= 1
    stored.write_bytes(content)
    assert was_made(tmp_path / "second" / "a.h5")
    assert not was_made(tmp_path / "third" / "a.h5")


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "cache").write_text("A file stands where the folder should be.")
    assert was_made(tmp_path / "first" / "a.h5")
    assert was_made(tmp_path / "second" / "a.h5")


def test_runs_at_the_same_time_leave_one_whole_file(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        assert any(pool.map(was_made, [tmp_path / str(n) / "a.h5" for n in range(32)]))
    (stored,) = cache.cache_folder().iterdir()
    assert (read(stored) == 1).all()


def test_the_file_that_was_unused_for_longest_makes_room(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 2)
    for key in (1, 2):
        was_made(tmp_path / "a.h5", key)
    for each in cache.cache_folder().iterdir():
        os.utime(each, (0, 0))
    assert [was_made(tmp_path / "a.h5", key) for key in (1, 3, 1, 2)] == [False, True, False, True]


def test_a_prior_that_names_a_file_is_known_by_its_values(tmp_path):
    table, medians = tmp_path / "frequencies.txt", []
    text = f"FromFile(file_name='{table}', minimum=20, maximum=200)"
    prior, frequencies = {**glitch_family("blip").prior, "frequency": text}, np.linspace(20, 200)
    for power in (0, 1):
        np.savetxt(table, np.column_stack([frequencies, frequencies**power]))
        write_tables(path := tmp_path / str(power) / "tables.h5", "blip", prior)
        medians.append(np.median(read_tables(path).quantiles["frequency"]))
    assert medians == pytest.approx([110, 142], abs=1)
