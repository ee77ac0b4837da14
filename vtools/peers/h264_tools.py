"""Refuses the tools of H.264 that FFmpeg's decoder lacks, for it would go on and show nonsense."""

from contextlib import suppress

from vtools.container.records import Unit
from vtools.errors import DataError
from vtools.h264.syntax.bits import BitReader, BitstreamError
from vtools.h264.syntax.nal import SLICE_TYPES, NalType, nal_unit_type, to_rbsp
from vtools.h264.syntax.pps import Pps
from vtools.h264.syntax.sps import EXTENDED

_SP_SLICE = 3  # and SI is 4 (table 7-6)


class ToolCheck:
    def __init__(self) -> None:
        self._extended = False

    def check(self, unit: Unit) -> None:
        nal = unit.payload or b""
        kind = nal_unit_type(nal)
        with suppress(BitstreamError):
            if kind == NalType.SPS:
                self._extended = nal[1:2] == bytes([EXTENDED])
            elif kind == NalType.PPS and Pps.parse(nal).num_slice_groups_minus1:
                raise DataError("FFmpeg cannot decode slice groups (FMO); use --conceal=blend")
            elif self._extended and kind == NalType.PARTITION_A:
                raise _only_the_jm("data partitioning")
            elif self._extended and kind in SLICE_TYPES and _slice_type(nal) >= _SP_SLICE:
                raise _only_the_jm("SP and SI slices")


def _slice_type(nal: bytes) -> int:
    bits = BitReader(to_rbsp(nal[:16]))
    bits.ue(0)  # first_mb_in_slice
    return bits.ue(0) % 5


def _only_the_jm(tool: str) -> DataError:
    return DataError(
        f"the stream uses {tool}, which neither vtools nor FFmpeg decodes rightly; "
        "write it as .264 with vt-extract, and decode that with the JM's ldecod"
    )
