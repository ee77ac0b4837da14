"""The one thing in an MP4 file that ffmpeg does not report: whether its display is mirrored."""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO

_BOX = struct.Struct(">I4s")
# A track header ends in the matrix a b u c d v x y w, the width and the height (ISO/IEC 14496-12).
_TRACK_HEADER_END = struct.Struct(">2i4x2i16x2I")


def is_mirrored(file: BinaryIO) -> bool:
    """Whether the first track with a picture has a matrix that turns it over."""
    for movie in _boxes(file, b"moov", 0, file.seek(0, os.SEEK_END)):
        for track in _boxes(file, b"trak", *movie):
            for start, end in _boxes(file, b"tkhd", *track):
                if end - start >= _TRACK_HEADER_END.size:
                    file.seek(end - _TRACK_HEADER_END.size)
                    a, b, c, d, width, _ = _TRACK_HEADER_END.unpack(
                        file.read(_TRACK_HEADER_END.size)
                    )
                    if width:
                        return bool(a * d < b * c)
    return False


def _boxes(file: BinaryIO, wanted: bytes, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Where the contents of each whole box of a type start and end."""
    while start + _BOX.size <= end:
        file.seek(start)
        size, kind = _BOX.unpack(file.read(_BOX.size))
        if size == 1:
            size = int.from_bytes(file.read(8))
        if not _BOX.size <= size <= end - start:
            return
        if kind == wanted:
            yield file.tell(), start + size
        start += size
