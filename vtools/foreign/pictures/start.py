"""Finds where a stream that was joined or cut can be decoded from, and shown from."""

import logging
from collections.abc import Iterable, Iterator
from itertools import islice

from vtools.foreign.carrier import CutUnit, Item
from vtools.foreign.pictures.read_ahead import ReadAhead
from vtools.foreign.pictures.received import ReceivedPicture
from vtools.h264.picture_order import PictureOrder
from vtools.h264.syntax.nal import VCL_TYPES, NalType, nal_unit_type
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_LONGEST_SEARCH = 5_000_000  # bytes, as in FFmpeg
_LONGEST_WAIT = 1000  # pictures
_LONGEST_LOST_START = 8  # a stream that begins later than this was cut, not damaged
_SETS = frozenset({NalType.SPS, NalType.PPS, NalType.SUBSET_SPS})


def late_parameter_sets(items: ReadAhead[Item]) -> tuple[bytes, ...]:
    """The first SPS and PPS, if slices come before them. They most likely serve those too."""
    sets: dict[int, bytes] = {}
    size = 0
    for item in islice(items.upcoming(), _LONGEST_SEARCH // 50):
        if isinstance(item, bytes) and not isinstance(item, CutUnit):
            if (kind := nal_unit_type(item)) in (NalType.SPS, NalType.PPS):
                sets.setdefault(kind, item)
            size += len(item) * (kind in VCL_TYPES)
        if len(sets) == 2 or size > _LONGEST_SEARCH:
            break
    return (sets[NalType.SPS], sets[NalType.PPS]) if size and len(sets) == 2 else ()


def from_the_start(pictures: Iterable[ReceivedPicture]) -> Iterator[ReceivedPicture]:
    """The pictures from the first intra picture or recovery point on.

    Those among them that need what came earlier are hidden.
    """
    stream = ReadAhead(pictures)
    first = next(stream.upcoming(), None)
    if first is None or first.header.idr or has_lost_its_idr(first):
        return stream
    ahead = enumerate(islice(stream.upcoming(), _LONGEST_WAIT))
    skipped = next((n for n, each in ahead if each.intra or each.recovery is not None), None)
    if skipped is None:
        _LOG.warning("the stream has no picture to start from, so it is predicted from grey")
        return stream
    units = (unit for picture in islice(stream, skipped) for unit in picture.units)
    sets = dict.fromkeys(unit for unit in units if unit and nal_unit_type(unit) in _SETS)
    start = next(stream.upcoming())
    start.units[:0], start.gap = sets, None
    unsound = _unsound(start, stream.upcoming())
    if skipped := skipped + sum(not picture.stamp.hidden for picture in unsound):
        _LOG.warning("skipped %s at the start, for lack of references", plural(skipped, "picture"))
    for picture in unsound:
        picture.stamp = picture.stamp._replace(hidden=True)
    return stream


def has_lost_its_idr(first: ReceivedPicture) -> bool:
    """Whether a stream began with its parameter sets, as a sender does, and then lost its IDR."""
    if first.intra or not first.has_sps or first.recovery is not None:
        return False
    if first.gap:
        return first.header.frame_num <= first.gap.pictures
    return 0 < first.header.frame_num <= _LONGEST_LOST_START


def _unsound(start: ReceivedPicture, pictures: Iterator[ReceivedPicture]) -> list[ReceivedPicture]:
    """The pictures shown before the recovery is complete (D.2.8); none, if it never is."""
    if start.header.idr:
        return []
    order, remaining = PictureOrder(), start.recovery or 0
    frame_num, period = start.header.frame_num, start.header.sps.max_frame_num
    counts: list[tuple[int, ReceivedPicture]] = []
    recovered: int | None = None
    for picture in islice(pictures, _LONGEST_WAIT):
        header = picture.header
        if header.idr and recovered is None:
            return [each for _, each in counts]
        poc = order.advance(header)
        if recovered is not None and (header.idr or poc > recovered):
            break
        counts.append((poc, picture))
        remaining, frame_num = remaining - (header.frame_num - frame_num) % period, header.frame_num
        if recovered is None and remaining <= 0 and (header.nal_ref_idc or picture is start):
            recovered = poc
    return [each for poc, each in counts if recovered is not None and poc < recovered]
