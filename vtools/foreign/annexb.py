"""The byte stream of H.264 Annex B: NAL units between start codes."""

import logging
from collections.abc import Iterator
from typing import BinaryIO

from vtools.container.layout import MAX_BODY_SIZE
from vtools.container.records import Record
from vtools.files import peek, read_available
from vtools.foreign.carrier import CutUnit
from vtools.foreign.pictures.packetise import packetise
from vtools.h264.syntax.nal import START_CODE, VCL_TYPES, nal_unit_type

_LOG = logging.getLogger(__name__)

_LARGEST_UNIT = MAX_BODY_SIZE // 2
_LONGEST_HEADER, _MAGIC_SIZE = 256, 3  # of those that recorders put before each frame


def read_annexb(file: BinaryIO, name: str = "the input") -> Iterator[Record]:
    """The records of a byte stream, read in one pass."""
    head, file = peek(file, _LONGEST_HEADER)
    if junk := head.partition(START_CODE)[0].rstrip(b"\0"):
        _LOG.info("%s does not begin with a start code, so what precedes one is skipped", name)
    is_header = len(junk) > _MAGIC_SIZE and (junk[:4].isalnum() or b"\0\0\0" in junk.lstrip(b"\0"))
    return packetise(split_nal_units(file, junk[:_MAGIC_SIZE] if is_header else b""))


def split_nal_units(file: BinaryIO, magic: bytes = b"") -> Iterator[bytes]:
    splitter = UnitSplitter(magic)
    while chunk := read_available(file):
        yield from filter(None, splitter.add(chunk))
    yield from splitter.finish()


class UnitSplitter:
    """Takes a byte stream in pieces, and passes over what comes before the first start code.

    `magic` begins a recorder's own header, which clings to the end of the unit before it.
    """

    def __init__(self, magic: bytes = b"") -> None:
        self._magic = magic.lower()  # a trailer may have the same letters in the other case
        self.begun = False
        """Whether a unit has started, and not yet ended."""
        self._pending = bytearray()

    def add(self, data: bytes) -> list[bytes]:
        """The units that end in this piece. What lies between start codes and is none is empty."""
        pending = self._pending
        searched = max(len(pending) - len(START_CODE) + 1, 0)
        pending += data
        if (last := pending.rfind(START_CODE, searched)) < 0:
            del pending[_LARGEST_UNIT * self.begun : -2]
            return []
        pieces = bytes(pending[:last]).split(START_CODE)[not self.begun :]
        del pending[: last + len(START_CODE)]
        self.begun = True
        return list(map(self._unit, pieces))

    def finish(self, *, cut: bool = False) -> list[bytes]:
        """The last unit, if there is one. After that, the splitter is as new."""
        unit = self._unit(bytes(self._pending)) if self.begun else b""
        self._pending, self.begun = bytearray(), False
        return [CutUnit(unit) if cut else unit] if unit else []

    def _unit(self, piece: bytes) -> bytes:
        """No unit ends in a zero byte or holds three (7.4.1): they are padding, junk or a hole."""
        if not b"\0" < piece[:1] < b"\x80":
            return b""
        if self._magic and (at := piece[-_LONGEST_HEADER:].lower().find(self._magic)) > 0:
            piece = piece[: max(len(piece) - _LONGEST_HEADER, 0) + at]
        unit, _, rest = piece.rstrip(b"\0").partition(b"\0\0\0")
        if rest and nal_unit_type(unit) in VCL_TYPES:
            return CutUnit(unit)
        return piece.rstrip(b"\0")
