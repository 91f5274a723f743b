"""A file's content, out of whatever it was packed in."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from simstudy import limits
from simstudy.errors import InputError, listing

ZIP = b"PK\x03\x04"
_STREAMS: dict[str, tuple[tuple[bytes, ...], Callable[[Any], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
    "zstd": ((b"\x28\xb5\x2f\xfd",), lambda file: pa.CompressedInputStream(file, "zstd")),
}
_ASIDES = ("readme", "license", "licence", ".")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked from a zip archive of one table, and from gzip, bzip2, xz or zstd."""
    try:
        limits.TABLE_BYTES.check(path.stat().st_size, path)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if content.startswith(ZIP):
        content = _only_member(content, path)
    for name, (marks, opened) in _STREAMS.items():
        if content.startswith(marks):
            try:
                return _drained(opened(io.BytesIO(content)), path)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is a damaged or truncated {name} file ({error})") from error
    return content


def _only_member(content: bytes, path: Path) -> bytes:
    """A workbook is itself a zip archive, and is left as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [PurePosixPath(own.filename) for own in archive.infolist() if not own.is_dir()]
        if {"[Content_Types].xml", "mimetype"} & set(map(str, names)):
            return content
        tables = [own for own in names if "__MACOSX" not in own.parts and not own.name.lower().startswith(_ASIDES)]
        if len(tables) != 1:
            raise InputError(
                f"{path} must hold one table, but holds {listing(tables) or 'none'}. Unpack it, and name one."
            )
        return _drained(archive.open(str(tables[0])), path)
    except (zipfile.BadZipFile, EOFError, RuntimeError, KeyError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or encrypted zip archive or xlsx workbook ({error})") from error


def _drained(file: IO[bytes], path: Path) -> bytes:
    unpacked = io.BytesIO()
    with file:
        while unpacked.write(file.read(1 << 24)):
            limits.TABLE_BYTES.check(unpacked.tell(), path)
    return unpacked.getvalue()
