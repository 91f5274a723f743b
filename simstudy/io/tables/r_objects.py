"""The data frames among the objects of an R file. The others, such as functions and fitted models, are passed over."""

import re
from contextlib import suppress
from dataclasses import replace

from rdata.parser import RData, RObject, RObjectType, parse_data

_BINARY_START = re.compile(rb"(RDX[23]\n)?X\n")


def data_frames(content: bytes) -> dict[str, RData]:
    """Each by its name in a workspace or a list, and ready to convert. The one of an RDS file has no name."""
    parsed = _parsed(content)
    objects = {"": parsed.object} if _is_frame(parsed.object) else _members(parsed.object)
    return {name: replace(parsed, object=item) for name, item in objects.items() if _is_frame(item)}


def _parsed(content: bytes) -> RData:
    try:
        return parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
    except Exception:  # the library has no error of its own for a type that it lacks
        if start := _BINARY_START.match(content):
            with suppress(ImportError, AttributeError, TypeError):  # a release of rdata whose private parts differ
                from simstudy.io.tables.r_models import parse_with_models

                return parse_with_models(memoryview(content)[start.end() :])
        raise


def _members(item: RObject | None) -> dict[str, RObject]:
    """The items of a list that has names, or of a pair list, which is how R saves a workspace or attributes."""
    if item is not None and item.info.type is RObjectType.VEC:
        return dict(zip(_strings(item, "names"), item.value, strict=False))
    members = {}
    while item is not None and item.info.type is RObjectType.LIST:
        if item.tag is not None:
            symbol = item.tag.referenced_object or item.tag
            members[_text(symbol.value)] = item.value[0]
        item = item.value[1]
    return members


def _is_frame(item: RObject) -> bool:
    return item.info.type is RObjectType.VEC and "data.frame" in _strings(item, "class")


def _strings(item: RObject, attribute: str) -> list[str]:
    value = _members(item.attributes).get(attribute)
    return [] if value is None else [_text(string) for string in value.value]


def _text(string: RObject) -> str:
    return bytes(string.value or b"").decode(errors="replace")
