import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import InputError
from monitor.records.documents import Document
from monitor.records.text import open_text

TEXT = "product,dose\r\nBarré,25 µg\n"


def decoded(data, encoding=None, media_type=None):
    with open_text(Document.from_bytes("in.csv", data, media_type), encoding) as stream:
        return stream.read()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_the_encoding_is_found_and_line_ends_are_kept(encoding):
    assert decoded(TEXT.encode(encoding)) == TEXT


def test_one_cp1252_byte_at_the_end_of_a_long_file_decides():
    assert decoded(b"a\n" * 500_000 + b"\xb5\x81").endswith("\nµ\x81")


def test_a_byte_order_mark_beats_the_setting_which_beats_the_media_type():
    assert decoded(TEXT.encode("utf-8-sig"), "cp1251") == TEXT
    assert decoded("жар".encode("cp1251"), "cp1251", "text/csv; charset=koi8-r") == "жар"
    assert decoded("жар".encode("koi8-r"), None, "text/csv; charset=KOI8-R") == "жар"


def test_bytes_that_do_not_fit_the_given_encoding_are_refused_with_their_line():
    with pytest.raises(InputError, match=r"in\.csv, line 2: The text is not valid utf-8"):
        decoded(TEXT.encode("cp1252"), "utf-8")


@pytest.mark.parametrize("name", ["utf-9", "zlib"])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(InputError, match="is not an encoding"):
        decoded(b"a", name)


@given(st.text(st.characters(codec="utf-8", min_codepoint=1)), st.sampled_from(["utf-8", "utf-16"]))
def test_any_text_survives(text, encoding):
    assert decoded(f"a{text}".encode(encoding)) == f"a{text}"
