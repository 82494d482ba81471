from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwodds.errors import CorruptFileError
from gwodds.pipeline.batches import (
    BatchRecord,
    cover,
    read_record,
    record_file,
    whole_batch,
    write_record,
)
from gwodds.segments.segment import Window
from gwodds.segments.spec import SegmentSpec


def spec(number, version=0):
    name = f"segment-{number}.5"
    return SegmentSpec(name, f"{number}/{version}", number, 4, (Window(name, 0, 0.2),))


requests = st.tuples(
    st.dictionaries(st.integers(0, 12), st.integers(0, 1)).map(
        lambda versions: [spec(*pair) for pair in versions.items()]
    ),
    st.integers(1, 5),
)


@given(st.lists(requests, max_size=5))
def test_over_any_history_each_segment_is_in_one_batch_and_only_new_ones_cost(history):
    kept = []
    for specs, size in history:
        stored = {each for batch in kept for each in batch.specs}
        batches = cover(specs, kept, size)
        covered = [each for batch in batches for each in batch.specs]
        assert sorted(covered, key=specs.index) == specs

        new = [batch for batch in batches if batch.whole not in {each.name for each in kept}]
        assert {each for batch in new for each in batch.specs} == set(specs) - stored
        assert all(len(batch.specs) <= size for batch in new)
        assert all(whole_batch(Path(f"{batch.name}.h5")) == batch.whole for batch in batches)
        kept += new


def test_a_part_has_its_own_name_and_keeps_that_of_the_whole():
    whole = BatchRecord((spec(0), spec(1), spec(2)), 3)
    part = whole.keeping(whole.specs[:2])
    smaller = part.keeping(part.specs[:1])
    assert whole.keeping(whole.specs) == whole
    assert len({whole.name, part.name, smaller.name}) == 3
    assert whole.name == part.whole == smaller.whole


def test_a_record_reads_back_and_a_truncated_one_is_named(tmp_path):
    members = BatchRecord((spec(0), spec(1)), 2)
    write_record(tmp_path, members)
    assert read_record(tmp_path, members.name) == members
    path = record_file(tmp_path, members.name)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(CorruptFileError, match=path.name):
        read_record(tmp_path, members.name)
