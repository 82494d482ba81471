import json
import subprocess

import pytest
from pipeline.conftest import finished, shared_run  # noqa: F401
from pipeline.projects import BIN, ROOT

from gwodds.config.load import read_settings


def studies(results, *words):
    command = [BIN / "snakemake", *words, "--snakefile", "workflow/validation.smk"]
    command += ["--config", f"results={results}"]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_figures_follow_a_run_and_a_failed_claim_fails_the_target(finished, tmp_path):  # noqa: F811
    (tmp_path / "paper").symlink_to(finished.out)
    figures = tmp_path / "figures"
    figures.mkdir()
    for name in ("figure1", "paper-coverage"):
        (figures / f"{name}.json").write_text(
            json.dumps({"claims": {"made up": name == "figure1"}})
        )
    done = studies(tmp_path, "paper", "--cores", "1")
    assert done.returncode != 0
    assert (
        "holds figure1: made up" in done.stdout and "FAILS paper-coverage: made up" in done.stdout
    )
    (candidate,) = json.loads((finished.out / "odds.json").read_text())["candidates"]
    (draw,) = json.loads((figures / "figure3.json").read_text())["draws"]
    assert draw["ln_odds"] == candidate["ln_odds"]
    assert json.loads((figures / "figure2.json").read_text())["segments"] == 3


def test_the_shipped_configs_write_where_the_studies_read(tmp_path):
    for path in (ROOT / "config" / "validation").glob("*.yaml"):
        outdir = read_settings([path]).validated().outdir.resolve().relative_to(ROOT / "results")
        (tmp_path / outdir).mkdir(parents=True)
        (tmp_path / outdir / "odds.json").touch()
    done = studies(tmp_path, "validate", "--profile", "slurm", "--dry-run")
    assert done.returncode == 0, done.stderr
    assert "figures/calibration.png" in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["paper", "paper-precessing"])
def test_the_papers_configs_hold_table_i(name):
    config = read_settings([ROOT / "config" / f"{name}.yaml"]).validated()
    table = config.data.simulation
    assert config.outdir.resolve() == ROOT / "results" / name
    assert table.overlap and table.signal.fraction == 0.001
    assert [table.glitch_fraction("glitch", each) for each in config.detectors] == [0.6, 0.4]
    assert table.power_laws("glitch", "L1") == {"luminosity_distance": 0, "chirp_mass": 2}
