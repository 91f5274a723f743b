"""A store's records and results carry checksums, so that damage is never read as a number."""

import hashlib
import json
from typing import Any

from simstudy._utils.seeds import digest

_MARK = b"simstudy-sha256:"
_LENGTH = 64
BLANK = _MARK + b"0" * _LENGTH
"""What a file of results holds among its metadata until it is sealed."""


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
