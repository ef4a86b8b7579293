"""The bytes in which case reports are stored. A layout that has been released never changes.

Layout 1 is a block's arrays as they lay in memory. It is read, and written only by an erasure.

Layout 2 cuts a batch into pages, so that a few reports can be read without the rest. A page is
one record batch in Arrow's IPC format, without its schema, compressed by Zstandard. Its names are
numbers into the batch's labels, which are stored in the same way.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np
import pyarrow as pa

from monitor.records.arrays import Array
from monitor.records.cases.blocks import EVENT, PRODUCT, ROW, Block, Label
from monitor.records.threads import two_at_once

LATEST = 2
PAGE_ROWS = 256

_EVENT_1 = np.dtype([("label", "<i4"), ("onset", "<i4")])
_PRODUCT_1 = np.dtype([("label", "<i4"), ("role", "u1"), ("given", "<i4"), ("dose", "<i4")])
_ROW_1 = np.dtype(
    [
        *(("kind", "u1"), ("stands", "?"), ("version", "<i8"), ("part", "<i4")),
        *(("received", "<i4"), ("age", "<f8"), ("sex", "u1"), ("serious", "u1")),
        *((name, "<i4") for name in ("strata", "set", "products", "events", "ruled_out")),
    ]
)
ROW_BYTES_1 = _ROW_1.itemsize

# Text is UTF-8 as Python's "surrogatepass" writes it, since JSON may bring half a character.
_PRODUCT = pa.struct(
    {
        "label": pa.int32(),
        "role": pa.uint8(),
        "given": pa.int32(),
        "dose": pa.int32(),
        "lot": pa.int32(),
    }
)
_PAGE = pa.schema(
    {
        "id": pa.binary(),
        "numbers": pa.binary(),
        "kind": pa.uint8(),
        "stands": pa.bool_(),
        "version": pa.int64(),
        "part": pa.int32(),
        "received": pa.int32(),
        "age": pa.float64(),
        "sex": pa.uint8(),
        "serious": pa.uint8(),
        "strata": pa.int32(),
        "set": pa.int32(),
        "ruled_out": pa.int32(),
        "outcomes": pa.uint8(),
        "brief": pa.bool_(),
        "products": pa.list_(_PRODUCT),
        "events": pa.list_(pa.struct({"label": pa.int32(), "onset": pa.int32()})),
    }
)
_SCALARS = _PAGE.names[2:-2]
_LABELS = pa.schema({"label": pa.large_list(pa.binary())})
_SIZE_BYTES = 4  # ahead of the compressed message, its size when unpacked


def from_layout_1(ids: str, labels: str, *arrays: bytes) -> Block:
    listed = json.loads(ids)
    named: list[Label] = [*map(tuple, json.loads(labels)), ()]
    layouts = zip(arrays, (_ROW_1, _PRODUCT_1, _EVENT_1), (ROW, PRODUCT, EVENT), strict=True)
    rows, products, events = (_recast(np.frombuffer(data, old), new) for data, old, new in layouts)
    rows["brief"], products["lot"] = True, len(named) - 1
    return Block(listed, [""] * len(listed), named, rows, products, events)


def as_layout_1(block: Block) -> Iterator[bytes]:
    """The arrays of a block that was read from that layout."""
    for array, old in zip(block[-3:], (_ROW_1, _PRODUCT_1, _EVENT_1), strict=True):
        yield _recast(array, old).tobytes()


def _recast(array: Any, layout: np.dtype[Any]) -> Array:
    found = np.zeros(len(array), layout)
    for name in set(layout.names or ()) & set(array.dtype.names):
        found[name] = array[name]
    return found


def as_pages(block: Block) -> Iterator[bytes]:
    columns = [_as_binary(block.ids), _as_binary(block.numbers)]
    columns += (pa.array(block.rows[name]) for name in _SCALARS)
    for name in "products", "events":
        kind, items = _PAGE.field(name).type.value_type, getattr(block, name)
        fields = pa.StructArray.from_arrays([pa.array(items[f.name]) for f in kind], fields=kind)
        offsets = np.append(0, block.rows[name].cumsum()).astype(np.int32)
        columns.append(pa.ListArray.from_arrays(offsets, fields))
    whole = pa.record_batch(columns, schema=_PAGE)

    def pages(starts: range) -> list[bytes]:
        # A mere slice would be padded with the next rows' bytes, which an erasure would miss.
        ends = (np.arange(start, min(start + PAGE_ROWS, len(whole))) for start in starts)
        return [_packed(whole.take(rows)) for rows in ends]

    every = range(0, len(whole), PAGE_ROWS)
    stretches = (every[start : start + 128] for start in range(0, len(every), 128))
    return chain.from_iterable(two_at_once(pages, stretches))


def labels_as_page(labels: Sequence[Label]) -> bytes:
    offsets = np.cumsum([0, *map(len, labels)])
    names = _as_binary([name for label in labels for name in label])
    return _packed(pa.record_batch([pa.LargeListArray.from_arrays(offsets, names)], schema=_LABELS))


def rows_in(pages: Sequence[bytes], places: Array) -> pa.Table:
    """Some rows of pages. `places` rise, and count on from one page to the next."""
    table = _unpacked(_PAGE, pages).combine_chunks()
    return table if len(places) == len(table) else table.take(places)


def as_block(tables: Iterable[pa.Table]) -> Block:
    """A block of what `rows_in` has given. It has no labels yet."""
    table = pa.concat_tables(tables).combine_chunks()
    rows, items = np.zeros(len(table), ROW), []
    for name in _SCALARS:
        rows[name] = table[name].to_numpy()
    for name, layout in ("products", PRODUCT), ("events", EVENT):
        lists = table[name].chunk(0)
        rows[name], fields = lists.value_lengths().to_numpy(), lists.flatten()
        items.append(np.zeros(len(fields), layout))
        for field in fields.type:
            items[-1][field.name] = fields.field(field.name).to_numpy()
    return Block(_as_texts(table["id"]), _as_texts(table["numbers"]), [], rows, *items)


def labels_in(page: bytes, places: Array | None = None) -> list[Label]:
    labels = _unpacked(_LABELS, [page])["label"].chunk(0)
    labels = labels if places is None else labels.take(places)
    names, ends = _as_texts(labels.flatten()), labels.value_lengths().to_numpy().cumsum().tolist()
    return [tuple(names[start:end]) for start, end in zip([0, *ends], ends, strict=False)]


def _as_binary(texts: Sequence[str]) -> pa.Array:
    try:
        return pa.array(texts, pa.string()).cast(pa.binary())
    except UnicodeError:
        return pa.array(map(str.encode, texts, repeat("utf-8"), repeat("surrogatepass")))


def _as_texts(array: Any) -> list[str]:
    try:
        return list(array.cast(pa.string()).to_numpy(zero_copy_only=False).tolist())
    except pa.ArrowInvalid:
        return [text.decode(errors="surrogatepass") for text in array.to_pylist()]


def _packed(batch: pa.RecordBatch) -> bytes:
    message = batch.serialize()
    packed: bytes = pa.compress(message, "zstd", asbytes=True)
    return len(message).to_bytes(_SIZE_BYTES, "little") + packed


def _unpacked(schema: pa.Schema, pages: Sequence[bytes]) -> pa.Table:
    """Frames of Zstandard may follow one another, and so may Arrow's messages."""
    head = schema.serialize()
    size = sum(int.from_bytes(page[:_SIZE_BYTES], "little") for page in pages)
    frames = [pa.compress(head, "zstd"), *(memoryview(page)[_SIZE_BYTES:] for page in pages)]
    return pa.ipc.open_stream(pa.decompress(b"".join(frames), len(head) + size, "zstd")).read_all()
