"""The decoding of one picture's slices: parsing each, then reconstructing them all."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vtools.h264.decoder.parse.cavlc_slice import parse_cavlc_slice
from vtools.h264.decoder.parse.state import NO_GAP, PADDING, Slice
from vtools.h264.decoder.rows import Crop, reconstruct_picture
from vtools.h264.decoder.slices import SliceUnit
from vtools.h264.engine.macroblock import LEVEL_COUNT
from vtools.h264.picture import Picture, Reference
from vtools.h264.slice_groups import GroupMap
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.jit import pointer
from vtools.video.frame import Frame


def _parse_slice_data(s: Slice, header: SliceHeader) -> bool:
    if not header.pps.entropy_coding_mode_flag:
        return parse_cavlc_slice(s, header.first_mb_in_slice)
    return _cabac_parser()(s, header.first_mb_in_slice, header.cabac_init_idc)


@functools.cache
def _cabac_parser() -> Callable[[Slice, int, int], bool]:
    """A Baseline run does not even build CABAC's tables."""
    from vtools.h264.decoder.parse.cabac_slice import parse_cabac_slice

    return parse_cabac_slice


class SliceContext(NamedTuple):
    """What a slice's header selects, and most slices of a picture share."""

    groups: GroupMap
    lists: tuple[Sequence[Reference], Sequence[Reference]]


class SliceParser:
    """Gathers the records and levels of a picture's slices, whatever their syntax.

    Fresh memory costs a page fault every few macroblocks, so a parser serves picture after picture.
    """

    def __init__(self, s: Slice) -> None:
        self.slice = s
        self._data, self._length = memoryview(b""), 0

    def start(self, picture: Picture) -> None:
        s, self._picture, self._slice_count = self.slice, picture, 0
        s.picture, s.levels_used = picture.data, 0
        # Twice the picture, as a redundant slice keeps the levels of all its macroblocks.
        if (size := 2 * picture.mbs.size * LEVEL_COUNT) != s.levels_size:
            s.levels, s.levels_size = pointer(np.empty(size, np.int16)), size

    def load(self, rbsp: bytes, data_offset: int, cut: bool = False) -> bool:
        """Make this the slice to parse, unless it has no data."""
        s, length, data = self.slice, len(rbsp), rbsp.rstrip(b"\0")
        if 8 * (length if cut else len(data)) <= data_offset or not data:
            return False
        if length + PADDING > len(self._data):
            buffer = bytearray(2 * length + PADDING)
            self._data, s.data = memoryview(buffer), pointer(buffer)
        padded = rbsp.ljust(self._length, b"\0")  # to wipe out the slice before
        self._data[: len(padded)], self._length = padded, length
        s.gap = 8 * length if cut else NO_GAP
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

    def __init__(self) -> None:
        super().__init__(Slice())
        self._crop = Crop()
        self._slice_groups: GroupMap | None = None

    def start(self, picture: Picture) -> None:
        super().start(picture)
        self._crop.height = 0
        self._context: SliceContext | None = None
        self._family: object = None

    def parse_slice(self, unit: SliceUnit, context: SliceContext, *, salvage: bool = False) -> bool:
        """Add the slice's macroblocks that are still missing, and return whether it is sound.

        A damaged slice adds none, or with `salvage` those before the failure, garbage and all.
        """
        (header, rbsp, cut), s = unit, self.slice
        if not self.load(rbsp, header.data_offset, cut):
            return cut
        if cut and header.pps.entropy_coding_mode_flag:
            s.end = s.gap  # zeros can be bins too
        if header.family is not self._family:
            self._configure(header, context)
        if salvage:
            return self._parse(header, salvage=True)
        return self._parse(header) or (s.overlaps and self._parse_around_received(header))

    def _configure(self, header: SliceHeader, context: SliceContext) -> None:
        s, self._family = self.slice, header.family
        s.slice_type, s.settings = header.slice_type, self._picture.settings_of(header)
        s.constrained_intra = header.pps.constrained_intra_pred_flag
        s.transform_8x8_mode = header.pps.transform_8x8_mode_flag
        if context.groups is not self._slice_groups:
            self._slice_groups, s.slice_groups = context.groups, pointer(context.groups)
        if context is not self._context:
            self._context = context
            self._picture.load_lists(s.lists, header, context.lists)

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
            self.reconstruct()
        for slice_id in slice_ids:
            picture.slice_ids[garbage_in(picture, slice_id, previous)] = 0

    def show(self, crop: tuple[int, int, int, int]) -> Frame:
        """The frame that `reconstruct` is to fill, where nothing will change the picture after."""
        own = self._crop
        own.left, own.top, own.width, own.height = _, _, width, height = crop
        samples = np.empty(width * height * 3 // 2, np.uint8)
        own.target = pointer(samples)
        u, v = samples[width * height :].reshape(2, height // 2, width // 2)
        return Frame(samples[: width * height].reshape(height, width), u, v)

    def reconstruct(self) -> None:
        """Predict, add the residual, and deblock. The references must be complete by now."""
        reconstruct_picture(self._picture.data, self.slice.levels, self._crop)
