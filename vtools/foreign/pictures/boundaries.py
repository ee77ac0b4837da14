"""Groups NAL units into pictures (7.4.1.2.3, 7.4.1.2.4), whichever slices are missing."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress

from vtools.foreign.carrier import CutUnit, Gap, Item, Items, Stamp
from vtools.foreign.pictures.received import UNSTAMPED, ReceivedPicture
from vtools.h264.syntax.bits import BitstreamError
from vtools.h264.syntax.nal import VCL_TYPES, NalType, is_svc, nal_unit_type, to_rbsp
from vtools.h264.syntax.parser import HeaderParser
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_BOUNDARIES = frozenset({NalType.ACCESS_UNIT_DELIMITER, NalType.END_OF_SEQUENCE})
_HEADLESS = frozenset({NalType.PARTITION_B, NalType.PARTITION_C})
_SETS = frozenset({NalType.SPS, NalType.PPS, NalType.SUBSET_SPS})
_MOST_UNITS = 1 << 16  # of a picture, and between two


def split_pictures(items: Items, parameter_sets: Iterable[bytes] = ()) -> Iterator[ReceivedPicture]:
    """The pictures of the base layer in decoding order, each with its second view, if any.

    A slice whose header is damaged stays with the picture before it, where a decoder counts it.
    """
    return _merge_strays(_Splitter(parameter_sets).split(items))


class _Splitter:
    def __init__(self, parameter_sets: Iterable[bytes]) -> None:
        self._parser = HeaderParser(any_format=True)
        self._current: ReceivedPicture | None = None
        self._firsts: dict[bool, SliceHeader] = {}  # of the current picture; True: the second view
        self._fields = 0
        self._svc_sets = self._svc_noted = False
        self._unreadable = 0  # pictures ahead of the first parameter sets
        # What has come since the last slice:
        self._ahead: list[bytes] = []
        self._stamp = UNSTAMPED
        self._gap: Gap | None = None
        for nal in parameter_sets:
            self._add_other(nal)
        self._has_sps = False

    def split(self, items: Items) -> Iterator[ReceivedPicture]:
        for item in items:
            previous = self._current
            self._add(item)
            if previous and previous is not self._current:
                yield previous
        if self._current:
            self._current.units += self._ahead
            self._current.last_gap = self._gap
            yield self._current

    def _add(self, item: Item) -> None:
        if isinstance(item, Stamp):
            self._stamp = item
        elif isinstance(item, Gap):
            self._add_gap(item)
        elif (kind := nal_unit_type(item)) not in VCL_TYPES:
            if not isinstance(item, CutUnit):
                self._add_other(item)
        elif kind == NalType.SLICE_EXTENSION and is_svc(item):
            self._note_svc()
        elif header := self._header_of(item):
            self._add_slice(item, header)
        else:
            self._add_headless(item)

    def _add_gap(self, gap: Gap) -> None:
        if self._current or self._has_sps:  # before that, the stream has not begun
            self._gap = self._gap.join(gap) if self._gap else gap
        if self._ahead and nal_unit_type(self._ahead[-1]) == NalType.PREFIX:
            self._ahead.pop()  # its slice has gone

    def _add_other(self, nal: bytes) -> None:
        kind = nal_unit_type(nal)
        with suppress(BitstreamError):  # the slices that need this set will fail in their turn
            self._parser.add_parameter_set(nal)
        if self._current is None and kind in _SETS and nal in self._ahead:
            self._ahead.remove(nal)  # the carrier had it too
        if kind == NalType.SUBSET_SPS and not self._parser.subset_sps:
            self._svc_sets = True
        elif len(self._ahead) < _MOST_UNITS:
            self._ahead.append(nal)
        if kind == NalType.SPS:
            self._has_sps = True
        elif kind in _BOUNDARIES:
            self._firsts = {}

    def _note_svc(self) -> None:
        if self._current and self._svc_sets and not self._svc_noted:
            video, self._svc_noted = self._current.header.sps.video_format, True
            message = "this stream has SVC layers, of which only the base is read, at %dx%d"
            _LOG.warning(message, video.width, video.height)

    def _header_of(self, nal: bytes) -> SliceHeader | None:
        if nal_unit_type(nal) not in _HEADLESS:
            with suppress(BitstreamError):
                return self._parser.parse_slice_header(nal[0], to_rbsp(nal))
        return None

    def _add_headless(self, nal: bytes) -> None:
        current = self._current
        if isinstance(nal, CutUnit) and (current or self._parser.pps):
            time = self._stamp.time
            self._add_gap(Gap(1, 1, since=time, traces=() if time is None else (time,)))
        elif current is None:
            self._unreadable += nal[1:2] >= b"\x80"  # first_mb_in_slice is 0
            self._ahead = [unit for unit in self._ahead if nal_unit_type(unit) in _SETS]
        elif len(current.units) < _MOST_UNITS and (
            nal_unit_type(nal) != NalType.SLICE_EXTENSION or current.views > 1
        ):
            current.units.append(nal)

    def _add_slice(self, nal: bytes, header: SliceHeader) -> None:
        if header.mvc and header.sps.mvc and header.mvc.view_id != header.sps.mvc.view_ids[1]:
            return  # a third view
        picture = self._current
        if picture is None or self._ends(picture, header):
            picture = self._begin(header)
        elif self._gap:
            picture.units += [None] * self._gap.units
        self._firsts.setdefault(bool(header.mvc), header)
        if header.mvc:
            picture.views = 2
        else:
            picture.intra &= header.is_intra
        picture.sliced |= header.first_mb_in_slice > 0 or header.partitioned
        picture.unsupported = picture.unsupported or header.unsupported
        if self._ahead:
            picture.units += self._ahead
            self._ahead = []
        picture.units.append(nal)
        self._stamp, self._gap = UNSTAMPED, None

    def _ends(self, picture: ReceivedPicture, header: SliceHeader) -> bool:
        after_loss = self._gap is not None and _apart(picture.stamp, self._stamp)
        if len(picture.units) < _MOST_UNITS and not (
            _begins_picture(header, self._firsts) or (after_loss and not header.field_pic_flag)
        ):
            return False
        if self._fields == 1 and _are_pair(picture.header, header):
            self._firsts, self._fields = {}, 2
            return False
        return True

    def _begin(self, header: SliceHeader) -> ReceivedPicture:
        if self._unreadable:
            pictures = plural(self._unreadable, "picture")
            _LOG.warning("skipped %s ahead of the first parameter sets", pictures)
        views = 1 + bool(self._parser.subset_sps)
        self._current = ReceivedPicture(
            header, self._stamp, self._gap, views=views, has_sps=self._has_sps
        )
        self._firsts, self._fields, self._has_sps, self._unreadable = {}, 1, False, 0
        return self._current


def _are_pair(first: SliceHeader, second: SliceHeader) -> bool:
    """Whether two pictures are the fields of one frame (3.30, 3.31)."""
    return (
        first.field_pic_flag
        and second.field_pic_flag
        and first.bottom_field_flag != second.bottom_field_flag
        and second.frame_num == (0 if first.resets_memory else first.frame_num)
        and (first.nal_ref_idc == 0) == (second.nal_ref_idc == 0)
    )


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
        and header.colour_plane_id == first.colour_plane_id
    )


def _merge_strays(units: Iterator[ReceivedPicture]) -> Iterator[ReceivedPicture]:
    """Undo the splits that a bit error in a slice header has caused."""
    previous, current = next(units, None), next(units, None)
    while previous and current:
        following = next(units, None)
        in_doubt = not (current.gap or _apart(previous.stamp, current.stamp))
        if in_doubt and following and _interrupts(previous.header, following.header):
            previous.units += current.units + following.units
            previous.last_gap = following.last_gap
            current = next(units, None)
        elif in_doubt and following and _leaps(previous.header, current.header, following.header):
            previous.units += current.units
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
