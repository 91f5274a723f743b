"""The data frames among the objects of an R file. The others, such as functions and fitted models, are passed over."""

import re
from dataclasses import replace
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

_BINARY_START = re.compile(rb"(RDX[23]\n)?X\n")
# The last byte of an object's header is its type, numbered as in R's serialize.c.
_RAW, _UNBOUND = 24, 252
_INTEGERS, _NULL = RObjectType.INT.value, RObjectType.NILVALUE.value


class _TolerantParser(ParserXDR):
    """Reads two types that the library lacks, and that a saved model often holds: raw bytes and an unbound value."""

    _is_raw = False

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        """Their types are rewritten, in the copy that is being read, as ones that the library knows."""
        type_place = self.file.tell() + 3
        if info_int in (None, _RAW):
            with self.file.getbuffer() as content:
                kind = content[type_place]
                content[type_place] = {_RAW: _INTEGERS, _UNBOUND: _NULL}.get(kind, kind)
            self._is_raw = kind == _RAW
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def parse_nullable_int_array(self, **options: Any) -> Any:
        if not self._is_raw:
            return super().parse_nullable_int_array(**options)
        self._is_raw = False
        return self._parse_array("uint8")


def data_frames(content: bytes) -> dict[str, RData]:
    """Each by its name in a workspace or a list, and ready to convert. The one of an RDS file has no name."""
    parsed = _parsed(content)
    objects = {"": parsed.object} if _is_frame(parsed.object) else _members(parsed.object)
    return {name: replace(parsed, object=item) for name, item in objects.items() if _is_frame(item)}


def _parsed(content: bytes) -> RData:
    start = _BINARY_START.match(content)
    if start is None:
        return parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
    body = memoryview(content)[start.end() :]
    parser = _TolerantParser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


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
