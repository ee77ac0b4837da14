"""The H.264 of a transport stream, with a gap wherever its continuity counters show one."""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO

from vtools.container.records import Record
from vtools.errors import DataError
from vtools.files import read_available
from vtools.foreign.carrier import Carrier, Item
from vtools.foreign.pictures.packetise import packetise
from vtools.foreign.ts.packets import NULL_PID, TsPacket, parse_packet, split_packets
from vtools.foreign.ts.pes import PesReader
from vtools.foreign.ts.silent_gaps import PesStart, Suspicion, place_silent_gaps
from vtools.foreign.ts.tables import H264, Tables, VideoPid
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_LONGEST_SEARCH = 30_000  # packets: over a second of a multiplex, which repeats its tables sooner
_PAT_PID = 0
_DAMAGED = TsPacket(NULL_PID, 0, b"", False, False, False, False)

_Events = Iterator[Item | PesStart | Suspicion]


def read_transport_stream(file: BinaryIO, name: str) -> Iterator[Record]:
    return transport_records(split_packets(iter(lambda: read_available(file), b"")), name)


def transport_records(packets: Iterable[bytes | None], name: str) -> Iterator[Record]:
    """The records of the first video stream. None stands for a datagram that is known lost."""
    parsed = (None if data is None else parse_packet(data) or _DAMAGED for data in packets)
    track, held = _find_video(parsed, name)
    items = _Demultiplexer(track.pid, name).items(chain(_drained(held), parsed))
    yield from packetise(place_silent_gaps(items), Carrier(numbered=True))


def _drained(held: list[TsPacket | None]) -> Iterator[TsPacket | None]:
    held.reverse()
    while held:
        yield held.pop()


def _find_video(
    packets: Iterable[TsPacket | None], name: str
) -> tuple[VideoPid, list[TsPacket | None]]:
    tables, held = Tables(), []
    for packet in packets:
        held.append(packet)
        if (packet and tables.add(packet) and tables.settled) or len(held) == _LONGEST_SEARCH:
            break
    tracks = tables.videos
    track = next((each for each in tracks if each.codec == H264), None) or tables.guess
    if tracks and not track:
        raise DataError(
            f"{name} holds {tracks[0].codec} video, not H.264; "
            "pass it through vt-encode, without --copy"
        )
    if not track:
        raise DataError(f"no video was found in {name}; give a whole video file")
    if len(tracks) > 1:
        _LOG.info("%s has several video streams, and that of PID %d is read", name, track.pid)
    return track, held


class _Demultiplexer:
    def __init__(self, pid: int, name: str) -> None:
        self._pid, self._name = pid, name
        self._tables, self._pes = Tables(), PesReader()
        self._last: dict[int, tuple[TsPacket, int, int]] = {}
        """Of each PID, its last packet, and the PES packets and gaps that the video had by then."""
        self._gaps = self._scrambled = 0
        self._suspect_from: int | None = None
        self._suspect_at = 0
        self._datagram_lost = False
        self._new_tables = False
        """Whether the PAT's counter has started again since the last packet of the video."""

    def items(self, packets: Iterable[TsPacket | None]) -> _Events:
        for packet in packets:
            if packet is None:
                self._datagram_lost = True
            elif packet.pid == self._pid:
                yield from self._video(packet)
            elif packet.pid != NULL_PID:
                yield from self._other(packet)
        yield from self._pes.finish(cut=self._pes.states_more)
        if self._scrambled and not self._pes.started:
            raise DataError(f"the video in {self._name} is scrambled; descramble it first")
        if self._gaps:
            _LOG.info("the video in %s has %s", self._name, plural(self._gaps, "gap"))

    def _video(self, packet: TsPacket) -> _Events:
        if packet.scrambled:
            self._scrambled += 1
            return
        skipped = self._skipped(packet)
        if skipped is None:
            return
        restarted = self._new_tables and packet.counter == 0 and packet.starts_unit
        if skipped and restarted and not self._datagram_lost:
            yield from self._pes.finish()
        elif skipped:
            self._gaps += 1
            yield from self._pes.lose()
        elif self._datagram_lost:
            self._suspect(self._pes.started)
        self._new_tables = self._datagram_lost = False
        yield from self._pes.add(packet)
        if self._suspect_from is not None and self._pes.started > self._suspect_at + 1:
            yield Suspicion(self._pes.started - self._suspect_from)
            self._suspect_from = None

    def _other(self, packet: TsPacket) -> _Events:
        _, started, gaps = self._last.get(packet.pid, (None, 0, 0))
        skipped = self._skipped(packet)
        if packet.pid == _PAT_PID and skipped is not None:
            self._new_tables = packet.counter == 0
        if skipped and gaps == self._gaps and packet.counter:
            self._suspect(started)
        if self._tables.add(packet):
            pids = [track.pid for track in self._tables.videos if track.codec == H264]
            if pids and self._tables.settled and self._pid not in pids:
                yield from self._pes.finish()
                self._pid = pids[0]

    def _suspect(self, since: int) -> None:
        """The video may have a gap between that PES packet and the next, once that has come."""
        earlier = since if self._suspect_from is None else self._suspect_from
        self._suspect_from, self._suspect_at = min(since, earlier), self._pes.started

    def _skipped(self, packet: TsPacket) -> bool | None:
        """Whether its counter skips (2.4.3.3). None for a duplicate, or one without payload."""
        last = self._last.get(packet.pid)
        if packet.discontinuity and not (last and last[0] == packet):
            self._last.pop(packet.pid, None)
            last = None
        if not packet.payload or (last and last[0][:3] == packet[:3]):
            return None
        self._last[packet.pid] = packet, self._pes.started, self._gaps
        return last is not None and (packet.counter - last[0].counter) % 16 != 1
