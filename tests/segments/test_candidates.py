import pytest

from gwodds.errors import InputError
from gwodds.segments.selection.candidate_lists import read_candidates

EXPECTED = [("GW150914", 1126259462.4), ("GW170104", 1167559936.6)]
CLEAN = "name,gps\nGW150914,1126259462.4\nGW170104,1167559936.6\n"
TABLES = {
    "csv": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "letter case": CLEAN.replace("name,gps", "NAME,GPS Time (s)").encode(),
    "empty rows": CLEAN.replace("\n", "\n,\n\n").encode(),
    "title": f"Triggers by GPS time,\n{CLEAN}".encode(),
    "commented header with blanks": f"# {CLEAN.replace(',', '   ')}".encode(),
    "UTC": b"name,utc\nGW150914,2015-09-14 09:50:45.4\nGW170104,2017-01-04T10:11:58.6Z\n",
    "date, time": b"id date time\nGW150914 2015-09-14 09:50:45.4\nGW170104 2017-01-04 10:11:58.6",
    "event names": b"event\nGW150914\nGW170104\n",
    "mixed": b"name,time\nGW150914,gw150914_095045\nGW170104,\n",
}


def read(project, candidates):
    return read_candidates(project.config(candidates=candidates), online=False)


def pairs(listed):
    return [(candidate.label, candidate.gps) for candidate in listed.candidates]


@pytest.mark.parametrize("content", TABLES.values(), ids=TABLES)
def test_every_form_of_table_gives_the_same_candidates(project, content):
    (project.folder / "list.csv").write_bytes(content)
    listed = read(project, "list.csv")
    assert (pairs(listed), listed.warnings) == (EXPECTED, ())


def test_candidates_in_the_config_and_a_bare_list(project):
    (project.folder / "times").write_text("1126259450,25\n1126259454\n# 1126259455.5\n")
    listed = read(project, ["GW150914", {"name": "GW170104"}, 1126259470.5, "times"])
    assert pairs(listed)[:2] == EXPECTED
    assert [label for label, _ in pairs(listed)[2:]] == [
        "1126259470.5",
        "1126259450.25",
        "1126259454",
    ]
    assert "line 3" in listed.warnings[0]
    assert "'1126259454' is coarser" in listed.warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,gps\na,1.12626E+09\n", "line 2, column gps: .* rounded to 10000 s"),
        ("name,gps\na,1126259462\nb,1167559937\n", "line 2, column gps: .* whole second"),
        ("name,gps\na,1126259462,4\n", "line 2: 3 values under 2 columns"),
        ("name,gps\na,\n", "line 2, .*: it has no time"),
        ("name,gps\na,GW150914\na,GW170104\n", "'a' is used more than once"),
        ("name,gps\n", "lists no candidates"),
        ("x,y\na,b\n", "expected a header with a column gps"),
        ("gps\n" + "1126259462.4\n" * 10_001, "limit of 10,000"),
        ("event\nGW190521_030229\n", "give its GPS time .* second after 1242442967"),
    ],
    ids=range(9),
)
def test_refusals(project, text, message):
    (project.folder / "list.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(project, "list.csv")


def test_any_label_has_a_safe_name_and_renaming_keeps_the_key(project):
    project.write()
    labels = ["../../x", "$(date); <b>&", "=1+1", "ξ" * 500]
    time = project.start + 16.25
    specs = project.plan(candidates=[{"name": label, "gps": time} for label in labels]).candidates
    assert [spec.label for spec in specs] == labels
    assert [spec.name for spec in specs] == [f"candidate-{time}{n}" for n in ("", "-2", "-3", "-4")]
    assert specs[0].key == project.plan(16.25).candidates[0].key
