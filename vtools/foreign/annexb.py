"""The byte stream of H.264 Annex B: NAL units between start codes."""

from collections.abc import Iterator
from typing import BinaryIO

from vtools.container.records import Record
from vtools.files import read_available
from vtools.foreign.pictures.packetise import packetise
from vtools.h264.syntax.nal import START_CODE


def read_annexb(file: BinaryIO) -> Iterator[Record]:
    """The records of a byte stream, read in one pass."""
    return packetise(split_nal_units(file))


def split_nal_units(file: BinaryIO) -> Iterator[bytes]:
    pending = bytearray()
    while chunk := read_available(file):
        searched = max(len(pending) - len(START_CODE) + 1, 0)
        pending += chunk
        if (last_start := pending.rfind(START_CODE, searched)) > 0:
            yield from _units(pending[:last_start])
            del pending[:last_start]
    yield from _units(pending)


def _units(data: bytearray) -> list[bytes]:
    """No unit ends in a zero byte, so those are padding or part of the next start code."""
    return [unit for piece in bytes(data).split(START_CODE)[1:] if (unit := piece.rstrip(b"\0"))]
