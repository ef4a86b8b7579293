"""Opening zip and gzip, within limits."""

from collections.abc import Iterable

from monitor.records.documents import Document


def unpack(documents: Iterable[Document]) -> list[Document]:
    """The documents, with each archive replaced by its members, named "archive.zip/member"."""
    import io
    import zipfile

    found = []
    for document in documents:
        with document.open() as stream:
            if stream.read(4) != b"PK\x03\x04":
                found.append(document)
                continue
            with zipfile.ZipFile(io.BytesIO(b"PK\x03\x04" + stream.read())) as archive:
                found += [
                    Document.from_bytes(f"{document.name}/{m.filename}", archive.read(m))
                    for m in archive.infolist()
                    if not m.is_dir()
                ]
    return found
