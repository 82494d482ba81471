import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from population.synthetic import draw_contents, toy_batch, toy_config

from gwodds.model.hypotheses import hypotheses
from gwodds.odds.scoring import score
from gwodds.population.context import make_context
from gwodds.population.gather import gather
from gwodds.population.hyper_posterior import fit
from gwodds.report.rows import Row
from gwodds.report.run import Run
from gwodds.report.tables import odds_csv, odds_json, terminal_table
from gwodds.report.write import write_report
from gwodds.segments.segment import Gate, NoiseDiagnostics, Segment, Window
from gwodds.segments.segment_file import SegmentRecord
from gwodds.segments.spec import TimeUse

AWKWARD = '<script>alert("é")</script> {{ 7*7 }} $x^$ \x1b[2J'
FORMULA = "=1+1;@A1"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def with_snr(batch, factor=1):
    return {
        name: [replace(each, snr=10 * factor * (each.ln_bayes_factor > 3)) for each in column]
        for name, column in batch.items()
    }


def toy_run(count, labels, snr_factor=1, **sections):
    """Candidates are signals and glitches in turn."""
    config, rng = toy_config(**sections), np.random.default_rng(0)
    names = [each.name for each in hypotheses(config.detectors, config.glitch_families)[:-1]]
    fractions = dict.fromkeys(names, 0.3) | {"signal": 0.05}
    batch = with_snr(
        toy_batch(config, draw_contents(config, fractions, count, rng), rng, samples=40)
    )
    context = make_context(config, [batch])
    odd = np.arange(len(labels)) % 2 == 1
    holds = dict.fromkeys(names, odd & False) | {"signal": ~odd, "glitch-H1": odd}
    candidates = with_snr(toy_batch(config, holds, rng, loudness=8, first=10**6), snr_factor)
    posterior = fit(context, sizes=[10])

    def windows(evidences):
        return [(Window(e.name, e.window_start, e.window_end),) for e in evidences["signal"]]

    def records(evidences, gates=()):
        noise = dict.fromkeys(config.detectors, NoiseDiagnostics(1, 0, 0.5, gates=gates))
        return [SegmentRecord(w[0].name, 0, 4, w, (), noise) for w in windows(evidences)]

    def find_segments(wanted):
        strain = dict.fromkeys(config.detectors, rng.normal(size=4098).view(complex))
        psd = dict.fromkeys(config.detectors, np.ones(2049))
        for w in windows(candidates) + windows(batch):
            if w[0].name in wanted:
                yield Segment(w[0].name, w[0].start - 2, 4, 1024, 20, 500, strain, psd, w)

    return Run(
        config,
        context,
        posterior,
        score(context, posterior, gather([candidates], context.model)),
        {each.name: label for each, label in zip(candidates["signal"], labels, strict=True)},
        [candidates],
        records(candidates, gates=(Gate(1e7 + 1, 1e7 + 1.2, 250),)),
        records(batch),
        find_segments,
        [TimeUse("context", 4 * count, used=True), TimeUse("L1 has no data", 12)],
        ["A warning from planning."],
    )


def written(run, folder):
    terminal = write_report(folder, run)
    document = json.loads((folder / "odds.json").read_text(), parse_constant=pytest.fail)
    with (folder / "odds.csv").open(encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    return terminal, document, lines, Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def run():
    return toy_run(200, [AWKWARD, FORMULA], context={"exclude": ["sim000007"]})


@pytest.fixture(scope="module")
def outputs(run, tmp_path_factory):
    return written(run, tmp_path_factory.mktemp("report"))


def test_every_output_gives_the_same_odds(run, outputs):
    terminal, document, lines, page = outputs
    for odds, entry, line in zip(run.odds.candidates, document["candidates"], lines, strict=True):
        for key in ("ln_odds", "ln_odds_error", "p_astro", "ln_bcr", "ln_b_coherence"):
            assert entry[key] == float(line[key]) == getattr(odds, key)
        assert entry["ln_bayes_factors"] == odds.ln_bayes_factors
        assert float(line["ln_b_glitch_L1"]) == odds.ln_bayes_factors["glitch-L1"]
        assert f"{odds.ln_odds:.2f}" in terminal and f"{odds.ln_odds:.2f}" in page.text
    assert [entry["verdict"] for entry in document["candidates"]] == ["astrophysical", "noise"]
    assert document["candidates"][1]["competitor"] == "glitch-H1"


def test_the_verdict_comes_first(outputs):
    text = outputs[3].text
    assert text.index("is astrophysical") < text.index("is noise") < text.index("GPS")
    assert "strongest noise hypothesis is a binary-shaped glitch in H1" in text


def test_names_stay_text(outputs):
    terminal, document, lines, page = outputs
    assert [entry["name"] for entry in document["candidates"]] == [AWKWARD, FORMULA]
    assert lines[1]["name"] == "'" + FORMULA
    assert "script" not in page.tags and AWKWARD.replace("\x1b", r"\x1b") in page.text
    assert "\x1b" not in terminal


def test_the_page_fetches_nothing(outputs):
    links = outputs[3].links
    assert links and all(link.startswith(("data:image/png", "#")) for link in links)


@pytest.mark.parametrize("text", ["A warning from planning.", "sim000007", "SNR 250"])
def test_warnings_reach_every_reader(outputs, text):
    terminal, document, _, page = outputs
    warnings = document["warnings"] + document["candidates"][0]["warnings"]
    assert text in " ".join(terminal.split()) and text in page.text and text in " ".join(warnings)


def test_all_the_time_is_accounted_for(outputs):
    assert outputs[1]["context"]["seconds"] == {"context": 800, "L1 has no data": 12}
    assert "812.0" in outputs[3].text


def test_a_candidate_among_the_contexts_glitches_rests_on_them(run):
    glitch = run.rows[1]
    assert glitch.similar_glitches["glitch-H1"] > 3
    assert not any("learn from" in text or "hyper-priors" in text for text in glitch.warnings)


def test_a_candidate_louder_than_every_glitch_is_flagged():
    glitch = toy_run(100, ["a", "b"], snr_factor=3).rows[1]
    assert any("no glitches like this" in text for text in glitch.warnings)


def test_without_context_the_hyper_priors_decide(tmp_path):
    _, document, _, page = written(toy_run(0, ["a"], detectors=["H1"]), tmp_path)
    assert "hyper-priors, not the context, decide" in " ".join(
        document["candidates"][0]["warnings"]
    )
    assert "With one detector" in document["warnings"][0]
    assert "That cannot be tested." in page.text


def test_a_scan_of_three_detectors_and_two_families_is_ranked(tmp_path):
    settings = {"detectors": ["H1", "L1", "V1"], "context": {"scan": True}}
    fixed = dict.fromkeys(("frequency", "quality_factor", "amplitude"), "as_sampled")
    population = {"sine_gaussian": fixed, "glitch": {"luminosity_distance": "as_sampled"}}
    run = toy_run(60, [], sine_gaussian=True, population=population, **settings)
    terminal, document, lines, page = written(run, tmp_path)
    best = run.odds.context.names[np.argmax(run.odds.context.ln_odds)]
    assert (
        document["candidates"] == [] and document["ranking"][0]["name"] == lines[0]["name"] == best
    )
    assert best in terminal and f"1. {best}" in page.text
    assert "ln_b_sine_gaussian_V1" in lines[0]
    assert "H1-V1.coincidences" in document["context"]["checks"]


def test_extreme_odds_stay_strict_and_readable(run):
    odds = replace(run.odds.candidates[0], ln_odds=-2e6, ln_bcr=float("-inf"))
    rows = [Row("a", odds)]
    (entry,) = json.loads(odds_json(rows), parse_constant=pytest.fail)["candidates"]
    assert (entry["ln_odds"], entry["p_astro"], entry["ln_bcr"]) == (-2e6, 0, None)
    assert "e-868589" in terminal_table(rows)


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@x", " =A1", "\t=A1", "\r=A1", "a\n=A1"])
def test_no_cell_is_a_formula(run, name):
    lines = odds_csv([Row(name, run.odds.candidates[0])], [], []).splitlines()
    assert len(lines) == 2 and next(csv.reader(lines[1:]))[0].lstrip()[0] not in "=+-@"


def test_the_terminal_shows_only_the_best_of_many(run):
    rows = [Row(f"c{n}.", replace(run.odds.candidates[0], ln_odds=n)) for n in range(1000)]
    text = terminal_table(rows)
    assert "c999." in text and "c979." not in text and "20 of 1000" in text
