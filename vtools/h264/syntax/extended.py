"""The tools of the Extended profile. FFmpeg lacks them as we do, but goes on and shows nonsense."""

from contextlib import suppress

from vtools.h264.syntax.bits import (
    PARTITIONING,
    SWITCHING,
    BitReader,
    BitstreamError,
    UnsupportedError,
)
from vtools.h264.syntax.nal import SLICE_TYPES, NalType, nal_unit_type, to_rbsp
from vtools.h264.syntax.slice_header import I_SLICE
from vtools.h264.syntax.sps import EXTENDED


class ExtendedWatch:
    """Raises UnsupportedError at those tools. In any other profile they would be mere damage."""

    def __init__(self) -> None:
        self._extended = False

    def check(self, nal: bytes) -> None:
        kind = nal_unit_type(nal)
        if kind == NalType.SPS:
            self._extended = nal[1:2] == bytes([EXTENDED])
        elif self._extended and kind == NalType.PARTITION_A:
            raise UnsupportedError(PARTITIONING)
        elif self._extended and kind in SLICE_TYPES:
            with suppress(BitstreamError):
                bits = BitReader(to_rbsp(nal[:16]))
                _first_mb_in_slice, slice_type = bits.ue(0), bits.ue(0, 9)
                if slice_type % 5 > I_SLICE:
                    raise UnsupportedError(SWITCHING)
