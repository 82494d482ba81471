"""Hypotheses, their names and their stored form."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from gwodds import InputError
from gwodds.model.hypotheses import DETECTORS, GLITCH_FAMILIES, Glitch, Hypothesis, parse_hypothesis

STORED = TypeAdapter(Hypothesis)


@given(st.booleans(), st.tuples(*[st.sampled_from([None, *GLITCH_FAMILIES])] * len(DETECTORS)))
def test_a_hypothesis_survives_its_name_and_its_json(signal, families):
    glitches = tuple(Glitch(f, k) for f, k in zip(families, DETECTORS, strict=True) if f)
    whole = Hypothesis(signal, glitches)
    assert parse_hypothesis(whole.name) == whole
    assert parse_hypothesis("+".join(reversed(whole.name.split("+")))) == whole
    assert STORED.validate_json(STORED.dump_json(whole)) == whole


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("signal", b'{"family":"signal","detector":null}'),
        ("gaussian", b'{"family":"gaussian","detector":null}'),
        ("sine-gaussian-L1", b'{"family":"sine_gaussian","detector":"L1"}'),
    ],
)
def test_single_hypotheses_are_stored_as_the_release_stored_them(name, stored):
    assert STORED.dump_json(parse_hypothesis(name)) == stored


@pytest.mark.parametrize(
    "name",
    [
        *("", "glitch", "glich-H1", "glitch-V1", "signal+", "signal+signal", "signal+gaussian"),
        *("gaussian+gaussian", "glitch-H1+glitch-H1", "glitch-H1+sine-gaussian-H1"),
    ],
)
def test_other_names_are_refused(name):
    with pytest.raises(InputError, match=r"(unknown|impossible) hypothesis"):
        parse_hypothesis(name, ["H1", "L1"])
