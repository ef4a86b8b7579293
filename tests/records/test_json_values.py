import json
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import InputError
from monitor.records import json_values
from monitor.records.documents import Document

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=8,
)


def read(text, **options):
    return list(json_values.read_json(Document.from_bytes("in.json", text.encode()), **options))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_each_value_has_its_line(end):
    text = '{"a": 1}\n\n{"rows": [\n5,\n 6], "b": 2}\n[7]'.replace("\n", end)
    assert read(text, lists=["rows"]) == [
        (1, {"a": 1}, None),
        (4, 5, "rows"),
        (5, 6, "rows"),
        (3, {"rows": [], "b": 2}, None),
        (6, 7, ""),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1}\n{"a": 1, "a": 2}', 'line 2: The key "a" occurs twice'),
        ('{"rows": [], "rows": []}', 'The key "rows" occurs twice'),
        ('[{"a": 1},\n{"a": 2}', "line 2: This is not valid JSON: it ends too early"),
        ("[1,\n2,\n]", "line 3: This is not valid JSON"),
        ("[1 2]", "expecting ','"),
        ("[" * 70 + "]" * 70, "nested more than 64 deep"),
        ("[" * 100_000, "nested more than 64 deep"),
        ("1" * 5000, "too many digits"),
        (r'["\ud800"]', "half of a character"),
    ],
    ids=lambda value: value[:24],
)
@pytest.mark.parametrize("lists", [[], ["rows"]])
def test_bad_json_is_refused_with_its_line(text, message, lists):
    with pytest.raises(InputError, match=message):
        read(text, lists=lists)


def test_the_size_limit_holds_for_each_value_not_for_a_streamed_list(monkeypatch):
    monkeypatch.setattr(json_values, "MAX_VALUE_CHARACTERS", 1000)
    text = json.dumps({"rows": ["x" * 100] * 100})
    assert len(read(text, lists=["rows"])) == 101
    with pytest.raises(InputError, match="One JSON value is larger"):
        read(text)


@given(st.lists(VALUES, max_size=4), st.integers(1, 50), st.sampled_from([None, 1]))
def test_values_are_the_same_wherever_the_chunks_end(values, chunk, indent):
    with patch.object(json_values, "_CHUNK", chunk):
        found = read(json.dumps({"rows": values}, indent=indent), lists=["rows"])
    assert [item.value for item in found] == [*values, {"rows": []}]


@given(st.lists(VALUES, max_size=4), st.data())
def test_a_list_cut_short_is_refused(values, data):
    text = json.dumps(values)
    with pytest.raises(InputError):
        read(text[: data.draw(st.integers(1, len(text) - 1))])
