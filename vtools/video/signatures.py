"""The first bytes of the common files that hold video."""

import re

MP4 = re.compile(rb"(?s)....(ftyp|moov|mdat|wide|free|skip|styp)")
TRANSPORT_STREAM = re.compile(rb"\x47\x40[\x00\x11]")  # where a table comes first
OTHER_MOVIE = re.compile(
    rb"(?s)\x1a\x45\xdf\xa3|RIFF....AVI |OggS|FLV\x01|DKIF|nut/|\0\0\x01\xba"
    rb"|\x30\x26\xb2\x75\x8e\x66|\x06\x0e\x2b\x34"  # ASF, MXF
)
PICTURE = re.compile(rb"(?s)RIFF....WEBP|GIF8[79]a|\x89PNG|\xff\xd8\xff[\xdb\xe0\xe1\xfe]\0")
CAPTURE = re.compile(
    rb"(?s)(\xa1\xb2(\xc3\xd4|\x3c\x4d)\0\x02|(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\0)"  # pcap
    rb"|\n\r\r\n....(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)"  # pcapng
    rb"|#!rtpplay"
)
# A delimiter, an SEI or an SPS. Those of H.265 and MPEG-2 read differently.
H264_START = re.compile(rb"(?s)\0{2,}\x01(\x09.\0|\x06|[\x27\x47\x67][\x2c-\xf4])")
_ELEMENTARY = re.compile(  # MPEG-2, H.264
    rb"\0\0\0?\x01(\xb3|[\x27\x47\x67][\x42\x4d\x58\x64]|\x09[\x10\xf0]\0)"
)


def is_movie(head: bytes) -> bool:
    return bool(MP4.match(head) or OTHER_MOVIE.match(head))


def is_known(head: bytes) -> bool:
    """Enough formats that neither --size nor a name gets one taken for raw samples."""
    kinds = (MP4, TRANSPORT_STREAM, OTHER_MOVIE, PICTURE, _ELEMENTARY)
    return any(kind.match(head) for kind in kinds)
