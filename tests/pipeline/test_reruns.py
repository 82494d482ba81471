"""What each change costs, in jobs."""

import pytest
from pipeline.projects import LAST_STAGES, RENDERING, SCORING, SMALL, Folder, job_counts

from gwodds.config.load import read_settings
from gwodds.errors import InputError
from gwodds.pipeline.planning import make_plan, save_plan
from gwodds.segments.synthetic import write_strain

ONE_BATCH = {"segments": 1, "evidence": 3, "gaussian_evidence": 1}
TWO_BATCHES = {rule: 2 * count for rule, count in ONE_BATCH.items()}
LIGHTER = {"chirp_mass": "Uniform(minimum=20, maximum=100)"}


def test_a_run_finds_the_signal_and_a_second_call_does_nothing(finished):
    output = (finished.path / "output.txt").read_text()
    assert job_counts(output) == TWO_BATCHES | {"tables": 2} | LAST_STAGES
    assert finished.odds()["loud"]["ln_bayes_factors"]["signal"] > 50
    assert "loud" in output

    def files():
        paths = (path for path in finished.out.rglob("*") if ".snakemake" not in path.parts)
        return {path: path.stat().st_mtime_ns for path in paths}

    before = files()
    assert "Nothing to be done" in finished.run(verbose=False)
    assert files() == before


def test_a_new_candidate_costs_its_own_jobs_and_the_scoring(project):
    before = project.stored()
    project.edit(candidates=[{"name": "quiet", "kind": "noise"}, *SMALL["candidates"]])
    assert job_counts(project.run()) == ONE_BATCH | SCORING
    assert project.stored().items() > before.items()
    assert list(project.odds()) == ["quiet", "loud"]
    assert (project.out / "previous" / "odds.json").exists()


def test_more_context_costs_the_new_segments_and_batching_changes_no_result(project, tmp_path):
    before = project.stored()
    project.edit(context={"count": 4}, evidence={"segments_per_job": 1})
    assert project.analyse() == ONE_BATCH | LAST_STAGES
    assert project.stored().items() > before.items()

    afresh = project.copy(tmp_path / "afresh").edit(evidence={"segments_per_job": 5})
    for path in list(afresh.out.rglob("sim0*")):
        path.unlink()
    assert afresh.analyse() == ONE_BATCH | LAST_STAGES
    assert afresh.evidences() == project.evidences()
    assert afresh.odds() == project.odds()


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        ({"evidence": {"segments_per_job": 1, "checkpoint_seconds": 7}}, RENDERING),
        ({"odds": {"bcr_beta": 0.1}}, SCORING),
        ({"context": {"count": 2}}, LAST_STAGES),
        ({"population": {"glitch": {"mass_ratio": "power_law"}}}, LAST_STAGES),
        ({"population": {"signal_fraction": "Beta(alpha=1, beta=9)"}}, LAST_STAGES),
        ({"evidence": {"candidate_sampler": "dynesty"}}, {"evidence": 3} | SCORING),
        ({"evidence": {"target_error": 0.1}}, {"evidence": 6} | LAST_STAGES),
        # The simulated sources take the approximant too.
        ({"evidence": {"approximant": "IMRPhenomD"}}, TWO_BATCHES | LAST_STAGES),
        ({"segments": {"minimum_frequency": 24}}, TWO_BATCHES | LAST_STAGES),
    ],
    ids=str,
)
def test_a_change_redoes_what_depends_on_it(project, change, jobs):
    assert project.edit(**change).jobs_left() == jobs


def test_a_changed_function_file_refits_the_population(project):
    model = {"model": "function", "file": "model.py", "priors": {"k": "Uniform(0, 1)"}}
    project.edit(population={"glitch": {"mass_ratio": model}})
    plans = []
    for body in ("k * x", "k * x**2"):
        (project.path / "model.py").write_text(f"def ln_density(x, k):\n    return {body}\n")
        plans.append(project.plan())
    assert plans[0].hyper_posterior != plans[1].hyper_posterior
    assert plans[0].evidence_files() == plans[1].evidence_files()


def pretend_finished(folder):
    """Leave empty files for every job: a dry run looks only at names and times."""
    plan = save_plan(*make_plan(read_settings([folder.config])))
    for path in (*plan.stages, "odds.csv", plan.finished_marker):
        (folder.out / path).parent.mkdir(parents=True, exist_ok=True)
        (folder.out / path).touch()


def test_on_real_data_a_prior_redoes_its_hypotheses_and_a_strain_file_its_segments(tmp_path):
    folder, start = Folder(tmp_path / "project"), 1_200_000_000
    for offset in (0, 1000):
        write_strain(folder.path / "strain", ["H1", "L1"], start + offset, 32, seed=offset)
    files = {detector: f"strain/*{detector}*" for detector in ("H1", "L1")}
    settings = SMALL | {
        "model": "paper",
        "data": {"source": "files", "files": files},
        "candidates": [start + 1016],
        "context": {"count": 2, "span": [start, start + 32]},
    }
    pretend_finished(folder.write(settings))
    assert folder.jobs_left() == {}

    (folder.path / "glitch.prior").write_text("chirp_mass = Uniform(minimum=20, maximum=100)\n")
    folder.edit(priors={"glitch": "glitch.prior"})
    assert folder.jobs_to_run() == {"tables": 1, "evidence": 4} | LAST_STAGES

    write_strain(folder.path / "strain", ["H1", "L1"], start + 1000, 32, seed=1)
    assert folder.write(settings).jobs_to_run() == ONE_BATCH | SCORING


def test_a_second_project_reuses_the_context_and_leaves_it_untouched(project, tmp_path):
    def snapshot():
        return {path: path.stat().st_mtime_ns for path in project.out.rglob("*")}

    before = snapshot()
    second = Folder(tmp_path / "second").write(SMALL | {"context": {"reuse": str(project.out)}})
    assert second.take_tables(project).jobs_to_run() == second.analyse() == ONE_BATCH | LAST_STAGES
    assert snapshot() == before
    assert second.odds() == project.odds()
    assert sum(batch.segments for batch in second.edit(context={"count": 2}).plan().context) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"segments": {"window": 0.1}}, "segments.window is 0.1 here but 0.2 in"),
        ({"priors": {"signal": LIGHTER}}, "priors.signal.chirp_mass is"),
        ({"evidence": {"approximant": "IMRPhenomD"}}, "evidence.approximant is"),
        ({"detectors": ["H1", "V1"]}, "detectors is"),
        ({"context": {"count": 4}}, "has only 3 context segments"),
        ({"context": {"reuse": "nowhere"}}, "holds no finished gwodds run"),
    ],
)
def test_a_context_of_other_settings_is_refused_by_name(finished, tmp_path, change, message):
    second = Folder(tmp_path).write(SMALL | {"context": {"reuse": str(finished.out)}})
    with pytest.raises(InputError, match=message):
        second.edit(**change).plan()
