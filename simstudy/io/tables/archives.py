"""A file's content, out of whatever it was packed in."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from simstudy._utils import limits
from simstudy.errors import InputError, listing

ZIP = b"PK\x03\x04"
# For each compression, the bytes that its files can start with, and how to open one.
_STREAMS: dict[str, tuple[tuple[bytes, ...], Callable[[Any], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
    "zstd": ((b"\x28\xb5\x2f\xfd",), lambda file: pa.CompressedInputStream(file, "zstd")),
}
_NOT_TABLES = ("readme", "license", "licence", ".")  # how the names of an archive's other files start
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
_CHUNK_BYTES = 1 << 22
_HELD_UNCOUNTED = 1 << 27


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked from a zip archive of one table, and from gzip, bzip2, xz or zstd."""
    try:
        limits.TABLE_BYTES.check(path.stat().st_size, path)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if content.startswith(ZIP):
        content = _only_member(content, path)
    for name, (signatures, open_stream) in _STREAMS.items():
        if content.startswith(signatures):
            try:
                return _read_within_limit(partial(_opened, open_stream, content), path)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is a damaged or truncated {name} file ({error})") from error
    return content


def _opened(open_stream: Callable[[Any], Any], content: bytes) -> Any:
    return open_stream(io.BytesIO(content))


def _only_member(content: bytes, path: Path) -> bytes:
    """The content of the one table in a zip archive. A workbook is itself a zip archive, and is left as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [PurePosixPath(entry.filename) for entry in archive.infolist() if not entry.is_dir()]
        if _WORKBOOK_MEMBERS & set(map(str, members)):
            return content
        tables = [member for member in members if _may_be_table(member)]
        if len(tables) != 1:
            raise InputError(
                f"{path} must hold one table, but holds {listing(tables) or 'none'}. Unpack it, and name one."
            )
        limits.TABLE_BYTES.check(archive.getinfo(str(tables[0])).file_size, path)
        return archive.read(str(tables[0]))
    except (zipfile.BadZipFile, EOFError, RuntimeError, KeyError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or encrypted zip archive or xlsx workbook ({error})") from error


def _may_be_table(member: PurePosixPath) -> bool:
    return "__MACOSX" not in member.parts and not member.name.lower().startswith(_NOT_TABLES)


def _read_within_limit(open_file: Callable[[], IO[bytes]], path: Path) -> bytes:
    """Large content is first unpacked only to count it, so that what is too large is refused without being held."""
    with open_file() as file:
        start = file.read(_HELD_UNCOUNTED)
        size = len(start)
        while chunk := file.read(_CHUNK_BYTES):
            size += len(chunk)
            limits.TABLE_BYTES.check(size, path)
    limits.TABLE_BYTES.check(size, path)
    if size == len(start):
        return start
    with open_file() as file:
        return file.read()
