"""The byte stream of H.264 Annex B: NAL units between start codes."""

import logging
from collections.abc import Iterator
from typing import BinaryIO

from vtools.container.layout import MAX_BODY_SIZE
from vtools.container.records import Record
from vtools.files import peek, read_available
from vtools.foreign.carrier import CutUnit
from vtools.foreign.pictures.packetise import packetise
from vtools.h264.syntax.nal import START_CODE

_LOG = logging.getLogger(__name__)

_LARGEST_UNIT = MAX_BODY_SIZE // 2


def read_annexb(file: BinaryIO, name: str = "the input") -> Iterator[Record]:
    """The records of a byte stream, read in one pass."""
    head, file = peek(file, len(START_CODE))
    if head.strip(b"\0") not in (b"", b"\1"):
        _LOG.info("%s does not begin with a start code, so what precedes one is skipped", name)
    return packetise(split_nal_units(file))


def split_nal_units(file: BinaryIO) -> Iterator[bytes]:
    splitter = UnitSplitter()
    while chunk := read_available(file):
        yield from filter(None, splitter.add(chunk))
    yield from splitter.finish()


class UnitSplitter:
    """Takes a byte stream in pieces, and passes over what comes before the first start code."""

    def __init__(self) -> None:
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
        return list(map(_unit, pieces))

    def finish(self, *, cut: bool = False) -> list[bytes]:
        """The last unit, if there is one. After that, the splitter is as new."""
        unit = _unit(bytes(self._pending)) if self.begun else b""
        self._pending, self.begun = bytearray(), False
        return [CutUnit(unit) if cut else unit] if unit else []


def _unit(piece: bytes) -> bytes:
    """No unit ends in a zero byte, so those are padding or part of the next start code."""
    return piece.rstrip(b"\0") if b"\0" < piece[:1] < b"\x80" else b""
