"""The coded formats that FFmpeg handles for us, and how a picture of each becomes records.

A picture of H.264 or HEVC has a packet for each slice. One of VP9 or AV1 is a single packet: the
superframe or temporal unit, with any hidden frames that come ahead of the one on show.
"""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple

from vtools.container.records import Packet, ParameterSet, Unit
from vtools.h264.syntax.nal import START_CODE
from vtools.video.format import VideoFormat

_IVF_HEADER = struct.Struct("<4s2H4s2H4I")
_IVF_FRAME = struct.Struct("<IQ")


class CodedFormat(NamedTuple):
    title: str
    fourcc: bytes
    decoder: str
    """FFmpeg's name for it."""
    is_slice: Callable[[bytes], bool] | None = None
    """Tells the NAL units apart, in a format that has them."""

    def units(self, picture: bytes, frame: int, key: bool) -> list[Unit]:
        if self.is_slice is None:
            return [Packet(frame, picture, idr=key)]
        nal_units = filter(None, (each.rstrip(b"\0") for each in picture.split(START_CODE)[1:]))
        return [
            Packet(frame, nal, idr=key) if self.is_slice(nal) else ParameterSet(nal)
            for nal in nal_units
        ]

    def joined(self, units: Iterable[Unit]) -> bytes:
        """The bytes of a picture that arrived."""
        lead = START_CODE if self.is_slice else b""
        return b"".join(lead + unit.payload for unit in units if unit.payload)

    def ivf_header(self, video: VideoFormat) -> bytes:
        """The start of an IVF file whose times are frame numbers."""
        rate = video.fps.limit_denominator(1 << 16)
        fields = video.width, video.height, rate.numerator, rate.denominator
        return _IVF_HEADER.pack(b"DKIF", 0, _IVF_HEADER.size, self.fourcc, *fields, 0, 0)


def ivf_frame(picture: bytes, time: int) -> bytes:
    return _IVF_FRAME.pack(len(picture), time) + picture


FORMATS = {  # under their names in a stream's header
    "h264": CodedFormat("H.264", b"H264", "h264", lambda nal: 1 <= nal[0] & 31 <= 5),
    "hevc": CodedFormat("HEVC", b"HEVC", "hevc", lambda nal: nal[0] >> 1 < 32),  # H.265, table 7-1
    "vp9": CodedFormat("VP9", b"VP90", "vp9"),
    "av1": CodedFormat("AV1", b"AV01", "libdav1d"),
}
