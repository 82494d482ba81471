import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwodds.config.load import load_config, read_settings
from gwodds.errors import InputError

CLEAN = """\
outdir: résultats
detectors: [H1, L1]
data:
  source: files
  files: {H1: ["H-H1_*.hdf5"], L1: ["L-L1_*.hdf5"]}
candidates:
  - {name: GW150914, gps: 1126259462.4}
context: {count: 1000, scan: false}
segments: {window: 0.1}
evidence: {sampler: importance}
"""
SIMULATION = "data: {source: simulation}\n"


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        path = tmp_path / "config.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, overrides)

    return load


def test_paths_start_at_the_config_and_the_rest_are_defaults(load, tmp_path):
    config = load(CLEAN)
    assert config.outdir == tmp_path / "résultats"
    assert config.data.files["L1"] == (tmp_path / "L-L1_*.hdf5",)
    assert (config.context.count, config.evidence.segments_per_job) == (1000, 16)
    assert load(SIMULATION).outdir == tmp_path / "results"


SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "case of values": CLEAN.replace("importance", "Importance").replace("e: files", "e: FILES"),
    "case of keys": CLEAN.replace("context: {count", "Context: {COUNT"),
    "case of detectors": CLEAN.replace("[H1, L1]", "[h1, l1]").replace("{H1:", "{h1:"),
    "order of detectors": CLEAN.replace("[H1, L1]", "[L1, H1]"),
    "detectors without brackets": CLEAN.replace("[H1, L1]", "H1, L1"),
    "exponents": CLEAN.replace("1000", "1e3").replace("0.1}", "1E-1}"),
    "quoted numbers": CLEAN.replace("1000", "'1000'").replace("1126259462.4", '"1126259462.4"'),
    "leading zero": CLEAN.replace("1000", "01000"),
    "no for false": CLEAN.replace("false", "No"),
    "one file without a list": CLEAN.replace('["H-H1_*.hdf5"]', "H-H1_*.hdf5"),
    "title and empty lines": f"# Title\n\n---\n{CLEAN}\n\n",
    "empty sections": f"{CLEAN}priors:\npopulation:\n",
    "no-break spaces": CLEAN.replace("  ", "\u00a0\u00a0"),
    "merge key": CLEAN.replace("{count: 1000,", "{<<: {count: 5, scan: true}, count: 1000,"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_config_as_people_save_it_equals_the_clean_one(load, form):
    assert SAVED[form] != CLEAN
    assert load(SAVED[form]) == load(CLEAN)


@pytest.mark.parametrize("name", ["007", "NO", "1e3", "12:30", "2015-09-14", "1.10"])
def test_a_name_stays_as_written(load, name):
    config = load(f"{SIMULATION}candidates:\n  - name: {name}\n    kind: noise\n")
    assert config.candidates[0].name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("evidence: {sampeler: dynesty}", "'evidence.sampeler'; did you mean 'sampler'?"),
        ("sampler: dynesty", "did you mean 'evidence.sampler'?"),
        ("evidence: {zzz: 1}", "the keys here are sampler,"),
        ("evidence: {sampler: emcee}", "evidence.sampler: should be 'dynesty' or 'importance'"),
        ("evidence: {segments_per_job: 0}", "evidence.segments_per_job: should be greater than"),
        ("evidence: importance", "evidence: should hold `key: value` settings"),
        ("context: {count: 2.5}", "context.count: should be a valid integer"),
        ("context: {count: true}", "context.count: should be a valid integer"),
        ("context: {count:4}", "put a space after the colon"),
        ("segments: {window: .nan}", "segments.window: should be a valid number"),
        ("segments: {window: 0,2}", "write decimals with a point"),
        ("seed: 1\nseed: 2", "line 3: 'seed' is given twice (first on line 2)"),
        ("seed: 1\nSeed: 2", "seed is given twice"),
        ("detectors: [H1, X1]", "detectors: list any of H1, L1, V1, K1"),
        ("detectors: [H1, h1]", "once each"),
        ("candidates: [{kind: noise}, {kind: nois}]", "candidates[2].kind: not signal, noise"),
        ("context:\n\tcount: 4", "line 3: YAML does not allow a tab"),
        ("outdir: *.hdf5", "put quotes around"),
        ("context: {count: 4", "line 2"),
        ("seed: &a [*a]", "an alias refers to itself"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(load, text, message):
    with pytest.raises(InputError) as refusal:
        load(SIMULATION + text)
    assert message in str(refusal.value)
    assert "config.yaml: " in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no `key: value` settings"),
        ("seed: 1", "data is required"),
        ("#" * 1_000_001, "up to 1,000,000 bytes"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(9)),
            "more than 500,000 values",
        ),
    ],
    ids=["empty", "no data", "long", "aliases"],
)
def test_empty_and_huge_configs_are_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_later_files_and_overrides_win_key_by_key(tmp_path):
    first, second = tmp_path / "a.yaml", tmp_path / "b.yaml"
    first.write_text(f"{SIMULATION}evidence: {{sampler: importance, samples: 50}}")
    second.write_text("evidence: {samples: 60, live_points: 70}")
    config = read_settings([first, second], {"evidence": {"live_points": 80}}).validated()
    evidence = config.evidence
    assert (evidence.sampler, evidence.samples, evidence.live_points) == ("importance", 60, 80)
    with pytest.raises(InputError, match="must be in one folder"):
        read_settings([first, Path("elsewhere/b.yaml")])


WORDS = ["data", "source", "files", "candidates", "context", "count", "span", "H1", "1e999", "x"]


@given(st.lists(st.sampled_from([*WORDS, *":{}[],-&*\n", ": ", "\n  "]), max_size=20))
def test_any_text_loads_or_is_refused_cleanly(tmp_path_factory, words):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(SIMULATION + "".join(words))
    try:
        assert load_config(path).simulated
    except InputError as refusal:
        assert str(refusal).startswith(str(path))
