"""The coding of one picture, given its slice header and its references."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.bands import ALL_LINES, bands_of, finish_rows
from vtools.h264.encoder.half_planes import TAPS, allocate_half_planes, interpolate_half_planes
from vtools.h264.encoder.parameter_sets import CHANGE_CYCLE
from vtools.h264.encoder.pipeline import Steps
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.presets import preset_of
from vtools.h264.encoder.slices import code_cavlc_slices
from vtools.h264.encoder.state import Candidate, Coder, MbParams
from vtools.h264.picture import Picture, Reference
from vtools.h264.slice_groups import GroupMap, slice_group_map
from vtools.h264.syntax.levels import find_level
from vtools.h264.syntax.mvc import MVC_HEADER_BYTES
from vtools.h264.syntax.nal import NalType
from vtools.h264.syntax.pps import Pps
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.h264.syntax.sps import Sps
from vtools.jit import pointer
from vtools.threads import thread_count

_MOST_MB_BYTES = 700
"""A macroblock's 400 and a slice header of its own, with all the emulation prevention possible."""
_WIDEST_OFFSET = 12  # so that mb_qp_delta can go from any quantiser to any other
_LEAST_REACH = 24  # lines
_FEW_ROWS = 9  # in which pictures could hardly overlap, so their vectors are left free


class SearchablePicture(Picture):
    """A picture that the encoder can refer to, whether it was coded or made in some other way."""

    def __init__(self, mb_width: int, mb_height: int) -> None:
        super().__init__(mb_width, mb_height)
        self.half_planes = allocate_half_planes(16 * mb_width, 16 * mb_height)
        self.refreshed = mb_width
        self.mv_sums = np.zeros(mb_width * mb_height, np.int32)
        """As `SourceFrame.lowres_mv_sums`."""

    def reset(self, poc: int) -> None:
        super().reset(poc)
        self.searchable = 0
        """The lines of `half_planes` that are up to date."""

    def prepare_search(self, final: int = ALL_LINES) -> None:
        """So many lines must be final, and their borders extended."""
        lines = final if final == ALL_LINES else final - TAPS
        if lines > self.searchable:
            interpolate_half_planes(self.half_planes, self.planes, self.searchable, lines)
            self.searchable = lines


class Slicer:
    """Tells a coder where slices end, and owns the memory that it writes them to."""

    def __init__(self, c: Coder, groups: GroupMap, options: EncodeOptions, mb_bytes: int) -> None:
        self._coder, count = c, len(groups)
        self._data, self._ends = np.empty(count * mb_bytes, np.uint8), np.zeros(count, np.int32)
        self.order = np.argsort(groups, kind="stable").astype(np.int32)
        self.depths = np.zeros(count, np.int32)
        c.writer.data = pointer(self._data)
        c.slicing.groups, c.slicing.ends = pointer(groups), pointer(self._ends)
        c.slicing.order, c.slicing.depths = pointer(self.order), pointer(self.depths)
        c.slicing.max_bytes = min(options.slice_bytes or len(self._data), len(self._data))
        c.slicing.max_mbs = min(options.slice_mbs or count, count)

    def code(self, code_slices: Callable[[Coder], int]) -> list[bytes]:
        """Run that kernel, finish the picture, and return its slices."""
        c = self._coder
        c.slicing.position, c.slicing.stop = 0, len(self.order)
        code_slices(c)
        finish_rows(c.picture, 0, c.picture.mb_height)
        return self.slices()

    def slices(self) -> list[bytes]:
        ends = self._ends[: self._coder.slicing.count].tolist()
        data = self._data[: ends[-1]].tobytes()
        return [data[start:end] for start, end in pairwise([0, *ends])]


class PictureCoder:
    """`load` a picture, and then code it, whole or in bands."""

    def __init__(self, sps: Sps, pps: Pps, options: EncodeOptions) -> None:
        self._code_slices = _slice_coder(pps)
        self._coder = c = Coder(
            preset=preset_of(options),
            constrained_intra=pps.constrained_intra_pred_flag,
            vertical_range=min(find_level(sps.level_idc).max_vmv_r, 512),
            best=Candidate(),
            trial=Candidate(),
        )
        self.slicer = Slicer(c, slice_group_map(sps, pps, CHANGE_CYCLE), options, _MOST_MB_BYTES)
        self._bands = bands_of(self.slicer.order, sps.mb_width, thread_count())
        self.pictures: list[SearchablePicture] = []
        """The picture that is loaded, and then its references."""
        self._guesses: list[NDArray[np.int32]] = []

    def load(
        self,
        picture: SearchablePicture,
        plan: Plan,
        header: SliceHeader,
        lists: Sequence[Sequence[SearchablePicture]],
        qp: float,
    ) -> None:
        """`header` is the first slice's. `qp` sets lambda, and may differ from the header's."""
        c = self._coder
        self.pictures = [picture, *lists[0], *lists[1]]
        c.picture, picture.mv_sums = picture.data, plan.source.lowres_mv_sums
        c.source_y, c.source_u, c.source_v = map(pointer, plan.source.frame)
        c.refreshed = picture.refreshed = plan.refreshed
        c.lambda_mode = plan.cascade.lambda_mode * 2 ** ((qp - 12) / 3)
        c.lambda_motion = round(16 * c.preset.lambda_motion_scale * math.sqrt(c.lambda_mode))
        self._load_header(picture, header)
        self._load_lists(picture, plan, header, lists)
        c.has_mb_params, c.has_risks = plan.qp_offsets is not None, plan.risks is not None
        c.risk_weight = plan.risk_weight
        if plan.qp_offsets is not None:
            c.mb_params = pointer(self._mb_params(plan.qp_offsets, qp))

    def code(self) -> list[bytes]:
        """Return the NAL units of the slices, and leave their reconstruction in the picture."""
        for reference in self.pictures[1:]:
            reference.prepare_search()
        self._coder.downward_range = self._coder.vertical_range
        return self.slicer.code(self._code_slices)

    def code_in_bands(self, is_reference: bool, is_shown: bool) -> Steps[list[bytes]]:
        """Code behind references that are still under way, and make way for its heirs."""
        c, (picture, *references), filtered = self._coder, self.pictures, 0
        reach = (
            min(self._reach(), c.vertical_range)
            if picture.mb_height > _FEW_ROWS
            else c.vertical_range
        )
        c.downward_range, c.slicing.position = reach, 0
        for band in self._bands:
            yield partial(_are_searchable, references, min(band.bottom + reach + 1, ALL_LINES))
            c.slicing.stop = band.stop
            self._code_slices(c)
            if band.filtered > filtered and (is_reference or is_shown):
                final, filtered = finish_rows(picture.data, filtered, band.filtered), band.filtered
                if is_reference:
                    picture.prepare_search(final)
        return self.slicer.slices()

    def _reach(self) -> int:
        """How far down vectors may point: well beyond nearly all that the look-ahead found.

        Predicted vectors keep to it too, as each is a neighbour's or zero.
        """
        downward = np.max([0 * self.slicer.order, *self._guesses], axis=0) >> 18
        rank = len(downward) * 49 // 50
        usual = int(np.partition(downward, rank)[rank])
        return usual + usual // 4 + max(_LEAST_REACH, self.pictures[0].mb_height // 2)

    def _mb_params(self, offsets: NDArray[np.float32], qp: float) -> NDArray[np.void]:
        c, params = self._coder, np.empty(offsets.shape, MbParams.dtype)
        offsets = offsets.clip(-_WIDEST_OFFSET, _WIDEST_OFFSET)
        scales = np.exp2(offsets / 6, dtype=float)
        params["qp"] = (offsets + qp).round().clip(0, 51)
        params["lambda_mode"] = c.lambda_mode * scales * scales
        params["lambda_motion"] = c.lambda_motion * scales + 0.5
        return params

    def _load_header(self, picture: Picture, header: SliceHeader) -> None:
        c = self._coder
        c.slice_type, c.qp, c.settings = header.slice_type, header.qp, picture.settings_of(header)
        c.cabac_init_idc = header.cabac_init_idc
        unit_type = NalType.IDR_SLICE if header.idr else NalType.SLICE
        nal_header = header.nal_ref_idc << 5 | (
            NalType.SLICE_EXTENSION if header.mvc else unit_type
        )
        bits, extension_bits = header.write(), 8 * MVC_HEADER_BYTES if header.mvc else 0
        bits.length -= extension_bits + 1  # with first_mb_in_slice, which the kernel writes anew
        c.slicing.nal_header = nal_header << extension_bits | bits.value >> (bits.length + 1)
        c.slicing.extension_bits = extension_bits
        bits.value &= (1 << bits.length) - 1
        c.slicing.header, c.slicing.header_bits = pointer(bits.to_bytes()), bits.length

    def _load_lists(
        self,
        picture: SearchablePicture,
        plan: Plan,
        header: SliceHeader,
        lists: Sequence[Sequence[SearchablePicture]],
    ) -> None:
        c = self._coder
        references = [
            [Reference(other, other.poc, other.poc == picture.poc) for other in each]
            for each in lists
        ]
        picture.load_lists(c.direct, header, references)
        self._guesses = []
        for list_index, others in enumerate(lists):
            c.list_sizes[list_index] = len(others)
            for ref, other in enumerate(others):
                entry, frame = c.lists[16 * list_index + ref], other.poc // 2
                entry.planes, entry.refreshed = other.half_planes, other.refreshed
                entry.slot = picture.slot_of(references[list_index][ref])
                entry.distance = plan.source.number - frame
                self._guesses.append(guesses := _guesses(plan, other))
                entry.guesses = pointer(guesses)
                if plan.risks is not None:
                    entry.risk = pointer(plan.risks[frame])


def _guesses(plan: Plan, reference: SearchablePicture) -> NDArray[np.int32]:
    source = plan.source
    if reference.poc == 2 * source.number:
        return 0 * source.lowres_mv_sums if source.disparities is None else source.disparities
    return source.rough_vectors(reference.mv_sums)


def _are_searchable(references: Sequence[SearchablePicture], lines: int) -> bool:
    return all(reference.searchable >= lines for reference in references)


def _slice_coder(pps: Pps) -> Callable[[Coder], int]:
    if not pps.entropy_coding_mode_flag:
        return code_cavlc_slices
    from vtools.h264.encoder.high_slices import code_cabac_slices

    return code_cabac_slices
