"""The coding of one picture, given its slice header and its references."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.half_planes import allocate_half_planes, interpolate_half_planes
from vtools.h264.encoder.parameter_sets import CHANGE_CYCLE
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.presets import preset_of
from vtools.h264.encoder.slices import code_cavlc_slices, finish_picture
from vtools.h264.encoder.state import Candidate, Coder
from vtools.h264.picture import Picture, Reference
from vtools.h264.slice_groups import GroupMap, slice_group_map
from vtools.h264.syntax.levels import find_level
from vtools.h264.syntax.mvc import MVC_HEADER_BYTES
from vtools.h264.syntax.nal import NalType
from vtools.h264.syntax.pps import Pps
from vtools.h264.syntax.slice_header import SliceHeader
from vtools.h264.syntax.sps import Sps
from vtools.jit import I32, Ptr, pointer

_MOST_MB_BYTES = 700
"""A macroblock's 400 and a slice header of its own, with all the emulation prevention possible."""


class SearchablePicture(Picture):
    """A picture that the encoder can refer to, whether it was coded or made in some other way."""

    def __init__(self, mb_width: int, mb_height: int) -> None:
        super().__init__(mb_width, mb_height)
        self.half_planes = allocate_half_planes(16 * mb_width, 16 * mb_height)
        self.refreshed = mb_width

    def reset(self, poc: int) -> None:
        super().reset(poc)
        self.searchable = False
        """Whether `half_planes` is up to date. The first picture that refers to it sees to that."""

    def prepare_search(self) -> None:
        """The samples must be final, and the borders extended."""
        interpolate_half_planes(self.half_planes, self.planes)
        self.searchable = True


class Slicer:
    """Tells a coder where slices end, and owns the memory that it writes them to."""

    def __init__(self, c: Coder, groups: GroupMap, options: EncodeOptions, mb_bytes: int) -> None:
        self._coder, count = c, len(groups)
        self._data, self._ends = np.empty(count * mb_bytes, np.uint8), np.zeros(count, np.int32)
        c.writer.data = pointer(self._data)
        c.slicing.groups, c.slicing.ends = pointer(groups), pointer(self._ends)
        c.slicing.order = pointer(np.argsort(groups, kind="stable").astype(np.int32))
        c.slicing.max_bytes = min(options.slice_bytes or len(self._data), len(self._data))
        c.slicing.max_mbs = min(options.slice_mbs or count, count)

    def code(self, code_slices: Callable[[Coder], int]) -> list[bytes]:
        """Run that kernel, finish the picture, and return its slices."""
        count = code_slices(self._coder)
        finish_picture(self._coder.picture)
        ends = self._ends[:count].tolist()
        data = self._data[: ends[-1]].tobytes()
        return [data[start:end] for start, end in pairwise([0, *ends])]


class PictureCoder:
    def __init__(self, sps: Sps, pps: Pps, options: EncodeOptions) -> None:
        self._code_slices = _slice_coder(pps)
        self._lowres_mv_sums: dict[int, Ptr[I32]] = {}  # by frame number
        self._coder = c = Coder(
            preset=preset_of(options),
            constrained_intra=pps.constrained_intra_pred_flag,
            vertical_range=min(find_level(sps.level_idc).max_vmv_r, 512),
            best=Candidate(),
            trial=Candidate(),
        )
        self._slicer = Slicer(c, slice_group_map(sps, pps, CHANGE_CYCLE), options, _MOST_MB_BYTES)

    def code(
        self,
        picture: SearchablePicture,
        plan: Plan,
        header: SliceHeader,
        lists: Sequence[Sequence[SearchablePicture]],
        qp: float,
    ) -> list[bytes]:
        """Return the NAL units of the slices, and leave their reconstruction in `picture`.

        `header` is that of the first slice. `qp` sets lambda, and may differ from the header's.
        """
        c = self._coder
        self._lowres_mv_sums[plan.source.number] = c.lowres_mv_sums = pointer(
            plan.source.lowres_mv_sums
        )
        c.picture = picture.data
        disparities = plan.source.disparities
        c.disparities = pointer(
            0 * plan.source.lowres_mv_sums if disparities is None else disparities
        )
        c.source_y, c.source_u, c.source_v = map(pointer, plan.source.frame)
        c.refreshed = picture.refreshed = plan.refreshed
        c.lambda_mode = plan.cascade.lambda_mode * 2 ** ((qp - 12) / 3)
        c.lambda_motion = round(16 * c.preset.lambda_motion_scale * math.sqrt(c.lambda_mode))
        self._load_header(picture, header)
        self._load_lists(picture, header, lists)
        self._load_mb_control(plan)
        self._lowres_mv_sums = {
            frame: self._lowres_mv_sums[frame] for frame in plan.referencing.kept
        }
        return self._slicer.code(self._code_slices)

    def _load_mb_control(self, plan: Plan) -> None:
        c = self._coder
        c.has_mb_control = plan.mb_control is not None
        if plan.mb_control:
            c.mb_params = pointer(plan.mb_control.mb_params)
            for list_index, frames in enumerate(plan.referencing.lists):
                for ref, frame in enumerate(frames):
                    c.lists[16 * list_index + ref].risk = pointer(plan.mb_control.risks[frame])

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
        self, picture: Picture, header: SliceHeader, lists: Sequence[Sequence[SearchablePicture]]
    ) -> None:
        c = self._coder
        references = [
            [Reference(other, other.poc, other.poc == picture.poc) for other in each]
            for each in lists
        ]
        picture.load_lists(c.direct, header, references)
        for list_index, others in enumerate(lists):
            c.list_sizes[list_index] = len(others)
            for ref, other in enumerate(others):
                if not other.searchable:
                    other.prepare_search()
                entry = c.lists[16 * list_index + ref]
                entry.planes, entry.refreshed = other.half_planes, other.refreshed
                entry.lowres_mv_sums = self._lowres_mv_sums[other.poc // 2]
                entry.slot = picture.slot_of(references[list_index][ref])
                entry.distance = (picture.poc - other.poc) // 2


def _slice_coder(pps: Pps) -> Callable[[Coder], int]:
    if not pps.entropy_coding_mode_flag:
        return code_cavlc_slices
    from vtools.h264.encoder.high_slices import code_cabac_slices

    return code_cabac_slices
