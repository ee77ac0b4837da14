"""Finds a transport stream's video, from its tables (2.4.4) or else from its payloads."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

from vtools.foreign.ts.packets import TsPacket
from vtools.video import signatures

H264 = "h264"
_PAT, _PMT = 0, 2  # table_id
_CODECS = {1: "mpeg1video", 2: "mpeg2video", 0x10: "mpeg4", 0x1B: H264, 0x24: "hevc", 0x33: "vvc"}
_LARGEST_SECTION = 1024
_REVERSED_BITS = bytes(int(f"{n:08b}"[::-1], 2) for n in range(256))


class VideoPid(NamedTuple):
    pid: int
    codec: str


class Tables:
    """Follows the tables as they go by."""

    def __init__(self) -> None:
        self.guess: VideoPid | None = None
        """The first stream whose payload shows that it is H.264."""
        self._programs: dict[int, int] = {}  # the PID of each one's table, in the PAT's order
        self._videos: dict[int, list[VideoPid]] = {}  # of each program whose table has come
        self._partial: dict[int, bytes] = {}
        self._last: dict[int, bytes] = {}

    @property
    def videos(self) -> list[VideoPid]:
        return [track for number in self._programs for track in self._videos.get(number, ())]

    @property
    def settled(self) -> bool:
        """Whether no table is awaited that could name an earlier video."""
        for number in self._programs:
            if number not in self._videos:
                return False
            if self._videos[number]:
                return True
        return False

    def add(self, packet: TsPacket) -> bool:
        """Take in any packet, and say whether a table has changed."""
        if packet.pid and packet.pid not in self._programs.values():
            if self.guess is None and packet.starts_unit and _begins_h264(packet.payload):
                self.guess = VideoPid(packet.pid, H264)
            return False
        changed = False
        for section in self._sections(packet):
            if section != self._last.get(packet.pid) and _is_sound(section):
                self._last[packet.pid], changed = section, True
                self._read(section)
        return changed

    def _sections(self, packet: TsPacket) -> Iterator[bytes]:
        data, payload = self._partial.pop(packet.pid, b""), packet.payload
        pieces = [data and data + payload]
        if packet.starts_unit and payload:
            pieces = [data and data + payload[1 : 1 + payload[0]], payload[1 + payload[0] :]]
        for data in pieces:
            while len(data) >= 3 and len(data) >= (size := 3 + _length(data, 1)):
                yield data[:size]
                data = data[size:]
        if data[:1] != b"\xff" and len(data) < _LARGEST_SECTION:
            self._partial[packet.pid] = data

    def _read(self, section: bytes) -> None:
        body = section[8:-4]
        if section[0] == _PAT:
            entries = (body[at : at + 4] for at in range(0, len(body) - 3, 4))
            programs = {int.from_bytes(each[:2]): _pid(each, 2) for each in entries}
            self._programs = {number: pid for number, pid in programs.items() if number}
        elif section[0] == _PMT and (number := int.from_bytes(section[3:5])) in self._programs:
            videos, at = [], 4 + _length(body, 2)
            while at + 5 <= len(body):
                if body[at] in _CODECS:
                    videos.append(VideoPid(_pid(body, at + 1), _CODECS[body[at]]))
                at += 5 + _length(body, at + 3)
            self._videos[number] = videos


def _begins_h264(payload: bytes) -> bool:
    is_video = len(payload) > 9 and payload[:3] == b"\0\0\1" and payload[3] >> 4 == 0xE
    return is_video and bool(signatures.H264_START.match(payload, 9 + payload[8]))


def _is_sound(section: bytes) -> bool:
    """Whether it is in force and its CRC holds. That is zlib's, with the bits the other way."""
    current = len(section) >= 12 and section[5] & 1
    return bool(current) and zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0xFFF


def _pid(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0x1FFF
