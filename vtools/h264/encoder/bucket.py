"""--max-bitrate: a bucket that each picture is poured into at once, and that drains steadily.

It starts empty, and counts each NAL unit with a start code. A forecast picks the quantiser, but
the guarantee is that a picture which does not fit is coded again, at worst as a *blank* one: all
skipped, or flat.
"""

import logging
import math
from collections.abc import Sequence

from vtools.coding.options import EncodeOptions
from vtools.container.records import Unit
from vtools.errors import OptionError
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.size_model import COARSEST, SizeModel, halving
from vtools.h264.syntax.slice_header import I_SLICE
from vtools.h264.syntax.sps import Sps
from vtools.units import plural

_LOG = logging.getLogger(__name__)
_BLANK_QP = 100.0  # where one bit is worth more than any error
_START_CODE = 4
_SLICE_BYTES = 14  # the most in a slice besides its macroblocks
_FLAT_BITS, _REFRESH_BITS = 8, 32  # the most in a macroblock: flat, and at a wave of refresh
_AIM = 0.85  # of the room, as a forecast may be wrong
_HIGH_WATER = 0.75  # of the bucket, for the pictures to come
_LARGEST = 0.6  # of the bucket: a picture to come that is larger must give way itself


def poured_bits(units: Sequence[Unit]) -> int:
    return 8 * sum(len(unit.payload or b"") + _START_CODE for unit in units)


def _blank_bits(options: EncodeOptions, sps: Sps, mb_bits: int) -> int:
    """The most that a picture takes whose macroblocks have so many bits in all."""
    slices = (options.slice_groups or 2) if options.fmo else 1
    if options.slice_mbs:
        slices += (sps.mb_count - 1) // options.slice_mbs
    if options.slice_bytes:
        room = 8 * (options.slice_bytes - _SLICE_BYTES)
        slices += mb_bits // room if room > 0 else sps.mb_count
    return mb_bits + 8 * min(slices, sps.mb_count) * (_SLICE_BYTES + _START_CODE)


class LeakyBucket:
    def __init__(self, options: EncodeOptions, sps: Sps, parameter_sets: Sequence[Unit]) -> None:
        assert options.max_bitrate
        self._size = options.max_bitrate * options.buffer_seconds
        self._drain = options.max_bitrate / float(sps.video_format.fps)
        self._level, self._starved, self._overflows = 0.0, 0, 0
        wave = max(-(-sps.mb_width // options.intra_refresh), 3) + 1 if options.intra_refresh else 0
        skipped = sps.mb_count // 16 if options.high else 0  # CABAC has a flag for each
        self._blank = _blank_bits(options, sps, skipped + wave * sps.mb_height * _REFRESH_BITS)
        self._blank_idr = _blank_bits(options, sps, sps.mb_count * _FLAT_BITS)
        self._blank_idr += poured_bits(parameter_sets)
        self._check(options)

    def _check(self, options: EncodeOptions) -> None:
        assert options.max_bitrate
        extra = (self._blank_idr - self._blank) / options.idr_period if options.idr_period else 0
        if (excess := (self._blank + extra) / self._drain) > 1:
            raise OptionError(
                "even blank pictures of this size and slicing may exceed --max-bitrate; "
                f"use at least {math.ceil(excess * options.max_bitrate / 1000)}k"
            )
        if (largest := max(self._blank_idr, self._blank)) > self._size:
            raise OptionError(
                "even a blank IDR picture may overflow the bucket; use a higher --max-bitrate, "
                f"or a --buffer of at least {math.ceil(1000 * largest / options.max_bitrate)}ms"
            )

    def _room(self, plan: Plan) -> float:
        """What a picture may take, and still leave enough for an IDR picture to follow."""
        room = self._size - self._level - max(self._blank_idr - self._drain, 0)
        return max(room, self._blank_idr if plan.slice_type == I_SLICE else self._blank)

    def qp_for(self, plans: Sequence[Plan], base_qp: float, model: SizeModel) -> float:
        """Raise the base quantiser until the first of these pictures fits, and then the rest."""
        sizes = [(model.predict(plan, base_qp + plan.cascade.qp_offset), plan) for plan in plans]
        rise = 0.0
        while base_qp + rise < COARSEST and self._floods(sizes, rise):
            rise += 0.5 + rise / 8
        excess = sizes[0][0] / (_AIM * self._room(plans[0]))
        rise = max(rise, halving(plans[0].kind) * math.log2(excess))
        return min(base_qp + rise, COARSEST)

    def _floods(self, sizes: Sequence[tuple[float, Plan]], rise: float) -> bool:
        """Whether the level ends above its mark, or passes it after starting below."""
        level, mark = self._level, _HIGH_WATER * self._size
        for ahead, (bits, plan) in enumerate(sizes):
            bits = min(bits * 2 ** (-rise / halving(plan.kind)), _LARGEST * self._size)
            level = max(level + bits - self._drain, 0)
            if level > mark and (level > self._level or ahead == len(sizes) - 1):
                return True
        return False

    def retry_at(self, plan: Plan, qp: float, bits: int, tries: int) -> float | None:
        """The quantiser to code a picture again with, unless it fits or can get no smaller."""
        if bits <= (room := self._room(plan)) or qp >= _BLANK_QP:
            return None
        rise = halving(plan.kind) * math.log2(bits / room) + 0.75 * 2**tries
        return min(qp + rise, _BLANK_QP)

    def pour(self, bits: int, qp: float = 0) -> None:
        """Add a picture, and let the time until the next one pass."""
        self._starved += round(qp) > 51
        self._overflows += self._level + bits > self._size
        self._level = max(self._level + bits - self._drain, 0)

    def report(self) -> None:
        if self._starved:
            _LOG.warning(
                f"QP 51 did not fit --max-bitrate in {plural(self._starved, 'picture')}, so "
                "macroblocks were skipped; raise it or --buffer, or use a smaller --scale"
            )
        if self._overflows:
            _LOG.warning(
                f"the bucket overflowed at {plural(self._overflows, 'forced IDR picture')}; "
                "force them less often, or raise --buffer"
            )
