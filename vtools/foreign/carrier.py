"""What a carrier knows about its H.264. Each reader gives NAL units, with stamps and gaps."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

LONGEST_LOSS = 3000  # pictures; a longer jump is a splice or a damaged header


class Stamp(NamedTuple):
    """Stands among the NAL units, ahead of the picture that it describes."""

    time: float | None
    """When the picture is shown, in seconds from any origin."""
    hidden: bool = False
    """Whether the picture is only there to be predicted from."""
    key: bool = False
    """Whether a movie file marks it as a place to start."""


class CutUnit(bytes):
    """The bytes of a NAL unit up to a gap. They may happen to be all of it."""


class Gap(NamedTuple):
    """Stands among the NAL units where the carrier's numbering shows that something is missing."""

    pictures: int = LONGEST_LOSS
    """The most pictures that it can hold."""
    units: int = 0
    """The NAL units that it is taken to hold, or 0 where the carrier does not count them."""
    after_picture: bool = False
    """Whether the picture before it is known to be complete."""
    since: float | None = None
    """The time of what came last before it."""
    traces: tuple[float, ...] = ()
    """The times of pictures in it, from pieces that are of no other use."""

    def join(self, later: "Gap") -> "Gap":
        """One gap for two with no slice between them."""
        return self._replace(
            pictures=min(self.pictures + later.pictures, LONGEST_LOSS),
            units=min(self.units + later.units, 16 * LONGEST_LOSS),
            traces=(*self.traces, *later.traces)[-LONGEST_LOSS:],
        )


Item = bytes | Stamp | Gap
Items = Iterable[Item]


class Carrier(NamedTuple):
    """What holds for the whole stream. A rate or an aspect ratio replaces the SPS's."""

    fps: Fraction | None = None
    aspect: Fraction | None = None
    full_range: bool = False
    crop: tuple[int, int, int, int] | None = None
    """Left, top, width and height of what is shown. That comes first."""
    flipped: bool = False
    """Whether pictures are shown upside down. That comes before the rotation."""
    rotation: int = 0
    """Degrees anticlockwise: 0, 90, 180 or 270."""
    numbered: bool = False
    """Whether its packets are numbered, so that nothing is missing where it gives no gap."""
    timed: bool = True
    """Whether its timestamps are real time. JM's count 1,000 a frame, whatever the rate."""
    parameter_sets: tuple[bytes, ...] = ()
    """The sets that travel apart from the stream."""
