"""Parsing an R file that holds a saved model. This extends a private class of rdata, so it is only a second attempt."""

from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObjectType
from rdata.parser._xdr import ParserXDR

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


def parse_with_models(body: memoryview) -> RData:
    """`body` is a file in R's binary format, without the lines that name the format."""
    parser = _TolerantParser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed
