"""A long scan's days are thinned, stored and joined, and still give the fit of all their rows."""

import numpy as np
import pytest
from population.toy_scan import Truth, scan_config, toy_scan

from gwodds.pipeline.models import REALISTIC
from gwodds.population.fit.hyper_posterior import fit
from gwodds.population.realistic.learning import _Learner, restore_context, scan_context
from gwodds.population.realistic.long_scans import Day, long_scan_context
from gwodds.population.stored_context import read_context, write_context

CONFIG = scan_config(("binary", "blip"))


@pytest.fixture(scope="module")
def chunks():
    truth = Truth(3000, {"blip-H1": 1, "blip-L1": 0.5})
    return toy_scan(CONFIG, truth, 7200, seed=0, drawn=0.075)[0]


def context_of(folder, *parts):
    days = [Day(folder / f"{index}.h5", lambda own=own: own) for index, own in enumerate(parts)]
    return long_scan_context(CONFIG, days, folder / "learnt.h5")


def test_thinning_keeps_the_rates_and_the_events(chunks, tmp_path):
    whole = scan_context(CONFIG, chunks)
    thinned = context_of(tmp_path, chunks[:12], chunks[12:])
    assert len(thinned.windows) < len(whole.windows) / 2
    assert thinned.searched.volume_time == pytest.approx(whole.searched.volume_time)

    posteriors = [fit(each, sizes=()) for each in (whole, thinned)]
    for name, expected in posteriors[0].samples.items():
        shift = np.log(posteriors[1].samples[name]).mean() - np.log(expected).mean()
        assert abs(shift) < np.log(expected).std(), name
    expected, found = (
        {each.name: each.ln_odds for each in REALISTIC.score(*pair).events}
        for pair in zip((whole, thinned), posteriors, strict=True)
    )
    listed = [name for name, ln_odds in expected.items() if ln_odds > np.log(1e-3)]
    assert len(listed) > 10
    assert [found[k] for k in listed] == pytest.approx([expected[k] for k in listed], abs=0.5)


def test_a_stored_day_is_not_read_again_unless_it_is_damaged(chunks, tmp_path):
    first, second = chunks[:3], chunks[3:6]
    context_of(tmp_path / "grown", first)
    (tmp_path / "grown" / "learnt.h5").write_bytes(b"damaged")
    grown = context_of(tmp_path / "grown", None, second)
    (tmp_path / "0.h5").write_bytes((tmp_path / "grown" / "0.h5").read_bytes()[:5000])
    afresh = context_of(tmp_path, first, second)

    assert grown.windows.names == afresh.windows.names
    assert np.array_equal(grown.learnt.point, afresh.learnt.point)


def test_one_more_day_starts_from_the_last_fit_and_ends_where_a_new_fit_does(
    chunks, tmp_path, monkeypatch
):
    days = chunks[:-2], chunks[-2:]
    context_of(tmp_path, days[0])
    (earlier := tmp_path / "earlier.h5").write_bytes((tmp_path / "learnt.h5").read_bytes())
    (tmp_path / "learnt.h5").unlink()
    context_of(tmp_path, *days)  # Which thins the new day.
    iterations, step = [], _Learner._next
    monkeypatch.setattr(_Learner, "_next", lambda *a, **k: iterations.append(None) or step(*a, **k))

    earlier.replace(tmp_path / "learnt.h5")
    grown, warm = context_of(tmp_path, *days), len(iterations)
    (tmp_path / "learnt.h5").unlink()
    afresh = context_of(tmp_path, *days)

    assert warm < 0.6 * (len(iterations) - warm)
    spread = np.sqrt(np.diag(afresh.learnt.covariance))
    assert np.all(np.abs(grown.learnt.point - afresh.learnt.point) < 0.2 * spread)
    ours, theirs = (
        {e.name: e.ln_odds for e in REALISTIC.score(each, fit(each, sizes=())).events}
        for each in (grown, afresh)
    )
    listed = [name for name, ln_odds in theirs.items() if ln_odds > np.log(1e-3)]
    assert [ours[k] for k in listed] == pytest.approx([theirs[k] for k in listed], abs=0.1)


def test_a_stored_context_holds_what_its_parts_teach(chunks, tmp_path, monkeypatch):
    context = scan_context(CONFIG, chunks[:10])
    write_context(tmp_path / "context.h5", context.stored)
    monkeypatch.delattr("gwodds.population.realistic.learning._Learner.learn")
    restored = restore_context(CONFIG, read_context(tmp_path / "context.h5"))

    assert len(context.sizes) == 2
    for count in context.sizes:
        ours, theirs = (each.part(count).windows.ln_factors for each in (restored, context))
        assert all(np.array_equal(ours[name], theirs[name]) for name in theirs)
