"""`evidence.overlaps` under the paper's model, through the workflow."""

import pytest
from pipeline.projects import LAST_STAGES, SMALL, Folder, job_counts

from gwodds import InputError, analyse, open_run

EVERY_SIGNAL_UNDER_A_GLITCH = {
    "source": "simulation",
    "simulation": {"signal": {"fraction": 1}, "glitch": {"fraction": {"H1": 1, "L1": 0}}},
}


def test_signals_under_glitches_gain_the_glitches_power_and_nothing_is_redone(finished, tmp_path):
    settings = {
        "data": EVERY_SIGNAL_UNDER_A_GLITCH,
        "candidates": [{"name": "quiet", "kind": "noise"}],
        "context": {"count": 2},
        "population": {"signal_fraction": 0.01, "glitch_fraction": 0.3},
    }
    folder = Folder(tmp_path).write(SMALL | settings).take_tables(finished)
    folder.analyse()
    before = open_run(folder.out).odds
    printed = folder.edit(evidence={"overlaps": True}).run()
    assert job_counts(printed) == {"evidence": 6} | LAST_STAGES
    run = open_run(folder.out)
    loudest = max(each.injections[1].network_snr for each in run.records("context"))
    gains = run.odds.context.ln_odds - before.context.ln_odds
    assert gains.min() > 0 and gains.max() == pytest.approx(loudest**2 / 2, abs=3 * loudest)
    assert len(run.context.windows.overlaps["signal+glitch-H1"].rows) == 2
    assert run.candidates.ln_odds[0] == pytest.approx(before.candidates[0].ln_odds, abs=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "realistic", "evidence": {"overlaps": False}},
        {"evidence": {"overlaps": True, "approximant": "IMRPhenomXPHM"}},
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, tmp_path):
    with pytest.raises(InputError, match=r"evidence.overlaps: .* set model"):
        analyse(SMALL | settings | {"outdir": tmp_path})
