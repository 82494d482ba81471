"""A config of release 0.1, run from nothing, gives the numbers that it gave then."""

import pytest
from release.outdirs import (
    NAMES,
    PAPER_MODEL,
    assert_holds,
    default_population_results,
    new_project,
    results,
    settings_of,
)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_fresh_run_gives_the_released_odds(name, tmp_path):
    project = new_project(tmp_path, settings_of(name) | {"population": {}} | PAPER_MODEL)
    project.analyse()
    assert_holds(results(project), default_population_results(name))
