"""What a session description (RFC 8866; RFC 6184, 8.1) says of its H.264 streams."""

import base64
import re
from typing import NamedTuple

_MEDIA = re.compile(r"(?m)^[ \t]*(?=m=)")
_PORT = re.compile(r"m=video +(\d{1,5})")
_CLIENT_PORT = re.compile(r"(?im)^Transport:.*?\b(?:client_)?port=(\d{1,5})")
_H264 = re.compile(r"(?i)a=rtpmap: *(\d{1,3}) +H264\b")
_SETS = re.compile(r"(?i)a=fmtp: *(\d{1,3}) [^\n]*sprop-parameter-sets *= *\"?([\w+/=, ]*)")


class Described(NamedTuple):
    ports: frozenset[int]
    payload_type: int
    parameter_sets: tuple[bytes, ...]


def parse_sdp(text: str) -> list[Described]:
    """Raises ValueError if parameter sets are not in base 64.

    In RTSP, the text after a description gives the ports, one SETUP after another.
    """
    streams = []
    _, *sections = _MEDIA.split(text)
    ports = [int(port) for port in dict.fromkeys(_CLIENT_PORT.findall(text))]
    for index, media in enumerate(sections or [text]):
        stated = _PORT.match(media)
        set_up = ports[index : index + 1] if len(ports) == len(sections) else ports
        own = {int(stated[1])} - {0} if stated else set()
        sets = dict.fromkeys(_H264.findall(media), "") | dict(_SETS.findall(media))
        for payload_type, encoded in sets.items():
            units = tuple(filter(None, map(_decode, encoded.split(","))))
            streams.append(Described(frozenset(own.union(set_up)), int(payload_type), units))
    return streams


def _decode(text: str) -> bytes:
    """Some cameras leave out the padding, or leave in a start code."""
    return base64.b64decode(text + "==").removeprefix(b"\0\0\0\1").rstrip(b"\0")
