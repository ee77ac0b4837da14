"""The decoding of one picture's slices: parsing each, then reconstructing them all."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from vtools.h264.decoder.parse.cavlc_slice import parse_cavlc_slice
from vtools.h264.decoder.parse.state import NO_GAP, PADDING, Slice
from vtools.h264.decoder.slices import SliceUnit
from vtools.h264.engine.macroblock import LEVEL_COUNT
from vtools.h264.engine.reconstruct import reconstruct_picture
from vtools.h264.picture import Picture, Reference
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.jit import pointer

_PADDING = bytes(PADDING)

# Fresh memory costs a page fault every few macroblocks, so pictures pass their buffers on.
_spare_levels: deque[NDArray[np.int16]] = deque(maxlen=4)


def _levels_buffer(size: int) -> NDArray[np.int16]:
    try:
        spare = _spare_levels.pop()
    except IndexError:
        return np.empty(size, np.int16)
    return spare if len(spare) == size else np.empty(size, np.int16)


def _parse_slice_data(s: Slice, header: SliceHeader) -> bool:
    if not header.pps.entropy_coding_mode_flag:
        return parse_cavlc_slice(s, header.first_mb_in_slice)
    return _cabac_parser()(s, header.first_mb_in_slice, header.cabac_init_idc)


@functools.cache
def _cabac_parser() -> Callable[[Slice, int, int], bool]:
    """A Baseline run does not even build CABAC's tables."""
    from vtools.h264.decoder.parse.cabac_slice import parse_cabac_slice

    return parse_cabac_slice


class SliceParser:
    """Gathers the records and levels of a picture's slices, whatever their syntax."""

    def __init__(self, picture: Picture, s: Slice) -> None:
        self._picture, self.slice = picture, s
        # Twice the picture, as a redundant slice keeps the levels of all its macroblocks.
        self._levels = _levels_buffer(2 * picture.mbs.size * LEVEL_COUNT)
        s.picture, s.levels, s.levels_size = picture.data, pointer(self._levels), len(self._levels)
        self._slice_count = 0

    def load(self, rbsp: bytes, data_offset: int, cut: bool = False) -> bool:
        """Make this the slice to parse, unless it has no data."""
        s, data = self.slice, rbsp.rstrip(b"\0")
        if 8 * len(rbsp if cut else data) <= data_offset or not data:
            return False
        s.data, s.gap = pointer(rbsp + _PADDING), 8 * len(rbsp) if cut else NO_GAP
        s.end = 8 * len(data) - (data[-1] & -data[-1]).bit_length()
        return True

    def attempt(
        self, parse: Callable[[], bool], data_offset: int, qp: int, *, salvage: bool = False
    ) -> bool:
        """Run a kernel over the slice. If it fails, take back all that it has added, or with
        `salvage` only the last macroblock, in which it may have failed."""
        s = self.slice
        self._slice_count += 1
        s.slice_id, s.position, s.qp = self._slice_count, data_offset, qp
        levels_used = s.levels_used
        if parse():
            return True
        slice_ids = self._picture.slice_ids
        rows, columns = np.nonzero(slice_ids == self._slice_count)
        if salvage:
            slice_ids[rows[-1:], columns[-1:]] = 0
        else:
            slice_ids[rows, columns], s.levels_used = 0, levels_used
        return False


class PictureDecoder(SliceParser):
    """Parsing touches no samples, so it can run while earlier pictures are reconstructed."""

    def __init__(self, picture: Picture) -> None:
        super().__init__(picture, Slice())
        self._slice_groups: NDArray[np.uint8] | None = None
        self._lists: object = None

    def parse_slice(
        self,
        unit: SliceUnit,
        slice_group_map: NDArray[np.uint8],
        list0: Sequence[Reference],
        list1: Sequence[Reference],
        *,
        salvage: bool = False,
    ) -> bool:
        """Add the slice's macroblocks that are still missing, and return whether it is sound.

        A damaged slice adds none, or with `salvage` those before the failure, garbage and all.
        """
        header, s = unit.header, self.slice
        if not self.load(unit.rbsp, header.data_offset, unit.cut):
            return unit.cut
        if unit.cut and header.pps.entropy_coding_mode_flag:
            s.end = s.gap  # zeros can be bins too
        s.slice_type = header.slice_type
        s.settings = self._picture.settings_of(header)
        s.constrained_intra = header.pps.constrained_intra_pred_flag
        if slice_group_map is not self._slice_groups:
            self._slice_groups, s.slice_groups = slice_group_map, pointer(slice_group_map)
        s.transform_8x8_mode = header.pps.transform_8x8_mode_flag
        if (lists := (list0, list1, header.direct_spatial_mv_pred_flag)) != self._lists:
            self._lists = lists
            self._picture.load_lists(s.lists, header, (list0, list1))
        if salvage:
            return self._parse(header, salvage=True)
        return self._parse(header) or (s.overlaps and self._parse_around_received(header))

    def _parse(self, header: SliceHeader, salvage: bool = False) -> bool:
        parse = functools.partial(_parse_slice_data, self.slice, header)
        return self.attempt(parse, header.data_offset, header.qp, salvage=salvage)

    def _parse_around_received(self, header: SliceHeader) -> bool:
        """A slice needs its own version of every macroblock to be parsed, wanted or not."""
        picture, levels_used = self._picture, self.slice.levels_used
        received = ~picture.lost
        mbs, slice_ids = picture.mbs[received], picture.slice_ids[received]
        picture.slice_ids[received] = 0
        sound = self._parse(header)
        picture.mbs[received], picture.slice_ids[received] = mbs, slice_ids
        if not (picture.slice_ids == self._slice_count).any():
            self.slice.levels_used = levels_used
        return sound

    def drop_garbage(self, slice_ids: Iterable[int], previous: Picture | None) -> None:
        """Give up what cannot be trusted of these slices. The references must be complete."""
        from vtools.h264.decoder.garbage import garbage_in  # a sound stream never pays for it

        picture = self._picture
        with picture.without_deblocking():
            reconstruct_picture(picture.data, self.slice.levels)
        for slice_id in slice_ids:
            picture.slice_ids[garbage_in(picture, slice_id, previous)] = 0

    def reconstruct(self) -> None:
        """Predict, add the residual, and deblock. The references must be complete by now."""
        reconstruct_picture(self._picture.data, self.slice.levels)
        _spare_levels.append(self._levels)
