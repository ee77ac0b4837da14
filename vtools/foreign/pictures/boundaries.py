"""Groups NAL units into pictures (7.4.1.2.3, 7.4.1.2.4), whichever slices are missing."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from vtools.foreign.carrier import Stamp
from vtools.h264.syntax.bits import BitstreamError, UnsupportedError
from vtools.h264.syntax.nal import ALL_SLICE_TYPES, NalType, nal_unit_type, to_rbsp
from vtools.h264.syntax.parser import HeaderParser
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.h264.syntax.sps import EXTENDED

_BOUNDARIES = frozenset({NalType.ACCESS_UNIT_DELIMITER, NalType.END_OF_SEQUENCE})
_UNSTAMPED = Stamp(None)


@dataclass
class ReceivedPicture:
    header: SliceHeader
    """The header of the first slice that arrived."""
    nal_units: list[bytes]
    views: int = 1
    """The views that the stream has at this point, whichever of them arrived."""
    stamp: Stamp = _UNSTAMPED

    @property
    def has_sps(self) -> bool:
        return any(nal_unit_type(nal) == NalType.SPS for nal in self.nal_units)


def split_pictures(nal_units: Iterable[bytes | Stamp]) -> Iterator[ReceivedPicture]:
    """The pictures of the base layer in decoding order, each with its second view, if any.

    A slice whose header is damaged stays with the picture before it, where a decoder counts it.
    """
    return _merge_strays(_split(nal_units))


def _split(nal_units: Iterable[bytes | Stamp]) -> Iterator[ReceivedPicture]:
    parser = HeaderParser()
    current: ReceivedPicture | None = None
    firsts: dict[bool, SliceHeader] = {}  # of the current picture; True is the second view's
    ahead: list[bytes] = []  # what has come since the last slice
    stamp = _UNSTAMPED
    for nal in nal_units:
        if isinstance(nal, Stamp):
            stamp = nal._replace(after_loss=nal.after_loss or stamp.after_loss)
            if current and stamp.after_loss and _apart(current.stamp, stamp):
                firsts = {}
            continue
        kind = nal_unit_type(nal)
        if kind not in ALL_SLICE_TYPES:
            _take_in(parser, nal)
            if parser.subset_sps or kind not in (NalType.PREFIX, NalType.SUBSET_SPS):
                ahead.append(nal)
            if kind in _BOUNDARIES:
                firsts = {}
            continue
        try:
            header = parser.parse_slice_header(nal[0], to_rbsp(nal))
        except BitstreamError:
            if current and (kind != NalType.SLICE_EXTENSION or current.views > 1):
                current.nal_units.append(nal)
            continue
        if header.mvc and header.sps.mvc and header.mvc.view_id != header.sps.mvc.view_ids[1]:
            continue  # a third view
        if not current or _begins_picture(header, firsts):
            if current:
                yield current
            current, firsts = ReceivedPicture(header, [], 1 + bool(parser.subset_sps)), {}
            current.stamp, stamp = stamp, _UNSTAMPED
        firsts.setdefault(bool(header.mvc), header)
        current.views = max(current.views, 1 + bool(header.mvc))
        if ahead:
            current.nal_units += ahead
            ahead.clear()
        current.nal_units.append(nal)
    if current:
        current.nal_units += ahead
        yield current


def _take_in(parser: HeaderParser, nal: bytes) -> None:
    if nal_unit_type(nal) == NalType.PARTITION_A and any(
        sps.profile_idc == EXTENDED for sps in parser.sps.values()
    ):
        raise UnsupportedError("data partitioning")
    with suppress(BitstreamError):  # the slices that need this set will fail in their turn
        parser.add_parameter_set(nal)


def _begins_picture(header: SliceHeader, firsts: dict[bool, SliceHeader]) -> bool:
    """7.4.1.2.4, and H.7.4.1.2.4: the second view follows the base view of the same instant."""
    if not firsts or (True in firsts and not header.mvc):
        return True
    if first := firsts.get(bool(header.mvc)):
        return header.picture_key != first.picture_key or _starts_over(header, first)
    return _instant(header) != _instant(firsts[False])


def _instant(header: SliceHeader) -> tuple[object, ...]:
    """What its picture order count is derived from. Views may differ in all else."""
    if header.sps.pic_order_cnt_type == 0:
        return header.idr, header.pic_order_cnt_lsb
    return header.idr, header.frame_num, header.delta_pic_order_cnt


def _starts_over(header: SliceHeader, first: SliceHeader) -> bool:
    """Two pictures can look alike where those between them are lost, but no slice comes twice."""
    return (
        header.first_mb_in_slice == first.first_mb_in_slice
        and header.redundant_pic_cnt == first.redundant_pic_cnt
    )


def _merge_strays(units: Iterator[ReceivedPicture]) -> Iterator[ReceivedPicture]:
    """Undo the splits that a bit error in a slice header has caused."""
    previous, current = next(units, None), next(units, None)
    while previous and current:
        following = next(units, None)
        in_doubt = not _apart(previous.stamp, current.stamp)
        if in_doubt and following and _interrupts(previous.header, following.header):
            previous.nal_units += current.nal_units + following.nal_units
            current = next(units, None)
        elif in_doubt and following and _leaps(previous.header, current.header, following.header):
            previous.nal_units += current.nal_units
            current = following
        else:
            yield previous
            previous, current = current, following
    if previous:
        yield previous


def _apart(first: Stamp, second: Stamp) -> bool:
    """Whether two times prove that there are two pictures, whatever their headers say."""
    return first.time is not None and second.time is not None and first.time != second.time


def _interrupts(before: SliceHeader, after: SliceHeader) -> bool:
    """Whether the slices on both sides of a picture are of one other picture."""
    return (
        before.picture_key == after.picture_key
        and after.first_mb_in_slice > before.first_mb_in_slice
        and not before.idr  # idr_pic_id may simply alternate
    )


def _leaps(before: SliceHeader, header: SliceHeader, after: SliceHeader) -> bool:
    """Whether frame_num jumps away, only to carry on from where it was."""
    if header.idr or after.idr or before.resets_memory or header.resets_memory:
        return False
    period = header.sps.max_frame_num
    here, there = ((other.frame_num - before.frame_num) % period for other in (header, after))
    # A lost IDR also makes it jump, but to a low value that the next picture follows.
    return there <= 2 < here and (after.frame_num - header.frame_num) % period > 1
