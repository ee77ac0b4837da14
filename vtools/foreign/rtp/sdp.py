"""What a session description (RFC 8866; RFC 6184, 8.1) says of its H.264 streams."""

import base64
import re
from typing import NamedTuple

_MEDIA = re.compile(r"(?m)^[ \t]*(?=m=)")
_PORT = re.compile(r"m=video +(\d{1,5})")
_H264 = re.compile(r"(?i)a=rtpmap: *(\d{1,3}) +H264\b")
_SETS = re.compile(r"(?i)a=fmtp: *(\d{1,3}) [^\n]*sprop-parameter-sets *= *\"?([\w+/=, ]*)")


class Described(NamedTuple):
    port: int
    payload_type: int
    parameter_sets: tuple[bytes, ...]


def parse_sdp(text: str) -> list[Described]:
    """Raises ValueError if parameter sets are not in base 64."""
    streams = []
    for media in _MEDIA.split(text):
        port = _PORT.match(media)
        sets = dict.fromkeys(_H264.findall(media), "") | dict(_SETS.findall(media))
        for payload_type, encoded in sets.items():
            units = tuple(filter(None, map(_decode, encoded.split(","))))
            streams.append(Described(int(port[1]) if port else 0, int(payload_type), units))
    return streams


def _decode(text: str) -> bytes:
    """Some cameras leave out the padding, or leave in a start code."""
    return base64.b64decode(text + "==").removeprefix(b"\0\0\0\1").rstrip(b"\0")
