"""The realistic model on data that are not drawn from it.

    python -m validation.challenge [STUDY ...] [-- SNAKEMAKE'S ARGUMENTS]

Each study's data, run and numbers stay in results/challenge, so the same command resumes.
"""

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

from gwodds import analyse
from gwodds.analysis import Run
from gwodds.io.storage import write_text
from gwodds.segments.selection.validity import spans
from validation.challenge_calibration import (
    chance_matches,
    counts_by_range,
    implied_over_stated_rates,
    ln_spread,
)
from validation.challenge_catalogue import catalogue, gw170814
from validation.challenge_data import (
    FOLDER,
    LEARNT_RATE,
    LIGO,
    SHARED,
    WITH_VIRGO,
    Challenge,
    extent,
    files_of,
    made,
    matched,
    scan,
    script,
    without_signals,
)
from validation.challenge_inspirals import (
    bank_coverage,
    gw190425,
    light_evidences,
    neutron_stars,
    no_neutron_stars,
)
from validation.challenge_sensitivity import Numbers, injections, other_time_slides, time_slides
from validation.challenge_transients import any_merger, common_burst, write_strain
from validation.contest.data import quiet_day
from validation.contest.search import against_pycbc, scan_with_slides
from validation.finding import LEVEL
from validation.studies import ALGORITHMS, judge


def _context(run: Run) -> Numbers:
    return json.loads((run.outdir / "odds.json").read_bytes())["context"]


def _failed_checks(run: Run) -> list[str]:
    return [name for name, check in _context(run)["checks"].items() if not check["passed"]]


def bad_day(arguments: list[str]) -> Numbers:
    folder = Challenge(101, glitchiness=15, signals_per_hour=180, least_snr=8).make(FOLDER)
    run = scan(folder, arguments, population=LEARNT_RATE)
    loud = matched(folder, run.events)[1].query("kind == 'signal' and snr > 10")
    searched = _context(run)["searched"]
    lost = searched["lost_seconds"] / (searched["live_seconds"] + searched["lost_seconds"])
    missed, failed = int(np.sum(loud.p_astro < 0.1)), _failed_checks(run)
    claims = {
        "at most 5% of the signals above SNR 10 are below 0.1": missed <= 0.05 * len(loud),
        "under 3% of the time is lost": lost < 0.03,
        "the predictive checks pass": not failed,
    }
    return {"claims": claims, "loud": len(loud), "missed": missed, "lost": lost, "failed": failed}


def _reliability(
    run: Run, events: pd.DataFrame, truth: pd.DataFrame, chosen: pd.Series | slice = slice(None)
) -> Numbers:
    """Of the `chosen` among all the events of a run."""
    context, signals = _context(run), int(np.sum(truth.kind == "signal"))
    chance = chance_matches(events.signal, signals, context["searched"]["live_seconds"])
    spread = ln_spread(context["hyperparameters"]["merger_rate"])
    return counts_by_range(events.assign(chance=chance)[chosen], spread)


def _calibration(challenge: Challenge, arguments: list[str]) -> Numbers:
    folder = challenge.make(FOLDER)
    run = scan(folder, arguments, population=LEARNT_RATE)
    events, truth = matched(folder, run.events)
    found = _reliability(run, events, truth)
    ratios = implied_over_stated_rates(run.events, _context(run)["searched"]["live_seconds"])
    return {
        "claims": {
            "each range of p_astro holds the signals it should": found["p_value"] > LEVEL,
            "loud events' false-alarm rates are within a factor of 3 of what their odds imply": all(
                1 / 3 < each < 3 for each in ratios.values()
            ),
        },
        "signals": int(np.sum(truth.kind == "signal")),
        **found,
        "implied over stated rates": ratios,
        "failed": _failed_checks(run),
    }


def calibration(arguments: list[str]) -> Numbers:
    return _calibration(Challenge(111, hours=6, glitchiness=5), arguments)


def second_calibration(arguments: list[str]) -> Numbers:
    """Its seed played no part in the development of the search."""
    return _calibration(Challenge(112, hours=6, glitchiness=5), arguments)


def loud_mergers(arguments: list[str]) -> Numbers:
    folder = write_strain(FOLDER / "loud-mergers", any_merger, [50] * 4, 213, glitchiness=1)
    events, truth = (
        scan(folder, arguments, population=LEARNT_RATE).events,
        pd.read_csv(folder / "truth.csv"),
    )
    near = (events[(events.gps - gps).abs() < 0.25] for gps in truth.gps)
    best = [
        (each.p_astro.iloc[0], bool(each.warnings.iloc[0])) if len(each) else (0, False)
        for each in (n.fillna({"warnings": ""}) for n in near)
    ]
    truth["p_astro"], truth["warned"] = zip(*best, strict=True)
    missed = truth[truth.p_astro <= 0.9]
    others = events[[np.min(abs(truth.gps - each)) > 0.25 for each in events.gps]]
    claims = {
        "98% of the signals are above 0.9": len(missed) <= 0.02 * len(truth),
        "none is called noise without a warning": bool(missed.warned[missed.p_astro < 0.1].all()),
    }
    return {
        "claims": claims,
        "signals": len(truth),
        "missed": missed.round(3).to_dict("records"),
        "best other": others.p_astro.max(),
    }


def common_bursts(_: list[str]) -> Numbers:
    """Each burst is scanned in a run of its own with four quiet minutes, so that none is learnt."""
    folder = write_strain(
        FOLDER / "common-bursts", common_burst, [0] + [1] * 30, 114, glitchiness=0
    )
    truth, quiet = pd.read_csv(folder / "truth.csv"), script("make")["START"]
    found = []
    for burst in truth.itertuples():
        if not (path := folder / f"{burst.file}-{ALGORITHMS}.json").exists():
            files = {
                name: [str(folder / f"?-{name}_*-{start}-*.hdf5") for start in (quiet, burst.file)]
                for name in LIGO
            }
            config = {"outdir": folder / "results", "data": {"source": "files", "files": files}}
            events = analyse(config, progress=False).events
            write_text(
                path, json.dumps(float(events.p_astro[(events.gps - burst.gps).abs() < 0.5].max()))
            )
        found.append(json.loads(path.read_bytes()))
    best = truth.assign(p_astro=found).nlargest(3, "p_astro")[["kind", "snr", "p_astro"]]
    claims = {"at most one is above 0.9": int(np.sum(np.array(found) > 0.9)) <= 1}
    return {"claims": claims, "bursts": len(found), "best": best.to_dict("records")}


def recorded(arguments: list[str]) -> Numbers:
    alone, pairs = (
        scan(made("recorded", FOLDER / name, "--seed=115", *options), arguments)
        for name, options in (("recorded", ["--stretches=2"]), ("recorded-pairs", ["--pairs"]))
    )
    best = [each.events.p_astro.max() for each in (alone, pairs)]
    claims = {
        "no p_astro is above 0.1": max(best) <= 0.1,
        "without pairs the predictive checks pass": not _failed_checks(alone),
    }
    return {"claims": claims, "best": best, "failed": [_failed_checks(e) for e in (alone, pairs)]}


def observing_run(arguments: list[str]) -> Numbers:
    """Three detectors that gain and lose lock."""
    folder = made("observing", FOLDER / "observing", "--hours=2", "--seed=117")
    run = scan(folder, arguments, population=LEARNT_RATE, **files_of(WITH_VIRGO))
    events, truth = matched(folder, run.events)
    recorded = map(extent, folder.glob("*.hdf5"))
    on = abs(spans((start, start + seconds) for start, seconds in recorded))
    searched = _context(run)["searched"]
    loud = truth.query("kind == 'signal' and snr > 10")
    seen = loud[loud.network.str.len() > len("H1")]
    is_alone = ~events.detectors.str.contains(" ")
    alone, others = (_reliability(run, events, truth, each) for each in (is_alone, ~is_alone))
    claims = {
        "over 97% of the time is searched": searched["live_seconds"] > 0.97 * on,
        "95% above SNR 10 in two or more detectors exceed 0.9": (seen.p_astro > 0.9).mean() >= 0.95,
        "p_astro is calibrated in one detector": alone["p_value"] > LEVEL,
        "p_astro is calibrated in several": others["p_value"] > LEVEL,
    }
    return {
        "claims": claims,
        "seconds": {"with any detector": on, **searched},
        "loud in several, and above 0.9": [len(seen), np.sum(seen.p_astro > 0.9)],
        "missed": seen[seen.p_astro <= 0.9][["gps", "snr", "network", "p_astro"]].to_dict(
            "records"
        ),
        "one detector": alone,
        "several": others,
        "failed": _failed_checks(run),
    }


def observing_false_alarms(arguments: list[str]) -> Numbers:
    return _false_alarms(scan(without_signals(), arguments, **files_of(WITH_VIRGO)))


def networks(arguments: list[str]) -> Numbers:
    """A blind scan of real data, in which Virgo or only one detector observes."""
    (folder := FOLDER / "networks").mkdir(parents=True, exist_ok=True)
    events = scan(folder, arguments, **files_of(WITH_VIRGO, SHARED / "networks")).events
    known = pd.read_csv(SHARED / "networks" / "events.csv", index_col="name")
    near = np.abs(events.gps.to_numpy() - known.gps.to_numpy()[:, None]) < 0.25
    ours = pd.Series((near * events.p_astro.to_numpy()).max(axis=1), known.index.str[:8])
    noise = events.p_astro[~near.any(axis=0)].max()
    claims = {
        "three are above 0.9": ours[["GW190503", "GW190513", "GW190925"]].min() > 0.9,
        "two more are above all noise": ours[["GW190620", "GW200302"]].min() > noise,
    }
    both = dict(zip(known.index, zip(ours, known.p_astro_4ogc, strict=True), strict=True))
    return {"claims": claims, "p_astro, and 4-OGC's": both, "best noise": noise}


def gaussian_noise(arguments: list[str]) -> Numbers:
    """MLGWSC-1's third data set, which has signals and no glitches."""
    options = "--signal-hours=1", "--quiet-hours=2", "--seed=116"
    run = scan(
        made("mlgwsc", FOLDER / "mlgwsc", *options, command=["make"]),
        arguments,
        population=LEARNT_RATE,
    )
    failed, warnings = _failed_checks(run), sorted({each.code for each in run.warnings})
    return {
        "claims": {"the predictive checks pass": not failed},
        "failed": failed,
        "warnings": warnings,
    }


def real_noise(arguments: list[str]) -> Numbers:
    return _calibration(Challenge(103, noise="real"), arguments)


def false_alarms(arguments: list[str]) -> Numbers:
    """On the contest's day, which has recorded glitches among the simulated ones."""
    return _false_alarms(scan_with_slides(quiet_day(), arguments))


def _false_alarms(run: Run) -> Numbers:
    best = run.events.p_astro[:5].tolist()
    claims = {"none is above 0.9": best[0] <= 0.9, "at most one is above 0.5": best[1] <= 0.5}
    return {"claims": claims, "best": best, "failed": _failed_checks(run)}


def overlaps(arguments: list[str]) -> Numbers:
    folder = Challenge(106, glitchiness=5, signals_per_hour=0).make(FOLDER, overlaps=True)
    events, truth = matched(folder, scan(folder, arguments, population=LEARNT_RATE).events)
    signals, glitches = truth[truth.kind == "signal"], truth[truth.kind != "signal"]
    found = (signals.p_astro > 0.5).groupby(signals.under).agg(["sum", "size"])
    alarms = events.gps[~events.signal & (events.p_astro > 0.5)].to_numpy()
    alone = glitches.gps[[np.min(abs(signals.gps - each)) > 1 for each in glitches.gps]]
    taken = sum(bool(np.any(abs(alarms - each) < 0.25)) for each in alone)
    claims = {
        "80% of the signals on glitches are above 0.5": (signals.p_astro > 0.5).mean() >= 0.8,
        "no glitch alone is above 0.5": not taken,
    }
    by_kind = {kind: row.tolist() for kind, row in found.iterrows()}
    return {"claims": claims, "found, of": by_kind, "glitches alone": len(alone), "taken": taken}


def every_window(arguments: list[str]) -> Numbers:
    """The reference is more precise, so that the differences show the default scan's errors."""
    folder = Challenge(109, hours=1 / 3, glitchiness=3).make(FOLDER)
    few = scan(folder, arguments, population=LEARNT_RATE)
    precise = {"every_window": True, "target_error": 0.125, "samples": 256}
    every = scan(folder, arguments, "every", population=LEARNT_RATE, scan=precise)
    shifts = np.array(list(_differences(every.events.query("p_astro > 0.01"), few.events)))
    ours, theirs = (_context(each)["hyperparameters"] for each in (few, every))
    moved = {
        name: np.log(ours[name]["median"] / each["median"]) / ln_spread(each)
        for name, each in theirs.items()
    }
    found = shifts[np.isfinite(shifts)]
    p_value = float(chi2.sf(np.sum(found**2), len(found)))
    claims = {
        "no event above 0.01 is missing": len(found) == len(shifts),
        "their ln odds agree within errors": p_value > LEVEL,
        "hyperparameters agree within a standard deviation": max(map(abs, moved.values())) < 1,
    }
    numbers = {"events": len(shifts), "missing": len(shifts) - len(found), "p_value": p_value}
    return {"claims": claims, **numbers, "rms": np.sqrt(np.mean(found**2)), "moved": moved}


def _differences(events: pd.DataFrame, others: pd.DataFrame) -> Iterator[float]:
    """In ln odds from the nearest of the `others`, over the joint error. NaN if none is near."""
    for event in events.itertuples():
        other = others.loc[(others.gps - event.gps).abs().idxmin()]
        error = np.hypot(other.ln_odds_error, event.ln_odds_error)
        near = abs(other.gps - event.gps) < 0.2
        yield (other.ln_odds - event.ln_odds) / error if near else np.nan


STUDIES: dict[str, Callable[[list[str]], Numbers]] = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(every_window, overlaps, bad_day, real_noise),
        *(recorded, gaussian_noise, loud_mergers, common_bursts),
        *(networks, observing_run, observing_false_alarms),
        *(injections, time_slides, other_time_slides, catalogue, gw170814),
        *(bank_coverage, light_evidences, gw190425, neutron_stars, no_neutron_stars),
        *(calibration, second_calibration, false_alarms, against_pycbc),
    )
}


def main(words: list[str]) -> bool:
    split = words.index("--") if "--" in words else len(words)
    names, arguments = words[:split] or list(STUDIES), words[split + 1 :]
    if unknown := set(names) - set(STUDIES):
        sys.exit(f"there is no study {unknown.pop()}; choose from {', '.join(STUDIES)}")
    paths: list[Path] = []
    for name in names:
        text = json.dumps(STUDIES[name](arguments), indent=1, default=lambda value: value.tolist())
        paths.append(FOLDER / f"{name}.json")
        write_text(paths[-1], text)
        print(name, text)
    return judge(paths)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
