"""What renames a stored file, and what does not."""

import pytest
from pipeline.projects import SMALL, Folder
from release.outdirs import new_project, settings_of

from gwodds.config.evidence import EvidenceConfig
from gwodds.config.load import read_settings
from gwodds.io.versions import ALGORITHM_VERSIONS
from gwodds.pipeline import keys
from gwodds.pipeline.keys import by_content
from gwodds.pipeline.planning import make_plan

FIT_ONWARDS = {"context", "hyper-posterior", "odds", "checks", "sources"}


def test_a_new_setting_counts_only_once_it_is_used(monkeypatch):
    class Later(EvidenceConfig):
        tempering: float = 1.0

    for table in (keys._ALWAYS, keys._NEVER):
        monkeypatch.setitem(table, Later, table[EvidenceConfig])
    assert by_content(Later()) == by_content(EvidenceConfig())
    assert by_content(Later(tempering=2)) == by_content(EvidenceConfig()) | {"tempering": 2}


@pytest.mark.parametrize(
    ("stage", "renamed"),
    [
        ("segments", {"segments", "evidence"} | FIT_ONWARDS),
        ("tables", {"tables", "evidence"} | FIT_ONWARDS),
        ("evidences", {"evidence"} | FIT_ONWARDS),
        ("population", FIT_ONWARDS),
        ("odds", {"odds", "checks", "sources"}),
        ("checks", {"checks"}),
        ("sources", {"sources"}),
    ],
)
def test_a_new_algorithm_renames_its_files_and_those_made_from_them(
    stage, renamed, tmp_path, monkeypatch
):
    folder = Folder(tmp_path).write(SMALL)
    plan = folder.plan()
    before = plan.stages
    monkeypatch.setitem(ALGORITHM_VERSIONS, stage, ALGORITHM_VERSIONS[stage] + 1)
    after = folder.plan()
    assert {kind.split()[0] for path, kind in after.stages.items() if path not in before} == renamed
    assert after.key != plan.key


@pytest.mark.parametrize("stage", ["precessing", "higher_modes"])
def test_a_new_precessing_sampler_keeps_an_aligned_context(stage, tmp_path, monkeypatch):
    folder = Folder(tmp_path).write(SMALL)
    before = folder.edit(evidence={"candidate_approximant": "IMRPhenomXPHM"}).plan()
    monkeypatch.setitem(ALGORITHM_VERSIONS, stage, ALGORITHM_VERSIONS[stage] + 1)
    after = folder.plan()
    renamed = {kind.split()[0] for path, kind in after.stages.items() if path not in before.stages}
    assert renamed == {"evidence", "odds", "checks", "sources"}
    assert after.context == before.context


@pytest.mark.parametrize(
    ("settings", "renamed"),
    [
        ({"model": "paper"}, set()),
        ({"model": "realistic", "context": {}}, {"odds", "checks", "sources"}),
    ],
)
def test_new_false_alarm_rates_rename_only_the_odds_of_a_scan(
    settings, renamed, tmp_path, monkeypatch
):
    folder = new_project(tmp_path, settings_of("files") | settings)
    before = folder.plan().stages
    monkeypatch.setitem(ALGORITHM_VERSIONS, "false_alarms", ALGORITHM_VERSIONS["false_alarms"] + 1)
    assert {kind for path, kind in folder.plan().stages.items() if path not in before} == renamed


def test_an_excluded_time_may_have_trailing_zeros(tmp_path):
    folder = new_project(tmp_path, settings_of("files") | {"model": "paper"})
    plan, (context, *_) = make_plan(read_settings([folder.config]))
    name = f"t{float(context.specs[0].name[1:]):.3f}"
    assert name != context.specs[0].name
    smaller = folder.edit(context={"exclude": [name]}).plan()
    assert smaller.context[0].segments == plan.context[0].segments - 1
    assert smaller.warnings[-1].code == "context-excluded"
