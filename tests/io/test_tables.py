import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwodds.errors import InputError
from gwodds.io.delimited import read_table
from gwodds.io.numbers import plain_number


def read(path, text=None, **options):
    if text is not None:
        path.write_text(text, encoding="utf-8")
    table = read_table(path, lambda names: "ln_b" in names, "a column ln_b", **options)
    return [(row.cells["name"], table.number(row, "ln_b")) for row in table.rows]


FORMS = {
    "commas": "name,ln_b\na b,1234.5\nc,-0.25\n",
    "tabs": "name\tln_b\na b\t1234.5\nc\t-0.25",
    "blanks": 'name   ln_b\n"a b"  1234.5\n  c  -0.25 # quiet\n',
    "bars": "| name | ln_b |\n|---|---|\n| a b | 1234.5 |\n| c | -0.25 |\n",
    "semicolons and decimal commas": "name;ln_b\na b;1234,5\nc;-0,25\n",
    "quoted decimal commas": 'name,ln_b\na b,"1234,5"\nc,"-0,25"\n',
    "grouped digits": "name;ln_b\na b;1.234,5\nc;−0,25\n",
    "exponents": "name,ln_b\na b,1.2345E+03\nc,-25e-2\n",
    "letter case, blanks and units": " Name , LN B (nats) \n a b , 1234.5\nc,-0.25\n",
    "empty rows and columns": "\n,,\n,name,ln_b,\n\n,a b,1234.5,\n,,,\n,c,-0.25,\n\n",
    "title": "Our ln_b values\nsep=,\nname,ln_b\na b,1234.5\nc,-0.25\n",
    "commented header": '# ln_b by hand\n# name ln_b\n"a b" 1234.5\n# checked\nc -0.25\n',
    "other columns": 'note,ln_b,name\n"x,\ny",1234.5,a b\n5" disk,-0.25,c\n',
    "joined tables": "name,ln_b\na b,1234.5\nname,ln_b\nc,-0.25\n",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_rows(tmp_path, text):
    assert read(tmp_path / "table", text) == [("a b", 1234.5), ("c", -0.25)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value\na,1\n", "expected a column ln_b"),
        ("name,ln_b\na,1,5\n", "line 2: 3 values under 2 columns"),
        ("name,ln_b,LN_B\na,1,5\n", "ln_b appears more than once"),
        ("name,ln_b\na,\n", "line 2, column ln_b: the value is missing"),
        ("name,ln_b\na,nan\n", "'nan' is not a number"),
        ("name,ln_b\na,1e999\n", "not finite"),
        ("name;ln_b\na;1.234\nb;0,5\n", "'1.234' is ambiguous"),
        ('name,ln_b\na,"1,234"\n', "'1,234' is ambiguous"),
        ('name,ln_b\n"a,1\nb,2\n', "never closed"),
        ("name,ln_b\n" + "a,1\n" * 4, "limit of 3 rows"),
    ],
)
def test_refusals_name_the_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "table", text, max_rows=3)


@pytest.mark.parametrize(
    "text",
    [
        "20 1.5\n30 2\n",
        "f, S\n20, 1.5\n30,2\n",
        "# Here x is in Hz\n20;1,5\n30;2\n",
        "20 1,5\n30\t2\n",
    ],
)
def test_columns_by_position(tmp_path, text):
    (path := tmp_path / "table").write_text(text)
    table = read_table(path, lambda names: "x" in names, "two columns", unnamed=[("x", "y")])
    assert [[table.number(row, name) for name in "xy"] for row in table.rows] == [
        [20, 1.5],
        [30, 2],
    ]


NAMES = st.text(st.sampled_from(list("ab ,;\"'=<é|#")), min_size=1, max_size=8).map(
    lambda text: f"x{text}y"
)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(NAMES, NUMBERS), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_reads_what_the_csv_module_writes(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([("name", "ln_b"), *rows])
    assert read(path) == rows


@given(NUMBERS, st.sampled_from(".,"))
def test_either_decimal_mark_keeps_every_digit(value, mark):
    assert float(plain_number(repr(value).replace(".", mark), frozenset(mark))) == value
