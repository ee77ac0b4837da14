"""How a track is shown, from the MOV header that ffmpeg has made for it (ISO/IEC 14496-12)."""

import math
import struct
from contextlib import suppress

_BOX = struct.Struct(">I4s")
# A track header ends in the matrix a b u c d v x y w, the width and the height.
_TRACK_HEADER_END = struct.Struct(">2i4x2i24x")
_TRACK = (b"moov", b"trak")
_DESCRIPTIONS = (*_TRACK, b"mdia", b"minf", b"stbl", b"stsd")
_SIZE_IN_ENTRY, _BOXES_IN_ENTRY = 40, 94  # from the start of the sample descriptions


def orientation(header: bytes) -> tuple[bool, int]:
    """Whether pictures are turned upside down, and by how many degrees anticlockwise after that."""
    track = _find(header, *_TRACK, b"tkhd")
    if len(track) < _TRACK_HEADER_END.size:
        return False, 0
    a, b, c, d = _TRACK_HEADER_END.unpack(track[-_TRACK_HEADER_END.size :])
    return a * d < b * c, round(-math.degrees(math.atan2(b, a))) % 360


def clean_aperture(header: bytes) -> tuple[int, int, int, int] | None:
    """Left, top, width and height, on the grid of the chroma samples (12.1.4)."""
    entry = _find(header, *_DESCRIPTIONS)
    with suppress(struct.error, ZeroDivisionError):
        whole = struct.unpack_from(">2H", entry, _SIZE_IN_ENTRY)
        numbers = struct.unpack(">8i", _find(entry[_BOXES_IN_ENTRY:], b"clap"))
        width, height, across, down = (
            n / d for n, d in zip(numbers[::2], numbers[1::2], strict=True)
        )
        left, top = (whole[0] - width) / 2 + across, (whole[1] - height) / 2 + down
        if (width, height) != whole:
            return int(left) & ~1, int(top) & ~1, int(width) & ~1, int(height) & ~1
    return None


def parameter_sets(header: bytes) -> tuple[bytes, ...]:
    """From the AVCDecoderConfigurationRecord (ISO/IEC 14496-15, 5.3.3.1)."""
    record = _find(_find(header, *_DESCRIPTIONS)[_BOXES_IN_ENTRY:], b"avcC")
    sets, at = [], 5
    for mask in 0x1F, 0xFF:  # the counts of SPS and of PPS
        count, at = int.from_bytes(record[at : at + 1]) & mask, at + 1
        for _ in range(count):
            size, at = int.from_bytes(record[at : at + 2]), at + 2
            sets.append(record[at : (at := at + size)])
    return tuple(filter(None, sets))


def _find(data: bytes, *path: bytes) -> bytes:
    """The contents of the first box down a path of types, or nothing."""
    start = 0
    while path and start + _BOX.size <= len(data):
        size, kind = _BOX.unpack_from(data, start)
        if kind == path[0]:
            return _find(data[start + _BOX.size : start + size], *path[1:])
        start += max(size, _BOX.size)
    return b"" if path else data
