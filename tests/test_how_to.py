"""The manual's how-to pages, followed word for word with a wheel that lies outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pipeline.projects import without_slurm_settings

import gwodds

ROOT = Path(__file__).parents[1]
STEP = re.compile(r"(<!-- not run.*\n)?^```(\w+)\n(?:# (\S+\.\w+)\n)?((?s:.*?))^```", re.MULTILINE)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={folder}"]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", f"--target={folder / 'site'}"]
    subprocess.run([*install, *folder.glob("*.whl")], check=True, capture_output=True)
    share_compiled_kernels(folder / "site" / "gwodds")
    path = os.pathsep.join([str(folder / "site" / "bin"), os.environ["PATH"]])
    return without_slurm_settings() | {"PATH": path, "PYTHONPATH": str(folder / "site")}


def share_compiled_kernels(installed):
    """Spare the wheel minutes of compiling. numba's cache holds while a module keeps its date."""
    package = Path(gwodds.__file__).parent
    for module in installed.rglob("*.py"):
        if (source := package / module.relative_to(installed)).exists():
            shutil.copystat(source, module)
    for cached in package.rglob("*.nb[ic]"):
        (copy := installed / cached.relative_to(package)).parent.mkdir(exist_ok=True)
        shutil.copy(cached, copy)


def follow(page, folder, environment):
    """Save each block that names its file, and run each command. Returns what they printed."""
    text, printed = (ROOT / "docs" / "how-to" / f"{page}.md").read_text(encoding="utf-8"), ""
    for is_skipped, language, name, code in STEP.findall(text):
        if name:
            (folder / name).write_text(code, encoding="utf-8")
        elif not is_skipped and language != "yaml":
            program = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
            done = subprocess.run(
                [*program, code], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stdout + done.stderr
            printed += done.stdout
    return printed


@pytest.fixture(scope="module")
def scanned(environment, tmp_path_factory):
    follow("scan-a-run", folder := tmp_path_factory.mktemp("scan"), environment)
    return folder


def test_every_page_has_a_test():
    own = Path(__file__).read_text(encoding="utf-8")
    assert [e.stem for e in ROOT.glob("docs/how-to/*.md") if f'follow("{e.stem}"' not in own] == []


def test_score_an_event(environment, shared, tmp_path):
    for path in shared.glob("strain/*-1126259446-32.hdf5"):
        shutil.copy(path, tmp_path)
    printed = follow("score-an-event", tmp_path, environment)
    first, alert = (gwodds.open_run(tmp_path / each) for each in ("first/results", "alert"))
    assert (first.candidates.verdict[0], alert.candidates.verdict[0]) == ("astrophysical", "noise")
    assert "hyper-priors" in printed
    assert '"Terrestrial"' in printed


def test_scan_a_run(scanned):
    assert gwodds.open_run(scanned / "results").events.p_astro[1] > 0.9


def test_measure_sensitivity(environment, scanned):
    follow("measure-sensitivity", scanned, environment)
    assert (gwodds.open_run(scanned / "results").injections.far < 1).any()


def test_publish_a_catalogue(environment, scanned):
    assert "chi_p" in follow("publish-a-catalogue", scanned, environment)
    assert (scanned / "best_result.json").exists()
    assert len((scanned / "catalogue.csv").read_text().splitlines()) > 2


def test_use_a_cluster(environment, tmp_path):
    assert "waiting" in follow("use-a-cluster", tmp_path, environment)


def test_add_a_glitch_family(environment, tmp_path):
    follow("add-a-glitch-family", tmp_path, environment)
    (found,) = gwodds.open_run(tmp_path / "results").candidates.itertuples()
    assert (found.verdict, found.competitor) == ("noise", "bump-H1")


def test_reproduce_the_paper(environment, tmp_path):
    follow("reproduce-the-paper", tmp_path, environment)
    (found,) = gwodds.open_run(tmp_path / "results").candidates.itertuples()
    assert found.ln_odds < found.ln_odds_without_context
