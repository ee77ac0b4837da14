"""Drops a parameter set that has been damaged on its way, in favour of the one in force.

Senders repeat their sets, and may also change them. The slices that follow tell which it was.
"""

import logging
from collections.abc import Iterator, Set
from contextlib import suppress
from itertools import islice

from vtools.errors import DataError
from vtools.foreign.carrier import CutUnit, Item, Items
from vtools.foreign.pictures.read_ahead import ReadAhead
from vtools.h264.picture_order import PictureOrder
from vtools.h264.syntax.bits import BitReader, BitstreamError
from vtools.h264.syntax.nal import SLICE_TYPES, NalType, differ_slightly, nal_unit_type, to_rbsp
from vtools.h264.syntax.parser import HeaderParser
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.h264.syntax.sps import Sps
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_SETS = frozenset({NalType.SPS, NalType.PPS})
_EXTENSIONS = frozenset({NalType.SLICE_EXTENSION})
_TRIAL_PICTURES, _TRIAL_ITEMS = 8, 1000


def without_damaged_sets(items: Items) -> Iterator[Item]:
    stream, judge, dropped = ReadAhead(items), _Judge(), 0
    for item in stream:
        if isinstance(item, bytes) and not judge.accepts(item, stream):
            dropped += 1
        else:
            yield item
    if dropped:
        _LOG.warning("the stream has %s, not used", plural(dropped, "damaged parameter set"))


class _Judge:
    def __init__(self) -> None:
        self._parser = HeaderParser(any_format=True)
        self._last: dict[int, bytes] = {}  # by type
        self._decodable = False

    def accepts(self, nal: bytes, stream: ReadAhead[Item]) -> bool:
        kind, old = nal_unit_type(nal), self._parser
        if kind == NalType.SUBSET_SPS and not isinstance(nal, CutUnit):
            return self._accepts_subset(nal, stream)
        if kind not in _SETS or isinstance(nal, CutUnit):
            self._decodable |= kind in SLICE_TYPES and bool(old.sps and old.pps)
            return True
        if nal == self._last.get(kind) and kind == NalType.SPS:
            return True
        new = old.copy()
        try:
            new.add_parameter_set(nal)
        except DataError:
            return not self._decodable  # an error then names what is wrong with it
        changed = (new.sps, new.pps) != (old.sps, old.pps)
        if self._decodable and changed and not self._borne_out(nal, new, stream):
            return False
        self._parser, self._last[kind] = new, nal
        return True

    def _accepts_subset(self, nal: bytes, stream: ReadAhead[Item]) -> bool:
        """Most of these are of extensions that we pass over, so only a near repeat is tried."""
        old, new = self._parser, self._parser.copy()
        with suppress(DataError):
            new.add_parameter_set(nal)
        if differ_slightly(nal, self._last.get(NalType.SUBSET_SPS, b"")):
            before, after = (_faults(each.copy(), stream, _EXTENSIONS) for each in (old, new))
            if after > before:
                return False
        self._parser, self._last[NalType.SUBSET_SPS] = new, nal
        return True

    def _borne_out(self, nal: bytes, new: HeaderParser, stream: ReadAhead[Item]) -> bool:
        suspect = nal_unit_type(nal) == NalType.SPS and _is_suspect(nal, self._last[NalType.SPS])
        faults = _faults(new.copy(), stream) + suspect
        return not faults or faults <= _faults(self._parser.copy(), stream)


def _is_suspect(nal: bytes, before: bytes) -> bool:
    """Whether a few bits have turned an SPS into one that is malformed, or beyond our formats."""
    return differ_slightly(nal, before) and _oddity(nal) > _oddity(before)


def _oddity(nal: bytes) -> int:
    sps = Sps.parse(nal)
    try:
        exact = sps.to_nal()[1:] == nal[1:]
    except BitstreamError:
        exact = False
    return bool(sps.unsupported) + (not sps.frame_mbs_only_flag) + (not exact)


def _faults(
    parser: HeaderParser, stream: ReadAhead[Item], types: Set[NalType] = SLICE_TYPES
) -> int:
    """How much is wrong with the next pictures' headers, as this parser reads them."""
    order, faults, pictures = None, 0, 0
    units = (item for item in islice(stream.upcoming(), _TRIAL_ITEMS) if isinstance(item, bytes))
    for nal in units:
        if (kind := nal_unit_type(nal)) not in SLICE_TYPES | types:
            if pictures and kind in _SETS:
                break
            with suppress(DataError):
                parser.add_parameter_set(nal)
            continue
        pictures += kind in SLICE_TYPES and nal[1:2] >= b"\x80"  # first_mb_in_slice is 0
        if pictures > _TRIAL_PICTURES:
            break
        if kind not in types:
            continue
        try:
            header = parser.parse_slice_header(nal[0], rbsp := to_rbsp(nal))
            faults += not _is_aligned(header, rbsp) or bool(order and order.gap_before(header))
            faults += _is_of_no_view(header)
            (order := order or PictureOrder()).advance(header)
        except BitstreamError:
            faults += 1
    return faults


def _is_of_no_view(header: SliceHeader) -> bool:
    views = header.sps.mvc
    return bool(header.mvc and views and header.mvc.view_id not in views.view_ids[1:])


def _is_aligned(header: SliceHeader, rbsp: bytes) -> bool:
    """Whether every cabac_alignment_one_bit is one (7.3.4)."""
    count = -header.data_offset % 8 * header.pps.entropy_coding_mode_flag
    return BitReader(rbsp[header.data_offset // 8 :][:1]).u(8) + 1 & (1 << count) - 1 == 0
