"""A config of release 0.1, run from nothing, gives the numbers that it gave then.

Another processor rounds differently, which can send an adaptive sampler down another path, to
another draw of the same integral. The release's own code does so too. So the context's glitch
evidences, which do not adapt that far, must be the released ones, and the rest agree within their
errors. That equal evidences give equal odds, in every field, is tested in test_stored_outdirs.py.
"""

import numpy as np
import pytest
from release.outdirs import (
    NAMES,
    PAPER_MODEL,
    default_population_results,
    new_project,
    results,
    settings_of,
    unpack,
)

from gwodds import open_run

ROLES = ("context", "candidates")


def evidences(run, hypothesis):
    return [each for role in ROLES for batch in run.evidences(role) for each in batch[hypothesis]]


@pytest.mark.parametrize("name", NAMES)
def test_a_fresh_run_gives_the_released_odds(name, tmp_path):
    project = new_project(tmp_path / "new", settings_of(name) | {"population": {}} | PAPER_MODEL)
    project.analyse()
    new, old = open_run(project.out), open_run(unpack(name, tmp_path / "old").out)
    (found,), (released,) = (
        r["candidates"] for r in (results(project), default_population_results(name))
    )

    for role in ROLES:
        for here, there in zip(new.segments(role), old.segments(role), strict=True):
            assert (here.name, here.windows) == (there.name, there.windows)
            for detector, strain in there.strain.items():
                assert here.psd[detector] == pytest.approx(there.psd[detector], rel=1e-6, abs=0)
                assert abs(here.strain[detector] - strain).max() < 1e-6 * abs(strain).max()

    for hypothesis in released["ln_bayes_factors"].keys() - {"gaussian"}:
        for here, there in zip(evidences(new, hypothesis), evidences(old, hypothesis), strict=True):
            shift = abs(here.ln_bayes_factor - there.ln_bayes_factor)
            error = np.hypot(here.ln_bayes_factor_error, there.ln_bayes_factor_error)
            assert shift < 4 * error or (here.warnings and there.warnings), (hypothesis, here.name)
            if hypothesis != "signal" and there.sampler == "importance":
                assert shift < 1e-3, (hypothesis, here.name)

    assert found["verdict"] == released["verdict"]
    error = np.hypot(found["ln_odds_error"], released["ln_odds_error"])
    assert found["ln_odds"] == pytest.approx(released["ln_odds"], abs=2.6 * error)
