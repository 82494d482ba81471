import os
import shutil
import sys
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from pipeline.projects import ROOT, call, job_counts

import gwodds

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_lists_what_the_jobs_need():
    environment = yaml.safe_load((ROOT / "envs" / "gwodds.yaml").read_text())["dependencies"]
    needed = [each for each in PROJECT["dependencies"] if not each.startswith("snakemake")]
    assert environment == [f"python{PROJECT['requires-python']}", "pip", {"pip": needed}]


def test_every_dependency_is_pinned_within_its_bounds():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for text in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]:
        requirement = Requirement(text)
        assert {each.operator for each in requirement.specifier} == {">=", "<"}
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_version_is_the_same_everywhere():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert gwodds.__version__ == citation["version"]


def test_a_wheel_built_from_the_source_archive_carries_the_workflow(project, tmp_path):
    call([sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", ROOT])
    site = tmp_path / "site"
    shutil.unpack_archive(next((tmp_path / "dist").glob("*.whl")), site, "zip")

    def installed(*words):
        command = [sys.executable, "-m", "gwodds", "run", *words]
        return call(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})

    (project.out / "odds.json").unlink()
    output = installed(project.config, "--", "--printshellcmds")
    assert str(site / "gwodds" / "bundled" / "workflow" / "scripts") in output
    assert "loud" in project.odds()
    assert job_counts(installed("--", "--profile", "slurm", "--dry-run"))["evidence"] > 6
    assert (tmp_path / "results" / "demo").is_dir()
