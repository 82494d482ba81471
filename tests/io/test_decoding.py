import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwodds.errors import InputError
from gwodds.io.decoding import read_text

TEXT = "name,gps\nÉvénement ξ,1126259462.4\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_encodings_and_newlines_give_the_same_text(tmp_path, encoding, mark, newline):
    path = tmp_path / "file"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name\n\xc9v\n", "line 2: byte 0xc9 is not UTF-8"),
        (b"PK\x03\x04 workbook", "save it as CSV"),
        (b"a\0\0b" * 10, "binary"),
        (b"x" * 101, "limit"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, message):
    (path := tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path, max_bytes=100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path)


@given(st.binary(max_size=40))
def test_any_bytes_are_read_or_refused(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "bytes").write_bytes(content)
    try:
        text = read_text(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert not {"\r", "\0", "\ufeff"} & set(text)
