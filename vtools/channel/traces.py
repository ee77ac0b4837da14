"""Bit-error traces of a radio bearer: packed bits, where 1 is an error, read in 640-bit blocks."""

import logging
import re
from typing import Any

from vtools.channel.links import Tally
from vtools.errors import DataError
from vtools.files import Location, input_name, open_input

_LOG = logging.getLogger(__name__)

BLOCK_BYTES = 80
BLOCK_BITS = 8 * BLOCK_BYTES
_CLEAN = bytes(BLOCK_BYTES)
_MAX_SIZE = 1 << 28
_MARK_ERRORS = bytes([0] + [1] * 255)
_TEXT = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?(\0?[01\s]\0?)++")


class BitTrace:
    """A trace that starts `offset` bytes in, and wraps."""

    def __init__(self, data: bytes, offset: int = 0) -> None:
        start = offset % len(data)
        self._size = len(data)
        self._data = data[start:] + data[:start]
        self._data += (self._data[:BLOCK_BYTES] * BLOCK_BYTES)[:BLOCK_BYTES]  # across the seam

    def spoils(self, block: int) -> bool:
        """Whether this block has a bit error."""
        return not self._data.startswith(_CLEAN, block * BLOCK_BYTES % self._size)

    def figures(self) -> dict[str, Any]:
        """The bit error rate, and the blocks' loss rate and mean burst, over one pass."""
        blocks, errors, counted = Tally(), 0, 0
        total = -(-self._size // BLOCK_BYTES)
        marks = self._data.translate(_MARK_ERRORS)
        while (error := marks.find(1, counted * BLOCK_BYTES, total * BLOCK_BYTES)) >= 0:
            block = error // BLOCK_BYTES
            if block > counted:
                blocks.add(False, block - counted)
            blocks.add(True)
            counted = block + 1
            bits = self._data[block * BLOCK_BYTES : min(counted * BLOCK_BYTES, self._size)]
            errors += int.from_bytes(bits).bit_count()
        blocks.add(False, total - counted)
        return {"bit_error_rate": errors / (8 * self._size)} | blocks.figures()


def read_trace(source: Location) -> bytes:
    name = input_name(source)
    with open_input(source) as file:
        data = file.read(_MAX_SIZE + 1)
    if not data:
        raise DataError(f"{name} is empty; give a file of packed bits, where 1 is an error")
    if len(data) > _MAX_SIZE:
        raise DataError(f"{name} is over 256 MB; check that it is the right file")
    if _TEXT.fullmatch(data):
        raise DataError(f"{name} is text, not packed bits; give a packet pattern to --pattern")
    if 2 * data.count(0) < len(data):
        _LOG.warning(
            f"{name} has errors in most of its bytes; check that a 1 bit is an error there"
        )
    return data
