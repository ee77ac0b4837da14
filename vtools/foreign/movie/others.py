"""HEVC, VP9 and AV1 in a movie file. Nothing of them is parsed: the file's times give the order."""

import heapq
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, islice
from typing import NamedTuple

from vtools.container.records import End, Record
from vtools.container.stream import Assembler
from vtools.errors import DataError
from vtools.foreign.carrier import Carrier, Stamp
from vtools.foreign.pictures.packetise import header_for
from vtools.peers.formats import FORMATS, CodedFormat, GopCollector
from vtools.units import plural
from vtools.video.format import VideoFormat

_LOG = logging.getLogger(__name__)

_LOOK_AHEAD = 64  # pictures; more than lie between one's decoding and its showing

_Stored = tuple[Stamp, bytes]


class _Numbered(NamedTuple):
    frame: int
    stamp: Stamp
    data: bytes


def read_other(
    codec: str, size: tuple[int, int], carrier: Carrier, stored: Iterable[_Stored], name: str
) -> Iterator[Record]:
    format = FORMATS[codec]
    pictures = _numbered(_decodable(iter(stored), format, name))
    opening = _opening(pictures)
    if not opening:
        raise DataError(f"{name} holds no key frame; give a whole video file")
    first_shown = min((each.frame for each in opening if not each.stamp.hidden), default=0)
    header = header_for(VideoFormat(*size), carrier, {"hidden": list(range(first_shown))})
    yield replace(header, codec=codec)
    gops, assembler, end = GopCollector(format), Assembler(), 0
    for frame, stamp, data in _without_hidden_end(chain(opening, pictures)):
        end = end if stamp.hidden else max(end, frame + 1)
        yield from assembler.add(gops.add(data, frame, stamp.key))
    yield from assembler.add(gops.flush())
    yield End(end)


def _decodable(stored: Iterator[_Stored], format: CodedFormat, name: str) -> Iterator[_Stored]:
    """From the first key frame on, less the pictures that it leads and that need earlier ones."""
    skipped, keys = 0, 0
    for stamp, data in stored:
        keys += stamp.key
        if not keys or (keys == 1 and format.needs_earlier_gop(data)):
            skipped += not stamp.hidden
        elif stamp.time is None:
            raise DataError(f"{name} does not time its pictures; encode it again with vt-encode")
        else:
            yield stamp, data
    if skipped and keys:
        _LOG.warning("skipped %s that need what came before %s", plural(skipped, "picture"), name)


def _numbered(stored: Iterable[_Stored]) -> Iterator[_Numbered]:
    """Each picture with its rank in time, still in decoding order."""
    waiting: deque[_Stored] = deque()
    by_time: list[tuple[float, int]] = []
    ranks: dict[int, int] = {}
    frames, given = count(), count()

    def earliest() -> _Numbered:
        index = next(given)
        while index not in ranks:
            ranks[heapq.heappop(by_time)[1]] = next(frames)
        return _Numbered(ranks.pop(index), *waiting.popleft())

    for index, picture in enumerate(stored):
        waiting.append(picture)
        heapq.heappush(by_time, (picture[0].time or 0, index))
        if len(waiting) > _LOOK_AHEAD:
            yield earliest()
    while waiting:
        yield earliest()


def _opening(pictures: Iterator[_Numbered]) -> list[_Numbered]:
    """Enough pictures to hold the first that is shown."""
    opening: list[_Numbered] = []
    for picture in pictures:
        opening.append(picture)
        if not picture.stamp.hidden:
            break
    return [*opening, *islice(pictures, _LOOK_AHEAD)]


def _without_hidden_end(pictures: Iterable[_Numbered]) -> Iterator[_Numbered]:
    """Nothing on show is predicted from the hidden pictures that end a file."""
    held: list[_Numbered] = []
    for picture in pictures:
        held.append(picture)
        if not picture.stamp.hidden:
            yield from held
            held.clear()
