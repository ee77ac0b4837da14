"""A picture as it arrived, and as it has been placed among the others."""

from dataclasses import dataclass, field

from vtools.foreign.carrier import Gap, Stamp
from vtools.h264.syntax.sei import recovery_frame_cnt
from vtools.h264.syntax.slice_header import B_SLICE, SliceHeader

UNSTAMPED = Stamp(None)


@dataclass
class ReceivedPicture:
    """A frame, which may be two fields, with any second view."""

    header: SliceHeader
    """The header of the first slice that arrived."""
    stamp: Stamp = UNSTAMPED
    gap: Gap | None = None
    """What the carrier lacks just before it."""
    units: list[bytes | None] = field(default_factory=list)
    """None stands for a slice that is missing between two others."""
    views: int = 1
    """The views that the stream has at this point, whichever of them arrived."""
    has_sps: bool = False
    intra: bool = True
    sliced: bool = False
    """Whether it is known to have been sent in several slices."""
    unsupported: str | None = None
    last_gap: Gap | None = None
    """What the carrier lacks after it, if it is the last."""

    @property
    def recovery(self) -> int | None:
        return recovery_frame_cnt(filter(None, self.units))


@dataclass(eq=False)
class Placed:
    """A picture, and where it stands."""

    unit: ReceivedPicture | None
    """None for an IDR picture that is missing."""
    period: int
    """Counts the times that picture order has started again."""
    poc: int
    time: float | None = None
    references_lost: int = 0
    """Just before it in decoding order."""
    room: int = 0
    """The most pictures that can be missing there."""
    frame: int = -1
    lost_before: int = 0
    """The frames just before it on display that no picture has."""
    lost_after: int = 0
    """The frames that are missing after it, if it is the last on display."""

    @property
    def gap(self) -> Gap | None:
        return self.unit.gap if self.unit else None

    @property
    def hidden(self) -> bool:
        return self.unit is not None and self.unit.stamp.hidden

    @property
    def idr(self) -> bool:
        return self.unit is None or self.unit.header.idr

    @property
    def is_b(self) -> bool:
        return self.unit is not None and self.unit.header.slice_type == B_SLICE

    @property
    def is_reference(self) -> bool:
        return self.unit is None or self.unit.header.nal_ref_idc != 0
