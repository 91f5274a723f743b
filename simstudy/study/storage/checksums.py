"""A store's records and results carry checksums, so that damage is never read as a number."""

import hashlib
import json
import zlib
from typing import Any

import numpy as np

from simstudy._utils.seeds import digest
from simstudy.data import Dataset

_MARK = b"simstudy-sha256:"
_LENGTH = 64
BLANK = _MARK + b"0" * _LENGTH
"""What a file of results holds among its metadata until it is sealed."""
_BYTES_OF_X = 4096  # that enter the checksum of a data set
_VARIED_BYTES = 100  # distinct ones, which a few dozen continuous values have and discrete ones do not


def sealed(content: bytes) -> bytes:
    """The file with its own checksum in place of the blank."""
    start = content.rindex(BLANK) + len(_MARK)
    return content[:start] + hashlib.sha256(content).hexdigest().encode() + content[start + _LENGTH :]


def check_seal(content: bytes) -> None:
    if _MARK not in content:
        return
    start = content.rindex(_MARK) + len(_MARK)
    unsealed = content[:start] + b"0" * _LENGTH + content[start + _LENGTH :]
    if hashlib.sha256(unsealed).hexdigest().encode() != content[start : start + _LENGTH]:
        raise ValueError("its checksum does not match")


def data_checksum(data: Dataset) -> int:
    """Of the outcome and the first variables. It is negative for data so coarse that they may repeat by chance."""
    content = data.y.tobytes()
    if isinstance(data.x, np.ndarray):
        content = data.x.ravel(order="K")[: _BYTES_OF_X // data.x.itemsize].tobytes() + content
    checksum = zlib.crc32(content) << 31 ^ zlib.adler32(content)
    return checksum if len(set(content[-_BYTES_OF_X:])) >= _VARIED_BYTES else -checksum


def record_text(text: str) -> str:
    """A record in JSON, with a checksum. That is of the values, so other line endings or indents do no harm."""
    values = json.loads(text)
    return json.dumps(values | {"checksum": digest(values)}, indent=1, ensure_ascii=False) + "\n"


def parse_record(content: bytes, latest_format: int) -> dict[str, Any]:
    """One of a later format is not checked, since that may take its checksum in another way."""
    record = json.loads(content)
    if not isinstance(record, dict) or not isinstance(record.get("format"), int) or "run" not in record:
        raise ValueError("it is not the record of a run")
    checksum = record.pop("checksum", None)
    if checksum is not None and record["format"] <= latest_format and checksum != digest(record):
        raise ValueError("its checksum does not match")
    return record
