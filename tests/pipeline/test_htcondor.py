"""The HTCondor profile, through the real plugin and HTCondor's bindings. No pool is involved."""

import json
import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from pipeline.projects import SMALL, Folder, call

from gwodds.config.load import read_settings
from gwodds.pipeline.launch import snakemake_arguments
from gwodds.pipeline.schedulers import condor_resources
from gwodds.segments.segment_file import read_records

TAG = "ligo.dev.o4.cbc.explore.test"


@pytest.mark.skipif(
    not find_spec("snakemake_executor_plugin_htcondor"), reason="`make test-field` has the plugin"
)
def test_a_held_job_is_retried_and_runs_from_a_description_that_ligo_accepts(tmp_path):
    settings = SMALL | {"context": {"count": 70}, "evidence": {"sampler": "importance"}}
    project, pool = Folder(tmp_path / "a $(b) c").write(settings), tmp_path / "pool"
    pool.mkdir()
    target = project.plan().segment_files("candidates")[0]
    words = [target, "--profile", "htcondor", "--seconds-between-status-checks", "1"]
    words += ["--default-resources", f"accounting_group={TAG}", "accounting_group_user=a.user"]
    arguments = snakemake_arguments(read_settings([project.config]), words)
    mock = [sys.executable, Path(__file__).with_name("mock_pool.py"), pool]
    environment = os.environ | {"NOT_FOR_JOBS": "1"}
    call([*mock, *arguments], env=environment, cwd=tmp_path)

    (record,) = read_records(project.out / target)
    assert record.injections[0].family == "signal"
    held, retry = (json.loads(path.read_text()) for path in sorted(pool.iterdir()))
    assert retry["RequestMemory"] == 2 * held["RequestMemory"] > 1000
    for ad in (held, retry):
        assert (ad["AcctGroup"], ad["AccountingGroup"]) == (TAG, f"{TAG}.a.user")
        assert (ad["RequestCpus"], ad["RequestDisk"]) == (1, 2**20)
        assert "GWODDS_PLAN=" in ad["Environment"]
        assert "NOT_FOR_JOBS" not in ad["Environment"]
        assert (ad["ShouldTransferFiles"], ad["TransferExecutable"]) == ("NO", False)
        assert "JobStatus == 5" in ad["PeriodicRemove"]


def test_the_users_own_requests_stay():
    given = {"mem_mb": 900, "getenv": True, "request_memory": "2GB", "htcondor_request_disk_mb": 5}
    resources = condor_resources(given)
    assert resources.items() > given.items()
    assert "request_disk" not in resources
