"""Precessing candidates beside an aligned context, as they are planned."""

import pytest
from pipeline.projects import SMALL, Folder

from gwodds import InputError

PRECESSING = {"candidate_approximant": "IMRPhenomXPHM"}


def files(batches):
    return {name: path for batch in batches for name, path in batch.evidence_files.items()}


def test_only_the_candidates_binaries_are_sampled_again(tmp_path):
    folder = Folder(tmp_path).write(SMALL).edit(evidence={"sine_gaussian": True})
    before = folder.plan()
    spin = "Uniform(minimum=0, maximum=0.5)"
    after = folder.edit(evidence=PRECESSING, priors={"signal": {"a_1": spin}}).plan()
    assert (after.context, after.hyper_posterior) == (before.context, before.hyper_posterior)
    old, new = files(before.candidates), files(after.candidates)
    changed = {name for name in old if old[name] != new[name]}
    assert changed == {"signal", "glitch-H1", "glitch-L1"}
    for task in (after.task_of(new[name]) for name in changed):
        assert after.priors_of(task)[task.hypothesis.family]["a_1"] == spin
        assert after.settings_of(task).approximant == "IMRPhenomXPHM"
        assert after.settings_of(task).target_error == SMALL["evidence"]["target_error"]
        assert list(after.tables_of(task).values()) == [task.tables]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"evidence": PRECESSING | {"overlaps": True}}, "evidence.overlaps"),
        ({"evidence": PRECESSING, "population": {"glitch": {"chi_1": "histogram"}}}, "chi_1"),
        ({"evidence": {"candidate_approximant": "SEOBNRv4P"}}, "IMRPhenomXPHM"),
        ({"scan": {"follow_up": 3}}, "scan.follow_up needs"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Folder(tmp_path).write(SMALL).edit(**settings).plan()
