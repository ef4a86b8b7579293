import gzip
import io
import random
import zipfile
import zlib
from contextlib import suppress

import inflate64
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import InputError
from monitor.records import archives
from monitor.records.documents import Document
from tests.support.tables import workbook, zipped

NOISE = random.Random(1).randbytes(5000)


def contents(data, name="in.zip"):
    found = {}
    for member in archives.unpack([Document.from_bytes(name, data)]):
        with member.open() as stream:
            found[member.name] = stream.read()
    return found


def test_nested_archives_are_opened_by_content_and_clutter_is_skipped():
    inner = zipped({"b.csv": "b", "c.csv.gz": gzip.compress(b"c")})
    clutter = {"__MACOSX/._a.csv": "x", "d/.DS_Store": "x", "d/": "", "~$a.xlsx": "x"}
    assert contents(zipped({"d\\a.csv": "a", "inner.bin": inner, **clutter}), "in") == {
        "in/d/a.csv": b"a",
        "in/inner.bin/b.csv": b"b",
        "in/inner.bin/c.csv.gz/c.csv": b"c",
    }


def test_a_workbook_stays_whole():
    book = workbook(data=[["a"]])
    assert contents(zipped({"a.xlsx": book})) == {"in.zip/a.xlsx": book}


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a": data})])
def test_an_archive_that_swells_beyond_the_ratio_is_refused(pack):
    with pytest.raises(InputError, match="more than 400 times its size"):
        contents(pack(bytes(archives.RATIO_APPLIES_FROM + 1)))


def test_the_size_limit_covers_all_members_but_not_reading_one_again(monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", 8000)
    (member,) = archives.unpack([Document.from_bytes("a.gz", gzip.compress(NOISE))])
    assert [member.head(6000) for _ in range(3)] == [NOISE] * 3
    with pytest.raises(InputError, match="unpacks to more than"):
        contents(zipped({name: gzip.compress(bytes(5000)) for name in "ab"}))


def test_too_many_members_are_refused():
    with pytest.raises(InputError, match="more than 10,000 files"):
        contents(zipped(dict.fromkeys(map(str, range(10_001)), ""), zipfile.ZIP_STORED))


def test_nesting_stops_at_three_deep():
    data = gzip.compress(zipped({"a": gzip.compress(b"text")}))
    assert list(contents(data).values()) == [b"text"]
    with pytest.raises(InputError, match="nested more than 3 deep"):
        contents(gzip.compress(data))


@pytest.mark.parametrize(
    ("offset", "value", "message"), [(8, 1, "encrypted"), (10, 12, "other than Deflate. Unpack it")]
)
def test_encrypted_and_deflate64_members_are_refused(offset, value, message):
    data = bytearray(zipped({"a.csv": "text"}))
    data[data.index(b"PK\x01\x02") + offset] = value
    with pytest.raises(InputError, match=message):
        contents(bytes(data))


@pytest.mark.parametrize("data", [gzip.compress(NOISE), zipped({"a": NOISE})], ids=["gz", "zip"])
@given(cut=st.integers(4, 5000))
def test_an_archive_cut_short_is_refused(data, cut):
    with pytest.raises(InputError, match="damaged or cut short"):
        contents(data[:cut])


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"abc": data})])
def test_no_changed_byte_gives_other_content_or_a_crash(pack):
    data = pack(b"period,cases\n1,2\n")
    for place in range(4, len(data)):
        for flip in (1, 128, 255):
            damaged = bytearray(data)
            damaged[place] ^= flip
            with suppress(InputError):
                assert set(contents(bytes(damaged)).values()) <= {b"period,cases\n1,2\n"}


@given(st.dictionaries(st.text("abc", min_size=1), st.binary().map(b"x".__add__)))
def test_members_come_back_as_they_were_packed(members):
    assert contents(zipped(members)) == {f"in.zip/{n}": data for n, data in members.items()}


def test_deflate64_is_unpacked_and_checked():
    content = b"".join(b"%d,row\n" % n for n in range(9000)) + b"x" * 70_000
    deflater = inflate64.Deflater()
    packed = deflater.deflate(content) + deflater.flush()
    with pytest.raises(zlib.error):  # so plain Deflate would not do
        zlib.decompress(packed, -15)

    def read(data=packed, size=len(content), crc=zlib.crc32(content)):  # noqa: B008
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("a.csv", data)
            (member,) = archive.infolist()
            member.compress_type, member.file_size, member.CRC = 9, size, crc
        (found,) = archives.unpack([Document.from_bytes("a.zip", file.getvalue())])
        with found.open() as stream:
            return stream.read()

    assert read() == content
    for damage in {"data": packed[:-900]}, {"size": 50_000}, {"crc": 1}, {"data": b"\xff" * 99}:
        with pytest.raises(InputError, match="damaged or cut short"):
            read(**damage)
